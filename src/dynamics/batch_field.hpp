// Someone else's function as a flow. Calling it is dear, so it gets all trajectories at once.
#pragma once

#include <functional>

#include "core/series.hpp"
#include "dynamics/dynamics.hpp"

namespace nearflow {

/// From states in their own units to a velocity for each, or a Jacobian as [output][input].
using BatchFunction = std::function<std::vector<double>(const Points& states)>;

/// It works in standardised coordinates, and must be used from one thread.
class BatchField : public Dynamics {
 public:
  /// Without a `jacobian` it takes central differences, with a step that suits the rounding that
  /// the function shows at some `typical` standardised states.
  BatchField(BatchFunction field, BatchFunction jacobian, Scaling scaling, const Cycles& own,
             const Points& typical);

  int dimension() const override { return static_cast<int>(scaling_.std.size()); }
  bool takes_whole_batches() const override { return true; }
  void evaluate(const double* in, double* out, int tangents, int lanes) const override {
    evaluate_together(std::array{BlockCall{in, out, lanes}}, tangents);
  }
  void evaluate_together(std::span<const BlockCall> calls, int tangents) const override;

 private:
  /// In the function's units. The derivatives along the standardised coordinates go into
  /// `jacobians`.
  std::vector<double> linearised(Points states, std::vector<double>& jacobians) const;

  BatchFunction field_, jacobian_;
  Scaling scaling_;
  double nudge_ = 0;
};

}  // namespace nearflow
