#include "metrics/long_runs.hpp"

#include <numbers>

#include "support/helpers.hpp"

namespace nearflow {
namespace {

template <class Value>
Points points_of(int count, int dimension, const Value& value) {
  Points points = Points::zeros(count, dimension);
  for (int i = 0; i < count * dimension; ++i)
    points.values[i] = value(i / dimension, i % dimension);
  return points;
}

TEST(LongRuns, TheDivergencesAreThoseOfKnownDistributions) {
  Random random(0, Purpose::kSelfCheck);
  const auto normal = [&](int dimension, double shift) {
    return points_of(200'000, dimension, [&](int, int) { return shift + random.normal(); });
  };
  // Between unit Gaussians it is half the squared shift. The mixtures have twice the variance.
  EXPECT_NEAR(binned_divergence(normal(1, 0), normal(1, 0.5)), 0.125, 0.01);
  EXPECT_NEAR(mixture_divergence(normal(4, 0), normal(4, 1)), 1, 0.15);
  Points half = normal(1, 0);
  std::fill_n(half.values.begin(), 100'000, NAN);
  EXPECT_NEAR(binned_divergence(normal(1, 0), half), std::numbers::ln2, 0.01);
}

TEST(LongRuns, TheSpectrumDistanceIsThatOfTwoGaussianPeaks) {
  constexpr int kLength = 1000;
  const auto wave = [](int cycles) {
    return points_of(kLength, 1, [=](int i, int) {
      return std::sin(2 * std::numbers::pi * cycles * i / kLength);
    });
  };
  EXPECT_NEAR(spectrum_distance(wave(100), wave(110), kLength, 5), std::sqrt(1 - std::exp(-0.5)),
              2e-3);
  EXPECT_NEAR(spectrum_distance(wave(100), wave(100), kLength, 5), 0, 1e-6);
  EXPECT_EQ(spectrum_distance(wave(100), wave(0), kLength, 5), 1);
}

TEST(LongRuns, ASphereAndACircleHaveTheirDimensions) {
  Random random(0, Purpose::kSelfCheck);
  const auto sphere = [&](int axes) {
    Points points = points_of(3000, 3, [&](int, int c) { return c < axes ? random.normal() : 0; });
    for (std::size_t i = 0; i < points.size(); ++i) {
      const double norm = std::hypot(points[i][0], points[i][1], points[i][2]);
      for (double& value : points[i]) value /= norm;
    }
    return points;
  };
  const auto [two, one] = correlation_dimensions(sphere(3), sphere(2));
  EXPECT_NEAR(two, 2, 0.05);
  EXPECT_NEAR(one, 1, 0.05);
}

}  // namespace
}  // namespace nearflow
