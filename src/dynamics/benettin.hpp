// Lyapunov exponents by the method of Benettin and others (1980): a frame of tangent vectors is
// carried along, and is orthonormalised as frame = Q R. Every exponent in nearflow comes from that
// R.
#pragma once

#include <vector>

#include "core/points.hpp"

namespace nearflow {

class Benettin {
 public:
  /// Of one frame of `count` vectors with `size` components, laid out as [component][vector]; or of
  /// a block of frames, as [vector][component][kBlock].
  Benettin(int size, int count, bool is_block = false);

  /// By modified Gram-Schmidt. A block's `rates` are null or linear in the frame, and follow it.
  void orthonormalise(double* frame, double* rates = nullptr);
  /// Ends a stretch of time in one lane. One that only aligns the frame does not count.
  void record(bool counts, int lane = 0);
  /// Each vector's growth rate over the stretches that count, which have taken so much `time`.
  std::vector<double> exponents(double time, int lane) const;
  /// Of one frame: the first `count` vectors' growth rates in each stretch, of `interval` each. A
  /// first vector that `is_neutral` was held to the flow's direction, and has none.
  Points rates(int count, double interval, bool is_neutral = false) const;

 private:
  void take_logarithm(int at);

  int size_, count_, lanes_, steps_ = 0;
  /// As [vector][lane]. Logarithms are dear, so the diagonals of R are multiplied up for a while.
  std::vector<double> factors_, logs_, totals_, room_;
  Points stretches_;
};

}  // namespace nearflow
