#include "signal/mixing.hpp"

#include "support/helpers.hpp"

namespace nearflow {
namespace {

/// Waves seen through sensors whose gains, offsets and noises all differ.
struct Sensors {
  Sensors(int latent, int count) : clean(Points::zeros(kRows, count)) {
    Random random(3, Purpose::kNoise);
    for (int c = 0; c < count; ++c) {
      const double gain = std::pow(10, c % 4);
      noise.push_back(gain * (0.1 + random.uniform()));
      for (int k = 0; k < latent; ++k) {
        const double loading = gain * random.normal();
        for (int i = 0; i < kRows; ++i) clean[i][c] += c + loading * std::sin(0.1 * (k + 1.3) * i);
      }
    }
    seen = Series::of_equal_runs(clean, kRows);
    for (std::size_t i = 0; i < clean.values.size(); ++i)
      seen.points.values[i] += noise[i % count] * random.normal();
  }

  static constexpr int kRows = 1500;
  Points clean;
  Series seen;
  std::vector<double> noise;
};

TEST(Mixing, CountsTheLatentVariablesAndFindsEachChannelsNoise) {
  for (const int latent : {1, 3, 9}) {
    Sensors sensors(latent, 60);
    for (std::size_t i = 7; i < sensors.clean.values.size(); i += 23)
      sensors.seen.points.values[i] = NAN;
    const Mixing mixing = find_mixing(sensors.seen, 0).value_or(Mixing());
    ASSERT_EQ(mixing.loadings.size(), 60);
    ASSERT_EQ(mixing.latent(), latent);
    const Points restored = mixing.restore(mixing.reduce(sensors.seen.points));
    double left = 0;
    for (std::size_t i = 0; i < restored.values.size(); ++i)
      left += std::pow((restored.values[i] - sensors.clean.values[i]) / sensors.noise[i % 60], 2);
    // A projection keeps the noise of as many channels as it has axes.
    EXPECT_NEAR(left / Sensors::kRows, latent, 0.15 * latent + 0.1);
    for (int c = 0; c < 60; ++c) EXPECT_NEAR(mixing.noise[c] / sensors.noise[c], 1, 0.15) << c;
  }
}

TEST(Mixing, FindsNothingInNoise) { EXPECT_FALSE(find_mixing(Sensors(0, 300).seen, 0)); }

}  // namespace
}  // namespace nearflow
