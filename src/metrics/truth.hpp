// A system's true statistics, which the scores compare with.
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

  /// A recording's unit of time, in its own. It is one for a system.
  double recorded_timescale() const {
    return prepared.arrays.contains("recorded_timescale") ? prepared.number("recorded_timescale")
                                                          : 1;
  }
  double unit_of_time() const { return time_unit > 0 ? time_unit : data.timescale; }
  /// Standardised states in a form whose distances mean something. See Cycles::comparable.
  Points comparable(Points states) const {
    return data.cycles.in_units(data.scaling.std).comparable(std::move(states));
  }

  /// The same for comparing distributions. A ring's states are cut into patches.
  Points points_of(const Points& states, const Config& config) const;

  static Truth compute(const System& system, const Config& config, Backend& backend,
                       const Executor& executor) {
    return compute(system, Dataset::generate(system, config.data, executor), config, backend,
                   executor);
  }
  static Truth compute(const System& system, Dataset data, const Config& config, Backend& backend,
                       const Executor& executor);

  /// Without that of a larger grid.
  static Truth of_one_grid(const System& system, Dataset data, const Config& config,
                           Backend& backend, const Executor& executor);

  /// Arrays under "work/" are bulky, and only needed to train and score.
  Record to_record() const;
  static Truth from_record(const Record& record);
};

}  // namespace nearflow
