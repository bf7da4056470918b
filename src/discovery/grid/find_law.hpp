// The three ways to a local law: a few terms, a small network, or the parameters of given
// equations.
#pragma once

#include "discovery/grid/weak_form.hpp"
#include "estimation/grid/grid_model.hpp"

namespace nearflow {

/// What every way starts from.
struct LawProblem {
  const Movie& movie;
  const Wiener& wiener;
  std::vector<std::string> variables;
  bool is_map = false;
  int radius = 0;  ///< Of a lattice's window, or of a field's differences. Zero for any.
  std::vector<double> noise = {};  ///< Of each component, if it is known.

  /// Equations on its grid, without their right-hand sides.
  Equations form() const;
  /// From the data alone, with as much process noise as that leaves.
  GridEstimate start(GridSystem law, const Executor& executor) const;
  /// On its grid, without a law.
  GridSystem system() const;
};

struct FoundLaw {
  GridEstimate estimate;
  std::shared_ptr<FoundEquations> equations = {};  ///< Null for a network.
  int radius = 0;
  /// Whether shadowing has refined it. Otherwise it is a regression's, and the states a filter's.
  bool is_shadowed = false;
  /// Whether its terms may only be making up for a simulation's coarser differences.
  bool may_mend_differences = false;
  /// The process noise over the change in a step, in the worst component.
  double missed_share = NAN;
  bool leaves_only_noise = false;

  Eigen::MatrixXd root = {};  ///< Of the covariance of any equations' weights.

  /// Sets `missed_share`, `leaves_only_noise` and any equations' shortfall.
  void appraise(const Movie& movie, const Executor& executor);
  /// That, and the equations' weights.
  void conclude(const Movie& movie, const Executor& executor);
};

// These throw SettingError.
FoundLaw find_grid_terms(const LawProblem& problem, const LibrarySpec& spec,
                         const Executor& executor);
/// The parameters that are `fixed` stay.
FoundLaw fit_grid_equations(const LawProblem& problem, const Equations& given,
                            const std::vector<std::string>& fixed, const Executor& executor);
/// It starts from the states of `terms`, and has their radius.
FoundLaw fit_local_network(const LawProblem& problem, const FoundLaw& terms, std::uint32_t seed,
                           const Executor& executor);

}  // namespace nearflow
