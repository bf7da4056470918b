#include "fit/forecaster.hpp"

#include "core/error.hpp"
#include "core/statistics.hpp"
#include "dynamics/grid/grid_dynamics.hpp"
#include "dynamics/grid/grid_equations.hpp"
#include "dynamics/paths.hpp"
#include "fields/grid_forecaster.hpp"
#include "models/equations_model.hpp"
#include "models/structural.hpp"
#include "signal/mixing.hpp"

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
Points advance(const std::vector<StoredModel>& models, Points states, int substeps, Random& random,
               Backend& backend, const Executor& executor) {
  for (std::size_t k = 0; k < models.size(); ++k) {
    const Dynamics& model = *models[k].model;
    const Points own = states.every(models.size(), k);
    const Points next =
        model.diffusion
            ? sample_paths(model, own, {1, models[k].dt, substeps, kEscapeRadius}, random, executor)
                  .every(2, 1)
            : model.rollout(own, {1, models[k].dt, {}, kEscapeRadius}, backend, executor);
    for (std::size_t i = 0; i < next.size(); ++i)
      std::ranges::copy(next[i], states[k + i * models.size()].begin());
  }
  return states;
}

}  // namespace

Points Forecaster::samples(const std::vector<Launch>& launches, const std::vector<Points>& inputs,
                           int members, int steps, Random random, const Executor& executor) const {
  const auto n = static_cast<int>(launches[0].state.size());
  const int runs = members * static_cast<int>(launches.size());
  const bool has_draws = members > 1 && launches[0].shifts.size() > 0;
  Points states(n, {});
  for (int run = 0; run < runs; ++run) {
    const Launch& launch = launches[run / members];
    states.push_back(launch.state);
    for (int j = 0; j < n && run % members > 0 && !launch.root.empty(); ++j) {
      const double draw = inflation * random.normal();
      for (int i = 0; i < n; ++i) states[run][i] += launch.root[i * n + j] * draw;
      if (has_draws) states[run][j] += launch.shifts[run % draws.size()][j];
    }
  }
  if (structural) return structural->run(states, steps, members > 1 ? inflation : 0, random);
  const std::vector<StoredModel> models =
      has_draws ? drawn_models(stored, draws, runs) : std::vector{stored};
  const Range driven = stored.model->inputs();
  const double late = lags > 1 ? 1 : stored.model->time_of_inputs();
  const auto backend = make_cpu_backend(executor);
  Points result = Points::zeros(std::size_t(runs) * steps, columns());
  // The solver wraps an angle, but the mean of a forecast's runs needs it to go on.
  const Cycles& cycles = stored.model->cycles;
  Points unwrapped = states;
  for (int step = -lag; step < steps; ++step) {
    for (int run = 0; run < runs; ++run) {
      for (int c = 0; c < driven.count; ++c) {
        const int at = driven.first + c;
        const auto input = [&](int when) {
          return when < 0 ? launches[run / members].state[at]
                          : stored.to_model(
                                input_in_step(inputs[run / members], c, when, readout.factor), at);
        };
        states[run][at] = late * input(step) + (1 - late) * input(step - 1);
      }
    }
    // An escaped run stays where it is put, outside the radius, and so is lost again at every step.
    for (double& value : states.values) value = std::isnan(value) ? kEscapeRadius : value;
    std::vector<bool> lost(runs);
    for (int run = 0; run < runs; ++run) lost[run] = states[run][0] == kEscapeRadius;
    states = advance(models, cycles.wrapped(std::move(states)),
                     (has_draws ? 2 : 1) * std::max(1, substeps), random, *backend, executor);
    for (int run = 0; run < runs; ++run) {
      for (int i = 0; i < n; ++i) {
        if (lost[run]) states[run][i] = NAN;
        if (run % members > 0 && process_noise[i] > 0)
          states[run][i] += inflation * process_noise[i] * random.normal();
        double& last = unwrapped[run][i];
        last = cycles.has(i) ? last + std::remainder(states[run][i] - last, cycles.periods[i])
                             : states[run][i];
      }
      for (int c = 0; c < columns() && step >= 0; ++c)
        result[std::size_t(run) * steps + step][c] =
            stored.to_data(unwrapped[run][shown[c]], shown[c]);
    }
  }
  return result;
}

