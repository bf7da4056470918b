// A system's training, validation and test runs.
#include "train/dataset.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <complex>

#include "core/error.hpp"
#include "dynamics/grid/grid_dynamics.hpp"

namespace nearflow {
namespace {

void put_series(Record& record, const std::string& name, const Series& series) {
  const int d = series.points.dimension;
  std::vector<double> lengths(series.runs.size());
  std::ranges::transform(series.runs, lengths.begin(), &Range::count);
  if (std::ranges::min(lengths) == std::ranges::max(lengths))
    return record.put(name, extents(lengths.size(), lengths[0], d), series.points.values);
  record.put(name, extents(series.points.size(), d), series.points.values);
  record.put(name + "_lengths", lengths);
}

Series get_series(const Record& record, const std::string& name) {
  const Array& array = record.array(name);
  Series series{{static_cast<int>(array.shape.back()), array.values}, {}};
  if (array.shape.size() == 3)
    return Series::of_equal_runs(std::move(series.points), static_cast<int>(array.shape[1]));
  for (const double length : record.values(name + "_lengths"))
    series.runs.push_back(
        {series.runs.empty() ? 0 : series.runs.back().end(), static_cast<int>(length)});
  return series;
}

/// An angle is measured from the direction of its mean on the circle, and the time from zero.
Scaling scaling_around(Points points, const Cycles& cycles) {
  std::vector<double> centres(points.dimension);
  for (int c = 0; c < cycles.own(points.dimension); ++c) {
    if (!cycles.has(c)) continue;
    std::complex<double> sum;
    for (std::size_t i = 0; i < points.size(); ++i) sum += std::polar(1.0, points[i][c]);
    centres[c] = std::arg(sum);
    for (std::size_t i = 0; i < points.size(); ++i) points[i][c] -= centres[c];
  }
  Scaling scaling = Scaling::of(cycles.wrapped(std::move(points)));
  for (std::size_t c = 0; c < centres.size(); ++c) {
    if (cycles.has(static_cast<int>(c))) scaling.mean[c] = centres[c];
  }
  return scaling;
}

}  // namespace

Series Dataset::draw(Stream stream, std::uint32_t seed, int runs, int rows,
                     const Executor& executor) const {
  const Points starts =
      system->sample_attractor(runs, {seed, Purpose::kInitialStates, stream}, executor);
  return Series::of_equal_runs(standardised(system->trajectories(starts, rows - 1, dt, executor)),
                               rows);
}

Dataset Dataset::generate(const System& system, const DataSettings& settings,
                          const Executor& executor, bool is_tried) {
  const GridDynamics* ring = system.field().on_grid();
  if (ring != nullptr && ring->system().grid.axes() > 1)
    throw SettingError("system.grid", "a sweep takes a ring, and this grid is a plane");
  if (ring != nullptr && system.field().is_map())
    throw SettingError("system.step", "on a grid a sweep learns flows, and this system is a map");
  const int runs = settings.test_length > 0 ? settings.test_trajectories : settings.trajectories;
  const int rows = settings.test_length > 0 ? settings.test_length : settings.length;
  const std::uint32_t seed = settings.seed;
  // The units come from training runs of the test set's size, so that scores and noise mean the
  // same for any amount of data.
  const Points starts =
      system.sample_attractor(runs, {seed, Purpose::kInitialStates, kTrainStream}, executor);
  Dataset data;
  data.system = std::make_shared<System>(system);
  data.noise_kind = settings.noise_kind;
  data.is_map = system.field().is_map();
  data.timescale = system.timescale(starts, executor, is_tried);
  data.dt =
      data.is_map ? system.field().map_interval() : data.timescale / settings.samples_per_timescale;
  const Points train = system.trajectories(starts, rows - 1, data.dt, executor);
  data.cycles = system.field().cycles;
  data.scaling = scaling_around(train, data.cycles);
  if (ring != nullptr) {
    data.grid = ring->system().grid;
    data.scaling = at_every_site(component_scaling(train, data.grid.components), data.grid);
  }
  for (int c = 0; c < system.dimension(); ++c) {
    if (data.scaling.std[c] > 1e-8 * std::abs(data.scaling.mean[c]) + 10 * settings.atol) continue;
    throw SettingError("system.variables",
                       fmt::format("'{}' settles on a constant, so it cannot be standardised",
                                   system.variables()[c]));
  }
  const auto draw = [&](Stream stream) {
    return data.draw(stream, seed, settings.trajectories, settings.length, executor);
  };
  data.train = runs == settings.trajectories && rows == settings.length
                   ? Series::of_equal_runs(data.standardised(train), rows)
                   : draw(kTrainStream);
  data.validation = draw(kValidationStream);
  data.test = data.draw(kTestStream, seed, runs, rows, executor);
  return data;
}

Dataset Dataset::of(const Recording& recording, double held_out_fraction) {
  const double period = recording.samples_per_timescale();
  const Series& series = recording.series();
  Split split =
      hold_out(series, held_out_fraction, recording.held_out_stretches(held_out_fraction));
  Dataset data{1, 1 / period, Scaling::of(series.points), {}, {}, {}, {}};
  for (Series* part : {&split.kept, &split.held_out}) {
    if (part->window_starts(recording.horizon()).empty())
      throw TooLittleData("too little data on one side of the held-out part; see --holdout");
    part->points = data.scaling.standardise(part->points);
  }
  data.train = std::move(split.kept);
  data.validation = data.test = std::move(split.held_out);
  for (int c = 0; c < recording.dimension(); ++c) {
    data.own_noise.push_back(recording.noise[c % recording.noise.size()] / data.scaling.std[c] /
                             std::sqrt(recording.thin));
  }
  return data;
}

Record Dataset::to_record() const {
  Record record;
  record.put("timescale", timescale);
  record.put("dt", dt);
  record.put("mean", scaling.mean);
  record.put("std", scaling.std);
  if (!own_noise.empty()) record.put("noise", own_noise);
  if (cycles.any()) {
    record.put("periods", cycles.periods);
    record.put("ends_in_time", cycles.ends_in_time ? 1 : 0);
  }
  if (is_map) record.put("is_map", 1);
  if (!grid.shape.empty()) record.put("grid", std::vector<double>{1.0 * grid.sites()});
  if (grid.is_field()) record.put("spacing", grid.spacing);
  put_series(record, "train", train);
  put_series(record, "validation", validation);
  put_series(record, "test", test);
  return record;
}

Dataset Dataset::from_record(const Record& record) {
  Grid grid;
  if (record.arrays.contains("grid")) {
    const int sites = std::max(1, static_cast<int>(record.number("grid")));
    grid = {{sites}, static_cast<int>(record.values("mean").size()) / sites};
    if (record.arrays.contains("spacing")) grid.spacing = record.values("spacing");
  }
  return {record.number("timescale"),
          record.number("dt"),
          {record.values("mean"), record.values("std")},
          get_series(record, "train"),
          get_series(record, "validation"),
          get_series(record, "test"),
          record.arrays.contains("noise") ? record.values("noise") : std::vector<double>(),
          record.arrays.contains("periods")
              ? Cycles{record.values("periods"), record.number("ends_in_time") != 0}
              : Cycles(),
          grid,
          record.arrays.contains("is_map")};
}

}  // namespace nearflow
