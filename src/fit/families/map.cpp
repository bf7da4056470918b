// Delay maps: the next sample as a function of the last few. A few that differ in their averaging
// and window give one estimate together.
#include <fmt/format.h>

#include "core/statistics.hpp"
#include "fit/calibration.hpp"
#include "fit/family.hpp"
#include "fit/map_fit.hpp"
#include "fit/score.hpp"
#include "fit/verdict.hpp"

namespace nearflow {
namespace {

/// Averaging stops where it would leave fewer samples.
constexpr int kLeastSamples = 150;
/// Under this many values, the maps are small, and are chosen by their evidence alone.
constexpr int kFewValues = 450;
/// What a further lag, a transform or coloured noise must gain in cost, since two fits of one
/// design differ by as much.
constexpr double kClearGain = 0.04, kPlainGain = 0.1;
/// A few noisy points can hardly tell observation noise from process noise. So a map that needs
/// none of the second may give up this share of what the best gains over linear noise.
constexpr double kShareForDeterminism = 0.25;

/// The room for process noise, in turn: to find a deterministic map, and to fit a free run.
constexpr std::array kTightening{1.0, 0.6, 0.35, 0.2, 0.1};
constexpr std::array kTowardsFreeRun{0.3, 0.05};

/// One of a few maps that give one estimate together.
struct Member {
  std::shared_ptr<const MapView> view;
  MapDesign design;
  std::shared_ptr<const MapFit> fit = {};
  double credit = 0;  ///< Taken off its cost.
  bool is_long = false;
  Candidate candidate = {};
  SpectrumFit spectrum = {};
  double without_noise = NAN;  ///< The largest exponent of its free runs, wherever they go.

  double cost() const { return fit->cost() - credit; }

  /// With inputs and no process noise, the fit is that of a free run. It stays if it scores better.
  void try_free_run(const Problem& problem, const Executor& executor) {
    Member tight{view, design, fit->tightened(kTowardsFreeRun, 10, executor), credit, true};
    if (!std::isfinite(tight.cost())) return;
    tight.candidate = tight.fit->candidate(tight.spectrum, executor);
    tight.candidate.score = score_forecasts(problem, tight.candidate, executor);
    if (tight.candidate.score.skill() > candidate.score.skill() &&
        !tight.spectrum.own_errors.empty())
      *this = std::move(tight);
  }

  /// Fits it, unless it was a trial, and measures it.
  void complete(const Problem& problem, bool fits_free_run, const Executor& executor) {
    is_long = !fit;
    if (is_long) {
      fit = std::make_shared<MapFit>(problem, view, design, executor);
      const Noise& noise = fit->estimate.noise;
      if (std::isfinite(cost()) && view->factor == 1 && design.lags * view->outputs <= 4 &&
          mean(noise.process) > mean(noise.measurement) / 2) {
        const auto tight = fit->tightened(kTightening, 20, executor);
        if (tight->cost() < fit->cost() + kPlainGain) fit = tight;
      }
    }
    if (!std::isfinite(cost())) return;
    candidate = fit->candidate(spectrum, executor);
    candidate.score = score_forecasts(problem, candidate, executor);
    if (!is_long) return;
    if (fits_free_run) try_free_run(problem, executor);
    const FreeRun run = fit->run_freely(executor);
    if (!run.spectrum.exponents.empty()) without_noise = run.spectrum.exponents[0];
    if (run.fault.empty()) spectrum.free = run.spectrum;
  }
};

struct Window {
  double samples_in_cycle;
  int lags;
  bool is_large;
};

/// Fine samples see fast detail, and need a long window to unfold the attractor. Coarse ones show
/// slow growth more surely, and need a sharper map. Their faults differ, so their agreement means
/// something.
std::vector<Window> windows_for(int outputs) {
  if (outputs == 1) return {{16, 18, true}, {10, 10, false}, {4, 10, false}};
  if (outputs == 2) return {{10, 6, true}, {6.3, 3, false}, {4, 4, false}};
  const int lags = outputs <= 5 ? 3 : 2;
  return {{6.3, lags, true}, {10, 1, false}, {2.5, lags, true}};
}

/// Small trial maps choose the transform, the window and the noise.
class Search {
 public:
  Search(const Problem& problem, const Executor& executor)
      : problem_(problem),
        executor_(executor),
        fixed_factor_(problem.settings.thin),
        rows_(static_cast<int>(problem.grid.files.size())),
        outputs_(problem.grid.dimension()),
        channels_(outputs_ + static_cast<int>(problem.grid.input_names.size())) {}

