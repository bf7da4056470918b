// Counter-based random numbers (Salmon and others 2011), keyed by seed, purpose and step.
#pragma once

#include <array>
#include <cstdint>

namespace nearflow {

/// Separates the random streams of one seed. The numbers decide results: never change them.
enum class Purpose : std::uint32_t {
  kInitialStates = 1,
  kNoise = 2,
  kWeights = 3,
  kTrainingBatch = 4,
  kValidationBatch = 5,
  kAnnulusRadius = 6,
  kNeighborLists = 7,
  kSelectionNoise = 8,
  kSelfCheck = 9,
  kShadow = 10,
  kResampling = 11,
  kForecast = 12,
  kProcessNoise = 13,
};

/// A Philox stream, decided by (seed, purpose, index) alone, so no state needs saving.
class Random {
 public:
  Random(std::uint32_t seed, Purpose purpose, std::uint32_t index = 0)
      : seed_(seed), purpose_(purpose), index_(index) {}

  /// Uniform on (0, 1).
  double uniform();
  /// Uniform on 0 ... bound - 1.
  std::uint32_t below(std::uint32_t bound);
  double normal();

 private:
  std::uint64_t bits();

  std::uint32_t seed_;
  Purpose purpose_;
  std::uint32_t index_;
  std::uint64_t drawn_ = 0;
  std::array<std::uint32_t, 4> block_{};
};

}  // namespace nearflow
