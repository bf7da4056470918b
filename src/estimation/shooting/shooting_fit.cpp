// Maximum likelihood by single shooting, and through a filter, with Fisher's scoring.
#include "estimation/shooting/shooting_fit.hpp"

#include <fmt/format.h>
#include <numbers>

#include "core/statistics.hpp"

namespace nearflow {

using Eigen::MatrixXd;
using Eigen::VectorXd;

namespace {

/// The deviance that a prior adds is the square of the first, and the second is its derivative.
std::pair<double, double> prior_residual(const Coordinate& own, double place) {
  const NormalPrior& prior = own.prior;
  if (std::isinf(prior.deviation)) return {0, 0};
  return {((prior.of_logarithm ? place : own.value(place)) - prior.mean) / prior.deviation,
          (prior.of_logarithm ? 1 : own.derivative(place)) / prior.deviation};
}

}  // namespace

ShootingFit::ShootingFit(std::shared_ptr<const ShootingProblem> given, Executor executor)
    : problem(std::move(given)),
      estimate(problem->first),
      is_held(estimate.size()),
      noise(problem->noise),
      executor_(std::move(executor)) {}

std::vector<Reading> ShootingFit::readings_of(int column) const {
  std::vector<Reading> all;
  for (const Trajectory& own : *runs) {
    for (std::size_t at = column; at < own.readings.size(); at += noise.size()) {
      if (!std::isnan(own.readings[at].value)) all.push_back(own.readings[at]);
    }
  }
  return all;
}

bool ShootingFit::run(Pass::Detail detail, bool keeps_gains) {
  const std::vector<Range>& ranges = problem->rows.series().runs;
  const auto all = std::make_shared<std::vector<Trajectory>>(ranges.size());
  const auto run_one = [&](int r) {
    Pass pass = problem->pass_of(estimate, r);
    std::tie(pass.detail, pass.tolerance, pass.level, pass.noise) =
        std::tuple(detail, tolerance, level, &noise);
    if (keeps_gains && level > 0) pass.frozen = &(*runs)[r];
    Trajectory& own = (*all)[r] = {problem->system, problem->sizes, problem->rows, ranges[r], pass};
    if (pass.frozen != nullptr) own.gains = pass.frozen->gains;
  };
  constexpr int kValuesWorthThreads = 2000;
  (problem->values > kValuesWorthThreads ? executor_ : Executor())
      .for_each(static_cast<int>(ranges.size()), run_one);
  deviance = cost = INFINITY;
  for (const Trajectory& own : *all) work += own.work;
  if (!std::ranges::all_of(*all, &Trajectory::is_finite)) return false;
  runs = all;
  double sum = 0;
  for (int c = 0; c < std::ssize(noise); ++c) sum += noise[c].adapt(readings_of(c));
  if (!std::isfinite(sum)) return false;
  cost = deviance = sum;
  for (int k = 0; k < estimate.size(); ++k)
    cost += std::pow(prior_residual(problem->coordinates[k], estimate(k)).first, 2);
  return true;
}

bool ShootingFit::evaluate() { return run(Pass::Detail::kValues, true); }

/// Each value tells of its mean and, unless it is a count, of its variance.
void ShootingFit::add_normal_equations(int run) {
  const Trajectory& own = (*runs)[run];
  const auto size = static_cast<int>(own.gradients.cols());
  const int width = round_up(size + 1, kRowUnit);
  RowMatrix table = RowMatrix::Zero(2 * own.gradients.rows(), width);
  int count = 0;
  for (int at = 0; at < own.gradients.rows(); ++at) {
    const Reading& reading = own.readings[at];
    if (std::isnan(reading.value)) continue;
    const ColumnNoise& its = noise[at % noise.size()];
    const double variance = its.variance(reading) + reading.doubt;
    const double residual = its.innovation(reading) / std::sqrt(variance);
    table.row(count).head(size) = own.gradients.row(at) / std::sqrt(variance);
    table(count++, size) = residual;
    const bool is_proportional = its.kind == ColumnNoise::Kind::kProportional;
    if (its.is_count() || (!is_proportional && own.spread_gradients.row(at).isZero(0))) continue;
    const double share = std::numbers::sqrt2 * (1 - reading.doubt / variance);
    table.row(count).head(size) = share / reading.spread * own.spread_gradients.row(at);
    if (is_proportional)
      table.row(count).head(size) += share / reading.mean * own.gradients.row(at);
    table(count++, size) = (residual * residual - 1) / std::numbers::sqrt2;
  }
  RowMatrix sums = RowMatrix::Zero(width, width);
  add_gram(table.data(), count, width, sums.data());
  const std::vector<int>& places = problem->places[run];
  const VectorXd chain = problem->derivatives(estimate, run);
  for (int i = 0; i < size; ++i) {
    equations.descent(places[i]) += chain(i) * sums(size, i);
    for (int j = 0; j < size; ++j)
      equations.curvature(places[i], places[j]) +=
          chain(i) * chain(j) * sums(std::max(i, j), std::min(i, j));
  }
}

bool ShootingFit::linearise(Pass::Detail detail) {
  if (!run(detail, false)) return false;
  const Eigen::Index size = estimate.size();
  equations = {MatrixXd::Zero(size, size), VectorXd::Zero(size), VectorXd::Ones(size)};
  for (int r = 0; r < std::ssize(*runs); ++r) add_normal_equations(r);
  for (int k = 0; k < size; ++k) {
    const auto [residual, derivative] = prior_residual(problem->coordinates[k], estimate(k));
    equations.curvature(k, k) = (1 + 1e-13) * equations.curvature(k, k) + derivative * derivative;
    equations.descent(k) -= residual * derivative;
  }
  return equations.curvature.allFinite() && equations.descent.allFinite();
}

void ShootingFit::converge(int most_iterations, double least_gain) {
  // In the unknowns' own coordinates, where one is a factor of e.
  constexpr double kLongestStep = 1.5;
  constexpr int kMostTrials = 7;
  double damping = 0.1;
  double gain = 0;
  double failed_length = 0;
  int trials = 0;
  int stalls = 0;
  const auto expand = [&]() -> std::optional<NormalEquations> {
    const ShootingFit before = *this;
    if (!linearise()) {
      const double spent = work;
      *this = before;
      work = spent;
      return {};
    }
    NormalEquations here = equations;
    for (int k = 0; k < estimate.size(); ++k) {
      const Coordinate& own = problem->coordinates[k];
      if (!is_held[k] && (here.descent(k) > 0 ? estimate(k) < own.high : estimate(k) > own.low))
        continue;
      here.curvature.row(k).setZero();
      here.curvature.col(k).setZero();
      here.descent(k) = 0;
    }
    here.curvature.diagonal().array() += 1e-2 * least_gain;
    std::tie(failed_length, trials) = std::pair(INFINITY, 0);
    const bool is_flat =
        estimate.size() == 0 ||
        here.descent.dot(VectorXd(Cholesky(here.curvature).solve(here.descent))) < least_gain;
    return is_flat ? NormalEquations() : here;
  };
  const auto try_step = [&](const VectorXd& step, const Cholesky& /*damped*/) {
    // More damping may hardly shorten a step, which then needs no second trial.
    if (!(step.cwiseAbs().maxCoeff() < kLongestStep && step.norm() < failed_length / 2) ||
        trials++ >= kMostTrials)
      return false;
    ShootingFit trial = *this;
    for (int k = 0; k < step.size(); ++k)
      trial.estimate(k) = std::clamp(estimate(k) + step(k), problem->coordinates[k].low,
                                     problem->coordinates[k].high);
    trial.evaluate();
    work = trial.work;
    gain = cost - trial.cost;
    failed_length = step.norm();
    if (gain > 0) *this = std::move(trial);
    return gain > 0;
  };
  const auto has_converged = [&](bool has_stepped) {
    stalls = gain < least_gain ? stalls + 1 : 0;
    return !has_stepped || stalls == 2;
  };
  minimise({expand, try_step, has_converged}, most_iterations, executor_,
           {.attempts = 45, .least = 1e-4, .rise = 3, .fall = 8}, &damping);
}

std::vector<double> ShootingFit::deviations() const {
  std::vector<double> all;
  for (int c = 0; c < std::ssize(noise); ++c) {
    std::vector<double> variances;
    for (const Reading& at : readings_of(c)) variances.push_back(noise[c].variance(at));
    all.push_back(std::sqrt(mean(variances)));
  }
  return all;
}

double ShootingFit::relative_noise() const {
  double least = 1;
  for (int c = 0; const double own : deviations())
    least = std::fmin(least, own / problem->spreads[c++]);
  return least;
}

VectorXd ShootingFit::whitened_residuals(int column) const {
  const std::vector<Reading> all =
      std::isfinite(cost) ? readings_of(column) : std::vector<Reading>();
  return VectorXd::NullaryExpr(std::ssize(all), [&](auto i) {
    return noise[column].innovation(all[i]) /
           std::sqrt(noise[column].variance(all[i]) + all[i].doubt);
  });
}

double ShootingFit::share_left(int column) const {
  std::vector<double> squares;
  for (const Reading& at : readings_of(column)) squares.push_back(std::pow(at.value - at.mean, 2));
  return std::sqrt(mean(squares)) / problem->spreads[column];
}

bool ShootingFit::follows_data(const ShootingFit& filtered) const {
  return std::isfinite(cost) && runs &&
         std::ranges::none_of(Range{0, static_cast<int>(noise.size())}.indices(), [&](int c) {
           return share_left(c) > std::max(0.5, filtered.runs ? 1.5 * filtered.share_left(c) : 0);
         });
}

double ShootingFit::excess_of_residuals() const {
  constexpr double kMostCorrelation = 0.99;
  double most = 1;
  for (int c = 0; c < std::ssize(noise); ++c) {
    const VectorXd z = whitened_residuals(c);
    if (z.size() < 2) continue;
    const double correlation = std::clamp(
        z.head(z.size() - 1).dot(z.tail(z.size() - 1)) / z.squaredNorm(), 0.0, kMostCorrelation);
    most = std::fmax(most, z.array().square().mean() * (1 + correlation) / (1 - correlation));
  }
  return most;
}

std::vector<std::pair<int, std::string>> ShootingFit::faults() const {
  // Beside chance: a correlation, a share of a known variance, and one of the data's spread.
  constexpr double kHarmless = 0.05, kHarmlessExcess = 0.25, kNearlyAll = 0.75;
  constexpr int kLags = 3;
  std::vector<std::pair<int, std::string>> all;
  for (int c = 0; c < std::ssize(noise); ++c) {
    const ColumnNoise& own = noise[c];
    const VectorXd z = whitened_residuals(c);
    const auto count = static_cast<double>(z.size());
    const std::string& name = problem->rows.columns[c];
    double correlation = 0;
    // What lies far below the least noise is the solver's own error.
    for (int lag = 1; lag <= kLags && lag < z.size(); ++lag)
      correlation = std::max(correlation, z.head(z.size() - lag).dot(z.tail(z.size() - lag)) /
                                              std::max(z.squaredNorm(), count));
    if (!std::isfinite(cost)) {
      all.emplace_back(c, "the fit broke down");
    } else if (own.is_known &&
               z.squaredNorm() > count * (1 + kHarmlessExcess) + kChance * std::sqrt(2 * count)) {
      all.emplace_back(c, fmt::format("what is left of {} is {:.2g} times its known noise", name,
                                      z.norm() / std::sqrt(count)));
    } else if (correlation > kHarmless + std::min(kChance / std::sqrt(count), 0.7)) {
      all.emplace_back(c, fmt::format("what is left of {} is no white noise", name));
    } else if (!own.is_known && own.kind == ColumnNoise::Kind::kNormal && level == 0 &&
               share_left(c) > kNearlyAll) {
      all.emplace_back(c, fmt::format("nearly all of {} is left as noise", name));
    }
  }
  return all;
}

double ShootingFit::gain_of_process_noise() const {
  constexpr std::array kLevels{1e-4, 3e-3, 0.03, 0.3, 3.0};
  std::array<double, kLevels.size()> costs{};
  executor_.for_each(kLevels.size(), [&](int k) {
    ShootingFit own = *this;
    own.level = kLevels[k] * relative_noise();
    own.run(Pass::Detail::kGradients, false);
    costs[k] = own.cost;
  });
  return costs[0] - std::ranges::min(costs);
}

std::optional<ShootingFit> ShootingFit::anneal() {
  constexpr double kFall = 0.2, kLeastShare = 3e-3;
  const double least_gain = 1 + 1e-3 * problem->values;
  ShootingFit now = *this;
  std::optional<ShootingFit> best;
  for (now.level = 1;; now.level *= kFall) {
    // Much process noise would leave the measurement none, and the filter would follow every value.
    for (std::size_t c = 0; c < noise.size(); ++c)
      now.noise[c].least =
          std::max(noise[c].least,
                   std::min(0.03 * now.level,
                            0.3 * noise[c].level /
                                (noise[c].kind == ColumnNoise::Kind::kNormal ? noise[c].size : 1)));
    now.converge(best ? kFewIterations / 2 : kFewIterations, least_gain);
    const bool is_sound = now.linearise();
    work = now.work;
    if (!is_sound && !best && now.level > kFall * kFall) continue;
    if (!is_sound ||
        (best && now.cost > best->cost + 0.2 * problem->values + 3 * kLeastGainOfProcessNoise))
      break;
    if (!best || now.cost < best->cost) best = now;
    if (now.level > now.relative_noise()) continue;
    ShootingFit free = now;
    std::tie(free.level, free.noise) = std::pair(0, noise);
    if (free.evaluate() && free.cost < now.cost + 2 * problem->values)
      free.converge(kFewIterations, least_gain / 10);
    now.work = work = free.work;
    if (free.cost < now.cost + kLeastGainOfProcessNoise && free.faults().empty()) {
      *this = std::move(free);
      return {};
    }
    if (now.level > kLeastShare * now.relative_noise()) continue;
    if (now.cost < best->cost + kLeastGainOfProcessNoise) return now;
    break;
  }
  if (!best) return {};
  best->needs_process_noise = true;
  return best;
}

std::optional<ShootingFit> ShootingFit::solve() {
  constexpr double kLeastGain = 0.01;
  ShootingFit other = *this;
  converge(kFewIterations, kLeastGain);
  if (faults().empty()) {
    converge(4 * kMostIterations, kLeastGain);
    return {};
  }
  other.work = work;
  std::optional<ShootingFit> filtered = other.anneal();
  if (filtered) {
    other = *filtered;
    std::tie(other.level, other.needs_process_noise, other.noise) =
        std::tuple(0, false, problem->noise);
    other.converge(kFewIterations / 2, kLeastGain);
  }
  const double spent = std::max(work, other.work);
  if (other.cost < cost) *this = std::move(other);
  work = spent;
  // A free run that has lost the data does not find it again.
  if (!filtered || follows_data(*filtered))
    converge(2 * kMostIterations, kLeastGain + (faults().empty() ? 0 : 1e-3 * problem->values));
  return filtered;
}

void ShootingFit::polish() {
  tolerance = std::clamp(1e-4 * relative_noise(), 1e-10, tolerance);
  converge(level > 0 ? kFewIterations : 2 * kMostIterations, level > 0 ? 0.05 : 1e-3);
  linearise(Pass::Detail::kAll);
}

MatrixXd ShootingFit::root(double precision) const {
  MatrixXd curvature = equations.curvature;
  curvature.diagonal().array() += precision;
  return inverse_of_upper(Cholesky(curvature).lower.transpose());
}

}  // namespace nearflow
