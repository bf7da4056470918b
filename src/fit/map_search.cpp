#include "fit/map_search.hpp"

namespace nearflow {
namespace {

/// Averaging stops where it would leave fewer samples.
constexpr int kLeastSamples = 150;
/// Under this many values, the maps are small, and are chosen by their evidence alone.
constexpr int kFewValues = 450;
/// What a further lag, a transform or coloured noise must gain in cost, since two fits of one
/// design differ by as much.
constexpr double kClearGain = 0.04;
/// A few noisy points can hardly tell observation noise from process noise. So a map that needs
/// none of the second may give up this share of what the best gains over linear noise.
constexpr double kShareForDeterminism = 0.25;

struct Seat {
  double samples_in_cycle;
  int lags;
  bool is_large;
};

/// Fine samples see fast detail, and need a long window to unfold the attractor. Coarse ones show
/// slow growth more surely, and need a sharper map. Their faults differ, so their agreement means
/// something.
std::vector<Seat> seats_for(int outputs) {
  if (outputs == 1) return {{16, 18, true}, {10, 10, false}, {4, 10, false}};
  if (outputs == 2) return {{10, 6, true}, {6.3, 3, false}, {4, 4, false}};
  const int lags = outputs <= 5 ? 3 : 2;
  return {{6.3, lags, true}, {10, 1, false}, {2.5, lags, true}};
}

class Search {
 public:
  Search(const Problem& problem, int factor, const Executor& executor)
      : problem_(problem),
        executor_(executor),
        fixed_factor_(factor),
        rows_(static_cast<int>(problem.grid.files.size())),
        outputs_(problem.grid.dimension()),
        channels_(outputs_ + static_cast<int>(problem.grid.input_names.size())) {}

  std::vector<PanelMember> members() const {
    const int factor = scouting_factor();
    const int least_lags = problem_.period < 12 || outputs_ > 2 ? 1 : 6 / outputs_;
    if (channels_ > kMostChannelsOfMap || rows_ / factor < kLeastRows / 2 ||
        !runs_suffice(factor, least_lags))
      return {};
    return problem_.hold_out == 0 || rows_ / factor * outputs_ < kFewValues
               ? for_short_series(factor)
               : for_long_series(factor);
  }

  std::vector<PanelMember> long_windows(const PanelMember& like) const {
    constexpr int kNumbersInWindow = 24;
    return seated(
        {{4, kNumbersInWindow / outputs_, true}, {2.5, kNumbersInWindow / outputs_, true}},
        like.view->bent().power, like.design.coloured);
  }

 private:
  int factor_for(double samples_in_cycle) const {
    if (fixed_factor_ > 0) return fixed_factor_;
    return std::max(1, std::min(static_cast<int>(std::lround(problem_.period / samples_in_cycle)),
                                rows_ / kLeastSamples));
  }

  int scouting_factor() const { return factor_for(outputs_ <= 2 ? 10 : 6.3); }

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
      auto view = std::make_shared<MapView>(problem_, factor, power);
      if (view->bent().power == power) views.push_back(view);
    }
    return views;
  }

  void fit_all(std::vector<PanelMember>& scouts) const {
    executor_.for_each(static_cast<int>(scouts.size()), [&](int i) {
      PanelMember& own = scouts[i];
      own.fit = own.fit ? own.fit->with_colour(executor_.on_one_thread())
                        : std::make_shared<MapFit>(problem_, own.view, own.design,
                                                   executor_.on_one_thread());
    });
  }

  /// Where much is left unexplained, the map may be sharply folded, and only some starts find that.
  void add_larger(std::vector<PanelMember>& scouts, const std::vector<int>& windows) const {
    constexpr int kStarts = 12;
    std::vector<PanelMember> larger;
    for (int start = 0; start < kStarts; ++start) {
      MapDesign design = scouts[0].design;
      design.lags = windows[windows.size() - 1 - start % std::min<std::size_t>(3, windows.size())];
      std::tie(design.first_units, design.second_units, design.first_noise, design.start) =
          std::tuple(6, 8, 0.12, std::ssize(scouts) + start);
      larger.push_back({scouts[0].view, design});
    }
    fit_all(larger);
    scouts.insert(scouts.end(), larger.begin(), larger.end());
    std::ranges::stable_sort(scouts, {}, &PanelMember::cost);
  }

