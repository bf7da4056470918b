#include "assimilation/growth.hpp"

#include "core/linear_algebra.hpp"

namespace nearflow {

Points growth_along(const Defects& a, const Series& states, const GrowthSpec& spec) {
  using Eigen::MatrixXd;
  const int d = spec.outputs;
  const int channels = states.points.dimension;
  const int lags = static_cast<int>(a.slopes.cols() - d) / channels;
  const int n = lags * d;
  Random random(0, Purpose::kResampling);
  MatrixXd frame = MatrixXd::NullaryExpr(n, spec.count, [&] { return random.normal(); });
  MatrixXd next(n, spec.count);
  Points growth(spec.count, {});
  int row = 0;
  for (const Range& run : states.runs) {
    for (int t = 0; t + lags < run.count; ++t, row += d) {
      // A tangent keeps the defects as they are.
      const auto slopes = a.slopes.middleRows(row, d);
      next.topRows(n - d) = frame.bottomRows(n - d);
      next.bottomRows(d).setZero();
      for (int k = 0; k < n; ++k)
        next.bottomRows(d).noalias() -= slopes.col(k / d * channels + k % d) * frame.row(k);
      if (!slopes.rightCols(d).isIdentity(0))
        next.bottomRows(d) = solve_square(slopes.rightCols(d), next.bottomRows(d));
      const int state = run.first + t + lags;
      const bool held = spec.velocities != nullptr;
      if (held) next.col(0) = Eigen::VectorXd::Map((*spec.velocities)[state].data(), d);
      for (int i = 0; i < spec.count; ++i) {
        for (int j = 0; j < i; ++j) next.col(i) -= next.col(j).dot(next.col(i)) * next.col(j);
        const double length = std::max(next.col(i).norm(), 1e-100);
        next.col(i) /= length;
        if (t >= spec.aligning) growth.values.push_back(held && i == 0 ? 0 : std::log(length));
      }
      frame.swap(next);
      if (spec.visit) spec.visit(state, frame);
    }
  }
  return growth;
}

}  // namespace nearflow
