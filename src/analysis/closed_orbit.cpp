// A cycle has no first point, so each step of its nodes lies across the flow.
#include "analysis/closed_orbit.hpp"

#include "dynamics/linearise.hpp"

namespace nearflow {

using Eigen::MatrixXd;
using Eigen::VectorXd;

double ClosedOrbit::period_at(const VectorXd& unknowns) const {
  return has_free_period() ? period * std::exp(unknowns(nodes * variables)) : period;
}

Points ClosedOrbit::nodes_at(const VectorXd& unknowns) const {
  Points all = Points::zeros(nodes, field->dimension());
  for (int k = 0; k < nodes; ++k) {
    VectorXd::Map(all[k].data(), variables) =
        unknowns.segment(k * variables, variables) * std::sqrt(nodes);
    if (laps > 0) all[k][variables] = laps * field->cycles.periods[variables] * k / nodes;
    if (has_parameter) all[k].back() = unknowns(size() - 1);
  }
  return all;
}

VectorXd ClosedOrbit::unknowns_from(const Points& start) const {
  const Points run =
      nodes > 1 ? sample_flow(*field, start, exact_flow(nodes - 1, period / nodes), Executor())
                : start;
  VectorXd unknowns = VectorXd::Zero(size());
  for (int k = 0; k < nodes; ++k)
    unknowns.segment(k * variables, variables) =
        VectorXd::Map(run[k].data(), variables) / std::sqrt(nodes);
  if (has_parameter) unknowns(size() - 1) = start[0].back();
  return unknowns;
}

std::optional<ClosedOrbit::Local> ClosedOrbit::around(const VectorXd& unknowns) const {
  const int n = variables;
  const int rows = size() - (has_parameter ? 1 : 0);
  const Points starts = nodes_at(unknowns);
  Local local{VectorXd::Zero(rows), MatrixXd::Zero(rows, size()), {}, {}};
  if (is_at_rest()) {
    const Linearisation here = linearise(*field, starts, Executor());
    local.residuals = VectorXd::Map(here.velocities.values.data(), n);
    local.jacobian = RowMatrix::Map(here.jacobians.data(), n, size());
    local.steps = {local.jacobian.leftCols(n)};
  } else {
    std::vector<int> moved = Range{0, n}.indices();
    if (has_parameter) moved.push_back(field->dimension() - 1);
    const double time = period_at(unknowns) / nodes;
    if (!std::isfinite(time)) return {};
    const Transported pieces = transport(*field, starts, time, moved);
    const double scale = 1 / std::sqrt(nodes);
    for (int k = 0; k < nodes; ++k) {
      const int next = (k + 1) % nodes;
      for (int c = 0; c < n; ++c) {
        const double gap = pieces.ends[k][c] - starts[next][c];
        local.residuals(k * n + c) =
            scale * (field->cycles.has(c) ? std::remainder(gap, field->cycles.periods[c]) : gap);
      }
      local.jacobian.block(k * n, k * n, n, n) =
          local.steps.emplace_back(pieces.derivatives[k].topLeftCorner(n, n));
      local.jacobian.block(k * n, next * n, n, n).diagonal().array() -= 1;
      if (has_parameter)
        local.jacobian.col(size() - 1).segment(k * n, n) =
            scale * pieces.derivatives[k].col(n).head(n);
    }
    if (has_free_period()) {
      const auto rates = [&](const Points& states) {
        return VectorXd(RowMatrix(matrix_of(velocities(*field, states)).leftCols(n))
                            .reshaped<Eigen::RowMajor>());
      };
      const VectorXd along = rates(starts);
      local.jacobian.col(nodes * n).head(nodes * n) = scale * time * rates(pieces.ends);
      local.jacobian.row(nodes * n).head(nodes * n) = along.normalized();
      local.velocity = along.head(n);
    }
  }
  if (!local.residuals.allFinite() || !local.jacobian.allFinite()) return {};
  return local;
}

std::optional<ClosedOrbit::Local> ClosedOrbit::correct(VectorXd& unknowns, const VectorXd& normal,
                                                       int most_iterations) const {
  // In standard deviations. The next step would be the square of the first.
  constexpr double kSolved = 1e-6, kLongestCorrection = 0.5;
  for (int iteration = 0; iteration < most_iterations; ++iteration) {
    std::optional<Local> local = around(unknowns);
    if (!local) break;
    MatrixXd square = local->jacobian;
    VectorXd right = local->residuals;
    square.conservativeResize(size(), size());
    right.conservativeResizeLike(VectorXd::Zero(size()));
    if (has_parameter) square.bottomRows(1) = normal.transpose();
    const VectorXd step = right.isZero(0) ? right : VectorXd(solve_square(square, right));
    if (!step.allFinite()) break;
    unknowns -= step / std::max(1.0, step.norm() / kLongestCorrection);
    if (step.norm() < kSolved) return local;
  }
  return {};
}

MatrixXd ClosedOrbit::return_map(const Local& local) const {
  MatrixXd whole = local.steps[0];
  for (const MatrixXd& step : std::span(local.steps).subspan(1))
    whole = step.lazyProduct(whole).eval();
  if (!has_free_period()) return whole;
  const VectorXd along = local.velocity.normalized();
  return whole - along * (along.transpose() * whole);
}

double ClosedOrbit::growth(std::complex<double> value) const {
  return is_at_rest() ? value.real() : std::log(std::abs(value));
}

Points ClosedOrbit::path(const VectorXd& unknowns) const {
  constexpr int kSamples = 512;
  Points all = nodes_at(unknowns);
  if (!is_at_rest() && !field->is_map()) {
    const int stops = kSamples / nodes;
    FlowSpec spec = exact_flow(stops, period_at(unknowns) / nodes / stops);
    spec.scheme = Scheme::kTsit5;
    const Points pieces =
        sample_flow(*field, std::exchange(all, {all.dimension, {}}), spec, Executor());
    for (int k = 0; k < nodes; ++k) all.push_back(pieces.part({k * (stops + 1), stops}).values);
  }
  all.push_back(all.part({0, 1}).values);
  return field->cycles.wrapped(all);
}

Points ClosedOrbit::crossings(const VectorXd& unknowns, Section section) const {
  if (is_at_rest() || field->is_map()) return nodes_at(unknowns);
  const Points all = path(unknowns);
  return cross_samples(*field, all, section,
                       period_at(unknowns) / static_cast<double>(all.size() - 1))
      .states;
}

}  // namespace nearflow
