// Ensembles of runs under process noise and draws of the parameters.
#include "forecast/model_forecaster.hpp"

#include <algorithm>
#include <cmath>

#include "dynamics/paths.hpp"
#include "models/equations_model.hpp"

namespace nearflow {

namespace {

/// In standard deviations of the data. A run beyond it has escaped.
constexpr double kEscapeRadius = 100;

/// The mean of an input over a step's rows. Past its last row it stays level.
double input_in_step(const Points& rows, int column, int step, int factor) {
  double sum = 0;
  for (int i = step * factor; i < (step + 1) * factor; ++i)
    sum += rows[std::min<std::size_t>(i, rows.size() - 1)][column];
  return sum / factor;
}

/// The model under each draw of its parameters.
std::vector<StoredModel> drawn_models(const StoredModel& stored, const Points& draws, int most) {
  std::vector<StoredModel> models;
  for (std::size_t k = 0; k < std::min<std::size_t>(most, draws.size()); ++k) {
    Equations own = *equations_of(stored);
    for (int i = 0; auto& parameter : own.parameters) parameter.second = draws[k][i++];
    models.push_back(model_of(own, stored.scaling, stored.dt));
  }
  return models;
}

/// One step. Run i takes model i % their number.
Points advance(const std::vector<StoredModel>& models, Points states, double length, int substeps,
               Random& random, Backend& backend, const Executor& executor) {
  // Paths draw their noise from one stream.
  const Executor threads = models[0].model->diffusion ? executor.on_one_thread() : executor;
  threads.for_each(static_cast<int>(models.size()), [&](int k) {
    const Dynamics& model = *models[k].model;
    const Points own = states.every(models.size(), k);
    const Points next =
        model.diffusion
            ? sample_paths(
                  model, own,
                  {1, length * models[k].dt,
                   static_cast<int>(std::min(1e6, std::ceil(length * substeps))), kEscapeRadius},
                  random, executor)
                  .every(2, 1)
            : model.rollout(own,
                            {1, length * models[k].dt,
                             with_budget({}, static_cast<int>(std::min(1e4, std::ceil(length)))),
                             kEscapeRadius},
                            backend, executor);
    for (std::size_t i = 0; i < next.size(); ++i)
      std::ranges::copy(next[i], states[k + i * models.size()].begin());
  });
  return states;
}

}  // namespace

Points ModelForecaster::run(Points states, const std::vector<AnalysisState>& starts,
                            const std::vector<Points>& inputs, int steps, Random& random,
                            const Executor& executor) const {
  const int n = states.dimension;
  const auto runs = static_cast<int>(states.size());
  const int members = runs / static_cast<int>(starts.size());
  const bool has_draws = members > 1 && starts[0].departures.size() > 0;
  const std::vector<StoredModel> models =
      has_draws ? drawn_models(stored, draws, runs) : std::vector{stored};
  const Range driven = stored.model->inputs();
  const double late = lags > 1 ? 1 : stored.model->time_of_inputs();
  const auto backend = make_cpu_backend(executor);
  Points result = Points::zeros(std::size_t(runs) * steps, columns());
  // The solver wraps an angle, but the mean of a forecast's runs needs it to go on.
  const Cycles& cycles = stored.model->cycles;
  Points unwrapped = states;
  // A system that drifts may really leave, so such a run counts as infinitely far on its side.
  const bool may_leave = cycles.ends_in_time && std::isinf(cycles.periods.back());
  for (int step = -lag; step < steps; ++step) {
    for (int k = 0; k < runs; ++k) {
      for (int c = 0; c < driven.count; ++c) {
        const int at = driven.first + c;
        const auto input = [&](int when) {
          return when < 0 ? starts[k / members].state[at]
                          : stored.to_model(
                                input_in_step(inputs[k / members], c, when, readout.factor), at);
        };
        states[k][at] = late * input(step) + (1 - late) * input(step - 1);
      }
    }
    // An escaped run stays where it is put, outside the radius, and so is lost again at every step.
    for (double& value : states.values) value = std::isnan(value) ? kEscapeRadius : value;
    std::vector<bool> lost(runs);
    for (int k = 0; k < runs; ++k) lost[k] = states[k][0] == kEscapeRadius;
    states = advance(models, cycles.wrapped(std::move(states)), starts[0].step(step),
                     (has_draws ? 2 : 1) * std::max(1, substeps), random, *backend, executor);
    for (int k = 0; k < runs; ++k) {
      for (int i = 0; i < n; ++i) {
        if (lost[k]) states[k][i] = NAN;
        if (k % members > 0 && process_noise[i] > 0)
          states[k][i] +=
              inflation * process_noise[i] * std::sqrt(starts[0].step(step)) * random.normal();
        double& last = unwrapped[k][i];
        last = may_leave && std::isnan(states[k][i]) ? std::copysign(INFINITY, last)
               : cycles.has(i) ? last + std::remainder(states[k][i] - last, cycles.periods[i])
                               : states[k][i];
      }
      for (int c = 0; c < columns() && step >= 0; ++c)
        result[std::size_t(k) * steps + step][c] = stored.to_data(unwrapped[k][shown[c]], shown[c]);
    }
  }
  return result;
}

Record ModelForecaster::save(const AnalysisState& last) const {
  Record record = ColumnForecaster::save(last);
  record.put("coordinates", std::vector<double>(shown.begin(), shown.end()));
  record.put("lag", lag);
  record.put("process_noise", process_noise);
  record.put("noise/measurement", noise.measurement);
  record.put("noise/process", noise.process);
  record.put("noise/memory", noise.memory);
  if (!noise.proportion.empty()) record.put("noise/proportion", noise.proportion);
  record.put("substeps", substeps);
  record.put("lags", lags);
  if (last.departures.size() == 0) return record;
  record.put("draws", extents(draws.size(), draws.dimension), draws.values);
  record.put("shifts", extents(draws.size(), last.state.size()), last.departures.values);
  return record;
}

AnalysisState ModelForecaster::load(const Record& record) {
  AnalysisState last = ColumnForecaster::load(record);
  const std::size_t n = stored.model->dimension();
  shown.assign(record.values("coordinates").begin(), record.values("coordinates").end());
  lag = static_cast<int>(record.number("lag"));
  process_noise = record.finite("process_noise", {n});
  const std::size_t outputs = record.values("noise/measurement").size();
  noise = {record.finite("noise/measurement", {outputs}),
           record.finite("noise/process", {outputs})};
  noise.memory = record.number("noise/memory");
  if (record.arrays.contains("noise/proportion"))
    noise.proportion = record.finite("noise/proportion", {outputs});
  substeps = static_cast<int>(record.number("substeps"));
  lags = static_cast<int>(record.number("lags"));
  if (const Equations* equations = equations_of(stored);
      equations != nullptr && record.arrays.contains("draws")) {
    const std::size_t size = equations->parameters.size();
    const std::size_t count = record.values("shifts").size() / n;
    draws = {static_cast<int>(size), record.finite("draws", {count, size})};
    last.departures = {static_cast<int>(n), record.finite("shifts", {count, n})};
  }
  return last;
}

}  // namespace nearflow
