#include "fit/along_data.hpp"

#include "core/linear_algebra.hpp"
#include "core/statistics.hpp"
#include "fit/frame.hpp"

namespace nearflow {
namespace {

using Matrix = Eigen::MatrixXd;

Shadow refined(Shadow shadow, const Series& data, const Dynamics& model, int rounds,
               const Executor& executor) {
  for (int round = 0; round < rounds; ++round)
    shadow = refine(std::move(shadow), model, data, {}, Team::alone(), executor);
  return shadow;
}

/// The exponential of the mean of two Jacobians over `dt`, times `frame`, by the (2, 2) Pade
/// approximant and squaring.
Matrix carry(const Matrix& before, const Matrix& after, double dt, const Matrix& frame) {
  Matrix half = dt / 4 * (before + after);
  int squarings = 0;
  for (; half.norm() > 0.5 && squarings < 20; ++squarings) half /= 2;
  const Matrix even = Matrix::Identity(half.rows(), half.rows()) + half.lazyProduct(half) / 3;
  Matrix step = solve_square(even - half, even + half);
  for (int i = 0; i < squarings; ++i) step = Matrix(step.lazyProduct(step));
  return step.lazyProduct(frame);
}

/// With `along_flow`, the frame's first vector is held to the field's direction.
Points growth_rates(const Series& states, const Dynamics& model, double dt, bool along_flow,
                    const Executor& executor) {
  constexpr int kAtOnce = 4096;
  const int d = states.points.dimension;

  const Matrix one = Matrix::Identity(d, d);
  Points exponents(d, {});
  Matrix frame = one;
  Matrix before = one;
  for (const Range& run : states.runs) {
    for (int first = run.first; first < run.end(); first += kAtOnce) {
      const int count = std::min(kAtOnce, run.end() - first);
      const Linearisation local = linearise(model, states.points.part({first, count}), executor);
      for (int i = 0; i < count; ++i) {
        const Matrix jacobian =
            Matrix::Map(&local.jacobians[std::size_t(i) * d * d], d, d).transpose();
        if (model.is_map()) {
          frame = Matrix(jacobian * frame);
          for (const double length : orthonormalise(frame))
            exponents.values.push_back(std::log(length) / dt);
          continue;
        }
        Eigen::VectorXd lengths;
        if (first + i > run.first) {
          frame = carry(before, jacobian, dt, frame);
          if (along_flow) frame.col(0) = Eigen::VectorXd::Map(local.velocities[i].data(), d);
          lengths = orthonormalise(frame);
        }
        // A mean needs the growth over each whole step, which the rates at its ends miss where the
        // frame turns fast.
        for (int c = 0; c < d; ++c)
          exponents.values.push_back(along_flow && lengths.size() > 0
                                         ? std::log(lengths(c) + 1e-300) / dt
                                         : frame.col(c).dot(jacobian.lazyProduct(frame.col(c))));
        before = jacobian;
      }
    }
  }
  return exponents;
}

}  // namespace

Shadow clean_states(const Series& data, const Dynamics& model, double dt,
                    const Executor& executor) {
  return refined(first_shadow(data, dt), data, model, 6, executor);
}

Shadow clean_again(const Series& data, const Shadow& known, const Executor& executor) {
  return refined({data.points, known.model}, data, *known.model.dynamics, 3, executor);
}

std::vector<double> root_of_last_state(const Points& run, const StateSpaceModel& model,
                                       const Executor& executor) {
  const int d = run.dimension;
  const Linearisation local = linearise(*model.dynamics, run, executor);
  const auto jacobian = [&](std::size_t i) {
    return Matrix(RowMatrix::Map(&local.jacobians[i * d * d], d, d));
  };
  const auto variances = [&](const std::vector<double>& noise) {
    return Matrix(Eigen::VectorXd::Map(noise.data(), d).cwiseAbs2().asDiagonal());
  };
  const Matrix seen = variances(model.observation.noise);
  Matrix covariance = seen;
  for (std::size_t i = 1; i < run.size(); ++i) {
    const Matrix step = carry(jacobian(i - 1), jacobian(i), model.dt, Matrix::Identity(d, d));
    covariance = step * covariance * step.transpose() + variances(model.process_noise);
    covariance = seen * Cholesky(covariance + seen).solve(covariance);
  }
  const RowMatrix root = Cholesky(covariance).lower;
  return {root.data(), root.data() + root.size()};
}

Points local_exponents(const Series& states, const Dynamics& model, double dt,
                       const Executor& executor) {
  return growth_rates(states, model, dt, false, executor);
}

Spectrum spectrum_along(const Series& states, const Dynamics& model, double dt,
                        const Executor& executor) {
  const int aligning = static_cast<int>(3 / dt);
  Points all = growth_rates(states, model, dt, true, executor);
  for (std::size_t i = 0; i < all.size() && !model.is_map(); ++i) all[i][0] = 0;
  Points aligned(all.dimension, {});
  for (const Range& run : states.runs) {
    if (run.count > aligning)
      aligned.push_back(all.part({run.first + aligning, run.count - aligning}).values);
  }
  if (2 * aligned.size() < all.size()) return {};
  return mean_rates(aligned);
}

Horizon prediction_horizon(const Series& held_out, const Dynamics& model, double dt,
                           const Config& config, const Executor& executor) {
  constexpr int kStarts = 200;
  constexpr double kLongest = 20;
  const int d = held_out.points.dimension;
  const int longest = held_out.longest_run();
  const int past = std::clamp(static_cast<int>(1 / dt), 1, std::max(1, longest / 4));
  const int ahead =
      std::clamp(static_cast<int>(kLongest / dt), 1, std::max(1, (longest - past) / 2));
  const std::vector<std::uint32_t> windows = held_out.window_starts(past + ahead - 1);
  const std::size_t count = std::min<std::size_t>(kStarts, windows.size());
  const auto first_of = [&](std::size_t i) {
    return static_cast<int>(windows[i * windows.size() / count]);
  };

  const Shadow whole = clean_states(held_out, model, dt, executor);
  Series pasts{{d, {}}, {}};
  for (std::size_t i = 0; i < count; ++i)
    pasts.append(Series::of_equal_runs(held_out.points.part({first_of(i), past}), past));
  const Shadow known = clean_again(pasts, whole, executor);
  const Points forecasts =
      model.rollout(known.states.every(past, past - 1), config.rollout(ahead, dt, dt),
                    *make_cpu_backend(executor), executor);

  Horizon horizon;
  for (int lead = 0; lead < ahead; ++lead) {
    std::vector<double> errors(count);
    for (std::size_t i = 0; i < count; ++i) {
      errors[i] = std::sqrt(
          squared_distance(forecasts[i * ahead + lead], whole.states[first_of(i) + past + lead]) /
          d);
      if (std::isnan(errors[i])) errors[i] = config.evaluate.escape_radius;
    }
    horizon.errors.push_back(median(errors));
  }
  const auto lost = std::ranges::find_if(
      horizon.errors, [&](double error) { return error > config.evaluate.vpt_threshold; });
  horizon.time = dt * static_cast<double>(lost - horizon.errors.begin());
  horizon.cut_short = lost == horizon.errors.end();
  return horizon;
}

}  // namespace nearflow
