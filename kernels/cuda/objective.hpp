// A loss and its gradient on the GPU.
#pragma once

#include "kernels/backend.hpp"
#include "kernels/cuda/arguments.hpp"
#include "kernels/cuda/device.hpp"

namespace nearflow::cuda {

/// Keeps references to `device` and `team`.
std::unique_ptr<Objective> make_objective(Device& device, const NetworkShape& shape,
                                          const LossSpec& spec, const Points& data,
                                          const Team& team);

/// What that gives where LossSpec::is_piecewise.
std::unique_ptr<Objective> make_piecewise_objective(Device& device, const NetworkShape& shape,
                                                    const LossSpec& spec, const Points& data,
                                                    const Team& team);

/// Arguments with the kernel's coefficients and the dimension, and nothing else.
PairArguments pair_arguments(const MmdKernel& kernel, int dimension);

inline std::vector<float> as_floats(const std::vector<double>& values) {
  return {values.begin(), values.end()};
}

}  // namespace nearflow::cuda
