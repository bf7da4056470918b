// A recording, the plan and the settings, as all families see them.
#include "fit/problem.hpp"

#include "fit/calibration.hpp"
#include "fit/family.hpp"
#include "signal/gaps.hpp"
#include "signal/oscillation.hpp"
#include "signal/own_times.hpp"

namespace nearflow {

static double share_to_hold_out(const Problem& problem, std::size_t rows) {
  constexpr double kLeastCycles = 15;
  return static_cast<double>(rows) >=
                 std::round(std::max<double>(kLeastRowsOfFlow, kLeastCycles * problem.period))
             ? problem.plan.hold_out
             : 0;
}

Problem::Problem(const Recording& described, const FitPlan& asked, const FitSettings& chosen,
                 const FitProgress& report, const Executor& executor)
    : rows(described),
      plan(asked),
      settings(chosen),
      progress(report),
      families(rows.is_on_grid() ? &families_of_grids()
               : rows.dimension() + std::ssize(rows.input_names) > kMaxDimension
                   ? &families_of_many()
                   : &families_of_columns()),
      period(rows.samples_per_timescale()) {
  if (rows.is_on_grid()) {
    grid = rows;
    cycles = size() / period * rows.space.sites();
    return;
  }
  grid = bridge_gaps(rows, longest_gap(period));
  scaling = rows.scaling();
  cycles = size() / period;
  stretches = rows.held_out_stretches(plan.hold_out);
  hold_out = share_to_hold_out(*this, rows.files.size());
  std::optional<Recording> bounded;
  if (!rows.angles.empty()) bounded.emplace(rows).samples.series = rows.on_circles();
  executor.for_each(3, [&](int task) {
    if (task == 0) change = find_change(bounded ? *bounded : rows);
    if (task == 1) oscillation = strongest_period(with_gaps_filled(means(1)));
    if (task == 2) differences = find_differences(bounded ? *bounded : rows);
  });
  if (!rows.is_faithful) std::tie(change, oscillation) = std::pair(Change(), NAN);
  if (rows.needs_own_times())
    timed = std::make_shared<Problem>(*this, with_nodes(*rows.as_measured, longest_gap(period)));
}

Problem::Problem(const Problem& even, Measurements own) : Problem(even) {
  grid = std::move(own);
  timed.reset();
  is_at_own_times = true;
  scaling = grid.scaling();
  const double steps_in_row = rows.dt / grid.series().mean_step(grid.dt);
  period *= steps_in_row;
  oscillation *= steps_in_row;
  hold_out = share_to_hold_out(*this, grid.files.size());
}

std::vector<AnalysisState> Problem::with_steps(std::vector<AnalysisState> analyses,
                                               const std::vector<Range>& pasts, int ahead) const {
  for (std::size_t i = 0; i < pasts.size() && !grid.series().times.empty(); ++i) {
    for (int k = 0; k < ahead; ++k)
      analyses[i].steps.push_back(grid.series().step_after(pasts[i].end() - 1 + k, grid.dt) /
                                  grid.dt);
  }
  return analyses;
}

int Problem::origins() const {
  return std::clamp(calibrated::kOrigins * calibrated::kFewColumns / grid.dimension(),
                    calibrated::kOrigins / 6, calibrated::kOrigins);
}

int Problem::typical_run() const {
  double sum = 0;
  for (const Range& run : grid.series().runs) sum += 1.0 * run.count * run.count;
  return static_cast<int>(sum / size());
}

std::vector<Range> Problem::pasts(Range range, int ahead, int count) const {
  const int length = scored_past();
  std::vector<int> ends;
  for (const Range& run : grid.series().runs) {
    for (int end = std::max(range.first, run.first + length);
         end + ahead <= std::min(range.end(), run.end()); ++end)
      ends.push_back(end);
  }
  std::vector<Range> chosen(std::min<std::size_t>(count, ends.size()));
  for (std::size_t i = 0; i < chosen.size(); ++i)
    chosen[i] = {ends[i * ends.size() / chosen.size()] - length, length};
  return chosen;
}

std::vector<Points> Problem::inputs_after(const std::vector<Range>& pasts, int ahead) const {
  std::vector<Points> inputs;
  for (std::size_t i = 0; i < pasts.size() && !grid.input_names.empty(); ++i)
    inputs.push_back(grid.inputs.part({pasts[i].end(), ahead}));
  return inputs;
}

Series Problem::means(int factor) const {
  return means_from_end(grid.series().with(scaling.standardise(grid.series().points)), factor);
}

}  // namespace nearflow
