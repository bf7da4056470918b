// Fixed points by Newton's method, with the eigenvalues of their Jacobians.
#include "analysis/fixed_points.hpp"

#include "core/linear_algebra.hpp"
#include "core/random.hpp"
#include "dynamics/linearise.hpp"

namespace nearflow {
namespace {

constexpr int kSeeds = 1024, kIterations = 60;
/// In standard deviations.
constexpr double kNear = 5, kLongestStep = 1, kConverged = 1e-9, kSame = 1e-5;
/// A line of fixed points would give one for each seed.
constexpr std::size_t kMostPoints = 100;

FixedPoint describe(const Dynamics& model, std::span<const double> state, const Points& states) {
  const int d = model.dimension();
  FixedPoint point{{state.begin(), state.end()}, {}, 0, INFINITY};
  for (std::size_t i = 0; i < states.size(); ++i)
    point.distance = std::fmin(point.distance, std::sqrt(squared_distance(state, states[i])));
  const Linearisation local = linearise(model, {d, point.state}, Executor());
  const Eigen::VectorXcd values =
      nearflow::eigenvalues(RowMatrix::Map(local.jacobians.data(), d, d));
  point.eigenvalues.assign(values.begin(), values.end());
  const auto growth = [&](std::complex<double> value) {
    return model.is_map() ? std::abs(value) - 1 : value.real();
  };
  std::ranges::sort(point.eigenvalues, std::greater(), [&](std::complex<double> value) {
    return std::pair(growth(value), value.imag());
  });
  point.unstable = static_cast<int>(std::ranges::count_if(
      point.eigenvalues, [&](auto value) { return growth(value) > kConverged * values.norm(); }));
  return point;
}

}  // namespace

std::vector<FixedPoint> find_fixed_points(const Dynamics& model, const Points& states,
                                          const Executor& executor) {
  const int d = model.dimension();
  Points seeds(d, {});
  Random random(0, Purpose::kInitialStates);
  for (int i = 0; i < kSeeds; ++i) {
    seeds.push_back(states[i * states.size() / kSeeds]);
    // A quarter lie on the attractor, and the others ever further from it.
    for (double& value : seeds[i]) value += (i % 4) * random.normal() / 2;
  }
  std::vector<double> last_steps(kSeeds, INFINITY);
  for (int iteration = 0; iteration < kIterations; ++iteration) {
    const Linearisation local = linearise(model, seeds, executor);
    for (int i = 0; i < kSeeds; ++i) {
      if (last_steps[i] < kConverged) continue;
      auto state = Eigen::VectorXd::Map(seeds[i].data(), d);
      Eigen::MatrixXd jacobian = RowMatrix::Map(&local.jacobians[std::size_t(i) * d * d], d, d);
      Eigen::VectorXd miss = Eigen::VectorXd::Map(local.velocities[i].data(), d);
      if (model.is_map()) {
        jacobian.diagonal().array() -= 1;
        miss -= state;
      }
      const Eigen::VectorXd step = solve_square(jacobian, miss);
      last_steps[i] = miss.isZero(0) ? 0 : step.norm();
      if (step.allFinite()) state -= step / std::max(1.0, step.norm() / kLongestStep);
    }
  }
  std::vector<FixedPoint> found;
  for (int i = 0; i < kSeeds && found.size() < kMostPoints; ++i) {
    if (last_steps[i] < kConverged && std::ranges::none_of(found, [&](const FixedPoint& known) {
          return squared_distance(known.state, seeds[i]) < kSame * kSame;
        }))
      found.push_back(describe(model, seeds[i], states));
  }
  std::erase_if(found, [](const FixedPoint& point) { return !(point.distance < kNear); });
  std::ranges::stable_sort(found, {}, &FixedPoint::distance);
  return found;
}

}  // namespace nearflow
