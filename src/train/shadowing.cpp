// Our own method. It takes turns between cleaning the data with the network, and training the
// network on the cleaned data. docs/shadowing.md gives the reasons for each part.
#include "assimilation/smoother.hpp"
#include "train/method.hpp"

namespace nearflow {
namespace {

class Shadowing : public Method {
 public:
  Shadowing(const Settings& settings, const TrainingData& data)
      : Method(settings, data),
        steps_(settings.integer("train.steps")),
        rounds_(settings.integer("method.rounds")),
        warm_up_(settings.number("method.warm_up")),
        fade_(settings.number("method.fade")),
        spec_{data.dt, settings.number("method.memory"), settings.number("method.temperature"), 0,
              settings.text("method.noise") == "known"} {
    if (settings.text("train.keep") == "best") {
      throw SettingError("train.keep",
                         "shadowing keeps its last model, since a loss on noisy starts favours "
                         "false contraction. Set this key under the other methods");
    }
  }

  std::optional<Points> before_step(TrainingState& state, const Team& team,
                                    const Executor& executor) override {
    Record& own = state.method;
    if (own.arrays.empty()) {
      Shadow first = first_shadow(data_.train);
      for (std::size_t c = 0; c < first.noise.size() && spec_.noise_is_known; ++c)
        first.noise[c] = std::max(kLeastNoise, data_.noise[c]);
      store(std::move(first), 0, own);
    }
    const int round = round_at(state.step);
    if (round > own.number("round")) {
      spec_.seed = round;
      const Shadow shadow{states(own), own.values("noise"), own.values("drift")};
      store(refine(shadow, data_.train, *make_network_field(state.network), spec_, team, executor),
            round, own);
    }
    if (std::exchange(latest_round_, round) == round) return {};

    Points targets = starts_ = states(own);
    const double raw_share = rounds_ > 0 ? std::pow(1 - 1.0 * round / rounds_, fade_) : 1;
    for (std::size_t i = 0; i < targets.values.size(); ++i)
      targets.values[i] += raw_share * (data_.train.points.values[i] - targets.values[i]);
    return targets;
  }

  Points estimated_states(const TrainingState& state) const override {
    return states(state.method);
  }

  Batch training_batch(Random random) const override {
    Batch batch = Method::training_batch(random);
    for (const std::uint32_t centre : batch.centres)
      batch.starts.insert(batch.starts.end(), starts_[centre].begin(), starts_[centre].end());
    return batch;
  }

 private:
  /// 0 during the warm-up, and then 1 to `rounds_`.
  int round_at(int step) const {
    const double progress = (1.0 * step / steps_ - warm_up_) / (1 - warm_up_);
    return progress < 0 ? 0 : std::min(rounds_, 1 + static_cast<int>(progress * rounds_));
  }

  Points states(const Record& own) const { return {data_.dimension(), own.values("states")}; }

  static void store(Shadow shadow, int round, Record& own) {
    const auto shape = extents(shadow.states.size(), shadow.states.dimension);
    own.put("states", shape, std::move(shadow.states.values));
    own.put("noise", shadow.noise);
    own.put("drift", shadow.drift);
    own.put("round", round);
  }

  const int steps_;
  const int rounds_;
  const double warm_up_;
  const double fade_;
  SmootherSpec spec_;
  int latest_round_ = -1;
  Points starts_;
};

double shadowing_cost(const Settings& settings, int dimension) {
  const double round = 0.03 * (dimension + 1);
  return 1.3 * rollout_cost(settings, dimension) +
         round * settings.number("method.rounds") / settings.number("train.steps");
}

}  // namespace

MethodInfo shadowing_method() {
  using Type = KeySpec::Type;
  return {"shadowing",
          {{"rounds", Type::kInteger, 0, 100000},
           {"warm_up", Type::kNumber, 0, 0.9},
           {"memory", Type::kNumber, 1, 1000},
           {"temperature", Type::kNumber, 0, 1},
           {"fade", Type::kNumber, 0, 100},
           {"noise", Type::kWord, 0, 0, {"estimated", "known"}}},
          {},
          construct<Shadowing>,
          shadowing_cost};
}

}  // namespace nearflow