  /// None where no map applies. If it `is_brief`, a long series gets one, with no trials.
  std::vector<Member> members(bool is_brief) const {
    const int factor = trial_factor();
    const int least_lags = problem_.period < 12 || outputs_ > 2 ? 1 : 6 / outputs_;
    if (channels_ > calibrated::kFewColumns || rows_ / factor < kLeastRows / 2 ||
        !runs_suffice(factor, least_lags))
      return {};
    if (problem_.hold_out == 0 || rows_ / factor * outputs_ < kFewValues)
      return for_short_series(factor);
    return is_brief ? std::vector{with_windows(windows_for(outputs_), 1, false)[1]}
                    : for_long_series(factor);
  }

  std::vector<Member> long_windows(const Member& like) const {
    constexpr int kNumbersInWindow = 24;
    return with_windows(
        {{4, kNumbersInWindow / outputs_, true}, {2.5, kNumbersInWindow / outputs_, true}},
        like.view->bent().power, like.design.coloured);
  }

 private:
  int factor_for(double samples_in_cycle) const {
    if (fixed_factor_ > 0) return fixed_factor_;
    return std::max(1, std::min(static_cast<int>(std::lround(problem_.period / samples_in_cycle)),
                                rows_ / kLeastSamples));
  }

  /// The budget of a short series, beyond its first trials.
  int further_trials() const { return std::clamp(24 / channels_, 3, 12); }

  int trial_factor() const { return factor_for(outputs_ <= 2 ? 10 : 6.3); }

  /// Whether most rows lie in runs that leave something to average once a window and the frame's
  /// alignment are spent.
  bool runs_suffice(int factor, int lags) const {
    return 2 * std::ssize(problem_.grid.series().window_starts(
                   (lags + aligning_samples(problem_, factor)) * factor)) >
           rows_;
  }

  int lags_that_fit(int lags, int factor) const {
    // An input's phase shows only in two samples of it.
    lags = std::min(std::max(lags, channels_ > outputs_ ? 2 : 1), kMaxDimension / channels_);
    while (lags > 1 && !runs_suffice(factor, lags)) --lags;
    return lags;
  }

  /// The plain one first, and then those on which a transform has any effect.
  std::vector<std::shared_ptr<const MapView>> views_at(int factor) const {
    std::vector<std::shared_ptr<const MapView>> views;
    for (const double power : {1.0, 0.5, 0.0}) {
      auto view = std::make_shared<MapView>(problem_.grid, factor, power);
      if (view->bent().power == power) views.push_back(view);
    }
    return views;
  }

  void fit_all(std::vector<Member>& trials) const {
    executor_.for_each(static_cast<int>(trials.size()), [&](int i) {
      Member& own = trials[i];
      own.fit = own.fit ? own.fit->with_colour(executor_)
                        : std::make_shared<MapFit>(problem_, own.view, own.design, executor_);
    });
  }

  /// Where much is left unexplained, the map may be sharply folded, and only some starts find that.
  void add_larger(std::vector<Member>& trials, const std::vector<int>& windows) const {
    std::vector<Member> larger;
    for (int start = 0; start < further_trials(); ++start) {
      MapDesign design = trials[0].design;
      design.lags = windows[windows.size() - 1 - start % std::min<std::size_t>(3, windows.size())];
      std::tie(design.first_units, design.second_units, design.first_noise, design.start) =
          std::tuple(6, 8, 0.12, std::ssize(trials) + start);
      larger.push_back({trials[0].view, design});
    }
    fit_all(larger);
    trials.insert(trials.end(), larger.begin(), larger.end());
    std::ranges::stable_sort(trials, {}, &Member::cost);
  }

