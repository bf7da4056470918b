// One delay map, fitted to a recording's block means.
#pragma once

#include "assimilation/delay_defects.hpp"
#include "dynamics/lyapunov.hpp"
#include "fit/map_view.hpp"
#include "fit/verdict.hpp"

namespace nearflow {

struct MapDesign {
  int lags = 1;
  int first_units = 0;
  int second_units = 0;
  int skipped = 0;  ///< As for DelayDefects.
  int most_defects = 0;
  int iterations = 0;
  double first_noise = 0;  ///< In standard deviations. Zero takes the rows' own.
  bool coloured = false;   ///< Whether the noise may be correlated in time.
  int start = 0;           ///< Keys the first weights.
};

class MapFit {
 public:
  /// Fits it to what is not held out.
  MapFit(const Problem& problem, std::shared_ptr<const MapView> map_view,
         const MapDesign& map_design, const Executor& executor);

  /// A copy that has gone on, with noise that may be correlated in time.
  std::shared_ptr<const MapFit> with_colour(const Executor& executor) const;
  /// A copy that has gone on, with less and less room for process noise. A fit that has put
  /// observation noise down to the process has slopes that are too flat, and seldom finds its way
  /// out alone.
  std::shared_ptr<const MapFit> tightened(const Executor& executor) const;
  /// -2 log of the evidence for each value of the standardised means. It can be compared among maps
  /// with the same factor and skipped samples.
  double cost() const;
  /// What it gains over simpler models of the same samples.
  Evidence evidence() const;

  /// With its forecaster and launches, and nothing else.
  Candidate candidate() const;
  /// Cleans the whole recording, and adds its rows, noise and exponents. Their errors are those of
  /// the weights and of averaging. The first exponent's error of averaging is also given alone.
  Candidate whole_candidate(double& averaging_error, const Executor& executor) const;

  /// The largest exponent of runs on its own. NaN unless they stay on the data and cover it.
  double free_exponent(const Executor& executor) const;

  std::shared_ptr<const MapView> view;
  MapDesign design;
  DelayShape shape;
  JointEstimate estimate;

 private:
  /// What a cost in the map's own coordinates gains by the way back to the standardised means, and
  /// the values that it is over.
  std::pair<double, double> cost_of_units() const;
  JointEstimate smoothed(const Series& data, int iterations) const;
  std::vector<Launch> launch(const std::vector<Range>& pasts, bool uncertain) const;
  /// For each sample once the frame has aligned, per sample.
  Points growth_rates(const RowMatrix& slopes, const Series& states, int count) const;
  RowMatrix slopes_at(const Eigen::VectorXd& weights, const Series& states) const {
    return DelayDefects(shape).linearise(weights, states)->defects.slopes;
  }

  const Problem* problem_;
  Series training_;
};

/// The samples that a tangent frame needs to align.
int aligning_samples(const Problem& problem, int factor);

}  // namespace nearflow
