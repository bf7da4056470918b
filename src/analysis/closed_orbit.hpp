// A fixed point or a periodic orbit as the zero of a function, by multiple shooting.
#pragma once

#include <memory>
#include <optional>

#include "analysis/section.hpp"
#include "analysis/transport.hpp"

namespace nearflow {

/// Its unknowns are the nodes over the root of their number, then for an autonomous cycle the
/// logarithm of its period over `period`, and then any parameter.
struct ClosedOrbit {
  struct Local {
    Eigen::VectorXd residuals;
    Eigen::MatrixXd jacobian;
    std::vector<Eigen::MatrixXd>
        steps;                 ///< From each node to the next. A flow at rest has its Jacobian.
    Eigen::VectorXd velocity;  ///< At the first node of an autonomous cycle.
  };

  /// Enough for a stretch of a flow to part neighbours only a little.
  static int nodes_for(int variables) {
    return variables <= 6 ? kBlock : (variables <= 16 ? 8 : 4);
  }

  bool is_at_rest() const { return period == 0; }
  bool has_free_period() const { return !is_at_rest() && !field->is_map() && laps == 0; }
  int size() const {
    return nodes * variables + (has_free_period() ? 1 : 0) + (has_parameter ? 1 : 0);
  }
  double period_at(const Eigen::VectorXd& unknowns) const;
  /// In all of the field's coordinates.
  Points nodes_at(const Eigen::VectorXd& unknowns) const;
  /// From one state with all those coordinates, along its orbit.
  Eigen::VectorXd unknowns_from(const Points& start) const;

  /// Nothing if a piece escapes.
  std::optional<Local> around(const Eigen::VectorXd& unknowns) const;
  /// By Newton's method. With a parameter, the unknowns stay in the plane across `normal`.
  std::optional<Local> correct(Eigen::VectorXd& unknowns, const Eigen::VectorXd& normal,
                               int most_iterations) const;
  /// The map over one period or the Jacobian at rest, without an autonomous cycle's own direction.
  Eigen::MatrixXd return_map(const Local& local) const;
  /// Positive for an eigenvalue of that which is unstable.
  double growth(std::complex<double> value) const;
  /// Evenly spaced over one period, and back to the first.
  Points path(const Eigen::VectorXd& unknowns) const;
  /// Or the one state at rest.
  Points crossings(const Eigen::VectorXd& unknowns, Section section) const;

  /// Its coordinates are the variables, then the time of any drive, and then any parameter.
  std::shared_ptr<const Dynamics> field;
  int variables = 0;
  bool has_parameter = false;
  double period = 0;  ///< Zero for the fixed point of a flow.
  int nodes = 1;
  int laps = 0;  ///< The periods of a drive that it takes.
};

}  // namespace nearflow
