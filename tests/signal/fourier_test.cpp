#include "core/fourier.hpp"

#include <numbers>

#include "support/helpers.hpp"

namespace nearflow {
namespace {

TEST(Fourier, EverySizeGivesThePlainSums) {
  Random random(0, Purpose::kSelfCheck);
  for (const int size : {1, 2, 7, 60, 97, 257, 2 * 101}) {
    std::vector<double> values(size);
    for (double& value : values) value = random.normal();
    const Modes modes = modes_of(values);
    for (int k = 0; k < size; ++k) {
      Complex sum;
      for (int j = 0; j < size; ++j)
        sum += values[j] * std::polar(1.0, -2 * std::numbers::pi * j * k / size);
      ASSERT_LT(std::abs(modes[k] - sum), 1e-10) << size;
    }
    EXPECT_LT(relative_error(values_of_modes(modes), values), 1e-12);
  }
}

}  // namespace
}  // namespace nearflow
