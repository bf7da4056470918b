// The parameters of a given flow by maximum likelihood, from several starts.
#include "discovery/fit_by_shooting.hpp"

#include <fmt/format.h>

#include <ranges>
#include "discovery/free_parameters.hpp"

#include "discovery/selector.hpp"

namespace nearflow {

namespace {

using Eigen::VectorXd;

std::shared_ptr<const ShootingProblem> problem_of(const ShootingRequest& request,
                                                  const SystemSettings& system) {
  FirstValues known = request.known;
  const std::vector<std::string> free = estimated_parameters(system);
  known.parameters = VectorXd::NullaryExpr(std::ssize(free),
                                           [&](auto k) { return system.parameters.at(free[k]); });
  std::tie(known.mean, known.spread) = std::tie(system.initial_mean, system.initial_std);
  return std::make_shared<ShootingProblem>(MeasuredSystem(system, free, request.names),
                                           request.rows, known);
}

/// The first is the user's own. Later ones scatter further, and then fill any bounds.
ShootingFit start_of(const std::shared_ptr<const ShootingProblem>& problem, int index,
                     std::uint32_t seed, const Executor& executor) {
  constexpr double kWidestRange = 14;
  ShootingFit fit(problem, executor);
  Random random(seed, Purpose::kInitialStates, index);
  const double spread = std::min(1.0, 0.15 * index);
  for (const std::vector<int>& places :
       index > 0 ? problem->places : std::vector<std::vector<int>>()) {
    for (int local = 0; local < std::ssize(places); ++local) {
      const int k = places[local];
      const Coordinate& own = problem->coordinates[k];
      const bool is_start = local >= problem->parameters();
      if (is_start && std::ranges::count(problem->system.columns,
                                         problem->system.free_starts[local - problem->parameters()],
                                         &MeasuredSystem::Column::variable) > 0)
        continue;
      const bool fills = spread == 1 && index % 2 == 1 && std::isfinite(own.high) &&
                         (own.is_logarithmic || std::isfinite(own.low));
      fit.estimate(k) =
          fills ? std::lerp(std::max(own.low, own.high - kWidestRange), own.high, random.uniform())
                : std::clamp(problem->first(k) + spread * random.normal(), own.low, own.high);
    }
  }
  return fit;
}

/// Noise in proportion weighs the rows so differently that it has optima of its own.
void lead_by_proportion(ShootingFit& fit) {
  const std::vector<ColumnNoise> given = fit.noise;
  for (ColumnNoise& own : fit.noise) {
    if (std::exchange(own.may_change_kind, false)) own.kind = ColumnNoise::Kind::kLognormal;
  }
  if (std::ranges::any_of(given, &ColumnNoise::may_change_kind)) fit.converge(kFewIterations, 1);
  fit.noise = given;
}

/// Gives the best of all starts, and says how many came to it.
std::optional<FittedByShooting> from_starts(const std::shared_ptr<const ShootingProblem>& problem,
                                            const ShootingRequest& request,
                                            const Executor& executor) {
  // The work after which no start is added to a result that stands, and to any.
  constexpr double kLittleWork = 1e8, kMuchWork = 2e9;
  constexpr int kFewStarts = 4, kMostStarts = 12;
  std::vector<ShootingFit> free;
  std::vector<ShootingFit> filtered;
  std::vector<std::pair<Parameters, double>> tried;
  double work = 0;
  const auto best_of = [](const std::vector<ShootingFit>& all) {
    return std::ranges::min_element(all, {}, &ShootingFit::cost);
  };
  const auto agreeing = [&](const std::vector<ShootingFit>& all) {
    const double near = 1 + (best_of(all)->level > 0 ? 2e-3 * problem->values : 0);
    return static_cast<int>(std::ranges::count_if(
        all, [&](const ShootingFit& own) { return own.cost < best_of(all)->cost + near; }));
  };
  // Any filter has a doubt of the starts to pay for, so it wins only by far.
  const auto prefers_filter = [&] {
    return !filtered.empty() &&
           best_of(filtered)->cost + kLeastGainOfProcessNoise < best_of(free)->cost;
  };
  const auto goes_on = [&] {
    if (request.starts > 0 || free.empty()) return std::ssize(free) < std::max(1, request.starts);
    const std::vector<ShootingFit>& all = prefers_filter() ? filtered : free;
    const bool stands = agreeing(all) > 1 && best_of(all)->faults().empty();
    return stands ? std::ssize(free) < kFewStarts && work < kLittleWork
                  : std::ssize(free) < kMostStarts && work < kMuchWork;
  };
  while (goes_on()) {
    const auto first = static_cast<int>(free.size());
    const int count = request.starts > 0 ? request.starts : 2;
    free.resize(first + count, {problem, executor});
    std::vector<std::optional<ShootingFit>> others(count);
    tried.resize(free.size());
    executor.for_each(count, [&](int k) {
      ShootingFit& own = free[first + k] = start_of(problem, first + k, request.seed, executor);
      const VectorXd values = problem->pass_of(own.estimate, 0).parameters;
      for (int j = 0; j < values.size(); ++j)
        tried[first + k].first[problem->system.parameters[j]] = values(j);
      if ((first + k) % 2 == 1) lead_by_proportion(own);
      request.is_black_box ? own.converge(2 * kMostIterations, 1e-4 * problem->values)
                           : void(others[k] = own.solve());
      tried[first + k].second =
          -std::min(own.deviance,
                    others[k] && !others[k]->needs_process_noise ? others[k]->deviance : INFINITY) /
          2;
      // Many starts would hold much memory.
      if (count > kMostStarts) own.runs.reset();
      if (count > kMostStarts && others[k]) others[k]->runs.reset();
    });
    for (int k = 0; k < count; ++k) {
      work += free[first + k].work;
      if (others[k]) filtered.push_back(std::move(*others[k]));
    }
  }
  // The equations have no process noise, so a free run stands if it follows the data at all. A
  // driven system is wanted for its free run, whatever that misses.
  ShootingFit run = *best_of(free);
  const bool is_filtered =
      prefers_filter() &&
      !(best_of(filtered)->needs_process_noise && run.evaluate() &&
        (problem->system.reads_inputs() || run.follows_data(*best_of(filtered))));
  const std::vector<ShootingFit>& all = is_filtered ? filtered : free;
  FittedByShooting fitted{*best_of(all), {}};
  if (!std::isfinite(fitted.fit.cost) || !fitted.fit.linearise()) return {};
  fitted.fit.polish();
  if (!std::isfinite(fitted.fit.cost)) return {};
  fitted.found.starts = std::move(tried);
  fitted.found.starts_agreeing = agreeing(all);
  fitted.wants_process_noise =
      is_filtered
          ? fitted.fit.needs_process_noise
          : prefers_filter() || fitted.fit.gain_of_process_noise() > kLeastGainOfProcessNoise;
  return fitted;
}

void judge(FittedByShooting& fitted, const SystemSettings& system) {
  FoundEquations& found = fitted.found;
  found.system = system;
  found.system.diffusion.clear();
  found.system.diffusion_correlation.clear();
  const MeasuredSystem& measured = fitted.fit.problem->system;
  for (const auto& [c, reason] : fitted.fit.faults()) {
    if (found.shortfall.empty()) found.shortfall = reason;
    if (measured.columns[c].variable >= 0)
      found.short_equations.push_back(system.variables[measured.columns[c].variable]);
  }
  if (found.shortfall.empty() && fitted.wants_process_noise)
    found.shortfall =
        "their runs stray from the data, as if noise drove them or a term were missing";
  if (!found.shortfall.empty()) fitted.fit.dispersion = fitted.fit.excess_of_residuals();
  if (!found.shortfall.empty() && found.short_equations.empty())
    found.short_equations = system.variables;
}

/// The fit in which one more parameter has a value for each run, if that explains the data. Those
/// are tried whose first Gauss-Newton step promises most.
std::optional<FittedByShooting> with_own_values(const ShootingRequest& request,
                                                const ShootingFit& pooled,
                                                const Executor& executor) {
  constexpr int kTried = 3;
  const ShootingProblem& before = *pooled.problem;
  std::vector<std::tuple<double, int, SystemSettings, ShootingFit>> options;
  for (int k = 0; k < before.parameters(); ++k) {
    if (before.places[0][k] != before.places[1][k]) continue;
    SystemSettings system = request.system;
    std::vector<std::string> names = before.system.protocol.per_run;
    names.push_back(before.system.parameters[k]);
    system.protocol.set("per_run", names);
    ShootingFit fit(problem_of(request, system), executor);
    for (std::size_t run = 0; run < before.places.size(); ++run)
      fit.estimate(fit.problem->places[run]) = pooled.estimate(before.places[run]);
    ShootingFit probe = fit;
    std::tie(probe.level, probe.noise) = std::tie(pooled.level, pooled.noise);
    if (probe.linearise())
      options.emplace_back((probe.root(1).transpose() * probe.equations.descent).squaredNorm(), k,
                           system, fit);
  }
  std::ranges::stable_sort(options, std::greater(),
                           [](const auto& own) { return std::get<0>(own); });
  std::optional<FittedByShooting> best;
  std::vector<std::pair<double, std::string>> enough;
  for (auto& [promise, k, system, fit] : options | std::views::take(kTried)) {
    if (auto other = fit.solve();
        other && !other->needs_process_noise && other->cost + kLeastGainOfProcessNoise < fit.cost)
      fit = *other;
    if (!fit.faults().empty()) continue;
    fit.polish();
    FittedByShooting own{
        fit, {}, fit.level == 0 && fit.gain_of_process_noise() > kLeastGainOfProcessNoise};
    judge(own, system);
    if (!own.found.shortfall.empty()) continue;
    enough.emplace_back(fit.cost, before.system.parameters[k]);
    if (!best || fit.cost < best->fit.cost) best = std::move(own);
  }
  std::ranges::sort(enough);
  for (const auto& [cost, name] : enough) {
    if (best->notes.empty()) {
      best->notes.push_back(
          fmt::format("warning: the runs need different values of {0}, so each has its own, as "
                      "with per_run = [\"{0}\"]",
                      name));
    } else if (cost < best->fit.cost + kCloseRival) {
      best->notes.push_back(fmt::format("warning: different values of {} would do as well", name));
    }
  }
  return best;
}

}  // namespace

std::vector<std::string> estimated_parameters(const SystemSettings& system) {
  std::vector<std::string> names;
  for (const auto& weight : FreeParameters(system, false).found.weights)
    names.push_back(weight.name);
  return names;
}

std::optional<FittedByShooting> fit_by_shooting(const ShootingRequest& request,
                                                const Executor& executor) {
  // Beyond so many runs, a value for each is not tried unasked.
  constexpr std::size_t kMostRuns = 100;
  std::optional<FittedByShooting> fitted =
      from_starts(problem_of(request, request.system), request, executor);
  if (!fitted) return {};
  judge(*fitted, request.system);
  const std::size_t runs = request.rows.series().runs.size();
  if (fitted->found.shortfall.empty() || request.is_black_box || runs < 2 || runs > kMostRuns)
    return fitted;
  std::optional<FittedByShooting> apart = with_own_values(request, fitted->fit, executor);
  if (!apart) return fitted;

  return apart;
}

}  // namespace nearflow
