// The families of a lattice or a field: one local law for all sites, and linear waves as its rival.
#include "fit/grid/grid_fit.hpp"

#include <fmt/format.h>

#include "core/statistics.hpp"
#include "discovery/grid/shared_law.hpp"
#include "dynamics/grid/grid_dynamics.hpp"
#include "dynamics/grid/grid_equations.hpp"
#include "dynamics/grid/grid_spectrum.hpp"
#include "fit/calibration.hpp"
#include "fit/grid/grid_laws.hpp"
#include "fit/grid/grid_trials.hpp"
#include "fit/grid/linear_rival.hpp"
#include "models/equations_model.hpp"
#include "models/local_network.hpp"

namespace nearflow {
namespace {

/// What the other steps need of the law that was assessed.
struct Assessed {
  Movie sample;
  Points states, run;                ///< On the working grid: all rows, and a free run.
  std::vector<int> leads;            ///< Of its score, in rows.
  std::vector<double> waves_missed;  ///< By linear waves, at each of them.
  bool is_pattern = false;
  int ahead = 1;
  decltype(Fit::densities) densities;
};

/// A network's posterior bends too much for a normal to be drawn from, so it has none.
Points draws_of(const FoundLaw& law, std::uint32_t seed) {
  if (law.root.size() == 0) return {};
  Random random(seed, Purpose::kResampling);
  const Eigen::MatrixXd normals = Eigen::MatrixXd::NullaryExpr(law.root.cols(), calibrated::kDraws,
                                                               [&] { return random.normal(); });
  return points_of(((law.root * normals).colwise() + law.estimate.weights).transpose());
}

/// With its model on the data's own grid.
Candidate candidate_of(const std::string& kind, const FoundLaw& law, const Recording& rows,
                       const Grid& working, std::uint32_t seed) {
  Grid grid = rows.space;
  grid.ends = working.ends;
  const GridSystem system = law.estimate.system();
  const Scaling scaling = component_scaling(rows.series().points, grid.components);
  Candidate own;
  const auto forecaster = std::make_shared<GridForecaster>();
  forecaster->known = law.estimate.at({});
  forecaster->known.form.grid = working;
  forecaster->grid = grid;
  forecaster->is_open = rows.is_open && grid.ends.empty();
  forecaster->dt = rows.dt;
  forecaster->timescale = system.step > 0 ? std::min(rows.timescale, 4 * rows.dt) : rows.timescale;
  forecaster->draws = draws_of(law, seed);
  own.forecaster = forecaster;
  own.kind = kind;
  own.has_equations = law.equations != nullptr;
  own.leaves_only_noise = law.leaves_only_noise;
  for (const double noise : law.estimate.noise.measurement)
    own.noise.push_back(noise * std::sqrt(1.0 * grid.sites() / working.sites()));
  own.measures = {{"radius", law.radius}, {"missed_share", law.missed_share}};
  own.description = fmt::format(
      "a {} of {} {}, with radius {}", system.step > 0 ? "map" : "flow", system.weights.size(),
      kind == "terms" ? "terms" : (kind == "network" ? "weights" : "parameters"), law.radius);
  if (!law.equations) {
    forecaster->stored = local_network_model(system.on(grid), scaling, rows.dt, rows.components);
    return own;
  }
  FoundEquations found = *law.equations;
  found.system.ends = names_of(grid.ends);
  found.system.grid.assign(grid.shape.begin(), grid.shape.end());
  for (std::size_t axis = 0; axis < grid.spacing.size(); ++axis)
    found.system.length[axis] = grid.spacing[axis] * grid.shape[axis];
  forecaster->stored = model_of(found.system, at_every_site(scaling, grid), rows.dt);
  const Parameters& all = found.system.parameters;
  for (const auto& weight : found.weights)
    forecaster->fitted.push_back(
        static_cast<double>(std::distance(all.begin(), all.find(weight.name))));
  own.equations = std::make_shared<FoundEquations>(std::move(found));
  return own;
}

/// Gives the candidate the exponents of its free runs.
void add_spectrum(const GridForecaster& forecaster, const FoundLaw& law, Candidate& best,
                  Assessed& assessed, const Executor& executor) {
  const GridSystem system = forecaster.known.system();
  std::vector<GridSystem> systems(calibrated::kDrawsForExponents, system);
  for (int k = 0; k < std::ssize(systems) && forecaster.draws.size() > 0; ++k)
    systems[k].weights = matrix_of(forecaster.draws).row(k);
  const GridSpectrum own(systems, assessed.states, forecaster.timescale, executor);
  best.exponents = own.spectrum.exponents;
  if (best.exponents.empty()) return;
  // A law's error, and what a network makes up, may bend its Jacobian as much.
  const double bias =
      (law.leaves_only_noise ? 0 : calibrated::kBiasOfProcessNoise * law.missed_share) +
      (law.equations ? 0 : calibrated::kBiasOfNetwork);
  for (std::size_t i = 0; i < best.exponents.size(); ++i)
    best.errors.push_back(2 * std::hypot(own.spectrum.standard_errors[i],
                                         best.exponents[i] == 0 ? 0 : bias * best.exponents[0]));
  const double per_site = 1.0 * system.grid.sites() / forecaster.grid.sites();
  assessed.densities = {{}, own.dimension_density * per_site, own.entropy_density * per_site};
  for (int axis = 0; axis < own.grid.axes(); ++axis)
    assessed.densities.grid.push_back(static_cast<int>(
        1L * own.grid.shape[axis] * forecaster.grid.shape[axis] / system.grid.shape[axis]));
  if (own.grid.shape != system.grid.shape)
    best.notes.push_back(
        fmt::format("the exponents are those of the same law on {} sites, and the dimension is "
                    "that grid's for each site, times all sites",
                    fmt::join(assessed.densities.grid, " x ")));
  if (forecaster.is_open)
    best.notes.emplace_back(
        "the ends are neither held nor insulated, so free runs and exponents are those of a grid "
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

/// From the share of the signal's variance that each forecast misses at each lead. Less than a
/// pattern's counts as none, so that a pattern's linear waves tie with its exact law.
Score score_of(const std::vector<std::vector<double>>& missed) {
  constexpr double kFloor = calibrated::kMostMissedOfPattern;
  if (missed.empty() || missed[0].empty()) return {};
  Eigen::ArrayXXd gains(std::ssize(missed), std::ssize(missed[0]));
  for (int i = 0; i < gains.rows(); ++i)
    gains.row(i) =
        -((Eigen::ArrayXd::Map(missed[i].data(), gains.cols()).max(0) + kFloor) / (1 + kFloor))
             .log() /
        2;
  for (auto lead : gains.colwise()) lead *= lead.mean() > 0 ? 1 : 0;
  return {points_of(gains)};
}

/// Why no verdict can rest on a law whose orbit has been laid through the data.
std::string fault_of(const FoundLaw& law, const Candidate& own, const Assessed& assessed,
                     const Spectrum& along, bool resembles_data, double lyapunov_rows) {
  using namespace calibrated;
  const Movie& movie = assessed.sample;
  const double rate = along.exponents.empty() ? NAN : along.exponents[0];
  const double error = along.exponents.empty() ? NAN : 2 * along.standard_errors[0];
  if (own.exponents.empty()) return "the law's free runs escape";
  if (std::isnan(lyapunov_rows)) {
    if (!law.leaves_only_noise)
      return fmt::format(
          "no exponent is positive, but the law misses {:.2g}% of the change from row to row: "
          "noise may drive the system",
          100 * law.missed_share);
    // Neighbours part by a few e-folds in any transient.
    return (rate - error) * movie.dt * movie.rows.longest_run() > 2 * kLeastGrowthSeen
               ? "neighbours part along the data, but the law's free runs settle: the chaos may be "
                 "a transient"
               : "";
  }
  if (!resembles_data) return "the law's free runs do not resemble the data";
  if (assessed.leads.empty() || movie.length() < kLeastGrowthSeen * lyapunov_rows)
    return "the law is chaotic, but the recording is too short to show neighbours parting";
  return rate + error > 0 && law.missed_share < kMostMissedOfChange
             ? ""
             : "the law is chaotic, but follows the data too loosely to show that the system is";
}

/// Gives the likeliest law its exponents, score and fault.
void assess(const Problem& problem, const Movie& whole, const GridLaws& laws, Candidate& best,
            const Executor& executor) {
  const FoundLaw& law = laws.found[0].second;
  auto& forecaster = dynamic_cast<GridForecaster&>(*best.forecaster);
  const auto assessed = std::make_shared<Assessed>();
  const Movie& sample = assessed->sample = laws.sample;
  if (laws.working.shape != whole.grid.shape)
    best.notes.push_back(
        fmt::format("the signal needs only {} sites, so the law is fitted and run on those",
                    fmt::join(laws.working.shape, " x ")));
  problem.progress.stage("cleaning every row", 0);
  const Movie working = forecaster.working(whole, executor);
  const Points& states = assessed->states =
      sample.values().size() == working.values().size() && !forecaster.is_open
          ? law.estimate.states.points
          : forecaster.clean(working, executor);
  problem.progress.stage("measuring the spectrum", 0);
  add_spectrum(forecaster, law, best, *assessed, executor);
  const double period = forecaster.timescale / whole.dt;
  const double lyapunov_rows =
      best.claims_chaos() && best.exponents[0] * forecaster.timescale > calibrated::kLeastChaos
          ? 1 / (best.exponents[0] * whole.dt)
          : NAN;
  const double memory = std::isnan(lyapunov_rows) ? period : lyapunov_rows;
  assessed->ahead =
      static_cast<int>(std::min(std::max(5 * memory, 4.0), sample.rows.longest_run() / 2.0));

  problem.progress.stage("trying forecasts", 0);
  const GridTrials trials(forecaster, sample, law.estimate.states.points, assessed->ahead,
                          !law.leaves_only_noise || !law.equations, executor);
  forecaster.inflation = trials.inflation;
  best.held_out = held_out_of(trials, whole.dt);
  const LinearRival rival(sample, law.estimate.noise.measurement);
  const double far = std::min(3 * period, sample.rows.longest_run() / 4.0);
  assessed->is_pattern =
      far >= period && laws.signal_share > calibrated::kLeastSignal &&
      rival.missed(static_cast<int>(std::ceil(far))) < calibrated::kMostMissedOfPattern;
  std::vector<std::vector<double>> missed(trials.missed_of_data.size());
  for (int lead = std::max(1, static_cast<int>(std::min(period, memory) / 4));
       lead <= std::ssize(trials.missed); lead *= 2) {
    const double of_waves = rival.missed(lead);
    if (std::isnan(of_waves)) break;
    assessed->leads.push_back(lead);
    assessed->waves_missed.push_back(of_waves);
    for (std::size_t k = 0; k < missed.size(); ++k)
      missed[k].push_back(trials.missed_of_data[k][lead - 1]);
  }
  best.score = score_of(missed);

  const auto length = static_cast<int>(std::min(std::max(20 * std::max(period, memory), 100.0),
                                                std::max(20.0, 1e6 / whole.grid.size())));
  assessed->run = forecaster.free_run(states[states.size() - 1], length, executor);
  best.progress = assessed;
  best.fault = law.leaves_only_noise ? "" : how_sites_differ(sample, law.estimate, executor);
  // Chaos is made in the bulk, but the slowest rates of a regular motion are set by the ends.
  if (forecaster.is_open && std::isnan(lyapunov_rows) && best.fault.empty())
    best.fault =
        "no exponent is positive if the ends are joined, but the law at the real ends is not known";
  if (!law.is_shadowed && best.fault.empty())
    best.fault = "no orbit of any law could be laid through the data";
  if (!best.fault.empty()) return;
  GridEstimate estimate = law.estimate;
  const Spectrum along = largest_along(estimate.system(), estimate.states, whole.dt,
                                       GridModel(sample, estimate, executor).inside());
  if (!along.exponents.empty()) best.measures["lyapunov_along_data"] = along.exponents[0];
  best.fault = fault_of(law, best, *assessed, along,
                        std::cmp_equal(assessed->run.size(), length) &&
                            resembles(assessed->run, states, whole.grid.components),
                        lyapunov_rows);
}

const Assessed& assessment_of(const Candidate& law) {
  return *std::any_cast<const std::shared_ptr<Assessed>&>(law.progress);
}

}  // namespace

std::vector<Candidate> fit_laws(const Contest& contest, const Executor& executor) {
  if (!contest.candidates.empty()) return {};
  const Problem& problem = contest.problem;
  const Movie whole = Movie::of(problem.rows);
  const GridLaws laws(problem.rows, whole, problem.plan, executor, problem.progress);
  std::vector<Candidate> all;
  all.reserve(laws.found.size());
  for (const auto& [kind, law] : laws.found) {
    all.push_back(candidate_of(kind, law, problem.rows, laws.working, problem.plan.seed));
  }
  assess(problem, whole, laws, all[0], executor);
  // The others have lost by their likelihood, and are only shown.
  for (Candidate& own : std::span(all).subspan(1))
    own.leaves_only_noise = false, own.is_void = true;
  return all;
}

std::vector<Candidate> fit_linear_waves(const Contest& contest, const Executor& /*executor*/) {
  const Candidate& law = *std::ranges::find_if(
      contest.candidates, [](const Candidate& own) { return own.progress.has_value(); });
  const Assessed& assessed = assessment_of(law);
  Candidate rival;
  rival.is_regular = assessed.is_pattern;
  rival.description = rival.is_regular ? "a travelling or standing pattern, whose Fourier modes "
                                         "can be forecast one by one for several cycles"
                                       : "linear waves and noise";
  rival.score = score_of(std::vector(law.score.gains.size(), assessed.waves_missed));
  return {rival};
}

void finish_law(const Problem& problem, Fit& fit, const Executor& executor) {
  Candidate& best = fit.candidates[0];
  const auto& forecaster = dynamic_cast<const GridForecaster&>(*best.forecaster);
  const Assessed& assessed = assessment_of(best);
  const Movie whole = Movie::of(problem.rows);
  const Grid& working = forecaster.known.form.grid;
  best.determined = fit.verdict.basis == best.kind ? static_cast<int>(best.exponents.size()) : 0;
  fit.densities.grid = assessed.densities.grid;
  if (best.determined > 0 && fit.verdict.motion == Motion::kChaotic) {
    fit.densities = assessed.densities;
    fit.dimension = fit.densities.dimension * whole.grid.sites();
  }
  best.cleaned = resampled(assessed.states, working, whole.grid, executor);
  fit.free_run = resampled(assessed.run, working, whole.grid, executor);
  put_spectra(whole, best.cleaned, fit.free_run, fit.arrays);
  fit.analysis = forecaster.analyse(forecaster.working(whole, executor), assessed.states,
                                    forecaster.members(), executor);
  fit.last_row = whole.length() - 1;
  fit.band = forecaster.band(fit.analysis, {},
                             std::clamp(assessed.ahead, 1, std::max(4, 20'000 / working.size())),
                             executor);
}

}  // namespace nearflow
