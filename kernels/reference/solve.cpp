// Tsitouras's Runge-Kutta pair and its discrete adjoint, in plain loops.
#include "kernels/reference/solve.hpp"

namespace nearflow::reference {
namespace {

using tsit5::kStages;
constexpr tsit5::Tableau<double> kTableau;

double scaled_rms(const Matrix& values, const Matrix& magnitude, const Tolerances& tolerances) {
  const auto scale = tolerances.absolute + tolerances.relative * magnitude.array().abs();
  return std::sqrt((values.array() / scale).square().mean());
}

double initial_step(const Problem& problem, const Matrix& state, const Matrix& slope) {
  const auto norm = [&](const Matrix& x) { return scaled_rms(x, state, problem.tolerances); };
  const double probe = tsit5::probing_step(norm(state), norm(slope));
  const double curvature = norm(problem.field(state + probe * slope) - slope) / probe;
  return tsit5::first_step(probe, norm(slope), curvature);
}

}  // namespace

Step::Step(const Field& field, const Matrix& state, const Matrix& slope, double step_size)
    : size(step_size) {
  states.fill(state);
  slopes[0] = slope;
  for (int i = 1; i < kStages; ++i) {
    for (int j = 0; j < i; ++j) states[i] += size * kTableau.a[i][j] * slopes[j];
    slopes[i] = field(states[i]);
  }
}

Matrix Step::error() const {
  Matrix sum = Matrix::Zero(result().rows(), result().cols());
  for (int j = 0; j < kStages; ++j) sum += size * kTableau.error[j] * slopes[j];
  return sum;
}

Matrix Step::interpolate(double theta) const {
  double weights[kStages];
  tsit5::interpolation_weights(theta, weights);
  Matrix state = states[0];
  for (int j = 0; j < kStages; ++j) state += size * weights[j] * slopes[j];
  return state;
}

Solution solve(const Problem& problem, const Matrix& start) {
  const double end = problem.samples * problem.interval;
  Solution solution;
  Matrix state = start;
  Matrix slope = problem.field(state);
  tsit5::Clock clock;
  clock.aim(initial_step(problem, state, slope), end);

  for (int tried = 0; tried < problem.tolerances.max_steps && clock.now < end; ++tried) {
    Step step(problem.field, state, slope, clock.next - clock.now);
    const double error = scaled_rms(
        step.error(), state.cwiseAbs().cwiseMax(step.result().cwiseAbs()), problem.tolerances);
    if (error < 1) {
      if (problem.blew_up(step.result())) break;
      for (int s = static_cast<int>(solution.samples.size()) + 1;
           s <= problem.samples && s * problem.interval <= clock.next; ++s) {
        step.thetas.push_back((s * problem.interval - clock.now) / step.size);
        solution.samples.push_back(step.interpolate(step.thetas.back()));
      }
      state = step.result();
      slope = step.slopes.back();
      if (problem.keep_steps) solution.steps.push_back(std::move(step));
    }
    clock.advance(error, end);
  }
  return solution;
}

Matrix back_propagate(const Solution& solution, const std::vector<Matrix>& sample_adjoints,
                      const PullBack& pull_back) {
  const Matrix zero = 0 * sample_adjoints.front();
  Matrix result_adjoint = zero;
  auto sample = sample_adjoints.rbegin();
  for (auto step = solution.steps.rbegin(); step != solution.steps.rend(); ++step) {
    Matrix start_adjoint = zero;
    std::array<Matrix, kStages> slope_adjoints;
    slope_adjoints.fill(zero);
    for (auto theta = step->thetas.rbegin(); theta != step->thetas.rend(); ++theta, ++sample) {
      double weights[kStages];
      tsit5::interpolation_weights(*theta, weights);
      start_adjoint += *sample;
      for (int j = 0; j < kStages; ++j) slope_adjoints[j] += step->size * weights[j] * *sample;
    }
    for (int i = kStages - 1; i >= 0; --i) {
      Matrix adjoint = pull_back(step->states[i], slope_adjoints[i]);
      if (i == kStages - 1) adjoint += result_adjoint;
      start_adjoint += adjoint;
      for (int j = 0; j < i; ++j) slope_adjoints[j] += step->size * kTableau.a[i][j] * adjoint;
    }
    result_adjoint = start_adjoint;
  }
  return result_adjoint;
}

}  // namespace nearflow::reference
