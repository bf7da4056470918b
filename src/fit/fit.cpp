#include "fit/fit.hpp"

#include <fmt/format.h>

#include <atomic>

#include "core/error.hpp"
#include "fit/field_candidate.hpp"
#include "fit/map_search.hpp"
#include "fit/network_fit.hpp"
#include "signal/stationarity.hpp"

namespace nearflow {
namespace {

/// The ratio of held-out errors at which a network forecasts far better than a map.
constexpr double kFarBetter = 2.5;

constexpr const char* kWhiteNoise =
    "each sample is all but unrelated to those before it: this is noise, or is sampled too slowly";

constexpr const char* kTooShort =
    "the recording spans only a few of its own time scales, so it may be a drift or a random walk";

/// Counts the steps of a stage, from any thread.
class Stage {
 public:
  Stage(const char* name, double steps, const FitProgress& report)
      : name_(name), steps_(steps), report_(report) {
    report(name, 0);
  }
  void advance(long steps = 1) { report_(name_, static_cast<double>(done_ += steps) / steps_); }

 private:
  const char* name_;
  double steps_;
  const FitProgress& report_;
  std::atomic<long> done_{0};
};

/// Fits one network, the maps and any equations, side by side.
std::optional<MapResult> fit_candidates(const Problem& problem, const FitPlan& plan,
                                        NetworkFit* network, std::optional<Candidate>& equations,
                                        int thin, int steps, const Executor& executor,
                                        const FitProgress& report) {
  const bool with_terms = seeks_terms(problem.rows, plan);
  std::vector<PanelMember> panel;
  if (plan.tries("map")) {
    report("choosing delay maps", 0);
    panel = choose_maps(problem, thin, executor);
  }
  const int networks = network != nullptr ? 1 : 0;
  const int sets = with_terms || plan.equations ? 1 : 0;
  const auto maps = static_cast<int>(panel.size());
  const int steps_of_map = steps / 2 + 1;
  Stage stage("fitting the candidates", networks * steps + (sets + maps) * steps_of_map, report);
  const int tasks = networks + sets + maps;
  const Executor own = tasks > 1 ? executor.on_one_thread() : executor;
  executor.for_each(tasks, [&](int task) {
    if (task < networks) return network->train(executor.on_one_thread(), [&] { stage.advance(); });
    if (task < networks + sets) {
      equations = with_terms ? terms_candidate(problem, plan.library.value_or(LibrarySpec()), own)
                             : equations_candidate(problem, *plan.equations, own);
    } else {
      panel[task - networks - sets].complete(problem, executor.on_one_thread());
    }
    stage.advance(steps_of_map);
  });
  std::optional<MapResult> map = pool_members(problem, panel);
  if (std::vector<PanelMember> more =
          map ? further_maps(problem, panel, *map, thin) : std::vector<PanelMember>();
      !more.empty()) {
    report("fitting further maps", 0);
    executor.for_each(static_cast<int>(more.size()),
                      [&](int i) { more[i].complete(problem, executor.on_one_thread()); });
    panel.insert(panel.end(), more.begin(), more.end());
    map = pool_members(problem, panel);
  }
  const double largest = map ? map->candidate.exponents[0] : 0;
  if (map) map->candidate.held_out = score_held_out(problem, map->candidate, largest, executor);
  if (network != nullptr)
    network->candidate.held_out = score_held_out(problem, network->candidate, largest, executor);
  if (equations && !equations->is_void())
    equations->held_out = score_held_out(problem, *equations, largest, executor);
  return map;
}

/// Equations that explain the data win, unless another model forecasts clearly better.
bool equations_win(const Candidate& equations, const NetworkFit* network, const MapResult* map) {
  constexpr double kClearLead = 1.5;
  const auto loses_to = [&](const Candidate& rival) {
    return kClearLead * rival.held_out.error < equations.held_out.error;
  };
  return !equations.is_void() && !(network != nullptr && loses_to(network->candidate)) &&
         !(map != nullptr && loses_to(map->candidate));
}

void note_equations(const Candidate& candidate, Fit& fit) {
  const FoundEquations& found = *candidate.equations;
  if (candidate.is_void()) {
    fit.notes.push_back(candidate.description +
                        ". A term may be missing (see --library), a variable may be hidden, or "
                        "noise may drive the system, so no equations are given");
    return;
  }
  for (const std::string& doubt : found.doubts) fit.notes.push_back("warning: " + doubt);
  for (const auto& group : found.indistinct)
    fit.notes.push_back(
        group.size() == 1
            ? fmt::format("warning: the data says nothing of {}", group[0])
            : fmt::format("warning: the data cannot tell {} apart. Hold one with fixed = [...]",
                          fmt::join(group, ", ")));
  if (!found.shortfall.empty())
    fit.notes.emplace_back("warning: the errors hold only as far as the equations are right");
}

/// Measures the network as far as its standing needs, and says whether it is the best candidate.
bool settle_network(NetworkFit& network, const Candidate* map, bool may_win, const FitPlan& plan,
                    int steps, Fit& fit, const Executor& executor, const FitProgress& report) {
  using enum NetworkFit::Standing;
  constexpr int kRefitsAlone = 4;
  const auto finish = [&](int refits, NetworkFit::Standing standing) {
    Stage stage(refits > 0 ? "refitting the network" : "measuring the network",
                1.0 + refits * steps, report);
    network.finish(fit.refits = refits, standing, executor, [&] { stage.advance(); });
  };
  if (map == nullptr) {
    finish(!may_win ? 0 : (plan.refits > 0 ? plan.refits : kRefitsAlone), may_win ? kAlone : kLost);
    return true;
  }
  // Without rows to compare them on, a network that sees the whole state wins if its free run is
  // sound.
  const Candidate& own = network.candidate;
  const double lead = map->held_out.error / own.held_out.error;
  const bool contends = std::isnan(lead) ? own.sees_whole_state : lead > 1;
  finish(0, contends ? kBest : kLost);
  if (!contends || own.exponents.empty() || (std::isnan(lead) && !network.runs_stay_on_data))
    return false;
  // Averaging costs a map some of its forecasts' detail, but its exponent rests on several fits. To
  // contradict it, one network must forecast far better.
  constexpr double kSmallDifference = 0.05;
  const double apart = std::abs(own.exponents[0] - map->exponents[0]);
  if (lead < kFarBetter &&
      apart > std::max(map->errors[0] / 2, kSmallDifference * std::abs(map->exponents[0]))) {
    network.candidate.description += ", whose lead is too small to contradict the map";
    network.candidate.errors[0] = std::max(own.errors[0], 2 * network.inconsistency);
    return false;
  }
  // A map is an independent witness, which stands in for the refits if it agrees, and for half of
  // them if not. One that would agree with almost any positive exponent confirms none.
  const bool is_vague = own.exponents[0] > own.errors[0] && map->errors[0] > own.exponents[0] / 2;
  if (plan.refits > 0 || is_vague || apart > std::hypot(own.errors[0], map->errors[0]))
    finish(plan.refits > 0 ? plan.refits : kRefitsAlone / 2, kBest);
  network.candidate.errors[0] = std::max(own.errors[0], network.inconsistency);
  return true;
}

/// What the recording itself says against a verdict.
void heed_changes(const Recording& rows, Fit& fit) {
  const Change change = find_change(rows);
  if (change.is_drift) {
    fit.verdict = {"undetermined", change.words + ", so the system is on no attractor"};
  } else if (!change.words.empty()) {
    fit.verdict.reason += "; but " + change.words;
    fit.notes.push_back("warning: " + change.words + ". The exponents are a mean over all rows");
  }
  if (const std::string warning = differences_between_files(rows); !warning.empty())
    fit.notes.push_back(warning);
}

/// Readies the best candidate to go on from the end of the last run that is long enough.
void prepare_forecast(const Problem& problem, Fit& fit, const Executor& executor) {
  Candidate& best = fit.candidates[0];
  calibrate_band(problem, best, executor);
  const std::vector<Range>& runs = problem.grid.series().runs;
  const auto last = std::find_if(runs.rbegin(), runs.rend(),
                                 [&](const Range& run) { return run.count >= best.least_past; });
  if (last == runs.rend()) return;
  const int count = std::min(last->count, std::max(problem.past(), best.least_past));
  fit.launch = best.launch({{last->end() - count, count}}, true).at(0);
  fit.last_row = last->end() - 1;
  if (problem.grid.input_names.empty()) {
    const double shown = std::clamp(std::fmax(3 * best.horizon / problem.grid.dt, 0),
                                    4 * problem.period, 12 * problem.period);
    fit.band = best.forecaster.band(
        fit.launch, {}, static_cast<int>(std::min<double>(shown, last->count)), executor);
  }
  if (last != runs.rbegin())
    fit.notes.push_back(
        fmt::format("the last run is too short to forecast from, so a forecast goes on from row {}",
                    problem.grid.samples.rows[fit.last_row] + 1));
}

}  // namespace

std::optional<Recording> states_for_network(const Recording& rows, const Preparation& options,
                                            const FitPlan& plan, const Executor& executor) {
  if (!plan.tries("network") || rows.only_noise) return {};
  try {
    if (!rows.input_names.empty()) throw TooLittleData("a network takes no --inputs; a map does");
    Recording flow = states_of_flow(rows, options, executor);
    Dataset::of(flow, plan.hold_out);
    return flow;
  } catch (const TooLittleData&) {
    if (plan.tries("map") || seeks_terms(rows, plan)) return {};
    throw;
  }
}

bool seeks_terms(const Recording& rows, const FitPlan& plan) {
  if (!plan.tries("terms")) return false;
  const bool asked = !plan.models.empty() || plan.library;
  try {
    require_room_for_terms(rows, plan.library.value_or(LibrarySpec()), asked);
    return true;
  } catch (const std::exception&) {
    if (asked) throw;
    return false;
  }
}

Fit fit_recording(const Recording& rows, std::optional<Recording> flow, int thin,
                  const Config& config, const FitPlan& plan, const Executor& executor,
                  const FitProgress& report) {
  Problem problem(rows, plan.hold_out, plan.seed);
  std::optional<NetworkFit> network;
  if (flow) network.emplace(problem, *flow, config, plan.hold_out);
  std::optional<Candidate> equations;
  std::optional<MapResult> map =
      fit_candidates(problem, plan, network ? &*network : nullptr, equations, thin,
                     config.train.steps, executor, report);
  const bool by_equations =
      equations && equations_win(*equations, network ? &*network : nullptr, map ? &*map : nullptr);

  Fit fit;
  fit.notes = rows.notes;
  if (equations) note_equations(*equations, fit);
  const bool is_too_short = !map && !by_equations && !rows.only_noise &&
                            static_cast<double>(rows.files.size()) < kLeastCycles * problem.period;
  if (!network && !by_equations && (!map || map->evidence.is_white_noise())) {
    if (!map && equations) {
      fit.verdict = {"undetermined", equations->description};
      fit.candidates.push_back(*equations);
      return fit;
    }
    if (!map && !rows.only_noise && !is_too_short)
      throw InputError(
          fmt::format("too little data: no model can be fitted to {} column(s) in runs of at most "
                      "{} rows, with {:.0f} rows to a time scale. A map takes at most {} columns, "
                      "and a network needs {} rows",
                      rows.dimension(), rows.series().longest_run(), problem.period,
                      kMostChannelsOfMap, kLeastRowsOfFlow));
    fit.verdict = {"undetermined", is_too_short ? kTooShort : kWhiteNoise};
    heed_changes(rows, fit);
    return fit;
  }
  problem.repeats = map ? map->evidence.repeats()
                        : flow && flow->irregularity < kRegular && repeats_down_to_noise(rows);

  bool network_wins = false;
  if (network) {
    network_wins = settle_network(*network, map && !by_equations ? &map->candidate : nullptr,
                                  !is_too_short && !by_equations, plan, config.train.steps, fit,
                                  executor, report) &&
                   !by_equations;
    for (std::size_t i = rows.notes.size(); i < flow->notes.size(); ++i)
      fit.notes.push_back("for the network, " + flow->notes[i]);
    fit.arrays = network->arrays(fit.notes, executor);
    if (network_wins) network->clean_rows(executor);
    fit.candidates.push_back(network->candidate);
  }
  report("calibrating the forecast", 0);
  if (map) {
    if (!network_wins && !by_equations)
      measure_horizon(problem, map->candidate, config.evaluate.vpt_threshold, executor);
    fit.candidates.insert(network_wins ? fit.candidates.end() : fit.candidates.begin(),
                          map->candidate);
    fit.arrays.put("candidates/map/largest_by_fit", map->largest_by_fit);
  }
  if (by_equations) measure_horizon(problem, *equations, config.evaluate.vpt_threshold, executor);
  if (equations)
    fit.candidates.insert(by_equations ? fit.candidates.begin() : fit.candidates.end(), *equations);
  Candidate& best = fit.candidates[0];
  // Equations that leave only noise have passed a far harder test than their rivals.
  for (std::size_t i = 1; i < fit.candidates.size() && !by_equations; ++i)
    widen_by_rival(best, fit.candidates[i], rows.timescale);
  if (problem.repeats) {
    fit.notes.emplace_back(
        "a regular signal shows little of how its orbit attracts, so only the exponents near zero "
        "mean much");
    // Such a signal has no positive exponent, so one of the model's shows how wrong that can be.
    for (std::size_t i = 0; i < best.errors.size(); ++i)
      best.errors[i] = std::max(best.errors[i], best.exponents[i]);
  }
  // A map that gains nothing over linear noise is no witness, where a network does far better.
  const bool by_map = map && (!network_wins || problem.repeats || map->evidence.is_nonlinear() ||
                              !(map->candidate.held_out.error > kFarBetter * best.held_out.error));
  fit.verdict = by_equations ? judge_equations(best, problem.repeats, rows.timescale)
                : by_map     ? judge(best, map->evidence, rows.timescale)
                             : network->verdict;
  if (best.kind == "terms" && fit.verdict.word == "regular")
    fit.notes.emplace_back(
        "warning: on one regular orbit many equations agree. These are the simplest, and may not "
        "hold away from it");
  if (is_too_short) fit.verdict = {"undetermined", kTooShort};
  heed_changes(rows, fit);
  if (fit.verdict.word != "undetermined") {
    for (Candidate& candidate : fit.candidates) {
      const bool agrees = !candidate.exponents.empty() && !best.exponents.empty() &&
                          std::abs(candidate.exponents[0] - best.exponents[0]) <=
                              std::hypot(candidate.errors[0], best.errors[0]);
      candidate.determined = agrees ? count_determined(candidate, rows.timescale) : 0;
    }
    // Only where the whole state is seen may the exponent that ends the sum be rough.
    const double dimension = kaplan_yorke_dimension(best.exponents);
    if (dimension < best.determined + (best.sees_whole_state ? 1 : 0)) fit.dimension = dimension;
  }
  prepare_forecast(problem, fit, executor);
  for (Candidate& candidate : fit.candidates) candidate.launch = {};
  fit.flow = std::move(flow);
  fit.grid = problem.grid;
  return fit;
}

}  // namespace nearflow
