#pragma once

namespace nearflow {

/// Runs independent fused multiply-adds from registers, and returns how many flops that was.
double run_multiply_adds(int rounds);

}  // namespace nearflow
