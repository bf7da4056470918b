// Lyapunov exponents along cleaned data, from any model's defects.
#include "estimation/growth.hpp"

#include "core/linear_algebra.hpp"
#include "dynamics/benettin.hpp"

namespace nearflow {

Points growth_along(const Defects& a, const Series& states, const GrowthSpec& spec) {
  const int d = spec.outputs;
  const int channels = states.points.dimension;
  const int lags = static_cast<int>(a.jacobian.cols() - d) / channels;
  const int n = lags * d;
  Random random(0, Purpose::kResampling);
  RowMatrix frame = RowMatrix::NullaryExpr(n, spec.count, [&] { return random.normal(); });
  RowMatrix next(n, spec.count);
  Benettin driver(n, spec.count);
  const bool held = spec.velocities != nullptr;
  int row = 0;
  for (const Range& run : states.runs) {
    for (int t = 0; t + lags < run.count; ++t, row += d) {
      // A tangent keeps the defects as they are.
      const auto jacobian = a.jacobian.middleRows(row, d);
      next.topRows(n - d) = frame.bottomRows(n - d);
      next.bottomRows(d).setZero();
      for (int k = 0; k < n; ++k)
        next.bottomRows(d).noalias() -= jacobian.col(k / d * channels + k % d) * frame.row(k);
      if (!jacobian.rightCols(d).isIdentity(0))
        next.bottomRows(d) = solve_square(jacobian.rightCols(d), next.bottomRows(d));
      const int state = run.first + t + lags;
      if (held) next.col(0) = Eigen::VectorXd::Map((*spec.velocities)[state].data(), d);
      driver.orthonormalise(next.data());
      driver.record(t >= spec.aligning);
      frame.swap(next);
      if (spec.visit) spec.visit(state, frame);
    }
  }
  return driver.rates(spec.count, 1, held);
}

}  // namespace nearflow
