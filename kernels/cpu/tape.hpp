// What a forward solve keeps for its adjoint.
#pragma once

#include <algorithm>
#include <array>
#include <numeric>
#include <vector>

#include "kernels/cpu/tile.hpp"

namespace nearflow::cpu {

/// One attempted step of one sample.
struct LaneStep {
  int sample = 0;
  bool accepted = true;
  double begin = 0;
  double end = 0;
  Range saves;  ///< The sample times that lie in the step.
};

/// One attempted step of every sample that was still running, with its evaluations of the field.
class Round {
 public:
  void reset(int lanes, int stages, int state_size, int tile, int memo_size, int slack) {
    count = capacity_ = lanes;
    stages_ = stages;
    state_size_ = state_size;
    tile_ = tile;
    stage_size_ = std::size_t(state_size) * tile + std::size_t(memo_size) * lanes;
    // A round that was wide once and is narrow now gives its memory back, or rare long solves
    // would ratchet the tape up to full width at full length.
    const std::size_t needed = stages * stage_size_ + slack;
    if (storage_.size() > kKeptFloats && storage_.size() > 4 * needed) storage_ = Buffer<float>();
    at_least(storage_, needed);
  }

  std::size_t floats() const { return storage_.size(); }
  float* state(int stage) { return storage_.data() + stage * stage_size_; }
  Memo memo(int stage) { return {state(stage) + state_size_ * tile_, capacity_}; }

  /// Removes `lane` by moving the last one into its place.
  void remove(int lane, const std::vector<int>& memo_arrays) {
    if (lane == --count) return;
    steps[lane] = steps[count];
    for (int stage = 0; stage < stages_; ++stage) {
      float* values = state(stage);
      for (int c = 0; c < state_size_; ++c) values[c * tile_ + lane] = values[c * tile_ + count];
      int offset = 0;
      for (const int size : memo_arrays) {
        float* array = memo(stage).at(offset);
        std::copy_n(array + count * size, size, array + lane * size);
        offset += size;
      }
    }
  }

  int count = 0;
  std::array<LaneStep, kWideTile> steps;

 private:
  static constexpr std::size_t kKeptFloats = 1 << 18;

  int capacity_ = 0;
  int stages_ = 0;
  int state_size_ = 0;
  int tile_ = 0;
  std::size_t stage_size_ = 0;
  Buffer<float> storage_;
};

}  // namespace nearflow::cpu
