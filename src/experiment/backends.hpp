#pragma once

#include <string>

#include "kernels/backend.hpp"

namespace nearflow {

using BackendFactory = std::function<std::unique_ptr<Backend>(const Executor&)>;

/// Where a worker stands among the workers of its host.
struct Seat {
  int index = 0;
  int team_members = 1;  ///< Of its own team, on this host.
  int team_size = 1;
};

struct BackendChoice {
  std::string name;
  std::string reason;  ///< Why "auto" came to this.
  BackendFactory make;
};

/// `name` is auto, cpu, cuda or reference. Throws InputError if it cannot be had.
BackendChoice choose_backend(const std::string& name, Seat seat);

}  // namespace nearflow
