// A local law on a grid as a state-space model, in the data's own units. C is too wide to factor
// there, so overlapping strips whiten it, which only approximates the likelihood.
#pragma once

#include "estimation/estimator.hpp"
#include "estimation/grid/strips.hpp"

namespace nearflow {

/// Its noises are those of each component.
struct GridEstimate : JointEstimate {
  /// The process noise never falls below this share of the measurement's.
  static constexpr double kLeastProcess = 0.01;

  GridEstimate() = default;
  GridEstimate(GridSystem system, Points first, std::vector<double> measurement,
               std::vector<double> process);
  GridSystem system() const { return form.with(weights); }
  /// The same law and noises, for other rows.
  GridEstimate at(Points other) const {
    return {system(), std::move(other), noise.measurement, noise.process};
  }

  GridSystem form;  ///< Its own weights do not count.
};

/// Works on an estimate in place, on the movie's grid. The arguments must outlive it.
class GridModel : public StateSpaceModel {
 public:
  GridModel(const Movie& movie, GridEstimate& estimate, const Executor& executor);

  std::unique_ptr<Whitener> whitener(const Series& data, const JointEstimate& at, bool for_weights,
                                     const Executor& executor) const override;
  JointEstimator estimator() const;
  /// False if the law blows up on the states, or is too stiff.
  bool solve(int most_iterations, Moves moves) const {
    return estimator().solve(most_iterations, moves) != Stop::kBrokeDown;
  }

  // These are empty where it does.
  /// Draws of the last row, as its departures from the estimate's.
  Points departures_at_end(int count) const;
  /// x' - step(x) for each row that has a next.
  Points defects() const;
  /// For each site, whether it is clear of any open edge.
  std::vector<bool> inside() const;
  /// The numbers that an iteration holds for each value.
  double memory() const;

 private:
  class InStrips;

  std::optional<GridStepper> stepper() const;
  Footprint footprint_of(const GridStepper& stepper) const;

  const Movie& movie_;
  GridEstimate& now_;
  const Executor& executor_;
  const std::vector<double> spreads_;
};

}  // namespace nearflow
