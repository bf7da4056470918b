// Tangent vectors go by the classical Runge-Kutta rule, with cubics between the Jacobians.
#include "dynamics/graph.hpp"

#include "core/random.hpp"
#include "core/vectorised.hpp"
#include "dynamics/benettin.hpp"
#include "dynamics/expression_law.hpp"

namespace nearflow {

Graph graph_of(const Equations& system) {
  Graph graph;
  for (Expression& side : system.parse()) {
    Node& node = graph.emplace_back();
    std::ranges::copy(variables_of(side), std::back_inserter(node.parents));
    std::ranges::sort(node.parents);
    for (Operation& step : side) {
      if (step.kind == Operation::Kind::kVariable)
        step.left = static_cast<int>(std::ranges::lower_bound(node.parents, step.left) -
                                     node.parents.begin());
    }
    const auto law = std::make_shared<ExpressionLaw>(std::vector<Expression>{side},
                                                     std::ssize(node.parents), Eigen::VectorXd());
    law->variables = static_cast<int>(node.parents.size());
    node.law = law;
  }
  return graph;
}

/// `entries` has each node's derivatives in turn.
NEARFLOW_VECTORISED static void multiply_sparse(const Graph& graph, const double* entries,
                                                const RowMatrix& vectors, RowMatrix& images) {
  images.setZero();
  for (int i = 0; i < images.rows(); ++i) {
    double* __restrict to = &images(i, 0);
    for (const int parent : graph[i].parents) {
      const double entry = *entries++;
      if (parent >= vectors.rows()) continue;
      for (int k = 0; k < vectors.cols(); ++k) to[k] += entry * vectors(parent, k);
    }
  }
}

Points growth_on_graph(const Graph& graph, const MatrixView& states, const std::vector<Range>& runs,
                       double step, int count, int aligning) {
  constexpr int kRowsAtOnce = 256, kRowsInStretch = 4;
  const auto d = static_cast<int>(graph.size());
  Eigen::Index entries = 0;
  for (const Node& node : graph) entries += std::ssize(node.parents);
  Random random(0, Purpose::kInitialStates);
  RowMatrix frame = RowMatrix::NullaryExpr(d, count, [&] { return random.normal(); });
  RowMatrix trial = frame;
  RowMatrix slope = frame;
  Benettin driver(d, count);
  for (const Range& run : runs) {
    for (int first = run.first; first + 3 + kRowsInStretch <= run.end(); first += kRowsAtOnce) {
      const int rows =
          std::min(kRowsAtOnce, (run.end() - first - 3) / kRowsInStretch * kRowsInStretch);
      RowMatrix jacobians(rows + 3, entries);
      for (Eigen::Index at = 0; const Node& node : graph) {
        jacobians.middleCols(at, std::ssize(node.parents)) =
            node.evaluate(states.middleRows(first, rows + 3)).jacobians;
        at += std::ssize(node.parents);
      }
      for (int row = 1; row <= rows; ++row) {
        const Eigen::RowVectorXd middle = (9 * (jacobians.row(row) + jacobians.row(row + 1)) -
                                           jacobians.row(row - 1) - jacobians.row(row + 2)) /
                                          16;
        const RowMatrix start = trial = frame;
        for (const auto& [own, ahead, share] :
             {std::tuple<const double*, double, double>(&jacobians(row, 0), 0.5, 1),
              {middle.data(), 0.5, 2},
              {middle.data(), 1, 2},
              {&jacobians(row + 1, 0), 0, 1}}) {
          multiply_sparse(graph, own, trial, slope);
          frame += share * step / 6 * slope;
          trial = start + ahead * step * slope;
        }
        if (row % kRowsInStretch != 0) continue;
        driver.orthonormalise(frame.data());
        driver.record(first + row - run.first > aligning);
      }
    }
  }
  return driver.rates(count, kRowsInStretch * step);
}

}  // namespace nearflow
