#pragma once

#include "kernels/backend.hpp"
#include "queue/workload.hpp"

namespace nearflow {

/// `name` is auto, cpu, cuda or reference. Throws InputError if it cannot be had.
Device choose_backend(const std::string& name, Seat seat, const Executor& executor);

}  // namespace nearflow
