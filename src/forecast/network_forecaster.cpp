// A network's flow along some rows, in delay coordinates if it has them (Takens 1981).
#include "forecast/network_forecaster.hpp"

#include <fmt/format.h>

#include "estimation/following.hpp"
#include "forecast/cleaned_rows.hpp"
#include "signal/gaps.hpp"

namespace nearflow {

NetworkForecaster::NetworkForecaster(StoredModel model, int columns, int thin, int embedding_delay)
    : embedding_{model.model->dimension(), embedding_delay} {
  stored = std::move(model);
  readout = {thin, {}, std::vector(columns, 0.0)};
  const int last_whole = embedding_.dimension / columns - 1;
  shown = Range{last_whole * columns, columns}.indices();
  lag = embedding_.span(columns) - last_whole * embedding_delay;
}

Shadow NetworkForecaster::cleaned(const Series& data, const Noise* known, int rounds,
                                  const Executor& executor) const {
  Shadow shadow = first_shadow(data);
  if (known != nullptr) {
    shadow.noise.measurement = known->measurement;
    shadow.noise.process = known->process;
  }
  for (int round = 0; round < rounds; ++round)
    shadow = refine(std::move(shadow), *stored.model, data, {stored.dt}, Team::alone(), executor);
  return shadow;
}

Series NetworkForecaster::states_of(const Series& rows) const {
  Series states = embedding_.apply(means_from_end(with_gaps_filled(rows), readout.factor));
  states.points = stored.scaling.standardise(std::move(states.points));
  return states;
}

Series NetworkForecaster::means_of(const Series& states) const {
  const int span = embedding_.span(columns());
  const Points restored = stored.scaling.restore(states.points);
  Series means{{columns(), {}}, {}};
  for (const Range& run : states.runs) {
    means.runs.push_back({static_cast<int>(means.points.size()), run.count + span});
    for (int i = 0; i < run.count + span; ++i) {
      for (int c = 0; c < columns(); ++c) {
        // The last means show only in the delayed coordinates of the last states.
        const int late = std::max(0, i - run.count + 1);
        const int delays = std::min(divide_up(late, std::max(1, embedding_.delay)),
                                    (embedding_.dimension - 1 - c) / columns());
        const int state = std::clamp(i - delays * embedding_.delay, 0, run.count - 1);
        means.points.values.push_back(restored[run.first + state][delays * columns() + c]);
      }
    }
  }
  return means;
}

Series NetworkForecaster::means_for(const Series& rows, const Series& states) const {
  const Series own = means_of(states);
  Series means = means_from_end(with_gaps_filled(rows), readout.factor);
  auto next = own.runs.begin();
  for (const Range& run : means.runs) {
    if (next != own.runs.end() && next->count == run.count)
      std::ranges::copy(own.points.part(*next++).values, means.points[run.first].data());
  }
  return means;
}

std::vector<AnalysisState> NetworkForecaster::analyse(const Series& rows, std::vector<Range> pasts,
                                                      const Noise& known, bool uncertain,
                                                      const Executor& executor) const {
  // The smoother remembers less than a time scale.
  const int needed = least_past() + static_cast<int>(std::max(24.0, period / 2));
  for (Range& past : pasts)
    past = {past.end() - std::min(past.count, needed), std::min(past.count, needed)};
  const Series data = states_of(windows(rows, pasts));
  const Series states{cleaned(data, &known, 2, executor).states, data.runs};
  const Series means = means_of(states);
  const GivenLaw field(*stored.model, stored.dt);
  std::vector<AnalysisState> analyses;
  for (std::size_t i = 0; i < data.runs.size(); ++i) {
    const Range run = data.runs[i];
    const JointEstimate own{{}, states.part(run), known};
    const RowMatrix root = uncertain ? square_root(field.defects().covariance_of_last(
                                           data.part(run), own, embedding_.dimension))
                                     : Eigen::MatrixXd();
    analyses.push_back(
        {states.points.part({run.end() - 1, 1}).values,
         {root.data(), root.data() + root.size()},
         means.points.part({means.runs[i].end() - Readout::kHalfWidth, Readout::kHalfWidth})});
  }
  return analyses;
}

Assimilation NetworkForecaster::follow(const Measurements& grid, const Executor& executor) const {
  const Series& rows = grid.series();
  require_rows(grid, least_past());
  const Series data = states_of(rows);
  const Shadow shadow = cleaned(data, &noise, 4, executor);
  const Series means = means_for(rows, {shadow.states, data.runs});
  const auto own = std::make_shared<NetworkForecaster>(*this);
  if (readout.weights.empty()) own->readout = Readout::fit(rows, means, readout.factor);
  Assimilation result{own};
  // A few rows cannot show their noise.
  const bool shows_noise = static_cast<double>(data.points.size()) * readout.factor > 2 * period;
  if (shows_noise) result.misfit = misfit_of(noise, shadow.noise, period / readout.factor);
  result.cleaned = cleaned_rows(rows, means, own->readout);
  if (const auto past = last_rows(rows, least_past()))
    result.analysis =
        analyse(rows, {*past}, shows_noise ? shadow.noise : noise, true, executor).at(0);
  return result;
}

Record NetworkForecaster::save(const AnalysisState& last) const {
  Record record = ModelForecaster::save(last);
  record.put("delay", embedding_.delay);
  return record;
}

AnalysisState NetworkForecaster::load(const Record& record) {
  embedding_ = {stored.model->dimension(), static_cast<int>(record.number("delay"))};
  return ModelForecaster::load(record);
}

}  // namespace nearflow
