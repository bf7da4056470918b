#include "fields/grid_estimator.hpp"

#include "fields/spectral_prior.hpp"

namespace nearflow {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

auto flat(auto& points) { return VectorXd::Map(points.values.data(), std::ssize(points.values)); }

Points typical_of(const Points& states) {
  constexpr std::size_t kMostValues = 4000;
  const std::size_t rows = std::clamp<std::size_t>(kMostValues / states.dimension, 2, 6);
  const std::size_t stride = divide_up(states.size(), rows);
  return states.every(stride, stride / 2);
}

Points random_signs(std::size_t count, int size, Random random) {
  constexpr int kBits = 24;
  Points signs = Points::zeros(count, size);
  for (std::size_t i = 0, bits = 0; i < signs.values.size(); ++i, bits >>= 1U) {
    if (i % kBits == 0) bits = random.below(1U << kBits);
    signs.values[i] = (bits & 1U) != 0 ? 1 : -1;
  }
  return signs;
}

/// The lower Cholesky factor of a curvature that weights which count only together leave singular.
Cholesky root_of(const RowMatrix& gram, int size, double added) {
  MatrixXd curvature = gram.topLeftCorner(size, size);
  curvature.diagonal() = curvature.diagonal().array() * (1 + 1e-11) + added + 1e-200;
  return Cholesky(curvature);
}

}  // namespace

struct GridEstimator::Expansion {
  /// Whether no open edge adds much to a value's process noise.
  bool is_clear(std::size_t value) const {
    return defects.footprint.doubt(defects.grid.place(static_cast<int>(value % process.size()) /
                                                      defects.grid.components)) < 1e-3;
  }

  GridStepper stepper;
  GridDefects defects;
  Points innovations = {}, deviations = {};
  Points residuals = {};  ///< e + A (y - x)
  std::vector<double> process = {};
  std::optional<Strips> strips = {};
};

GridEstimator::GridEstimator(const Movie& movie, GridEstimate& estimate, const Executor& executor)
    : movie_(movie),
      now_(estimate),
      executor_(executor),
      spreads_(component_scaling(movie.rows.points, movie.grid.components).std),
      strides_(spreads_.size(), {0, 2}) {
  now_.system.grid = movie.grid;
}

std::optional<GridStepper> GridEstimator::stepper_of(const GridSystem& system) const {
  constexpr int kMostSteps = 200;
  double tolerance = 3e-3;
  for (std::size_t c = 0; c < spreads_.size(); ++c)
    tolerance = std::min(tolerance, now_.process[c] / spreads_[c] / 3);
  const auto field = std::make_shared<GridField>(system);
  const Points typical = typical_of(now_.states);
  // Rough states can need far more steps than their smooth part does.
  tolerance = std::max(tolerance, 1e-6);
  while (tolerance < 0.1) {
    if (auto stepper = GridStepper::suited(field, movie_.dt, typical, tolerance,
                                           tolerance < 1e-3 ? kMostSteps / 8 : kMostSteps))
      return stepper;
    tolerance *= 10;
  }
  return {};
}

Footprint GridEstimator::footprint_of(const GridStepper& stepper) const {
  // An error of the Jacobian counts only as often as the states are wrong.
  double ratio = INFINITY;
  for (std::size_t c = 0; c < spreads_.size(); ++c)
    ratio = std::min(ratio, now_.process[c] / now_.noise[c]);
  return {movie_, stepper, typical_of(now_.states), spreads_, std::clamp(ratio / 3, 5e-3, 3e-2)};
}