  std::vector<Member> for_short_series(int factor) const {
    constexpr std::size_t kKept = 3;
    std::vector<int> windows = channels_ == 1 ? std::vector{1, 2, 3, 4} : std::vector{1, 2};
    if (channels_ == 1 && problem_.period / factor > 7) windows = {1, 2, 4, 6};
    while (!runs_suffice(factor, windows.back())) windows.pop_back();
    std::vector<Member> trials;
    for (const auto& view : views_at(factor)) {
      for (const int lags : windows) {
        // The noise may be small or large, and the fit finds it best from near by.
        for (const auto& [second_units, noise] :
             {std::pair(0, 0.03), {0, 0.25}, {4, 0.03}, {4, 0.25}})
          trials.push_back(
              {view,
               {lags, 2 + 2 * std::min(3, lags * channels_), second_units, windows.back(),
                2 * kFewValues, 60, noise, false, static_cast<int>(trials.size())}});
      }
    }
    fit_all(trials);
    std::ranges::stable_sort(trials, {}, &Member::cost);
    if (!std::isfinite(trials[0].cost())) return {};
    if (trials[0].fit->gain_over_linear_noise() > kPlainGain &&
        trials[0].fit->estimate.noise.process[0] > kPlainGain)
      add_larger(trials, windows);
    const double gain = std::fmax(0, trials[0].fit->gain_over_linear_noise());
    trials.resize(std::min<std::size_t>(further_trials(), trials.size()));
    std::vector<Member> tight = trials;
    executor_.for_each(static_cast<int>(tight.size()), [&](int i) {
      tight[i].fit = tight[i].fit->tightened(kTightening, 20, executor_);
      tight[i].credit = kShareForDeterminism * gain;
    });
    trials.insert(trials.end(), tight.begin(), tight.end());
    std::ranges::stable_sort(trials, {}, &Member::cost);
    trials.resize(kKept);
    return trials;
  }

  std::vector<Member> for_long_series(int factor) const {
    const std::vector<std::shared_ptr<const MapView>> views = views_at(factor);
    const int lags = lags_that_fit(std::max(outputs_ <= 5 ? 2 : 1, 8 / outputs_), factor);
    // Each choice is tried alone. A series with few rows to its cycle may be that of a map.
    std::vector<Member> trials;
    const auto add_trial = [&](const auto& view, int own_lags) {
      trials.push_back({view, {own_lags, 6 + outputs_, 8, lags, 2000 + 300 * outputs_, 15}});
    };
    for (const auto& view : views) add_trial(view, lags);
    for (int few = 1; factor == 1 && few < lags && few * outputs_ <= std::max(3, outputs_); ++few)
      add_trial(views[0], few);
    fit_all(trials);
    const auto transformed = std::ranges::min_element(
        trials.begin(), trials.begin() + std::ssize(views), {}, [&](const Member& trial) {
          return trial.cost() + (trial.view == views[0] ? 0 : kClearGain);
        });
    if (!std::isfinite(transformed->cost())) return {};
    std::vector<Member> with_colour{*transformed};
    fit_all(with_colour);
    const bool coloured = with_colour[0].cost() < transformed->cost() - kClearGain &&
                          with_colour[0].fit->estimate.noise.memory > 0.2;

    std::vector<Window> windows = windows_for(outputs_);
    // A few lags that do as well as many are the state of a map.
    const auto few = std::find_if(
        trials.begin() + std::ssize(views), trials.end(),
        [&](const Member& trial) { return trial.cost() < trials[0].cost() + kClearGain; });
    if (few != trials.end())
      windows = {{INFINITY, few->design.lags, false},
                 {INFINITY, few->design.lags, true},
                 {INFINITY, few->design.lags + 1, false}};
    return with_windows(windows, transformed->view->bent().power, coloured);
  }

