// A system on a grid as a flow or a map.
#pragma once

#include "dynamics/grid/stepper.hpp"

#include "dynamics/flow.hpp"

namespace nearflow {

/// A system on a grid as dynamics like any other. It sees (u - mean) / std of each value.
class GridDynamics : public Dynamics {
 public:
  /// An empty scaling leaves the system's own units.
  explicit GridDynamics(GridSystem system, Scaling own = {});

  int dimension() const override { return system().grid.size(); }
  double map_interval() const override { return system().step; }
  const GridDynamics* on_grid() const override { return this; }
  void evaluate(const double* in, double* out, int tangents, int lanes) const override;

  const GridSystem& system() const { return field_->system; }
  /// As sample_flow. A run has escaped once any one value is past the radius.
  Points sample(const Points& starts, const FlowSpec& spec, const Executor& executor) const;

  Scaling scaling;

 private:
  std::shared_ptr<const GridField> field_;
};

/// A scaling of the components as one of every value.
Scaling at_every_site(const Scaling& components, const Grid& grid);

/// Each state of a ring as points of `size` values, side by side.
Points patches_of(const Points& states, int size);

/// As typical_cycle, over all sites together.
double typical_cycle_on_grid(const Dynamics& field, const Points& states);

/// The mean power in each number of waves along the first axis, from none, as [waves][component].
Points spatial_spectrum(const Points& states, const Grid& grid);

}  // namespace nearflow
