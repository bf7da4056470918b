// Flushes denormal numbers to zero while a kernel runs.
#pragma once

#ifdef __x86_64__
#include <xmmintrin.h>
#endif

namespace nearflow::cpu {

/// While this lives, its thread takes denormal numbers for zero. A saturated GELU makes them, and
/// on x86 each costs as much as a hundred other operations.
class FlushDenormals {
#ifdef __x86_64__
 public:
  FlushDenormals() { _mm_setcsr(saved_ | kFlushResultsAndInputs); }
  ~FlushDenormals() { _mm_setcsr(saved_); }
  FlushDenormals(const FlushDenormals&) = delete;
  FlushDenormals& operator=(const FlushDenormals&) = delete;

 private:
  static constexpr unsigned kFlushResultsAndInputs = 0x8040;
  unsigned saved_ = _mm_getcsr();
#endif
};

}  // namespace nearflow::cpu
