// Ensembles from an analysis state, and their calibration by multiplicative inflation.
#include "forecast/column_forecaster.hpp"

#include <fmt/format.h>
#include <algorithm>
#include <cmath>

#include "core/error.hpp"
#include "forecast/cleaned_rows.hpp"
#include "signal/gaps.hpp"
#include "signal/latent.hpp"
#include "signal/own_times.hpp"

namespace nearflow {

/// Noisier channels leave more, but it stays white.
static std::string misfit_of_channels(const Mixing& mixing, const Series& channels) {
  constexpr double kMostGrowth = 0.15;
  const Mixing::Rest rest = mixing.rest_of(channels);
  return rest.correlation * rest.size * rest.size >
                 2 * mixing.correlation + kMostGrowth + 3 / std::sqrt(channels.points.values.size())
             ? "its columns are other mixtures than those of the fitted recording"
             : "";
}

void ColumnForecaster::require_rows(const Measurements& grid, int least) {
  if (grid.series().longest_run() < least)
    throw InputError(fmt::format("too little data: this model needs a run of {} rows", least));
}

std::optional<Range> ColumnForecaster::last_rows(const Series& grid, int least) const {
  const Range run = grid.runs.back();
  if (run.count < least) return {};
  const int count = std::min(run.count, std::max(rows_of_past(period), least));
  return Range{run.end() - count, count};
}

Assimilation ColumnForecaster::assimilate(Measurements measured, const Executor& executor) const {
  const std::string of_channels = mixing ? misfit_of_channels(*mixing, measured.series()) : "";
  if (mixing) measured = in_latent_variables(std::move(measured), mixing);
  Measurements grid = takes_any_steps() && measured.needs_own_times()
                          ? with_nodes(*measured.as_measured, longest_gap(period), measured.dt)
                          : bridge_gaps(measured, longest_gap(period));
  if (!grid.series().times.empty())
    std::tie(grid.dt, grid.clock_step) = std::tie(measured.dt, measured.clock_step);
  Assimilation result = follow(grid, executor);
  if (!of_channels.empty()) result.misfit = of_channels;
  if (mends_rows || !result.misfit.empty()) {
    const std::string warning = mend_cleaned_rows(grid, noise_is_coloured, result.cleaned);
    if (!warning.empty()) result.notes.push_back(warning);
  }
  if (mixing) result.cleaned = mixing->restore(result.cleaned);
  drop_nodes(grid, {&result.cleaned, &result.states});
  result.grid = std::move(grid);
  return result;
}

Points ColumnForecaster::samples(const std::vector<AnalysisState>& starts,
                                 const std::vector<Points>& inputs, int members, int steps,
                                 const Executor& executor) const {
  if (starts.size() > 1 && !starts[0].steps.empty())
    return samples_at_own_times(starts, inputs, members, steps, executor);
  const auto n = static_cast<int>(starts[0].state.size());
  Random random(0, Purpose::kForecast);
  Points states(n, {});
  for (int own = 0; own < members * std::ssize(starts); ++own) {
    const AnalysisState& start = starts[own / members];
    states.push_back(start.state);
    for (int j = 0; j < n && own % members > 0 && !start.root.empty(); ++j) {
      const double draw = inflation * random.normal();
      for (int i = 0; i < n; ++i) states[own][i] += start.root[i * n + j] * draw;
      if (start.departures.size() > 0)
        states[own][j] += start.departures[own % start.departures.size()][j];
    }
  }
  return run(std::move(states), starts, inputs, steps, random, executor);
}

Points ColumnForecaster::samples_at_own_times(std::vector<AnalysisState> starts,
                                              const std::vector<Points>& inputs, int members,
                                              int steps, const Executor& executor) const {
  // With so many steps to a time scale, runs can go side by side in even ones, and be interpolated.
  constexpr double kResolved = 16;
  std::vector<std::vector<double>> leads(starts.size(), std::vector<double>(steps));
  double longest = 0;
  for (std::size_t i = 0; i < starts.size(); ++i) {
    for (int k = 0; k < steps; ++k) leads[i][k] = (k > 0 ? leads[i][k - 1] : 0) + starts[i].step(k);
    longest = std::max(longest, leads[i].back());
  }
  Points all(columns(), {});
  if (period < kResolved || !inputs.empty() || longest > 4 * steps) {
    std::vector<Points> parts(starts.size());
    executor.for_each(static_cast<int>(starts.size()), [&](int i) {
      parts[i] = samples({starts[i]}, inputs.empty() ? inputs : std::vector{inputs[i]}, members,
                         steps, executor);
    });
    for (const Points& part : parts) all.push_back(part.values);
    return all;
  }
  for (AnalysisState& start : starts) start.steps.clear();
  const int count = static_cast<int>(longest) + 2;
  const Points even = samples(starts, inputs, members, count, executor);
  std::vector<double> times(count + 1);
  std::iota(times.begin(), times.end(), 0);
  for (int k = 0; k < members * std::ssize(starts); ++k) {
    const Points& history = starts[k / members].history;
    Points run = history.part({static_cast<int>(history.size()) - 1, 1});
    run.push_back(even.part({k * count, count}).values);
    all.push_back(interpolated_at(times, run, leads[k / members]).values);
  }
  return all;
}

std::vector<Points> ColumnForecaster::rows(const std::vector<AnalysisState>& starts,
                                           const std::vector<Points>& inputs, int members,
                                           int count, const Executor& executor) const {
  const int steps = divide_up(count, readout.factor) + Readout::kHalfWidth + 1;
  const Points all = samples(starts, inputs, members, steps, executor);
  std::vector<Points> runs(members * starts.size());
  for (int k = 0; k < std::ssize(runs); ++k) {
    Points means = starts[k / members].history;
    means.push_back(all.part({k * steps, steps}).values);
    runs[k] =
        readout.rows_of(means, steps * readout.factor).part({starts[k / members].early, count});
  }
  return runs;
}

std::vector<Points> ColumnForecaster::expected(const std::vector<AnalysisState>& starts,
                                               const std::vector<Points>& inputs, int count,
                                               const Executor& executor) const {
  constexpr int kPaths = 8;
  if (!stored.model || !stored.model->diffusion) return rows(starts, inputs, 1, count, executor);
  const std::vector<Points> paths = rows(starts, inputs, kPaths, count, executor);
  std::vector<Points> means(starts.size(), Points::zeros(count, columns()));
  for (std::size_t k = 0; k < paths.size(); ++k) {
    for (std::size_t i = 0; i < paths[k].values.size(); ++i)
      means[k / kPaths].values[i] += paths[k].values[i] / kPaths;
  }
  return means;
}

void ColumnForecaster::sample(const AnalysisState& from, const Points& inputs, int count,
                              const Visit& visit, const Executor& executor) const {
  // Fewer for a very long or wide forecast.
  const int width = mixing ? static_cast<int>(mixing->mean.size()) : columns();
  const auto members =
      static_cast<int>(std::clamp(kMostValues / 5 / (1.0 + count) / width, 20.0, most_members()));
  const std::vector<Points> runs = rows({from}, {inputs}, members, count, executor);
  Random random(0, Purpose::kForecast, 1);
  const auto add_errors = [&](Points& drawn, const auto& errors) {
    for (std::size_t i = 0; i < drawn.values.size(); ++i) {
      if (errors[i % drawn.dimension] > 0)
        drawn.values[i] += errors[i % drawn.dimension] * random.normal();
    }
  };
  std::vector<double> of_mixing(width);
  for (int c = 0; mixing && c < width; ++c) of_mixing[c] = mixing->error(c);
  for (int row = 0; row < count; ++row) {
    Points drawn(columns(), {});
    for (const Points& own : runs) drawn.push_back(own[row]);
    add_errors(drawn, readout.error);
    if (mixing) add_errors(drawn = mixing->restore(drawn), of_mixing);
    visit(drawn);
  }
}

void ColumnForecaster::calibrate(const std::vector<AnalysisState>& starts,
                                 const std::vector<Points>& inputs,
                                 const std::vector<Points>& truths, const Executor& executor) {
  // A twentieth value that is drawn like 19 others lies between their least and their greatest nine
  // times in ten.
  constexpr int kMembers = 1 + 19;
  if (starts.empty()) return;
  const auto steps = static_cast<int>(truths[0].size());
  const auto coverage = [&](double log_inflation) {
    inflation = std::exp(log_inflation);
    const Points all = samples(starts, inputs, kMembers, steps, executor);
    const std::size_t size = truths[0].values.size();
    double held = 0;
    for (std::size_t i = 0; i < starts.size() * size; ++i) {
      bool below = false;
      bool above = false;
      for (int member = 1; member < kMembers; ++member) {
        const double excess = all.values[(i / size * kMembers + member) * size + i % size] -
                              truths[i / size].values[i % size];
        below |= excess < 0;
        above |= excess > 0;
      }
      held += below && above ? 1 : 0;
    }
    return held / static_cast<double>(starts.size() * size);
  };
  constexpr double kRung = 0.7;
  // The cleaned states are closer to a model's forecast than the true ones are, so it has a floor.
  double tried = -kRung;
  double found = coverage(tried);
  for (int rung = 0; rung < 6 && found < kCoverage; ++rung) {
    const double before = std::exchange(found, coverage(tried + kRung));
    if (found < before) break;  // More noise only throws runs off the attractor.
    tried += found >= kCoverage ? kRung * (kCoverage - before) / (found - before) : kRung;
  }
  inflation = std::exp(tried);
}

Record ColumnForecaster::save(const AnalysisState& last) const {
  Record record;
  if (mixing) record.include("mixing/", mixing->to_record());
  record.include("readout/", readout.to_record());
  record.put("inflation", inflation);
  record.put("period", period);
  record.put("column_noise", column_noise);
  record.put("mends_rows", mends_rows ? 1 : 0);
  record.put("noise_is_coloured", noise_is_coloured ? 1 : 0);
  if (last.state.empty()) return record;
  record.put("state", last.state);
  record.put("root", extents(last.state.size(), last.state.size()), last.root);
  record.put("history", extents(last.history.size(), columns()), last.history.values);
  return record;
}

AnalysisState ColumnForecaster::load(const Record& record) {
  if (const Record own = record.part("mixing/"); !own.arrays.empty())
    mixing = std::make_shared<Mixing>(Mixing::from_record(own));
  readout = Readout::from_record(record.part("readout/"));
  period = record.number("period");
  column_noise = record.values("column_noise");
  mends_rows = record.number("mends_rows") != 0;
  noise_is_coloured = record.number("noise_is_coloured") != 0;
  if (!record.arrays.contains("state")) return {};
  const std::size_t n = stored.model ? stored.model->dimension() : record.values("state").size();
  return {record.finite("state", {n}),
          record.finite("root", {n, n}),
          {columns(), record.values("history")}};
}

}  // namespace nearflow