std::unique_ptr<GridEstimator::Expansion> GridEstimator::expand_here(const GridSystem& system,
                                                                     bool with_weights) const {
  const std::optional<GridStepper> stepper = stepper_of(system);
  if (!stepper) return {};
  std::unique_ptr<Expansion> here(
      new Expansion{*stepper,
                    {movie_, now_.states, *stepper, footprint_of(*stepper),
                     with_weights ? static_cast<int>(system.law->weights.size()) : 0, executor_}});
  here->innovations = here->deviations = movie_.rows.points;
  for (std::size_t i = 0; i < now_.states.values.size();) {
    for (std::size_t c = 0; c < spreads_.size(); ++c, ++i) {
      // A missing value counts as seen where its state now is. That only damps its steps.
      const bool is_seen = !std::isnan(movie_.values()[i]);
      here->innovations.values[i] = is_seen ? movie_.values()[i] - now_.states.values[i] : 0;
      here->deviations.values[i] = is_seen
                                       ? now_.noise[c]
                                       : std::clamp(spreads_[c], 3 * now_.noise[c],
                                                    100 * std::max(now_.noise[c], now_.process[c]));
    }
  }
  here->residuals = here->defects.times(here->innovations, executor_);
  flat(here->residuals) += flat(here->defects.values);
  if (!flat(here->residuals).allFinite()) return {};
  for (int site = 0; site < movie_.grid.sites(); ++site) {
    // What lies past an edge is wrong by the whole signal, and in the same way for many steps.
    // That would bias the weights, long before it harms the states.
    const double doubt =
        (with_weights ? 60 : 4) * here->defects.footprint.doubt(movie_.grid.place(site));
    for (std::size_t c = 0; c < spreads_.size(); ++c)
      here->process.push_back(std::hypot(now_.process[c], doubt * spreads_[c]));
  }
  here->strips.emplace(here->defects, here->deviations, here->process, executor_);
  return here;
}

Points GridEstimator::drawn_residuals(const Expansion& here, const Points& errors,
                                      const Points& kicks) const {
  Points residuals = here.defects.times(errors, executor_);
  for (std::size_t i = 0; i < residuals.values.size();) {
    for (const double process : here.process) residuals.values[i] += process * kicks.values[i], ++i;
  }
  return residuals;
}

/// Levenberg-Marquardt, with the covariance held as it is.
void GridEstimator::step_weights(Expansion& here) {
  constexpr int kAttempts = 6;
  const int size = here.defects.weights;
  const RowMatrix gram = here.strips->gram(here.residuals);
  const VectorXd weights = VectorXd::Map(now_.system.law->weights.data(), size);
  const Cholesky undamped = root_of(gram, size, now_.precision);
  now_.root = inverse_of_upper(undamped.lower.transpose());
  const VectorXd descent = gram.row(size).head(size).transpose() - now_.precision * weights;
  const double before = gram(size, size) + now_.precision * weights.squaredNorm();
  // In units of the deviance, where the noises are right.
  const double scale = gram(size, size) / here.strips->count();
  is_settled_ = false;
  for (int attempt = 0; attempt < kAttempts; ++attempt) {
    const VectorXd step = now_.precision > 0
                              ? root_of(gram, size, now_.precision + now_.damping).solve(descent)
                              : std::pow(0.3, attempt) * undamped.solve(descent);
    const VectorXd trial = weights + step;
    const GridSystem system =
        now_.system.with(now_.system.law->with_weights({trial.begin(), trial.end()}));
    const double promised = step.dot(descent) / scale;
    Points residuals = here.residuals;
    if (now_.precision == 0 && promised < size + 100) {
      for (std::size_t t = 0; t < residuals.size(); ++t) {
        for (int i = 0; i < residuals.dimension; ++i)
          residuals[t][i] -=
              VectorXd::Map(here.defects.lanes_of(t, i) + here.defects.first_weight(), size)
                  .dot(step);
      }
    } else {
      const Points images =
          images_of(now_.states, here.defects.starts, here.stepper.with(system), executor_);
      for (std::size_t t = 0; t < residuals.size(); ++t) {
        for (int i = 0; i < residuals.dimension; ++i)
          residuals[t][i] +=
              now_.states[here.defects.starts[t] + 1][i] - images[t][i] - here.defects.values[t][i];
      }
      if (!(here.strips->squares(residuals) + now_.precision * trial.squaredNorm() < before)) {
        now_.damping = std::max(5 * now_.damping, now_.precision);
        continue;
      }
    }
    now_.system = system;
    here.residuals = std::move(residuals);
    if (attempt == 0) now_.damping /= 3;
    is_settled_ = promised < size + 1e-4 * here.strips->count();
    break;
  }
  if (now_.precision > 0)
    now_.precision = std::clamp(
        (size - now_.precision * now_.root.squaredNorm()) / weights.squaredNorm(), 1e-4, 1e4);
}

