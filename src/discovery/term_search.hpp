// Finds the few terms of a library that explain the data. docs/equations.md gives the method.
#pragma once

#include <set>

#include "discovery/form_search.hpp"
#include "discovery/selector.hpp"
#include "discovery/terms_law.hpp"
#include "estimation/parametric_fit.hpp"

namespace nearflow {

/// A fit whose weights are those of a TermsLaw.
struct SparseFit {
  ParametricFit fit;
  std::vector<Place> places;
  std::vector<UsedForm> forms = {};
  bool is_deterministic = false;  ///< Whether it explains the data without process noise.
};

std::vector<Place> places_at(const std::vector<Place>& all, const std::vector<int>& indices);

class TermSearch {
 public:
  static constexpr int kMostChanges = 3;

  /// The library and the executor must outlive it. It takes no further term after `most_work`, and
  /// tells `report` of the work so far.
  TermSearch(const TermLibrary& library, double most_work, const Executor& executor,
             std::function<void(double)> report = {})
      : library_(library), most_work_(most_work), executor_(executor), report_(std::move(report)) {}

  /// With `more` than the model has counted yet.
  bool is_spent(const SparseFit& model, double more = 0) const {
    if (report_) report_(model.fit.work() + more);
    return model.fit.work() + more > most_work_;
  }
  TermsLaw field_of(const SparseFit& model) const {
    return {library_, model.fit.now.noise.outputs(), model.places, model.forms};
  }
  const TermLibrary& library() const { return library_; }
  Penalties penalties(const SparseFit& model) const {
    return {library_, model.fit.now.noise.outputs(), model.fit.values()};
  }
  /// -2 log of the evidence: the deviance, and the penalty of each term times `multiplier`.
  /// Infinite if it broke down.
  double cost(const SparseFit& model, double multiplier = 1) const;
  /// The same, so that fits on different grids can be compared. Process noise has a penalty too.
  double cost_on_any_grid(const SparseFit& model) const;

  /// From a fit that has only its first states.
  SparseFit find(const ParametricFit& start) const;
  /// Few rows leave many local optima, and are cheap. So it starts again, under any
  /// proportional noise and from all terms of each degree, while little work has been done.
  SparseFit find_better(const ParametricFit& start, SparseFit best) const;
  /// All terms up to the lowest degree that is enough, as rotated coordinates need.
  SparseFit find_complete(const ParametricFit& start, bool spares_highest) const;
  /// Goes on without process noise, whether the data needs that or not.
  SparseFit as_free_run(SparseFit model) const;
  /// Goes on from terms that were found on other rows.
  SparseFit transfer(const SparseFit& found, ParametricFit start, int most_changes) const;

  /// Goes on from its terms to better ones. With `beyond`, they may be of a higher degree than the
  /// library allows.
  SparseFit improve(SparseFit model, bool beyond = false) const;

  /// The sets of terms and distortions that are good near a model if some more of those are
  /// `offered`, the best first. Only their weights have been estimated. The terms' penalties have a
  /// `multiplier`.
  std::vector<SumOfTerms> proposals(SparseFit model, const std::vector<UsedForm>& offered,
                                    std::span<const double> multipliers) const;

  /// The deviance near a model, if it had all of some sorted places, its own among them.
  struct Widened {
    QuadraticModel near;
    std::vector<int> present;  ///< The model's own columns. Those of its forms come last.
  };
  /// It moves the noises.
  std::optional<Widened> widen(SparseFit& model, const std::vector<Place>& places,
                               bool through_covariance) const;

  struct Alternative {
    std::vector<Place> dropped, added;
    double loss;  ///< In the cost. It is negative if the alternative is better.
  };
  /// Other sets of terms that are good near this one, the best first. With `beyond`, they may have
  /// terms of a higher degree than the library allows.
  std::vector<Alternative> alternatives(const SparseFit& model, bool beyond) const;

 private:
  struct Options {
    SumOfTerms sum_of(const Subset& subset) const;

    std::vector<Place> places;
    std::vector<UsedForm> forms;
    QuadraticModel near;
    std::vector<Subset> subsets;  ///< Of those places, and then of the forms' weights.
    Subset present;
  };
  Eigen::VectorXd penalties_of(const Options& options, const SparseFit& model, double multiplier,
                               bool weighs_distortions)
      const;  /// The first `terms` of the library may be added. It moves the noises. Terms can make
              /// up for an origin or a distortion only to first
  /// order, so those are held, the second unless others are `offered`.
  std::optional<Options> look_around(SparseFit& model, int terms, double multiplier,
                                     const std::vector<UsedForm>* offered = nullptr) const;
  std::vector<Place> working_set(const SparseFit& model, int terms) const;
  /// Says whether the terms have changed.
  bool step(SparseFit& model, double multiplier, bool beyond = false) const;
  SparseFit descend(SparseFit model, double multiplier, bool beyond = false) const;
  /// With all terms up to a rank.
  SparseFit complete(const ParametricFit& start, int rank, bool resolves_steps) const;
  std::set<int> ranks() const;
  void settle(SparseFit& model, int most_changes) const;

  const TermLibrary& library_;
  const double most_work_;
  const Executor& executor_;
  const std::function<void(double)> report_;
};

}  // namespace nearflow
