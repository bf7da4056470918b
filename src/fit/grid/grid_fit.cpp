#include "fit/grid/grid_fit.hpp"

#include <fmt/format.h>

#include "core/error.hpp"
#include "core/statistics.hpp"
#include "dynamics/grid/grid_dynamics.hpp"
#include "dynamics/grid/grid_spectrum.hpp"
#include "fields/shared_law.hpp"
#include "fit/calibration.hpp"
#include "fit/grid/grid_laws.hpp"
#include "fit/grid/grid_verdict.hpp"
#include "models/equations_model.hpp"
#include "models/local_network.hpp"

namespace nearflow {
namespace {

constexpr double kValuesOfSample = 2e5;

Points draws_of(const GridEstimate& estimate, std::uint32_t seed) {
  constexpr int kWeightDraws = 32;
  const std::vector<double>& weights = estimate.system.law->weights;
  const auto size = static_cast<int>(weights.size());
  Points draws(std::max(1, size), {});
  Random random(seed, Purpose::kResampling);
  // A network's posterior bends too much for a normal to be drawn from.
  for (int k = 0; k < kWeightDraws && estimate.root.rows() == size && estimate.precision == 0;
       ++k) {
    const Eigen::VectorXd step =
        estimate.root * Eigen::VectorXd::NullaryExpr(size, [&] { return random.normal(); }).eval();
    for (int j = 0; j < size; ++j) draws.values.push_back(weights[j] + step(j));
  }
  return draws;
}

/// With its model on the data's own grid.
Candidate candidate_of(const std::string& kind, const FoundLaw& law, const Recording& rows,
                       const Grid& working) {
  const Grid& grid = rows.space;
  const GridSystem& system = law.estimate.system;
  const Scaling scaling = component_scaling(rows.series().points, grid.components);
  Candidate own;
  own.kind = kind;
  own.leaves_only_noise = law.leaves_only_noise;
  for (const double noise : law.estimate.noise)
    own.noise.push_back(noise * std::sqrt(1.0 * grid.sites() / working.sites()));
  own.measures = {{"radius", law.radius}, {"missed_share", law.missed_share}};
  own.description = fmt::format(
      "a {} of {} {}, with radius {}", system.step > 0 ? "map" : "flow", system.law->weights.size(),
      kind == "terms" ? "terms" : (kind == "network" ? "weights" : "parameters"), law.radius);
  if (!law.equations) {
    own.forecaster.stored = local_network_model(system.on(grid), scaling, rows.dt, rows.components);
    return own;
  }
  FoundEquations found = *law.equations;
  found.system.grid.assign(grid.shape.begin(), grid.shape.end());
  for (std::size_t axis = 0; axis < grid.spacing.size(); ++axis)
    found.system.length[axis] = grid.spacing[axis] * grid.shape[axis];
  own.forecaster.stored = model_of(found.system, at_every_site(scaling, grid), rows.dt);
  own.equations = std::make_shared<FoundEquations>(std::move(found));
  return own;
}

/// Gives the candidate the exponents of its free runs, and the fit what follows from them.
void add_spectrum(const GridForecaster& forecaster, const FoundLaw& law, const Points& states,
                  Candidate& best, Fit& fit, const Executor& executor) {
  constexpr int kRuns = 8;
  const GridSystem& system = forecaster.known.system;
  std::vector<GridSystem> systems(kRuns, system);
  for (int k = 0; k < kRuns && forecaster.draws.size() > 0; ++k)
    systems[k].law = system.law->with_weights(forecaster.draws.part({k, 1}).values);
  const GridSpectrum own(systems, states, forecaster.timescale, executor);
  best.exponents = own.spectrum.exponents;
  if (best.exponents.empty()) return;
  // What a law misses, and what a network makes up, may bend its slopes as much.
  const double bias =
      (law.leaves_only_noise ? 0 : calibrated::kBiasOfProcessNoise * law.missed_share) +
      (law.equations ? 0 : calibrated::kBiasOfNetwork);
  for (std::size_t i = 0; i < best.exponents.size(); ++i)
    best.errors.push_back(2 * std::hypot(own.spectrum.standard_errors[i],
                                         best.exponents[i] == 0 ? 0 : bias * best.exponents[0]));
  const double sites = system.grid.sites();
  const double per_site = sites / forecaster.grid.sites();
  fit.dimension = own.dimension_density * sites;
  fit.densities = {{}, own.dimension_density * per_site, own.entropy_density * per_site};
  for (int axis = 0; axis < own.grid.axes(); ++axis)
    fit.densities.grid.push_back(static_cast<int>(
        1L * own.grid.shape[axis] * forecaster.grid.shape[axis] / system.grid.shape[axis]));
  if (own.grid.shape != system.grid.shape)
    fit.notes.push_back(
        fmt::format("the exponents are those of the same law on {} sites, and the dimension is "
                    "that grid's for each site, times all sites",
                    fmt::join(fit.densities.grid, " x ")));
  if (forecaster.is_open)
    fit.notes.emplace_back(
        "the law at the open edges is not known, so free runs and exponents are those of a grid "
        "whose ends are joined");
}

bool resembles(const Points& run, const Points& states, int components) {
  constexpr double kMostRatio = 1.5;
  const Scaling own = component_scaling(run, components);
  const Scaling data = component_scaling(states, components);
  for (int c = 0; c < components; ++c) {
    if (!(std::abs(std::log(own.std[c] / data.std[c])) < std::log(kMostRatio) &&
          std::abs(own.mean[c] - data.mean[c]) < data.std[c] / 2))
      return false;
  }
  return true;
}

HeldOut held_out_of(const GridTrials& trials, double dt) {
  constexpr double kLost = 0.3;
  HeldOut own;
  double logs = 0;
  for (const double missed : trials.missed)
    logs += std::log(own.by_lead.emplace_back(std::sqrt(missed)));
  if (own.by_lead.empty()) return own;
  own.error = std::exp(logs / static_cast<double>(own.by_lead.size()));
  const auto end = std::ranges::find_if(own.by_lead, [](double error) { return error > kLost; });
  own.horizon = dt * static_cast<double>(end - own.by_lead.begin());
  own.horizon_cut_short = end == own.by_lead.end();
  return own;
}

void put_spectra(const Movie& whole, const Points& cleaned, const Points& free_run,
                 Record& arrays) {
  const auto put = [&](const char* name, const Points& states) {
    const Points power =
        spatial_spectrum(states.every(1 + states.values.size() / 1'000'000), whole.grid);
    if (states.size() > 0)
      arrays.put(fmt::format("spatial_spectrum/{}", name), extents(power.size(), power.dimension),
                 power.values);
  };
  Points filled = whole.rows.points;
  for (std::size_t i = 0; i < filled.values.size(); ++i) {
    if (std::isnan(filled.values[i])) filled.values[i] = cleaned.values[i];
  }
  put("data", filled);
  put("cleaned", cleaned);
  put("free_run", free_run);
}

}  // namespace

Movie movie_of(const Measurements& measured) {
  return {measured.space,
          measured.series(),
          measured.dt,
          {measured.is_open, measured.is_open && measured.space.axes() > 1}};
}

Recording describe_snapshots(Measurements measured, const Preparation& options) {
  constexpr int kLeastSnapshots = 12, kLeastSites = 5;
  Recording rows(std::move(measured));
  const Grid& grid = rows.space;
  if (rows.series().longest_run() < kLeastSnapshots || std::ranges::min(grid.shape) < kLeastSites)
    throw InputError(fmt::format(
        "too little data: a grid needs {} rows in a run and {} sites along each axis, and has {} "
        "and {}",
        kLeastSnapshots, kLeastSites, rows.series().longest_run(), fmt::join(grid.shape, " x ")));
  const Movie whole = movie_of(rows);
  const Movie sample = whole.part(whole.sample(kValuesOfSample));
  for (int c = 0;
       const double spread : component_scaling(sample.rows.points, grid.components).std) {
    if (!(spread > 0 && spread < 1e60))
      throw InputError(fmt::format("{} is missing, constant or too large in the first {} rows",
                                   rows.components[c], sample.length()));
    ++c;
  }
  const Wiener wiener(sample, Executor());
  rows.variables = rows.components;
  rows.noise_is_given = !options.noise.empty();
  rows.noise =
      options.noise.size() == 1 ? std::vector(grid.components, options.noise[0]) : options.noise;
  if (rows.noise.empty()) rows.noise = wiener.noise;
  if (std::ssize(rows.noise) != grid.components)
    throw InputError(fmt::format("--noise: give one number, or one for each of the {} components",
                                 grid.components));
  rows.timescale = options.timescale > 0 ? options.timescale : wiener.timescale;
  return rows;
}

Fit fit_on_grid(const Recording& rows, const FitPlan& plan, const Executor& executor,
                const FitProgress& progress) {
  const Movie whole = movie_of(rows);
  const GridLaws laws(rows, whole, plan, executor, progress);
  Fit fit;
  fit.notes = rows.notes;
  fit.grid = rows;
  for (const auto& [kind, own] : laws.found) {
    progress.result(fit.candidates.emplace_back(candidate_of(kind, own, rows, laws.working)));
  }
  Candidate& best = fit.candidates[0];
  const FoundLaw& law = laws.found[0].second;
  const Movie& sample = laws.sample;
  const Points& sample_states = law.estimate.states;
  const double timescale =
      law.estimate.system.step > 0 ? std::min(rows.timescale, 4 * rows.dt) : rows.timescale;
  GridForecaster forecaster{law.estimate, whole.grid, rows.is_open,
                            rows.dt,      timescale,  draws_of(law.estimate, plan.seed)};
  forecaster.known.states = {};
  const GridForecaster on_sample = forecaster;
  forecaster.known.system.grid = laws.working;
  if (laws.working != whole.grid)
    fit.notes.push_back(
        fmt::format("the signal needs only {} sites, so the law is fitted and run on those",
                    fmt::join(laws.working.shape, " x ")));

  progress.stage("cleaning every row", 0);
  const Movie working = forecaster.working(whole, executor);
  const Points states = sample.values().size() == working.values().size() && !rows.is_open
                            ? sample_states
                            : forecaster.clean(working, executor);
  best.cleaned = resampled(states, laws.working, whole.grid, executor);

  progress.stage("measuring the spectrum", 0);
  add_spectrum(forecaster, law, states, best, fit, executor);
  const double period = timescale / rows.dt;
  const double lyapunov_rows = best.claims_chaos() ? 1 / (best.exponents[0] * rows.dt) : period;
  const auto ahead =
      static_cast<int>(std::min(std::max(5 * lyapunov_rows, 4.0), sample.rows.longest_run() / 2.0));
  progress.stage("trying forecasts", 0);
  const GridTrials trials(on_sample, sample, sample_states, ahead,
                          !law.leaves_only_noise || !law.equations, executor);
  forecaster.inflation = trials.inflation;
  best.held_out = held_out_of(trials, rows.dt);
  const int size = whole.grid.size();
  const auto length = static_cast<int>(
      std::min(std::max(20 * std::max(period, lyapunov_rows), 100.0), std::max(20.0, 1e6 / size)));
  const Points run = forecaster.free_run(states[states.size() - 1], length, executor);
  const Spectrum along = law.is_shadowed
                             ? largest_along(law.estimate.system, {sample_states, sample.rows.runs},
                                             rows.dt, law.estimate.inside)
                             : Spectrum();
  const LinearRival rival(sample, law.estimate.noise);
  fit.verdict = judge_grid(
      {sample, timescale, law, best, trials, rival, laws.signal_share,
       along.exponents.empty() ? NAN : along.exponents[0],
       along.exponents.empty() ? NAN : 2 * along.standard_errors[0],
       std::cmp_equal(run.size(), length) && resembles(run, states, whole.grid.components),
       law.leaves_only_noise ? "" : how_sites_differ(sample, law.estimate, executor)});
  if (!along.exponents.empty()) best.measures["lyapunov_along_data"] = along.exponents[0];
  best.determined = fit.verdict.basis == best.kind ? static_cast<int>(best.exponents.size()) : 0;
  if (best.determined == 0 || fit.verdict.word != "chaotic")
    fit.dimension = fit.densities.dimension = fit.densities.entropy = NAN;
  if (fit.verdict.basis == "linear")
    fit.notes.emplace_back(
        "warning: on one regular pattern many laws agree. This is the simplest, and may not hold "
        "away from it");
  Candidate& linear = fit.rivals.emplace_back();
  linear.kind = "linear";
  linear.description = "a linear rule for each Fourier mode";
  // In nats for each value, at the lead of one e-fold.
  if (const int lead = std::clamp(static_cast<int>(lyapunov_rows), 1, std::max(1, ahead));
      !trials.missed.empty()) {
    constexpr double kLeastMissed = 1e-3;
    linear.score.gains = {1, {-std::log(std::fmin(1, rival.missed(lead)) + kLeastMissed) / 2}};
    best.score.gains = {1, {-std::log(trials.missed_of_data[lead - 1] + kLeastMissed) / 2}};
  }

  fit.free_run = resampled(run, laws.working, whole.grid, executor);
  put_spectra(whole, best.cleaned, fit.free_run, fit.arrays);
  best.forecaster.on_grid = std::make_shared<GridForecaster>(forecaster);
  if (law.equations) {
    const Parameters& all = law.equations->system.parameters;
    std::vector<double> places;
    for (const auto& weight : law.equations->weights)
      places.push_back(static_cast<double>(std::distance(all.begin(), all.find(weight.name))));
    fit.arrays.put("forecast/fitted", places);
  }
  fit.launch = launch_of(forecaster.launch(working, states, forecaster.members(), executor));
  fit.last_row = whole.length() - 1;
  fit.band = best.forecaster.band(
      fit.launch, {}, std::clamp(ahead, 1, std::max(4, 20'000 / laws.working.size())), executor);
  return fit;
}

Followed follow_on_grid(const StoredFit& fit, Measurements measured, const Executor& executor) {
  // Process noise that must grow by this much to explain the rows shows another law.
  constexpr double kMostGrowth = 3;
  const Movie whole = movie_of(measured);
  GridForecaster own = fit.forecaster.on_grid->for_rows(whole);
  const Movie working = own.working(whole, executor);
  const Movie sample = working.part(working.sample(kValuesOfSample));
  if (sample.rows.longest_run() < 2) throw InputError("too little data: a run needs two rows");
  const GridEstimate adapted = shadowed(sample, own.known, true, executor);
  Followed result{fit.forecaster};
  for (std::size_t c = 0; c < adapted.noise.size(); ++c) {
    if (!std::isfinite(adapted.deviance) ||
        adapted.process[c] >
            kMostGrowth *
                std::max(own.known.process[c], 2 * GridEstimate::kLeastProcess * adapted.noise[c]))
      result.misfit = "its rows do not follow the law as closely as the fitted ones did";
  }
  if (!result.misfit.empty())
    result.notes.push_back("warning: this data does not fit the model: " + result.misfit);
  own.known.noise = adapted.noise;
  own.known.process = adapted.process;
  const Points states = sample.values().size() == working.values().size()
                            ? adapted.states
                            : own.clean(working, executor);
  result.cleaned = resampled(states, working.grid, whole.grid, executor);
  result.forecaster.on_grid = std::make_shared<GridForecaster>(own);
  if (GridLaunch from = own.launch(working, states, own.members(), executor);
      from.departures.size() > 0)
    result.launch = launch_of(std::move(from));
  result.grid = std::move(measured);
  return result;
}

}  // namespace nearflow
