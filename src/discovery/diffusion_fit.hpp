// Drift, diffusion and the measurement's noise together, from where the joint estimator has left
// them. It is Fisher's scoring on the moment filter's likelihood, with the terms' own subset
// search.
#pragma once

#include "discovery/selector.hpp"
#include "estimation/estimator.hpp"
#include "estimation/whiteness.hpp"

namespace nearflow {

struct DiffusionProblem {
  Observations rows;
  Points guess;       ///< As for MomentFilter.
  double period = 0;  ///< In rows.
  /// Of the joint estimator, whose process noise is that of one of so many steps to a row.
  Noise noise;
  int substeps = 1;

  /// The weights that the drift may have, each with its penalty in the deviance.
  Eigen::VectorXd penalties;
  std::function<std::shared_ptr<const Law>(const std::vector<int>& chosen)> drift;
  Subset first;
  /// As for StochasticModel. Without it, the diffusion's terms are sought.
  std::shared_ptr<const Law> diffusion = {};
  /// Whether the weights are parameters, which have units of their own.
  bool has_parameters = false;
  std::vector<double> correlation = {};  ///< Of a given diffusion.
  bool is_additive = false;              ///< Whether no diffusion may depend on the state.
  bool has_exposure = false;             ///< As for MomentFilter.
};

class DiffusionFit {
 public:
  /// Both must outlive it.
  DiffusionFit(const DiffusionProblem& problem, const Executor& executor);

  /// Takes a few steps towards the best weights.
  void approach();
  /// Fits the weights that it has. False if it has broken down.
  bool converge();
  /// Adds, drops and swaps terms of the drift and of the variances while that pays.
  void choose_terms();

  /// The deviance and the penalties, once the terms are chosen.
  double cost() const { return pass_.deviance + penalty_; }
  /// Those of the drift's weights that it has.
  std::vector<int> chosen() const;
  /// Other such sets that fit about as well, the best first.
  const std::vector<std::vector<int>>& rivals() const { return rivals_; }
  StochasticModel model() const { return model_of(now_.columns, now_.weights); }
  const Innovations& innovations() const { return pass_; }
  Whiteness whiteness() const { return {pass_, problem_.rows.series, problem_.period}; }
  int substeps() const { return filter_.substeps; }

  struct Errors {
    /// Of the covariance of the model's weights and then its variances. It is the sandwich, which
    /// holds for innovations that are not normal.
    Eigen::MatrixXd root;
    /// The standard error of each of Innovations::diffusion. Where that is zero, twice this is its
    /// upper bound.
    Eigen::VectorXd diffusion;
  };
  Errors errors() const;

 private:
  struct Expansion;

  /// Columns count the drift's possible weights, and then the possible terms of the variances.
  StochasticModel model_of(const std::vector<int>& columns, const Eigen::VectorXd& weights) const;
  const VarianceTerm* term_at(int column) const;
  Eigen::MatrixXd probes(const std::vector<int>& columns, const Eigen::VectorXd& weights) const;
  /// Around `subset`, whose filter gave `pass`, in some columns that include its own.
  Expansion expand(const Subset& subset, const Innovations& pass,
                   const std::vector<int>& columns) const;
  /// The best weights for some of an expansion's columns, less any variance that would be negative.
  Subset admissible(const Expansion& near, std::vector<int> some) const;
  void improve(Subset& subset, Innovations& pass, int iterations, double least_gain) const;
  void restart();

  const DiffusionProblem& problem_;
  const Executor& executor_;
  MomentFilter filter_;
  std::vector<VarianceTerm> terms_;
  Subset now_;
  Innovations pass_;
  double penalty_ = 0;
  std::vector<std::vector<int>> rivals_;
};

}  // namespace nearflow
