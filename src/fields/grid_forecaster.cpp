#include "fields/grid_forecaster.hpp"

#include "core/error.hpp"
#include "fields/wiener.hpp"

namespace nearflow {
namespace {

constexpr double kTolerance = 3e-5;

double memory_on(const Movie& movie, const GridEstimate& known, const Executor& executor) {
  const Movie sample = movie.part(movie.sample(2e4));
  GridEstimate own = known;
  own.states = known.system.step > 0 ? interpolated(sample) : Wiener(sample, executor).smoothed;
  return GridEstimator(sample, own, executor).memory();
}

}  // namespace

GridForecaster GridForecaster::for_rows(const Movie& movie) const {
  GridForecaster own = *this;
  std::vector<int> shape = movie.grid.shape;
  // Only a whole periodic field can be resampled.
  for (int axis = 0; axis < grid.axes() && !movie.is_open[0] && movie.share_seen() == 1; ++axis) {
    if (grid.is_field()) {
      const double length = movie.grid.spacing[axis] * shape[axis];
      shape[axis] = std::min(shape[axis], fourier_size(static_cast<int>(std::ceil(
                                              length / known.system.grid.spacing[axis] - 1e-6))));
    }
  }
  own.grid = movie.grid;
  own.is_open = movie.is_open[0];
  own.known.system.grid = regridded(movie.grid, shape);
  for (double& noise : own.known.noise) noise *= averaging() / own.averaging();
  return own;
}

Movie GridForecaster::working(const Movie& movie, const Executor& executor) const {
  return {known.system.grid,
          {resampled(movie.rows.points, grid, known.system.grid, executor), movie.rows.runs},
          movie.dt,
          movie.is_open};
}

Points GridForecaster::clean(const Movie& movie, const Executor& executor) const {
  return clean_in_blocks(movie, known, memory_on(movie, known, executor), past() / 2, executor);
}

GridLaunch GridForecaster::launch(const Movie& movie, const Points& states, int members,
                                  const Executor& executor) const {
  const int size = states.dimension;
  GridLaunch from{states.part({movie.length() - 1, 1}).values,
                  departures_in_blocks(movie, states, known, memory_on(movie, known, executor),
                                       past(), members, executor),
                  {}};
  for (int i = 0; i < size; ++i) {
    const std::size_t c = i % known.noise.size();
    // At its floor it stands for none.
    from.kicks.push_back(
        std::sqrt(std::max(0.0, std::pow(known.process[c], 2) -
                                    std::pow(GridEstimate::kLeastProcess * known.noise[c], 2))));
  }
  if (!is_open || from.departures.size() == 0) return from;
  // A run joins the open ends, and what that misses there is kicked in.
  Box last = movie.whole();
  last.rows = {movie.length() - std::min(past(), movie.rows.runs.back().count),
               std::min(past(), movie.rows.runs.back().count)};
  const Movie recent = movie.part(last);
  GridEstimate own{known.system, movie.part_of(states, last), known.noise, known.process};
  const Points defects = GridEstimator(recent, own, executor).defects();
  for (int i = 0; i < size && defects.size() > 0; ++i) {
    double square = 0;
    double product = 0;
    for (std::size_t t = 1; t < defects.size(); ++t) {
      square += std::pow(defects[t][i], 2) / static_cast<double>(defects.size());
      product += defects[t][i] * defects[t - 1][i] / static_cast<double>(defects.size());
    }
    // Misses that persist add up faster than kicks do.
    const double memory = std::clamp(product / (square + 1e-300), 0.0, 0.9);
    from.kicks[i] = std::max(from.kicks[i], std::sqrt(square * (1 + memory) / (1 - memory)));
  }
  return from;
}

void GridForecaster::run(const GridLaunch& from, int count,
                         const std::function<void(int, const Points&)>& visit,
                         const Executor& executor) const {
  // Members come in pairs with opposite errors, so that few give a good centre.
  const int members = 2 * static_cast<int>(from.departures.size());
  const auto size = static_cast<int>(from.state.size());
  const bool has_kicks = std::ranges::max(from.kicks) > 0;
  std::vector<GridRun> runs;
  std::vector<Tangents> states(members, Tangents(from.state));
  std::vector<Random> randoms;
  for (int k = 0; k < members; ++k) {
    const double sign = k % 2 == 0 ? inflation : -inflation;
    std::vector<double> weights = known.system.law->weights;
    for (std::size_t j = 0; draws.size() > 0 && j < weights.size(); ++j)
      weights[j] += sign * (draws[k / 2 % draws.size()][j] - weights[j]);
    runs.emplace_back(
        std::make_shared<GridField>(known.system.with(known.system.law->with_weights(weights))), dt,
        10 * kTolerance);
    for (int i = 0; i < size; ++i) states[k].values[i] += sign * from.departures[k / 2][i];
    randoms.emplace_back(0, Purpose::kKicks, k / 2);
  }
  for (int row = 0; row < count; ++row) {
    executor.for_each(members, [&](int k) {
      if (states[k].size > 0 && !runs[k].advance(states[k], executor)) states[k] = {};
      for (int i = 0; has_kicks && i < states[k].size; ++i)
        states[k].values[i] +=
            (k % 2 == 0 ? inflation : -inflation) * from.kicks[i] * randoms[k].normal();
    });
    Points staying(size, {});
    for (const Tangents& state : states) staying.push_back(state.values);
    visit(row, staying);
  }
}

Points GridForecaster::free_run(std::span<const double> from, int count,
                                const Executor& executor) const {
  GridRun own(std::make_shared<GridField>(known.system), dt, kTolerance);
  Tangents now(from);
  Points states(now.size, {});
  for (int row = 0; row < count && own.advance(now, executor); ++row) states.push_back(now.values);
  return states;
}

GridBand GridForecaster::band(const GridLaunch& from, int count, const Executor& executor) const {
  const Points none(grid.size(), std::vector<double>(std::size_t(count) * grid.size(), NAN));
  GridBand all{none, none, none};
  run(
      from, count,
      [&](int row, const Points& members) {
        if (members.size() <= from.departures.size()) return;
        const Points own = resampled(members, known.system.grid, grid, executor);
        for (int i = 0; i < grid.size(); ++i) {
          std::vector<double> values = own.coordinate(i);
          std::ranges::sort(values);
          // A further draw falls below the k-th of n with a chance of k / (n + 1).
          const auto quantile = [&](double share) {
            const auto last = static_cast<double>(values.size() - 1);
            const double place = std::clamp(share * (last + 2) - 1, 0.0, last);
            return std::lerp(values[static_cast<int>(place)],
                             values[static_cast<int>(std::ceil(place))], place - std::floor(place));
          };
          all.centre[row][i] = quantile(0.5);
          all.low[row][i] = quantile(0.05);
          all.high[row][i] = quantile(0.95);
        }
      },
      executor);
  return all;
}

Record GridForecaster::to_record(const GridLaunch& from) const {
  const std::vector<int>& shape = known.system.grid.shape;
  Record record;
  record.put("working_grid", std::vector<double>(shape.begin(), shape.end()));
  record.put("noise/measurement", known.noise);
  record.put("noise/process", known.process);
  record.put("is_open", is_open ? 1 : 0);
  record.put("dt", dt);
  record.put("timescale", timescale);
  record.put("inflation", inflation);
  record.put("draws", extents(draws.size(), known.system.law->weights.size()), draws.values);
  record.put("state", from.state);
  record.put("departures", extents(from.departures.size(), from.state.size()),
             from.departures.values);
  record.put("kicks", from.kicks);
  return record;
}

std::pair<GridForecaster, GridLaunch> GridForecaster::from_record(const Record& record,
                                                                  const GridSystem& system) {
  const std::vector<double>& extent = record.finite("working_grid", extents(system.grid.axes()));
  for (int axis = 0; axis < system.grid.axes(); ++axis) {
    if (extent[axis] < 1 || extent[axis] > system.grid.shape[axis])
      throw StorageError("its model is of another grid");
  }
  const Grid grid = regridded(system.grid, {extent.begin(), extent.end()});
  const std::size_t size = grid.size();
  const std::size_t weights = system.law->weights.size();
  GridForecaster own{{system.on(grid),
                      {},
                      record.finite("noise/measurement", extents(grid.components)),
                      record.finite("noise/process", extents(grid.components))},
                     system.grid,
                     record.number("is_open") != 0,
                     record.number("dt"),
                     record.number("timescale")};
  own.inflation = record.number("inflation");
  if (weights > 0)
    own.draws = {static_cast<int>(weights),
                 record.finite("draws", {record.values("draws").size() / weights, weights})};
  return {own,
          {record.finite("state", {size}),
           {grid.size(),
            record.finite("departures", {record.values("departures").size() / size, size})},
           record.finite("kicks", {size})}};
}

}  // namespace nearflow