  std::vector<PanelMember> for_short_series(int factor) const {
    constexpr int kTightened = 12;
    constexpr double kUnexplained = 0.1;
    constexpr std::size_t kKept = 3;
    std::vector<int> windows = channels_ == 1 ? std::vector{1, 2, 3, 4} : std::vector{1, 2};
    if (channels_ == 1 && problem_.period / factor > 7) windows = {1, 2, 4, 6};
    while (!runs_suffice(factor, windows.back())) windows.pop_back();
    std::vector<PanelMember> scouts;
    for (const auto& view : views_at(factor)) {
      for (const int lags : windows) {
        // The noise may be small or large, and the fit finds it best from near by.
        for (const auto& [second_units, noise] :
             {std::pair(0, 0.03), {0, 0.25}, {4, 0.03}, {4, 0.25}})
          scouts.push_back(
              {view,
               {lags, 2 + 2 * std::min(3, lags * channels_), second_units, windows.back(),
                2 * kFewValues, 60, noise, false, static_cast<int>(scouts.size())}});
      }
    }
    fit_all(scouts);
    std::ranges::stable_sort(scouts, {}, &PanelMember::cost);
    if (!std::isfinite(scouts[0].cost())) return {};
    if (scouts[0].fit->evidence().is_nonlinear() &&
        scouts[0].fit->estimate.process_noise[0] > kUnexplained)
      add_larger(scouts, windows);
    const double gain = std::fmax(0, scouts[0].fit->evidence().linear_noise - scouts[0].cost());
    scouts.resize(std::min<std::size_t>(kTightened, scouts.size()));
    std::vector<PanelMember> tight = scouts;
    executor_.for_each(static_cast<int>(tight.size()), [&](int i) {
      tight[i].fit = tight[i].fit->tightened(executor_.on_one_thread());
      tight[i].credit = kShareForDeterminism * gain;
    });
    scouts.insert(scouts.end(), tight.begin(), tight.end());
    std::ranges::stable_sort(scouts, {}, &PanelMember::cost);
    scouts.resize(kKept);
    return scouts;
  }

  std::vector<PanelMember> for_long_series(int factor) const {
    const std::vector<std::shared_ptr<const MapView>> views = views_at(factor);
    const int lags = lags_that_fit(std::max(outputs_ <= 5 ? 2 : 1, 8 / outputs_), factor);
    // Each choice is tried alone. A series with few rows to its cycle may be that of a map.
    std::vector<PanelMember> scouts;
    const auto add_scout = [&](const auto& view, int own_lags) {
      scouts.push_back({view, {own_lags, 6 + outputs_, 8, lags, 2000 + 300 * outputs_, 15}});
    };
    for (const auto& view : views) add_scout(view, lags);
    for (int few = 1; factor == 1 && few < lags && few * outputs_ <= std::max(3, outputs_); ++few)
      add_scout(views[0], few);
    fit_all(scouts);
    const auto transformed = std::ranges::min_element(
        scouts.begin(), scouts.begin() + std::ssize(views), {}, [&](const PanelMember& scout) {
          return scout.cost() + (scout.view == views[0] ? 0 : kClearGain);
        });
    if (!std::isfinite(transformed->cost())) return {};
    std::vector<PanelMember> with_colour{*transformed};
    fit_all(with_colour);
    const bool coloured = with_colour[0].cost() < transformed->cost() - kClearGain &&
                          with_colour[0].fit->estimate.noise_memory > 0.2;

    std::vector<Seat> seats = seats_for(outputs_);
    // A few lags that do as well as many are the state of a map.
    const auto few = std::find_if(
        scouts.begin() + std::ssize(views), scouts.end(),
        [&](const PanelMember& scout) { return scout.cost() < scouts[0].cost() + kClearGain; });
    if (few != scouts.end())
      seats = {{INFINITY, few->design.lags, false},
               {INFINITY, few->design.lags, true},
               {INFINITY, few->design.lags + 1, false}};
    return seated(seats, transformed->view->bent().power, coloured);
  }

  std::vector<PanelMember> seated(const std::vector<Seat>& seats, double power,
                                  bool coloured) const {
    const int factor = scouting_factor();
    std::vector<PanelMember> members;
    for (const Seat& seat : seats) {
      const int own = runs_suffice(factor_for(seat.samples_in_cycle), seat.lags)
                          ? factor_for(seat.samples_in_cycle)
                          : std::min(factor, factor_for(seat.samples_in_cycle));
      const int values = rows_ / own * outputs_;
      const int growth = values < 900 ? -3 : (seat.is_large && values >= 1500 ? 3 : 0);
      const int own_lags =
          lags_that_fit(std::min(seat.lags, std::max(6 / outputs_, values / 40 / outputs_)), own);
      members.push_back({std::make_shared<MapView>(problem_, own, power),
                         {own_lags, 9 + std::min(outputs_, 2) + growth, 14 + 4 * growth / 3,
                          own_lags, growth > 0 || outputs_ > 1 ? 6000 : 5000,
                          (outputs_ == 1 ? 45 : 30) + 5 * std::max(0, growth), 0, coloured,
                          1 + static_cast<int>(members.size())}});
    }
    return members;
  }

  const Problem& problem_;
  const Executor& executor_;
  const int fixed_factor_, rows_, outputs_, channels_;
};

}  // namespace

std::vector<PanelMember> further_maps(const Problem& problem, const std::vector<PanelMember>& panel,
                                      const MapResult& result, int factor) {
  constexpr double kDoubtfulError = 0.3;
  const bool is_of_flow = !std::isnan(panel[0].forecast_error) && panel.back().view->factor > 1;
  if (!is_of_flow || problem.grid.dimension() < 2 || result.evidence.repeats() ||
      !result.evidence.is_nonlinear() ||
      result.candidate.errors[0] < kDoubtfulError * result.candidate.exponents[0])
    return {};
  return Search(problem, factor, Executor()).long_windows(panel[0]);
}

std::vector<PanelMember> choose_maps(const Problem& problem, int factor, const Executor& executor) {
  return Search(problem, factor, executor).members();
}

}  // namespace nearflow
