// Terms with what they assume: origins, instruments, and that time plays no part. Each assumption
// has a rival, and the evidence chooses.
#pragma once

#include "discovery/term_search.hpp"
#include "discovery/terms_problem.hpp"

namespace nearflow {

struct Hypothesis {
  /// With no terms yet. Throws SettingError.
  Hypothesis(TermsProblem asked, const Executor& executor);

  /// This must outlive it.
  TermSearch search(const Executor& executor) const {
    return {*library, problem.most_work, executor, problem.report};
  }
  /// In -2 log of the evidence.
  double cost() const;
  /// The model's places and forms in the library of another, less those that are not there.
  SparseFit terms_in(const Hypothesis& other) const;

  TermsProblem problem;
  ParametricFit start;  ///< On the rows that are searched.
  std::shared_ptr<const TermLibrary> library;
  SparseFit model;
};

/// The channels that are further than so many standard deviations from zero get their mean for it.
TermsProblem centred_beyond(TermsProblem problem, double distance);
/// Moves the origins to where the terms are fewest. Only with `are_weights` may they move on.
void try_origins(Hypothesis& own, bool are_weights, const Executor& executor);

/// Takes delays, lags and an exposure where the terms then leave only noise, at a lower cost. Where
/// they only come closer, it gives that hypothesis instead, for other rivals to go on from.
std::optional<Hypothesis> try_instrument(Hypothesis& own, const Executor& executor);

/// The same with coefficients that drift or a periodic drive, if that has a far lower cost.
std::optional<Hypothesis> try_time(const Hypothesis& own, const Executor& executor);
/// Whether any of its terms reads the time.
bool reads_time(const FoundEquations& found);

}  // namespace nearflow
