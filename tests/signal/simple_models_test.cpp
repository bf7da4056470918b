#include "signal/simple_models.hpp"

#include <numbers>

#include "core/statistics.hpp"
#include "signal/stationarity.hpp"
#include "support/helpers.hpp"

namespace nearflow {
namespace {

Series series_of(int rows, const std::function<double(int row, double before, double draw)>& next) {
  Random random(0, Purpose::kNoise);
  std::vector<double> values{0.3};
  for (int i = 1; i < rows; ++i) values.push_back(next(i, values.back(), random.normal()));
  return Series::of_equal_runs({1, values}, rows);
}

TEST(LinearNoise, CostsItsEntropyAndIsFoundAgainWhenItIsBent) {
  Series series = series_of(
      8000, [](int /*row*/, double before, double draw) { return 0.8 * before + 0.6 * draw; });
  const double entropy = std::log(2 * std::numbers::pi * 0.36) + 1;
  const Autoregression plain = fit_autoregression(series, 1, 4);
  EXPECT_NEAR(plain.cost, entropy, 0.05);
  EXPECT_NEAR(plain.weights(0, 1), 0.8, 0.02);
  for (double& value : series.points.values) value = std::exp(value);
  EXPECT_GT(fit_autoregression(series, 1, 4).cost, entropy + 1);
  unbend(series, 0, 4);
  // What is new at each sample now has unit size.
  const Autoregression unbent = fit_autoregression(series, 1, 4);
  EXPECT_NEAR(unbent.cost, entropy - std::log(0.36), 0.05);
  EXPECT_NEAR(unbent.weights(0, 1), 0.8, 0.02);
  EXPECT_NEAR(standard_deviation(series.points.values), 1 / 0.6, 0.05);
}

TEST(Repetition, FindsTheLinesOfATorusAndLeavesChaos) {
  const auto torus = [](int row, double /*before*/, double draw) {
    return std::sin(0.3 * row) + std::sin(0.3 * std::numbers::phi * row) + 0.05 * draw;
  };
  const Repetition found = fit_repetition(series_of(2000, torus).points.values);
  EXPECT_TRUE(found.is_complete);
  EXPECT_THAT(found.frequencies, testing::UnorderedPointwise(testing::DoubleNear(1e-4),
                                                             {0.3, 0.3 * std::numbers::phi}));
  const auto chaos = [](int /*row*/, double before, double /*draw*/) {
    return 2 - before * before;
  };
  EXPECT_THAT(fit_repetition(series_of(2000, chaos).points.values).frequencies, testing::IsEmpty());
}

TEST(Median, IsTheMiddleOrNotANumber) {
  EXPECT_EQ(median({4, 1, 9, 2}), 3);
  EXPECT_TRUE(std::isnan(median({})));
}

TEST(Stationarity, NamesEachChangeWithItsRows) {
  const auto change_of = [](const auto& shape) {
    Measurements measured;
    measured.samples.series = series_of(6000, [&](int row, double /*before*/, double draw) {
      return shape(row, std::sin(0.2 * row)) + 0.01 * draw;
    });
    for (int row = 0; row < 6000; ++row) measured.samples.rows.push_back(row);
    measured.columns = {"x"};
    return find_change(describe_rows(measured, {})).words;
  };
  EXPECT_EQ(change_of([](int /*row*/, double wave) { return wave; }), "");
  EXPECT_THAT(change_of([](int row, double wave) { return wave * std::exp(-row / 3e3); }),
              HasSubstr("decays from 0.68 to 0.1 over rows 1 to 5501"));
  EXPECT_THAT(change_of([](int row, double wave) { return wave + row / 2e3; }),
              HasSubstr("has a trend"));
  EXPECT_THAT(change_of([](int row, double wave) { return row < 4000 ? wave : 1.5 * wave; }),
              HasSubstr("changes its regime near row 4001"));
}

}  // namespace
}  // namespace nearflow