/// MacKay's fixed point, in which one draw of the noises stands for the traces.
void GridEstimator::update_noises(const Expansion& here, const Strips::Solution& found,
                                  const Strips::Solution& drawn) {
  constexpr double kLeastNoise = 1e-6, kSettled = 0.05;
  const std::size_t m = spreads_.size();
  for (std::size_t c = 0; c < m; ++c) {
    const auto ratio = [&](Points Strips::Solution::*part) {
      std::array<double, 2> sums{1e-300, 1e-300};
      for (std::size_t i = c; i < (found.*part).values.size(); i += m) {
        if (part == &Strips::Solution::pull
                ? std::isnan(movie_.values()[i])
                : movie_.is_open != std::array<bool, 2>() && !here.is_clear(i))
          continue;
        sums[0] += std::pow((found.*part).values[i], 2);
        sums[1] += std::pow((drawn.*part).values[i], 2);
      }
      return std::log(sums[0] / sums[1]) / 2;
    };
    const double common = now_.knows_noise ? 0 : ratio(&Strips::Solution::pull);
    const double apart = ratio(&Strips::Solution::multipliers) - common;
    // The fixed point creeps as the process noise nears zero, so its steps grow until they turn.
    auto& [last, gain] = strides_[c];
    gain = last * apart < 0 ? std::max(1.0, gain / 4) : std::min(32.0, 2 * gain);
    last = std::clamp(gain * apart, -1.0, 0.7);
    const double factor = std::exp(std::clamp(common, -1.5, 1.5));
    const double before = now_.process[c];
    if (!now_.knows_noise)
      now_.noise[c] = std::max(now_.noise[c] * factor, kLeastNoise * spreads_[c]);
    // Where process noise has the upper hand, it is the measurement's that is hard to see.
    if (!now_.knows_noise && before > now_.noise[c]) {
      now_.noise[c] = std::max(now_.noise[c] * std::exp(apart - last), kLeastNoise * spreads_[c]);
      now_.process[c] *= factor * std::exp(std::clamp(apart, -1.0, 1.0));
    } else {
      now_.process[c] *= factor * std::exp(last);
    }
    now_.process[c] = std::max(now_.process[c], GridEstimate::kLeastProcess * now_.noise[c]);
    is_settled_ = is_settled_ && std::abs(std::log(now_.process[c] / before)) < 3 * kSettled &&
                  std::abs(common) < kSettled;
  }
}

bool GridEstimator::iterate(Moves moves) {
  const bool with_weights = moves == Moves::kWeightsToo && !now_.system.law->weights.empty();
  const auto here = expand_here(now_.system, with_weights);
  now_.deviance = INFINITY;
  if (!here) return false;
  is_settled_ = true;
  if (with_weights) step_weights(*here);
  const Strips::Solution found = here->strips->solve(here->residuals);
  if (!flat(found.pull).allFinite()) return false;
  now_.deviance =
      (flat(found.multipliers).dot(flat(here->residuals)) + here->strips->log_determinant()) /
      here->strips->count();
  if (signs_.size() == 0) {
    signs_ = random_signs(now_.states.size(), now_.states.dimension, {0, Purpose::kShadow, 1});
    kick_signs_ = random_signs(now_.states.size(), now_.states.dimension, {0, Purpose::kShadow, 2});
  }
  Points errors = signs_;
  for (std::size_t i = 0; i < errors.values.size(); ++i)
    errors.values[i] *= std::isnan(movie_.values()[i]) ? 0 : here->deviations.values[i];
  const Strips::Solution drawn = here->strips->solve(drawn_residuals(*here, errors, kick_signs_));
  flat(errors) -= flat(drawn.pull);

  const Points before = now_.states;
  const auto m = static_cast<int>(spreads_.size());
  const auto by_component = [&](auto& points) {
    return MatrixXd::Map(points.values.data(), m, std::ssize(points.values) / m);
  };
  for (int c = 0; c < m; ++c) {
    // No linearisation holds further than the signal's own spread.
    by_component(now_.states).row(c) +=
        (by_component(here->innovations).row(c) - by_component(found.pull).row(c))
            .cwiseMax(-spreads_[c])
            .cwiseMin(spreads_[c]);
  }
  shrink_modes(now_.states, errors, movie_.grid, executor_);
  constexpr double kSettledMove = 0.06;
  double moved = 0;
  for (int c = 0; c < m; ++c)
    moved += (by_component(now_.states).row(c) - by_component(before).row(c)).squaredNorm() /
             std::pow(std::max(now_.noise[c], now_.process[c]), 2);
  moved = std::sqrt(moved / static_cast<double>(before.values.size()));
  is_settled_ = is_settled_ && moved < kSettledMove;
  if (moves != Moves::kStates) update_noises(*here, found, drawn);
  now_.inside.clear();
  for (int site = 0; site < movie_.grid.sites(); ++site)
    now_.inside.push_back(here->is_clear(site * spreads_.size()));
  return true;
}

