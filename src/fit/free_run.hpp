// Whether a model, left to itself, behaves like the data.
#pragma once

#include "core/tree.hpp"
#include "fit/ensemble.hpp"

namespace nearflow {

/// Fills in the member's spectrum and free run, from starts that are spread over `states`. Notes a
/// fault if it escapes or comes to rest.
void run_freely(Member& member, const Points& states, const Config& config, double dt,
                const Executor& executor);

/// Whether a free run lies on some data, and covers it.
class Resemblance {
 public:
  /// `states` are standardised, and must outlive it.
  explicit Resemblance(const Points& states);
  /// Why `run` is not like the data. Empty if it is.
  std::string fault_of(const Points& run) const;

 private:
  const Points& states_;
  PointTree tree_;
  double allowed_;
};

/// Notes a fault in each member whose free run strays from `states`, or misses a part of them.
void compare_free_runs(std::vector<Member>& members, const Points& states,
                       const Executor& executor);

}  // namespace nearflow
