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

Series Dataset::noisy(Stream stream, double level, std::uint32_t seed) const {
  const Series& clean = stream == kTrainStream ? train : validation;
  Series series = clean.with_noise(level, {seed, Purpose::kNoise, stream});
  for (std::size_t i = 0; i < clean.points.size() && cycles.ends_in_time; ++i)
    series.points[i].back() = clean.points[i].back();
  return series;
}

Dataset Dataset::generate(const System& system, const DataSettings& settings,
                          const Executor& executor) {
  if (system.field().is_map())
    throw SettingError("system.step", "a sweep learns flows, and this system is a map");
  const GridDynamics* ring = system.field().on_grid();
  if (ring != nullptr && ring->system().grid.axes() > 1)
    throw SettingError("system.grid", "a sweep takes a ring, and this grid is a plane");
  const int length = settings.length;
  const auto starts = [&](Stream stream) {
    const Random random(settings.seed, Purpose::kInitialStates, stream);
    return system.sample_attractor(settings.trajectories, random, executor);
  };
  const Points train_starts = starts(kTrainStream);
  Dataset data;
  data.timescale = system.timescale(train_starts, executor);
  data.dt = data.timescale / settings.samples_per_timescale;

  const auto simulate = [&](const Points& from) {
    return system.trajectories(from, length - 1, data.dt, executor);
  };
  const Points train = simulate(train_starts);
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
  const auto finish = [&](const Points& points) {
    return Series::of_equal_runs(
        data.cycles.in_units(data.scaling.std).wrapped(data.scaling.standardise(points)), length);
  };
  data.train = finish(train);
  data.validation = finish(simulate(starts(kValidationStream)));
  data.test = finish(simulate(starts(kTestStream)));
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
          grid};
}

}  // namespace nearflow
