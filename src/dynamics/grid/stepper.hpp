// Runge-Kutta steps of fourth order on a grid. A stiff field's linear part is solved exactly in
// Fourier space, by Cox and Matthews' ETDRK4.
#pragma once

#include <optional>

#include "core/executor.hpp"
#include "core/series.hpp"
#include "dynamics/grid/grid_field.hpp"

namespace nearflow {

/// The mean and the spread of each component, over all sites of some states. NaN is left out.
Scaling component_scaling(const Points& states, int components);

/// Crosses one interval in equal steps. It may be used from several threads at once.
class GridStepper {
 public:
  /// With the fewest steps whose error at the `typical` states is within `tolerance`, in the root
  /// mean square over each component's spread. Nothing if `most_steps` do not suffice.
  static std::optional<GridStepper> suited(const std::shared_ptr<const GridField>& field,
                                           double interval, const Points& typical, double tolerance,
                                           int most_steps);

  /// The same steps, for a law that differs little and has the same features.
  GridStepper with(const GridSystem& system) const {
    GridStepper other = *this;
    other.field_ = std::make_shared<GridField>(system);
    return other;
  }

  void advance(Tangents& now) const;
  /// Roughly the multiply-adds of that.
  double cost(int lanes) const;
  int steps() const { return steps_; }

 private:
  /// For one mode: exp(z / 2), and the weights of the stages.
  struct Factors {
    Complex half, stage, first, middle, last;
  };

  GridStepper(std::shared_ptr<const GridField> field, double interval, int steps,
              std::vector<double> linear, const Modes& symbol);
  void step_explicitly(Tangents& now) const;
  void advance_exponentially(Tangents& now) const;

  std::shared_ptr<const GridField> field_;
  double step_;
  int steps_;
  std::vector<double> linear_;
  std::vector<Factors> factors_;  ///< Empty for explicit steps.
};

/// Follows one trajectory, and suits its steps anew from time to time.
class GridRun {
 public:
  GridRun(std::shared_ptr<const GridField> field, double interval, double tolerance)
      : field_(std::move(field)), interval_(interval), tolerance_(tolerance) {}

  /// Crosses the interval. False if the state has blown up, or needs too many steps.
  bool advance(Tangents& now, const Executor& executor);
  /// The multiply-adds so far.
  double work() const { return work_; }

 private:
  std::shared_ptr<const GridField> field_;
  double interval_, tolerance_;
  long pieces_ = 1;  ///< Of an interval. The stepper crosses one.
  long done_ = 0;
  bool is_due_ = false;  ///< To be suited anew.
  double work_ = 0;
  std::optional<GridStepper> stepper_;
};

}  // namespace nearflow
