#include "fit/problem.hpp"

#include "signal/gaps.hpp"
#include "signal/oscillation.hpp"

namespace nearflow {

Problem::Problem(const Recording& described, const FitPlan& asked, const FitSettings& chosen)
    : rows(described),
      plan(asked),
      settings(chosen),
      grid(bridge_gaps(rows, longest_gap(rows.samples_per_timescale()))),
      scaling(rows.scaling()),
      period(rows.samples_per_timescale()),
      oscillation(strongest_period(with_gaps_filled(means(1)))),
      hold_out(plan.hold_out),
      stretches(rows.held_out_stretches(hold_out)) {
  constexpr double kLeastCyclesToHoldOut = 15;
  if (std::ssize(rows.files) <
      std::lround(std::max<double>(kLeastRowsOfFlow, kLeastCyclesToHoldOut * period)))
    hold_out = 0;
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

Series Problem::windows(const Series& rows, const std::vector<Range>& pasts) {
  Series all = rows.part({});
  for (const Range& past : pasts)
    all.append(Series::of_equal_runs(rows.points.part(past), past.count));
  return all;
}

std::vector<Points> Problem::inputs_after(const std::vector<Range>& pasts, int ahead) const {
  std::vector<Points> inputs;
  for (std::size_t i = 0; i < pasts.size() && !grid.input_names.empty(); ++i)
    inputs.push_back(grid.inputs.part({pasts[i].end(), ahead}));
  return inputs;
}

Series Problem::means(int factor) const {
  return means_from_end({scaling.standardise(grid.series().points), grid.series().runs}, factor);
}

Series at_most(const Series& series, int most) {
  const auto size = static_cast<double>(series.points.size());
  return size <= most ? series
                      : hold_out(series, 1 - most / size, std::clamp(most / 400, 1, 8)).kept;
}

}  // namespace nearflow
