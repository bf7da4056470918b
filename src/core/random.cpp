// Counter-based random numbers (Salmon and others 2011), keyed by seed, purpose and step.
#include "core/random.hpp"

#include <Random123/philox.h>

#include <algorithm>
#include <cmath>
#include <numbers>

namespace nearflow {

std::uint64_t Random::bits() {
  const std::size_t half = drawn_ % 2;
  if (half == 0) {
    const r123::Philox4x32::ctr_type counter{
        {static_cast<std::uint32_t>(drawn_), static_cast<std::uint32_t>(drawn_ >> 32), index_, 0}};
    const r123::Philox4x32::key_type key{{seed_, static_cast<std::uint32_t>(purpose_)}};
    const auto block = r123::Philox4x32()(counter, key);
    std::copy(block.begin(), block.end(), block_.begin());
  }
  ++drawn_;
  return (std::uint64_t{block_[2 * half]} << 32) | block_[2 * half + 1];
}

double Random::uniform() { return (static_cast<double>(bits() >> 12) + 0.5) * 0x1p-52; }

std::uint32_t Random::below(std::uint32_t bound) {
  return static_cast<std::uint32_t>(uniform() * bound);
}

double Random::normal() {
  const double radius = std::sqrt(-2 * std::log(uniform()));
  // Rounding to float hides libm's last bit, which chaos would grow into different data.
  return static_cast<float>(radius * std::cos(2 * std::numbers::pi * uniform()));
}

}  // namespace nearflow
