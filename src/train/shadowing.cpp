// Our own method. It takes turns between cleaning the data with the network, and training the
// network on the cleaned data. docs/shadowing.md gives the reasons for each part.
#include "estimation/smoother.hpp"
#include "models/network.hpp"
#include "train/method.hpp"
#include "train/ring_shadowing.hpp"

namespace nearflow {
namespace {

struct ShadowingOptions {
  int rounds;
  double warm_up, memory, temperature, fade;
  std::string noise;
};

class Shadowing : public Method {
 public:
  Shadowing(const TrainingSettings& settings, const TrainingData& data)
      : Method(settings, data),
        steps_(settings.steps),
        options_(std::any_cast<ShadowingOptions>(settings.options)),
        spec_{data.dt, options_.memory, options_.temperature, options_.noise == "known"} {
    if (settings.keep == "best") {
      throw SettingError("train.keep",
                         "shadowing keeps its last model, since a loss on noisy starts favours "
                         "false contraction. Set this key under the other methods");
    }
  }

  std::optional<Points> before_step(TrainingState& state, std::uint32_t seed, const Team& team,
                                    const Executor& executor) override {
    Record& own = state.method;
    if (own.arrays.empty()) {
      Shadow first =
          shape_.radius > 0 ? first_shadow_on_ring(data_, executor) : first_shadow(data_.train);
      for (int c = 0; c < first.noise.outputs() && spec_.noise_is_known; ++c)
        first.noise.measurement[c] = std::max(kLeastNoise, data_.noise[c]);
      store(std::move(first), 0, own);
    }
    const int round = round_at(state.step);
    if (round > own.number("round")) {
      spec_.seed = seed;
      spec_.round = round;
      store(shape_.radius > 0 ? refine_on_ring(restore(own), state.network, data_, spec_, executor)
                              : refine(restore(own), *network_model(state.network), data_.train,
                                       spec_, team, executor),
            round, own);
    }
    if (std::exchange(latest_round_, round) == round) return {};

    Points targets = starts_ = states(own);
    const double raw_share =
        options_.rounds > 0 ? std::pow(1 - 1.0 * round / options_.rounds, options_.fade) : 1;
    for (std::size_t i = 0; i < targets.values.size(); ++i)
      targets.values[i] += raw_share * (data_.train.points.values[i] - targets.values[i]);
    return targets;
  }

  Points estimated_states(const TrainingState& state) const override {
    return states(state.method);
  }

  std::string remark(const TrainingState& state) const override {
    return restore(state.method).remark();
  }

  Batch training_batch(Random random) const override {
    Batch batch = Method::training_batch(random);
    for (const std::uint32_t centre : batch.centres)
      batch.starts.insert(batch.starts.end(), starts_[centre].begin(), starts_[centre].end());
    return batch;
  }

 private:
  /// 0 during the warm-up, and then the round's number from 1.
  int round_at(int step) const {
    const double progress = (1.0 * step / steps_ - options_.warm_up) / (1 - options_.warm_up);
    return progress < 0
               ? 0
               : std::min(options_.rounds, 1 + static_cast<int>(progress * options_.rounds));
  }

  Points states(const Record& own) const { return {data_.dimension(), own.values("states")}; }

  Shadow restore(const Record& own) const {
    Shadow shadow{states(own)};
    shadow.noise.measurement = own.values("noise");
    shadow.noise.process = own.values("drift");
    if (own.arrays.contains("failed"))
      shadow.failed_rounds = static_cast<int>(own.number("failed"));
    return shadow;
  }

  /// These names are a stored format, in which "drift" is the process noise.
  static void store(Shadow shadow, int round, Record& own) {
    const auto shape = extents(shadow.states.size(), shadow.states.dimension);
    own.put("states", shape, std::move(shadow.states.values));
    own.put("noise", shadow.noise.measurement);
    own.put("drift", shadow.noise.process);
    own.put("round", round);
    own.put("failed", shadow.failed_rounds);
  }

  const int steps_;
  const ShadowingOptions options_;
  SmootherSpec spec_;
  int latest_round_ = -1;
  Points starts_;
};

double shadowing_cost(const TrainingSettings& settings, int dimension) {
  const double round = 0.03 * (dimension + 1);
  return 1.3 * rollout_cost(settings, dimension) +
         round * std::any_cast<ShadowingOptions>(settings.options).rounds / settings.steps;
}

}  // namespace

MethodInfo shadowing_method() {
  using O = ShadowingOptions;
  return describe_method<Shadowing, O>("shadowing",
                                       {{"rounds", &O::rounds, 0, 100000},
                                        {"warm_up", &O::warm_up, 0, 0.9},
                                        {"memory", &O::memory, 1, 1000},
                                        {"temperature", &O::temperature, 0, 1},
                                        {"fade", &O::fade, 0, 100},
                                        {"noise", &O::noise, {"estimated", "known"}}},
                                       {}, shadowing_cost);
}

}  // namespace nearflow