  std::vector<Member> with_windows(const std::vector<Window>& windows, double power,
                                   bool coloured) const {
    const int factor = trial_factor();
    std::vector<Member> members;
    for (const Window& window : windows) {
      const int own = runs_suffice(factor_for(window.samples_in_cycle), window.lags)
                          ? factor_for(window.samples_in_cycle)
                          : std::min(factor, factor_for(window.samples_in_cycle));
      const int values = rows_ / own * outputs_;
      const int growth = values < 900 ? -3 : (window.is_large && values >= 1500 ? 3 : 0);
      const int own_lags =
          lags_that_fit(std::min(window.lags, std::max(6 / outputs_, values / 40 / outputs_)), own);
      members.push_back({std::make_shared<MapView>(problem_.grid, own, power),
                         {own_lags, 9 + std::min(outputs_, 2) + growth, 14 + 4 * growth / 3,
                          own_lags, growth > 0 || outputs_ > 1 ? 6000 : 5000,
                          (outputs_ == 1 ? 45 : 30) + 5 * std::max(0, growth), 0, coloured,
                          1 + static_cast<int>(members.size())}});
      // The budget: an iteration's work grows with the square of the weights.
      constexpr double kMostWork = 6e10;
      MapDesign& design = members.back().design;
      const DelayShape shape{outputs_, channels_, design.lags, design.first_units,
                             design.second_units};
      const double affordable =
          kMostWork / std::min(values, design.most_defects) / std::pow(shape.size(), 2);
      if (!problem_.plan.names("map"))
        design.iterations = static_cast<int>(std::min<double>(design.iterations, affordable));
    }
    return members;
  }