std::vector<Points> Forecaster::rows(const std::vector<Launch>& launches,
                                     const std::vector<Points>& inputs, int members, int count,
                                     const Executor& executor) const {
  const int steps = divide_up(count, readout.factor) + Readout::kReach + (structural ? 1 : 0);
  const Points all = samples(launches, inputs, members, steps, {0, Purpose::kForecast}, executor);
  std::vector<Points> runs(members * launches.size());
  for (int run = 0; run < std::ssize(runs); ++run) {
    Points means = launches[run / members].history;
    means.push_back(all.part({run * steps, steps}).values);
    runs[run] =
        readout.rows_of(means, steps * readout.factor).part({launches[run / members].early, count});
  }
  return runs;
}

std::vector<Points> Forecaster::expected(const std::vector<Launch>& launches,
                                         const std::vector<Points>& inputs, int count,
                                         const Executor& executor) const {
  constexpr int kPaths = 8;
  if (!stored.model || !stored.model->diffusion) return rows(launches, inputs, 1, count, executor);
  const std::vector<Points> paths = rows(launches, inputs, kPaths, count, executor);
  std::vector<Points> means(launches.size(), Points::zeros(count, columns()));
  for (std::size_t run = 0; run < paths.size(); ++run) {
    for (std::size_t i = 0; i < paths[run].values.size(); ++i)
      means[run / kPaths].values[i] += paths[run].values[i] / kPaths;
  }
  return means;
}

/// The names of the parameters that were fitted, in the order of a law's weights.
static std::vector<std::string> parameters_of(const Equations& equations, const Record& record) {
  std::vector<std::string> names;
  for (const double index : record.values("fitted")) {
    if (!(index >= 0 && index < static_cast<double>(equations.parameters.size())))
      throw StorageError("its model has other parameters");
    names.push_back(std::next(equations.parameters.begin(), static_cast<int>(index))->first);
  }
  return names;
}

Launch launch_of(GridLaunch on_grid) {
  Launch launch;
  launch.on_grid = std::make_shared<GridLaunch>(std::move(on_grid));
  return launch;
}

Band Forecaster::band(const Launch& launch, const Points& inputs, int count,
                      const Executor& executor) const {
  if (on_grid) {
    GridBand own = on_grid->band(*launch.on_grid, count, executor);
    return {std::move(own.centre), std::move(own.low), std::move(own.high)};
  }
  // Fewer for a very long or wide forecast.
  constexpr double kMostDrawnValues = 5e6;
  const int width = mixing ? static_cast<int>(mixing->mean.size()) : columns();
  const int members =
      static_cast<int>(std::clamp(kMostDrawnValues / (1.0 + count) / width, 20.0, 500.0));
  const std::vector<Points> runs = rows({launch}, {inputs}, members, count, executor);
  const Points none = Points::zeros(count, width);
  Band band{none, none, none};
  Random random(0, Purpose::kForecast, 1);
  const auto outside = static_cast<int>((1 - kCoverage) / 2 * members - 0.5);
  for (int row = 0; row < count; ++row) {
    Points drawn(columns(), {});
    for (const Points& run : runs) {
      for (int c = 0; c < columns() && !std::isnan(run[row][0]); ++c)
        drawn.values.push_back(run[row][c] +
                               (readout.error[c] > 0 ? readout.error[c] * random.normal() : 0));
    }
    if (mixing) drawn = mixing->restore(drawn);
    // The system itself does not escape, so the runs that stay speak for it, while they are most.
    const auto size = static_cast<int>(drawn.size());
    const int skipped = outside * size / members;
    for (int c = 0; c < width; ++c) {
      band.low[row][c] = band.high[row][c] = band.centre[row][c] = NAN;
      if (2 * size <= members) continue;
      std::vector<double> values = drawn.coordinate(c);
      std::ranges::sort(values);
      const double centre = band.centre[row][c] = (values[(size - 1) / 2] + values[size / 2]) / 2;
      // The half width of a normal's band is 1.645 standard deviations.
      const double doubt = mixing ? 1.645 * mixing->error(c) : 0;
      band.low[row][c] = centre - std::hypot(centre - values[skipped], doubt);
      band.high[row][c] = centre + std::hypot(values[size - 1 - skipped] - centre, doubt);
    }
  }
  return band;
}

