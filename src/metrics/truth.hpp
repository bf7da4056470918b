#pragma once

#include "kernels/backend.hpp"
#include "metrics/config.hpp"

namespace nearflow {

/// What scoring needs to know of the true system. It is worked out once, for all of its cells.
struct Truth {
  Dataset data;
  std::vector<double> spectrum;
  /// The Lyapunov time or, where no exponent is positive, the time scale.
  double time_unit = 0;
  bool chaotic = false;
  /// Whatever each metric prepared, under its own names.
  Record prepared;
  std::vector<std::string> variables;

  static Truth compute(const System& system, const Config& config, Backend& backend,
                       const Executor& executor);

  /// Arrays under "work/" are bulky, and only needed to train and score.
  Record to_record() const;
  static Truth from_record(const Record& record);
};

}  // namespace nearflow
