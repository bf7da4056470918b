// A local law with all that it takes to clean other rows and to forecast from them.
#include "forecast/grid_forecaster.hpp"

#include "core/error.hpp"
#include "dynamics/grid/grid_dynamics.hpp"
#include "dynamics/grid/grid_equations.hpp"
#include "models/equations_model.hpp"
#include "signal/grid/wiener.hpp"

namespace nearflow {
namespace {

constexpr double kTolerance = 3e-5;

/// The same law for other rows, whose grid may have another size.
GridForecaster for_rows(const GridForecaster& fitted, const Movie& movie) {
  GridForecaster own = fitted;
  std::vector<int> shape = movie.grid.shape;
  // Only a whole periodic field can be resampled.
  for (int axis = 0; axis < fitted.grid.axes() && !movie.is_open[0] && movie.share_seen() == 1;
       ++axis) {
    if (fitted.grid.is_field()) {
      const double length = movie.grid.spacing[axis] * shape[axis];
      shape[axis] = std::min(shape[axis],
                             fourier_size(static_cast<int>(
                                 std::ceil(length / fitted.known.form.grid.spacing[axis] - 1e-6))));
    }
  }
  own.grid = movie.grid;
  if (movie.is_open[0] && own.grid.ends.empty()) own.grid.ends = fitted.grid.ends;
  own.is_open = movie.is_open[0] && own.grid.ends.empty();
  own.known.form.grid = regridded(own.grid, shape);
  for (double& noise : own.known.noise.measurement) noise *= fitted.averaging() / own.averaging();
  return own;
}

double memory_on(const Movie& movie, const GridEstimate& known, const Executor& executor) {
  const Movie sample = movie.part(movie.sample(2e4));
  GridEstimate own = known;
  own.states.points =
      known.form.step > 0 ? interpolated(sample) : Wiener(sample, executor).smoothed;
  return GridModel(sample, own, executor).memory();
}

}  // namespace

Movie GridForecaster::working(const Movie& movie, const Executor& executor) const {
  return {known.form.grid,
          {resampled(movie.rows.points, grid, known.form.grid, executor), movie.rows.runs},
          movie.dt,
          movie.is_open};
}

Points GridForecaster::clean(const Movie& movie, const Executor& executor) const {
  return clean_in_blocks(movie, known, memory_on(movie, known, executor), past() / 2, executor);
}

AnalysisState GridForecaster::analyse(const Movie& movie, const Points& states, int members,
                                      const Executor& executor) const {
  const int size = states.dimension;
  AnalysisState from{
      .state = states.part({movie.length() - 1, 1}).values,
      .departures = departures_in_blocks(movie, states, known, memory_on(movie, known, executor),
                                         past(), members, executor)};
  for (int i = 0; i < size; ++i) {
    const int c = i % known.noise.outputs();
    // At its floor it stands for none.
    from.process_noise.push_back(std::sqrt(std::max(
        0.0, std::pow(known.noise.process[c], 2) - std::pow(known.noise.least_process(c), 2))));
  }
  if (!is_open || from.departures.size() == 0) return from;
  // A run joins the open ends, and what that misses there enters as process noise.
  Box last = movie.whole();
  last.rows = {movie.length() - std::min(past(), movie.rows.runs.back().count),
               std::min(past(), movie.rows.runs.back().count)};
  const Movie recent = movie.part(last);
  GridEstimate own = known.at(movie.part_of(states, last));
  const Points defects = GridModel(recent, own, executor).defects();
  for (int i = 0; i < size && defects.size() > 0; ++i) {
    double square = 0;
    double product = 0;
    for (std::size_t t = 1; t < defects.size(); ++t) {
      square += std::pow(defects[t][i], 2) / static_cast<double>(defects.size());
      product += defects[t][i] * defects[t - 1][i] / static_cast<double>(defects.size());
    }
    // Residuals that persist add up faster than white noise does.
    const double memory = std::clamp(product / (square + 1e-300), 0.0, 0.9);
    from.process_noise[i] =
        std::max(from.process_noise[i], std::sqrt(square * (1 + memory) / (1 - memory)));
  }
  return from;
}

void GridForecaster::run(const AnalysisState& from, int count, const Visit& visit,
                         const Executor& executor) const {
  // Members come in pairs with opposite errors, so that few give a good centre.
  const int members = 2 * static_cast<int>(from.departures.size());
  const auto size = static_cast<int>(from.state.size());
  const bool has_noise = std::ranges::max(from.process_noise) > 0;
  std::vector<GridRun> runs;
  std::vector<Tangents> states(members, Tangents(from.state));
  std::vector<Random> randoms;
  for (int k = 0; k < members; ++k) {
    const double sign = k % 2 == 0 ? inflation : -inflation;
    Eigen::VectorXd weights = known.weights;
    if (draws.size() > 0)
      weights += sign * (matrix_of(draws).row(static_cast<int>(k / 2 % draws.size())).transpose() -
                         weights);
    runs.emplace_back(std::make_shared<GridField>(known.form.with(weights)), dt, 10 * kTolerance);
    for (int i = 0; i < size; ++i) states[k].values[i] += sign * from.departures[k / 2][i];
    randoms.emplace_back(0, Purpose::kProcessNoise, k / 2);
  }
  for (int row = 0; row < count; ++row) {
    executor.for_each(members, [&](int k) {
      if (states[k].size > 0 && !runs[k].advance(states[k], executor)) states[k] = {};
      for (int i = 0; has_noise && i < states[k].size; ++i)
        states[k].values[i] +=
            (k % 2 == 0 ? inflation : -inflation) * from.process_noise[i] * randoms[k].normal();
    });
    Points all(size, std::vector<double>(std::size_t(members) * size, NAN));
    for (int k = 0; k < members; ++k) std::ranges::copy(states[k].values, all[k].begin());
    visit(all);
  }
}

Points GridForecaster::free_run(std::span<const double> from, int count,
                                const Executor& executor) const {
  GridRun own(std::make_shared<GridField>(known.system()), dt, kTolerance);
  Tangents now(from);
  Points states(now.size, {});
  for (int row = 0; row < count && own.advance(now, executor); ++row) states.push_back(now.values);
  return states;
}

void GridForecaster::sample(const AnalysisState& from, const Points& /*inputs*/, int count,
                            const Visit& visit, const Executor& executor) const {
  run(
      from, count,
      [&](const Points& members) { visit(resampled(members, known.form.grid, grid, executor)); },
      executor);
}

Assimilation GridForecaster::assimilate(Measurements measured, const Executor& executor) const {
  // Process noise that must grow by this much to explain the rows shows another law.
  constexpr double kMostGrowth = 3;
  const Movie whole = Movie::of(measured);
  const auto own = std::make_shared<GridForecaster>(for_rows(*this, whole));
  const Movie all = own->working(whole, executor);
  const Movie part = all.part(all.sample(kValuesOfSample));
  if (part.rows.longest_run() < 2) throw InputError("too little data: a run needs two rows");
  const GridEstimate adapted = shadowed(part, own->known, true, executor);
  Assimilation result{own, std::move(measured)};
  for (int c = 0; c < adapted.noise.outputs(); ++c) {
    if (!std::isfinite(adapted.deviance) ||
        adapted.noise.process[c] >
            kMostGrowth * std::max(known.noise.process[c], 2 * adapted.noise.least_process(c)))
      result.misfit = "its rows do not follow the law as closely as the fitted ones did";
  }
  own->known.noise = adapted.noise;
  const Points states = part.values().size() == all.values().size() ? adapted.states.points
                                                                    : own->clean(all, executor);
  result.cleaned = resampled(states, all.grid, whole.grid, executor);
  if (AnalysisState last = own->analyse(all, states, own->members(), executor);
      last.departures.size() > 0)
    result.analysis = std::move(last);
  return result;
}

Record GridForecaster::save(const AnalysisState& last) const {
  const std::vector<int>& shape = known.form.grid.shape;
  Record record;
  record.put("working_grid", std::vector<double>(shape.begin(), shape.end()));
  record.put("noise/measurement", known.noise.measurement);
  record.put("noise/process", known.noise.process);
  record.put("is_open", is_open ? 1 : 0);
  record.put("dt", dt);
  record.put("timescale", timescale);
  record.put("inflation", inflation);
  record.put("fitted", fitted);
  record.put("draws", extents(draws.size(), known.weights.size()), draws.values);
  record.put("state", last.state);
  record.put("departures", extents(last.departures.size(), last.state.size()),
             last.departures.values);
  record.put("kicks", last.process_noise);
  return record;
}

AnalysisState GridForecaster::load(const Record& record) {
  if (!stored.model || stored.model->on_grid() == nullptr)
    throw StorageError("its model is on no grid");
  GridSystem system = stored.model->on_grid()->system();
  if (const Equations* equations = equations_of(stored)) {
    std::vector<std::string> names;
    for (const double index : fitted = record.values("fitted")) {
      if (!(index >= 0 && index < static_cast<double>(equations->parameters.size())))
        throw StorageError("its model has other parameters");
      names.push_back(std::next(equations->parameters.begin(), static_cast<int>(index))->first);
    }
    system = system_on_grid(*equations, names);
  }
  grid = system.grid;
  const std::vector<double>& extent = record.finite("working_grid", extents(grid.axes()));
  for (int axis = 0; axis < grid.axes(); ++axis) {
    if (extent[axis] < 1 || extent[axis] > grid.shape[axis])
      throw StorageError("its model is of another grid");
  }
  known = {system.on(regridded(grid, {extent.begin(), extent.end()})),
           {},
           record.finite("noise/measurement", extents(grid.components)),
           record.finite("noise/process", extents(grid.components))};
  is_open = record.number("is_open") != 0;
  dt = record.number("dt");
  timescale = record.number("timescale");
  const auto table = [&](const char* name, std::size_t width) {
    return Points(static_cast<int>(width),
                  record.finite(name, {record.values(name).size() / width, width}));
  };
  if (known.weights.size() > 0) draws = table("draws", known.weights.size());
  const std::size_t size = known.form.grid.size();
  return {.state = record.finite("state", {size}),
          .departures = table("departures", size),
          .process_noise = record.finite("kicks", {size})};
}

}  // namespace nearflow
