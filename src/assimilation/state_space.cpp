// A flow's defect is that of the Hermite-Simpson rule, which is of fourth order and stable however
// stiff the field is, and needs the field only at points that are known beforehand.
#include "assimilation/state_space.hpp"

#include "assimilation/banded.hpp"
#include "dynamics/linearise.hpp"

namespace nearflow {

Defects StateSpaceModel::defects(const Points& states) const {
  const int d = states.dimension;
  const int steps = static_cast<int>(states.size()) - 1;
  const auto early = [&](auto& points) {
    return Eigen::VectorXd::Map(points.values.data(), steps * d);
  };
  const auto late = [&](auto& points) {
    return Eigen::VectorXd::Map(points.values.data() + d, steps * d);
  };
  const Points slopes =
      dynamics->is_map() ? Points::zeros(steps + 1, d) : velocities(*dynamics, states);
  Points middles = states.part({0, steps});
  if (!dynamics->is_map())
    early(middles) = (early(states) + late(states)) / 2 + dt / 8 * (early(slopes) - late(slopes));
  const Linearisation middle = linearise(*dynamics, middles, Executor());

  Defects defects{late(states) - early(middle.velocities), RowMatrix(steps * d, 2 * d), {}};
  if (!dynamics->is_map())
    defects.values = late(states) - early(states) -
                     dt / 6 * (early(slopes) + 4 * early(middle.velocities) + late(slopes));
  const RowMatrix one = RowMatrix::Identity(d, d);
  RowMatrix even;
  for (int t = 0; t < steps; ++t) {
    const auto jacobian = RowMatrix::Map(&middle.jacobians[std::size_t(t) * d * d], d, d);
    defects.first.insert(defects.first.end(), d, t * d);
    if (dynamics->is_map()) {
      defects.slopes.middleRows(t * d, d) << -jacobian, one;
    } else {
      // The Jacobian is taken as constant over the interval.
      even.noalias() = one + dt * dt / 12 * jacobian.lazyProduct(jacobian);
      defects.slopes.middleRows(t * d, d) << -even - dt / 2 * jacobian, even - dt / 2 * jacobian;
    }
  }
  return defects;
}

}  // namespace nearflow
