#include "estimation/cycle_filter.hpp"

#include <numbers>

#include "core/statistics.hpp"
#include "signal/oscillation.hpp"
#include "support/helpers.hpp"

namespace nearflow {
namespace {

TEST(CycleFilter, FollowsAWanderingPhaseThroughAGapAndAGlitch) {
  constexpr int kRows = 800, kGlitch = 333;
  Random random(0, Purpose::kNoise);
  std::vector<double> phases{0};
  std::vector<double> clean;
  Series data = Series::of_equal_runs(Points::zeros(kRows, 1), kRows);
  for (int row = 0; row < kRows; ++row) {
    clean.push_back(1.2 * std::sin(phases[row]) + 0.7 * std::cos(2 * phases[row]));
    data.points[row][0] = clean[row] + 0.05 * random.normal();
    phases.push_back(phases[row] + std::numbers::pi / 10 + 0.02 * random.normal());
  }
  const Points guess = demodulate(data, 20);
  data.points[kGlitch][0] += 2;
  for (int row = 500; row < 505; ++row) data.points[row][0] = NAN;

  CycleFilter filter(data, guess, 20);
  filter.fit(4, Executor());
  filter.track_all();
  std::vector<double> lags;
  std::vector<double> errors;
  for (int row = 20; row < kRows; ++row) {
    lags.push_back(filter.smoothed(CycleFilter::kPhase, row) - phases[row]);
    errors.push_back(filter.wave(row) - clean[row]);
  }
  // The phase itself strays by 0.57 in all.
  EXPECT_LT(standard_deviation(lags), 0.03);
  EXPECT_LT(standard_deviation(errors), 0.035);
  EXPECT_LT(filter.weights(kGlitch), 0.05);
  EXPECT_TRUE(filter.is_fundamental());
}

}  // namespace
}  // namespace nearflow