void Forecaster::calibrate(const std::vector<Launch>& launches, const std::vector<Points>& inputs,
                           const std::vector<Points>& truths, const Executor& executor) {
  // A twentieth value that is drawn like 19 others lies between their least and their greatest nine
  // times in ten.
  constexpr int kMembers = 1 + 19;
  if (launches.empty()) return;
  const auto steps = static_cast<int>(truths[0].size());
  const auto coverage = [&](double log_inflation) {
    inflation = std::exp(log_inflation);
    const Points all =
        samples(launches, inputs, kMembers, steps, {0, Purpose::kForecast}, executor);
    const std::size_t size = truths[0].values.size();
    double held = 0;
    for (std::size_t i = 0; i < launches.size() * size; ++i) {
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
    return held / static_cast<double>(launches.size() * size);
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

Record Forecaster::to_record(const Launch& launch) const {
  if (on_grid) return on_grid->to_record(*launch.on_grid);
  Record record;
  if (structural) {
    record.include("structural/", structural->to_record());
  } else {
    record.put("coordinates", std::vector<double>(shown.begin(), shown.end()));
    record.put("lag", lag);
    record.put("process_noise", process_noise);
  }
  if (draws.size() > 0) {
    record.put("draws", extents(draws.size(), draws.dimension), draws.values);
    record.put("shifts", extents(draws.size(), launch.state.size()), launch.shifts.values);
  }
  if (mixing) record.include("mixing/", mixing->to_record());
  record.include("filter/", filter);
  if (noise.outputs() > 0) {
    record.put("noise/measurement", noise.measurement);
    record.put("noise/process", noise.process);
    record.put("noise/memory", noise.memory);
    if (!noise.proportion.empty()) record.put("noise/proportion", noise.proportion);
    record.put("substeps", substeps);
    record.put("lags", lags);
  }
  record.put("inflation", inflation);
  record.include("readout/", readout.to_record());
  record.put("state", launch.state);
  record.put("root", extents(launch.state.size(), launch.state.size()), launch.root);
  record.put("history", extents(launch.history.size(), columns()), launch.history.values);
  return record;
}

std::pair<Forecaster, Launch> Forecaster::from_record(const Record& record,
                                                      const std::function<StoredModel()>& stored) {
  Forecaster own;
  if (record.arrays.contains("working_grid")) {
    own.stored = stored();
    if (own.stored.model->on_grid() == nullptr) throw StorageError("its model is on no grid");
    GridSystem system = own.stored.model->on_grid()->system();
    if (const Equations* equations = equations_of(own.stored))
      system = system_on_grid(*equations, parameters_of(*equations, record));
    auto [forecaster, launch] = GridForecaster::from_record(record, system);
    own.on_grid = std::make_shared<GridForecaster>(std::move(forecaster));
    return {std::move(own), launch_of(std::move(launch))};
  }
  own.inflation = record.number("inflation");
  own.readout = Readout::from_record(record.part("readout/"));
  std::size_t n = record.values("state").size();
  if (const Record rival = record.part("structural/"); !rival.arrays.empty()) {
    own.structural = std::make_shared<Structural>(Structural::from_record(rival, n, own.columns()));
  } else {
    own.stored = stored();
    n = own.stored.model->dimension();
    own.lag = static_cast<int>(record.number("lag"));
    own.process_noise = record.finite("process_noise", {n});
    if (record.arrays.contains("shown")) {
      // Earlier fits give the first coordinate, and how many there are.
      const std::vector<double>& place = record.finite("shown", {2});
      own.shown = Range{static_cast<int>(place[0]), static_cast<int>(place[1])}.indices();
    } else {
      own.shown.assign(record.values("coordinates").begin(), record.values("coordinates").end());
    }
  }
  own.filter = record.part("filter/");
  if (const Record mixing = record.part("mixing/"); !mixing.arrays.empty())
    own.mixing = std::make_shared<Mixing>(Mixing::from_record(mixing));
  if (const Record noise = record.part("noise/"); !noise.arrays.empty()) {
    const std::size_t outputs = noise.values("measurement").size();
    own.noise = {noise.finite("measurement", {outputs}), noise.finite("process", {outputs})};
    own.noise.memory = noise.number("memory");
    if (noise.arrays.contains("proportion"))
      own.noise.proportion = noise.finite("proportion", {outputs});
    own.substeps = static_cast<int>(record.number("substeps"));
    own.lags = static_cast<int>(record.number("lags"));
  }
  Launch launch{record.finite("state", {n}),
                record.finite("root", {n, n}),
                {own.columns(), record.values("history")}};
  if (const Equations* equations = equations_of(own.stored);
      equations != nullptr && record.arrays.contains("draws")) {
    const std::size_t size = equations->parameters.size();
    const std::size_t count = record.values("shifts").size() / n;
    own.draws = {static_cast<int>(size), record.finite("draws", {count, size})};
    launch.shifts = {static_cast<int>(n), record.finite("shifts", {count, n})};
  }
  return {std::move(own), std::move(launch)};
}

}  // namespace nearflow
