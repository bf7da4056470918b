// The candidates of all families, and how they stand against each other.
#pragma once

#include "fit/candidate.hpp"
#include "fit/verdict.hpp"

namespace nearflow {

struct Contest {
  /// Fits and scores every family that the plan tries, with the same bits on any number of threads.
  Contest(const Problem& given, const Executor& executor);

  /// Without what the recording itself says against a verdict.
  Evidence evidence() const;

  /// Whether one leaves only noise, is regular or is driven by noise, and any `challenger` does not
  /// forecast clearly better.
  bool is_settled(const Candidate* challenger = nullptr) const;
  /// Whether there is a verdict that no further model could change.
  bool is_answered() const;
  /// Whether a longer fit of this brief one could catch up with all of them.
  bool can_be_caught_by(const Candidate& brief) const;
  /// Whether it would be preferred to every other so far.
  bool is_led_by(const Candidate& candidate) const;

  const Problem& problem;
  std::vector<Candidate> candidates;  ///< Scored, and in the order of their families.
  bool is_in_turn = false;            ///< Before that, there are none.
};

/// Wrong equations can pass much of the signal off as noise, which a better forecast gives away.
void weigh_equations(std::vector<Candidate>& all);

}  // namespace nearflow