bool GridEstimator::solve(Moves moves, int most_iterations) {
  for (auto& stride : strides_) stride = {0, 2};
  for (int iteration = 0; iteration < most_iterations; ++iteration) {
    if (!iterate(moves)) return false;
    if (is_settled_) break;
  }
  return true;
}

std::optional<QuadraticModel> GridEstimator::expand(
    const std::shared_ptr<const LocalLaw>& law) const {
  const auto here = expand_here(now_.system.with(law), true);
  if (!here) return {};
  const int size = here->defects.weights;
  const RowMatrix gram = here->strips->gram(here->residuals);
  const Cholesky root = root_of(gram, size, 0);
  QuadraticModel near{root.lower.transpose(),
                      solve_lower(root.lower, gram.row(size).head(size).transpose())};
  near.target += near.design * VectorXd::Map(law->weights.data(), size);
  return near.target.allFinite() ? std::optional(near) : std::nullopt;
}

double GridEstimator::gain_of_process_noise(int component) const {
  const auto here = expand_here(now_.system, false);
  if (!here) return INFINITY;
  const auto deviance = [&] {
    return here->strips->squares(here->residuals) + here->strips->log_determinant();
  };
  const double with = deviance();
  const double least = GridEstimate::kLeastProcess * now_.noise[component];
  for (std::size_t i = component; i < here->process.size(); i += spreads_.size())
    here->process[i] = std::sqrt(std::pow(here->process[i], 2) -
                                 std::pow(now_.process[component], 2) + least * least);
  here->strips.emplace(here->defects, here->deviations, here->process, executor_);
  return deviance() - with;
}

Points GridEstimator::departures_at_end(int count) const {
  const auto here = expand_here(now_.system, false);
  Points departures(now_.states.dimension, {});
  const std::size_t rows = now_.states.size();
  for (int member = 0; here && member < count; ++member) {
    // Each value of a departure is a sum over many of these, and so nearly normal.
    Points errors = random_signs(rows, departures.dimension, Random(member, Purpose::kForecast, 1));
    flat(errors).array() *= flat(here->deviations).array();
    const Points kicks =
        random_signs(rows, departures.dimension, Random(member, Purpose::kForecast, 2));
    const Points pull = here->strips->solve(drawn_residuals(*here, errors, kicks)).pull;
    flat(errors) -= flat(pull);
    departures.push_back(errors[rows - 1]);
  }
  return departures;
}

Points GridEstimator::defects() const {
  const std::optional<GridStepper> stepper = stepper_of(now_.system);
  if (!stepper) return {};
  const std::vector<std::uint32_t> starts = movie_.rows.window_starts(1);
  Points all = images_of(now_.states, starts, *stepper, executor_);
  for (std::size_t t = 0; t < starts.size(); ++t)
    std::ranges::transform(now_.states[starts[t] + 1], all[t], all[t].begin(), std::minus());
  return all;
}

double GridEstimator::memory() const {
  constexpr double kArrays = 16;
  const std::optional<GridStepper> stepper = stepper_of(now_.system);
  if (!stepper) return kArrays;
  const Footprint footprint = footprint_of(*stepper);
  return kArrays + Strips::memory(movie_.grid, footprint) +
         footprint.offsets[0].count * footprint.offsets[1].count * movie_.grid.components;
}

}  // namespace nearflow
