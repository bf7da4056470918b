#include "fit/along_data.hpp"

#include <Eigen/LU>

#include "core/statistics.hpp"

namespace nearflow {
namespace {

using Matrix = Eigen::MatrixXd;

Shadow refined(Shadow shadow, const Series& data, const Dynamics& model, int rounds,
               const Executor& executor) {
  for (int round = 0; round < rounds; ++round)
    shadow = refine(std::move(shadow), model, data, {}, Team::alone(), executor);
  return shadow;
}

/// Returns the lengths that were taken out.
Eigen::VectorXd orthonormalise(Matrix& frame) {
  Eigen::VectorXd lengths(frame.cols());
  for (int i = 0; i < frame.cols(); ++i) {
    for (int j = 0; j < i; ++j) frame.col(i) -= frame.col(j).dot(frame.col(i)) * frame.col(j);
    lengths(i) = frame.col(i).norm();
    frame.col(i).normalize();
  }
  return lengths;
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
        if (first + i > run.first) {
          // The (2, 2) Pade approximant of the exponential of the mean Jacobian.
          const Matrix half = dt / 4 * (before + jacobian);
          const Matrix even = one + half.lazyProduct(half) / 3;
          frame = (even - half).partialPivLu().solve(Matrix((even + half).lazyProduct(frame)));
          if (along_flow) frame.col(0) = Eigen::VectorXd::Map(local.velocities[i].data(), d);
          orthonormalise(frame);
        }
        for (int c = 0; c < d; ++c)
          exponents.values.push_back(frame.col(c).dot(jacobian.lazyProduct(frame.col(c))));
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

Points local_exponents(const Series& states, const Dynamics& model, double dt,
                       const Executor& executor) {
  return growth_rates(states, model, dt, false, executor);
}

Spectrum spectrum_along(const Series& states, const Dynamics& model, double dt,
                        const Executor& executor) {
  constexpr int kParts = 12;
  const int aligning = static_cast<int>(3 / dt);
  const Points all = growth_rates(states, model, dt, true, executor);
  Points aligned(all.dimension, {});
  for (const Range& run : states.runs) {
    if (run.count > aligning)
      aligned.push_back(all.part({run.first + aligning, run.count - aligning}).values);
  }
  if (2 * aligned.size() < all.size()) return {};
  std::vector<std::pair<double, double>> estimates(model.is_map() ? 0 : 1);
  for (auto c = static_cast<int>(estimates.size()); c < all.dimension; ++c) {
    const std::vector<double> rates = aligned.coordinate(c);
    std::vector<double> means(kParts);
    for (int i = 0; i < kParts; ++i) {
      const Range part = Range{0, static_cast<int>(rates.size())}.part(i, kParts);
      means[i] = mean(std::span(rates).subspan(part.first, part.count));
    }
    estimates.emplace_back(mean(means), standard_deviation(means) / std::sqrt(kParts));
  }
  return Spectrum::of(estimates);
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
  const Shadow known = refined({pasts.points, whole.model}, pasts, model, 3, executor);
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
