// A frame goes forwards, and the coefficients of the vectors in it come back.
#include "analysis/covariant.hpp"

#include "core/random.hpp"

namespace nearflow {

using Eigen::MatrixXd;

CovariantVectors::CovariantVectors(const Dynamics& model, const Points& run, double step,
                                   int margin)
    : states(run.dimension, {}), growth(model.cycles.own(run.dimension), {}) {
  const int n = growth.dimension;
  const auto count = static_cast<int>(run.size());
  if (count < 3 * margin) return;
  const Transported pieces = transport(model, run, step, Range{0, n}.indices());
  Random random(0, Purpose::kInitialStates);
  MatrixXd image = MatrixXd::NullaryExpr(n, n, [&] { return random.normal(); });
  std::vector<MatrixXd> frames;
  std::vector<MatrixXd> triangles;
  for (int i = 0; i <= count; ++i) {
    // The reflections keep a frame square, however far a step has flattened it.
    MatrixXd turned = MatrixXd::Identity(n, n);
    triangles.push_back(triangular_factor(image, &turned));
    frames.emplace_back(turned.transpose());
    if (!frames.back().allFinite()) return;
    if (i < count) image = pieces.derivatives[i].topRows(n).lazyProduct(frames.back());
  }
  MatrixXd coefficients = MatrixXd::Identity(n, n);
  states = run.part({margin, count - 2 * margin});
  vectors.resize(states.size());
  growth = Points::zeros(states.size(), n);
  for (int i = count - 1; i >= margin; --i) {
    coefficients = solve_upper(triangles[i + 1], coefficients);
    const Eigen::RowVectorXd lengths = coefficients.colwise().norm();
    coefficients *= lengths.cwiseInverse().asDiagonal();
    if (i >= count - margin) continue;
    vectors[i - margin] = frames[i].lazyProduct(coefficients);
    Eigen::RowVectorXd::Map(growth[i - margin].data(), n) = -lengths.array().log() / step;
  }
}

std::vector<double> CovariantVectors::angles(int unstable, int stable) const {
  const auto span_of = [](const MatrixXd& some) {
    return MatrixXd(some * inverse_of_upper(triangular_factor(some)));
  };
  std::vector<double> all;
  for (const MatrixXd& own : unstable > 0 && stable > 0 ? vectors : std::vector<MatrixXd>()) {
    const MatrixXd cosines =
        span_of(own.leftCols(unstable)).transpose() * span_of(own.rightCols(stable));
    all.push_back(std::acos(
        std::sqrt(std::min(1.0, Eigensystem(cosines * cosines.transpose()).values.maxCoeff()))));
  }
  return all;
}

}  // namespace nearflow