  const Problem& problem_;
  const Executor& executor_;
  const int fixed_factor_, rows_, outputs_, channels_;
};

/// Maps of a short series count by their evidence and skill. Others count by their precision, and
/// by the cube of their accuracy at the longer leads, where the growth of errors shows.
void weigh(std::vector<Member>& members) {
  constexpr double kPowerOfSkill = 3;
  for (Member& member : members) {
    SpectrumFit& own = member.spectrum;
    const Score& score = member.candidate.score;
    const int first = std::min(2, score.gains.dimension - 1);
    const double skill = score.skill(first) / (score.gains.dimension - first);
    // The error of averaging is the same for all, so it only keeps one lucky member from ruling.
    own.weight =
        member.is_long
            ? std::exp(kPowerOfSkill * skill) /
                  (std::pow(own.own_errors[0], 2) + std::pow(own.along.standard_errors[0] / 2, 2) +
                   1e-300)
            : std::exp(kPowerOfSkill * score.skill() +
                       member.fit->estimate.defects * (members[0].cost() - member.cost()) / 4);
  }
}

/// The map that forecasts best, with the exponents of all.
std::vector<Candidate> pool(const Problem& problem, std::vector<Member> members) {
  std::erase_if(members, [](const Member& own) { return own.spectrum.along.exponents.empty(); });
  if (members.empty()) return {};
  weigh(members);
  Candidate map = std::ranges::max(members, {}, [](const Member& own) {
                    return own.candidate.score.skill();
                  }).candidate;
  std::vector<SpectrumFit> all;
  std::vector<SpectrumFit> whole;
  std::vector<double> largest;
  for (const Member& member : members) {
    all.push_back(member.spectrum);
    largest.push_back(member.spectrum.along.exponents[0]);
    if (member.design.lags == 1 && member.candidate.score.reaches(map.score, 0.85))
      whole.push_back(member.spectrum);
  }
  pool_spectra(all, problem.rows.timescale, map);
  // Longer windows add spurious exponents, which would take the place of a whole state's last ones.
  if (!whole.empty() && !map.exponents.empty()) {
    const std::pair first{map.exponents[0], map.errors[0]};
    pool_spectra(whole, problem.rows.timescale, map);
    std::tie(map.exponents.at(0), map.errors.at(0)) = first;
    for (double& exponent : map.exponents) exponent = std::min(exponent, first.first);
    map.has_whole_spectrum =
        whole.size() > 1 && (!map.claims_chaos() ||
                             first.second < calibrated::kMostErrorForWholeSpectrum * first.first);
  }
  if (std::ranges::any_of(members, [](const Member& own) { return own.view->factor > 1; }))
    obey_theorems({kMaxDimension, !problem.grid.input_names.empty()}, map);
  const auto keeps_chaos = [&](const Member& own) {
    return own.candidate.score.reaches(map.score, calibrated::kSurvivingShare) &&
           !(own.without_noise < calibrated::kLeastShareWithoutNoise * map.exponents[0]);
  };
  if (map.claims_chaos() && std::ranges::none_of(members, keeps_chaos))
    map.fault =
        "the model is chaotic along the data but not on its own, so noise may drive the system";
  if (members.size() > 1)
    map.description += fmt::format(", with {} more for the exponents", members.size() - 1);
  map.arrays.put("candidates/map/largest_by_fit", largest);
  return {map};
}

}  // namespace

std::vector<Candidate> fit_maps(const Contest& contest, const Executor& executor) {
  constexpr double kDoubtfulError = 0.3;
  const Problem& problem = contest.problem;
  const bool is_asked_for = problem.plan.names("map");
  // Equations are likely to settle it, so one map to check them by need not wait for them.
  if (!contest.is_in_turn && (is_asked_for || !seeks_terms(problem.rows, problem.plan))) return {};
  const Search search(problem, executor);
  const bool is_brief = !contest.is_in_turn || (contest.is_settled() && !is_asked_for);
  const bool fits_free_run = !problem.grid.input_names.empty() && !is_brief;
  std::vector<Member> members;
  std::vector<Member> earlier;
  const auto add = [&](std::vector<Member> more) {
    if (contest.is_in_turn) problem.progress.stage("fitting delay maps", 0);
    executor.for_each(static_cast<int>(more.size()), [&](int i) {
      const bool is_known =
          !fits_free_run && !earlier.empty() && earlier[0].design == more[i].design &&
          more[i].view->factor == earlier[0].view->factor && more[i].view->bent().power == 1;
      is_known ? void(more[i] = earlier[0]) : more[i].complete(problem, fits_free_run, executor);
    });
    members.insert(members.end(), more.begin(), more.end());
    return pool(problem, members);
  };
  const auto own = std::ranges::find(contest.candidates, "map", &Candidate::kind);
  std::vector<Candidate> map =
      own != contest.candidates.end() ? std::vector{*own} : add(search.members(is_brief));
  if (own != contest.candidates.end()) members = std::any_cast<std::vector<Member>>(own->progress);
  if (!map.empty() && (is_brief || own != contest.candidates.end())) {
    map[0].progress = members;
    if (!members[0].is_long)
      return contest.is_in_turn && own != contest.candidates.end() ? std::vector<Candidate>() : map;
    map[0].was_brief = !contest.is_in_turn || contest.is_settled(map.data());
    if (map[0].was_brief) return map;
    earlier = std::exchange(members, {});
    map = add(search.members(false));
  }
  // Slow growth under fast swings shows only over a long window, even where the whole state is
  // seen.
  const auto is_beaten = [&](const Candidate& other) {
    return other.kind == "map" || !other.ties(map[0]);
  };
  if (!map.empty() && !map[0].exponents.empty() && members.back().is_long &&
      members.back().view->factor > 1 && problem.grid.dimension() > 1 &&
      std::ranges::all_of(contest.candidates, is_beaten) &&
      map[0].errors[0] > kDoubtfulError * map[0].exponents[0])
    return add(search.long_windows(members[0]));
  return map;
}

}  // namespace nearflow
