// What delays, slow sensors and exposures add to a trajectory, by its local cubics.
#include "estimation/distortions.hpp"

#include <array>
#include <cmath>

namespace nearflow {

namespace {

/// One variable in one run.
class Signal {
 public:
  Signal(const Series& states, Range run, int variable, double step)
      : states_(states), run_(run), variable_(variable), step_(step) {}

  double operator[](int sample) const { return states_.points[sample][variable_]; }
  double between(int from, int to) const {
    return states_.times.empty() ? (to - from) * step_ : states_.times[to] - states_.times[from];
  }

  /// The value and three derivatives, `ahead` of a sample, of the cubic around the step from
  /// `left`.
  std::array<double, 4> derivatives(int left, int sample, double ahead) const {
    const int count = std::min(4, run_.count);
    const int first = std::clamp(left - 1, run_.first, run_.end() - count);
    std::array<double, 4> times{};
    std::array<double, 4> divided{};
    for (int k = 0; k < count; ++k)
      std::tie(times[k], divided[k]) =
          std::pair(between(sample, first + k) - ahead, (*this)[first + k]);
    for (int order = 1; order < count; ++order) {
      for (int k = count - 1; k >= order; --k)
        divided[k] = (divided[k] - divided[k - 1]) / (times[k] - times[k - order]);
    }
    // From Newton's form to Taylor's.
    for (int from = count - 2; from >= 0; --from) {
      for (int k = from; k + 1 < count; ++k) divided[k] -= times[from] * divided[k + 1];
    }
    return {divided[0], divided[1], 2 * divided[2], 6 * divided[3]};
  }

  double delayed(int sample, double delay) const {
    int left = sample;
    while (left > run_.first && between(sample, left) > delay) --left;
    while (left + 2 < run_.end() && between(sample, left + 1) <= delay) ++left;
    return derivatives(left, sample, delay)[0];
  }

  /// What a slow sensor shows at a sample, from what it showed at the one before.
  double lagged(int sample, double lag, double before) const {
    const auto steady = [&](int at) {
      const auto [value, first, second, third] = derivatives(sample - 1, at, 0);
      return value - lag * (first - lag * (second - (sample > run_.first ? lag * third : 0)));
    };
    if (sample == run_.first || !(lag > 0)) return steady(sample);
    return steady(sample) +
           std::exp(-between(sample - 1, sample) / lag) * (before - steady(sample - 1));
  }

 private:
  const Series& states_;
  Range run_;
  int variable_;
  double step_;
};

}  // namespace

Eigen::VectorXd offsets_of(std::span<const Distortion> distortions, const Eigen::VectorXd& weights,
                           const Series& states, int variables, double step) {
  using enum Distortion::Kind;
  Series shown = states;
  for (const auto& [kind, variable, weight] : distortions) {
    const double size = weights(weight);
    const Series before = shown;
    for (const int c : (kind == kExposure ? Range{0, variables} : Range{variable, 1}).indices()) {
      for (const Range& run : states.runs) {
        const Signal signal(before, run, c, step);
        double reading = 0;
        for (int i = run.first; i < run.end() && size != 0; ++i) {
          reading = kind == kDelay ? signal.delayed(i, size)
                    : kind == kLag ? signal.lagged(i, size, reading)
                                   : signal[i] + size / 24 * signal.derivatives(i, i, 0)[2];
          shown.points[i][c] = reading;
        }
      }
    }
  }
  return (matrix_of(shown.points) - matrix_of(states.points)).reshaped<Eigen::RowMajor>();
}

}  // namespace nearflow
