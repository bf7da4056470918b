// A recording in which terms are sought, and what every such search needs of it.
#pragma once

#include "discovery/terms_law.hpp"
#include "estimation/parametric_fit.hpp"

namespace nearflow {

struct TermsProblem {
  Observations rows;
  /// Identifiers. A map with lags has a variable for each number of its window but the last inputs.
  std::vector<std::string> variables, inputs;
  LibrarySpec library;
  double period = 0;               ///< The time scale, in rows.
  std::vector<double> noise = {};  ///< Standardised. Empty unless it is known.
  double most_work = INFINITY;     ///< As JointEstimator counts it.
  /// The search sees at most so many. Its result is then fitted to all of them.
  double most_values = 120e3;
  TermsForm form = {};
  /// Whether the variables are arbitrary mixtures, in which no equations are sparse.
  bool is_rotated = false;
  /// Whether the terms only serve FittedField::with_diffusion, so that one search is enough.
  bool seeks_noise = false;
  std::function<void(double work)> report = {};
  std::vector<double> times = {};  ///< Of each row. Without them, nothing may depend on the time.
  std::string clock = {};          ///< As in FoundEquations.

  int outputs() const {
    return rows.series.points.dimension - static_cast<int>(inputs.size()) - (form.has_time ? 1 : 0);
  }
  Equations system() const;
};

/// At most so many values, in stretches that are spread over the rows. `period` is in rows.
Observations part_to_search(const Observations& all, double period, double most_values);

/// Hidden derivatives start as those of the smoothed variables.
ParametricFit first_fit(const Observations& rows, const TermsProblem& problem,
                        const Executor& executor);

/// Throws SettingError.
std::shared_ptr<const TermLibrary> library_for(const TermsProblem& problem,
                                               const ParametricFit& start);

/// Their weights have no values yet.
FoundEquations equations_with(const TermsProblem& problem, const TermLibrary& library,
                              const std::vector<Place>& places, const std::vector<UsedForm>& forms);

}  // namespace nearflow
