// Rows at the times at which they were measured, and the ways to and from even ones.
#include "signal/own_times.hpp"

#include "signal/column_values.hpp"

namespace nearflow {

namespace {

/// One column's values in some rows, beside their times.
std::pair<std::vector<double>, std::vector<double>> timed_values(const std::vector<double>& times,
                                                                 const Points& points, Range rows,
                                                                 int column) {
  std::pair<std::vector<double>, std::vector<double>> both;
  for (int i = rows.first; i < rows.end(); ++i) {
    if (std::isnan(points[i][column])) continue;
    both.first.push_back(times[i]);
    both.second.push_back(points[i][column]);
  }
  return both;
}

Measurements without_rows(Measurements measured) {
  measured.samples = {{{measured.dimension(), {}}, {}}, {}, {}};
  measured.files.clear();
  measured.inputs.values.clear();
  return measured;
}

void start_run(Measurements& to) {
  to.samples.series.runs.push_back({static_cast<int>(to.files.size()), 0});
}

/// All but its values.
void add_row(Measurements& to, double time, double row, double file) {
  to.samples.times.push_back(time);
  to.samples.rows.push_back(row);
  to.files.push_back(file);
  ++to.samples.series.runs.back().count;
}

void copy_row(const Measurements& from, int i, Measurements& to) {
  add_row(to, from.samples.times[i], from.samples.rows[i], from.files[i]);
  to.samples.series.points.push_back(from.series().points[i]);
  if (!from.input_names.empty()) to.inputs.push_back(from.inputs[i]);
}

/// Adds some rows of `from` at other times, to `to`.
void add_interpolated(const std::vector<double>& times, const Points& from, Range rows,
                      std::span<const double> others, const std::vector<double>& otherwise,
                      Points& to) {
  const std::size_t first = to.size();
  to.values.resize((first + others.size()) * to.dimension);
  for (int c = 0; c < to.dimension; ++c) {
    const auto [when, values] = timed_values(times, from, rows, c);
    for (std::size_t k = 0; k < others.size(); ++k)
      to[first + k][c] = when.empty() ? otherwise[c] : hermite(when, values, others[k]);
  }
}

}  // namespace

double hermite(std::span<const double> times, std::span<const double> values, double time) {
  if (!(time > times.front())) return values.front();
  if (time >= times.back()) return values.back();
  const auto i =
      static_cast<std::size_t>(std::ranges::upper_bound(times, time) - times.begin() - 1);
  const auto derivative = [&](std::size_t j) {
    const std::size_t before = j > 0 ? j - 1 : j;
    const std::size_t after = std::min(j + 1, times.size() - 1);
    return (values[after] - values[before]) / (times[after] - times[before]);
  };
  const double width = times[i + 1] - times[i];
  const double s = (time - times[i]) / width;
  return values[i] + s * s * (3 - 2 * s) * (values[i + 1] - values[i]) +
         width * s * (1 - s) * ((1 - s) * derivative(i) - s * derivative(i + 1));
}

Points interpolated_at(const std::vector<double>& times, const Points& rows,
                       const std::vector<double>& others) {
  Points result(rows.dimension, {});
  add_interpolated(times, rows, {0, static_cast<int>(times.size())}, others,
                   std::vector<double>(rows.dimension, NAN), result);
  return result;
}

Measurements resampled(const Measurements& as_measured, double dt, double longest) {
  const std::vector<double>& times = as_measured.samples.times;
  const Points& points = as_measured.series().points;
  const std::vector<double> means = as_measured.scaling().mean;
  Measurements even = without_rows(as_measured);
  const auto add = [&](Range rows) {
    start_run(even);
    // Far from zero, an interval can be too small to move a time at all.
    for (int k = 0, i = rows.first;
         k <= (times[rows.end() - 1] - times[rows.first]) / dt + 1e-6 && k < 50 * rows.count; ++k) {
      const double time = times[rows.first] + k * dt;
      while (i + 1 < rows.end() && times[i + 1] <= time) ++i;
      add_row(even, time, as_measured.samples.rows[i], as_measured.files[i]);
    }
    const auto others = std::span(even.samples.times).last(even.series().runs.back().count);
    add_interpolated(times, points, rows, others, means, even.samples.series.points);
    if (!even.input_names.empty())
      add_interpolated(times, as_measured.inputs, rows, others,
                       std::vector<double>(even.inputs.dimension), even.inputs);
  };
  for (const Range& run : as_measured.series().runs) {
    Range piece;
    for (const int i : run.indices()) {
      if (std::ranges::all_of(points[i], [](double value) { return std::isnan(value); })) continue;
      if (piece.count > 0 && times[i] - times[piece.end() - 1] > longest)
        add(std::exchange(piece, {}));
      piece = piece.count == 0 ? Range{i, 1} : Range{piece.first, i + 1 - piece.first};
    }
    if (piece.count > 0) add(piece);
  }
  even.dt = dt;
  even.is_resampled = true;
  return even;
}

Points at_measured_times(const Measurements& even, const Points& values) {
  const Measurements& own = *even.as_measured;
  Points all(values.dimension, {});
  const std::vector<double> none(values.dimension, NAN);
  // Each run of the even rows starts at a measured row, and serves until the next one does.
  int next = 0;
  for (auto run = even.series().runs.begin(); run != even.series().runs.end() && values.size() > 0;
       ++run) {
    const int first = next++;
    const auto starts_next = [&](int row) {
      return run + 1 != even.series().runs.end() && own.files[row] == even.files[run->end()] &&
             own.samples.rows[row] == even.samples.rows[run->end()];
    };
    while (next < std::ssize(own.files) && !starts_next(next)) ++next;
    add_interpolated(even.samples.times, values, *run,
                     std::span(own.samples.times).subspan(first, next - first), none, all);
  }
  return all;
}

bool resampling_is_harmless(const Measurements& even, double timescale) {
  // In a column's spread, and in steps.
  constexpr double kMostError = 0.2, kEnoughSteps = 40;
  if (!even.is_resampled || !even.needs_own_times()) return true;
  const Measurements& own = *even.as_measured;
  const Scaling scaling = own.scaling();
  return std::ranges::all_of(Range{0, own.dimension()}.indices(), [&](int c) {
    std::vector<double> squares;
    std::vector<double> steps;
    for (const Range& run : own.series().runs) {
      const auto [t, y] = timed_values(own.samples.times, own.series().points, run, c);
      for (std::size_t i = 2; i + 2 < t.size(); ++i) {
        const double told = hermite(std::array{t[i - 2], t[i - 1], t[i + 1], t[i + 2]},
                                    std::array{y[i - 2], y[i - 1], y[i + 1], y[i + 2]}, t[i]);
        squares.push_back(std::pow((told - y[i]) / scaling.std[c], 2));
        steps.push_back(t[i + 1] - t[i]);
      }
    }
    // Rows that have been made up across long steps would outnumber the measured ones.
    return mean(steps) < 3 * median(steps) &&
           (mean(squares) < kMostError * kMostError || timescale > kEnoughSteps * mean(steps));
  });
}

Measurements with_nodes(const Measurements& as_measured, int longest, double usual) {
  constexpr int kNeighbours = 10, kLeastLongest = 12;
  const std::vector<double>& times = as_measured.samples.times;
  const bool ticks = as_measured.tick > 0;
  Measurements nodes = without_rows(as_measured);
  if (as_measured.tick > 0) {
    nodes.clock_step *= as_measured.tick / nodes.dt;
    nodes.dt = as_measured.tick;
  }
  for (const Range& run : as_measured.series().runs) {
    std::vector<double> steps(run.count);
    std::adjacent_difference(&times[run.first], &times[run.first] + run.count, steps.begin());
    for (int k = 0, i = run.first; k < run.count; ++k, ++i) {
      const double around =
          k == 0 ? 0
                 : median({steps.begin() + std::max(1, k - kNeighbours),
                           steps.begin() + std::min(run.count, k + kNeighbours + 1)});
      const bool goes_on =
          k > 0 && steps[k] < std::max(longest, kLeastLongest) *
                                  (usual > 0 ? 2 * usual : std::max(around, nodes.dt));
      if (!goes_on) start_run(nodes);
      const long parts =
          goes_on ? std::lround(
                        steps[k] /
                        (ticks ? nodes.dt : 1.3 * (usual > 0 ? usual : std::max(around, nodes.dt))))
                  : 0;
      for (long part = 1; part < parts; ++part) {
        add_row(nodes,
                std::lerp(times[i - 1], times[i],
                          static_cast<double>(part) / static_cast<double>(parts)),
                NAN, as_measured.files[i]);
        nodes.samples.series.points.push_back(std::vector<double>(nodes.dimension(), NAN));
      }
      copy_row(as_measured, i, nodes);
    }
  }
  if (!ticks) nodes.samples.series.times = nodes.samples.times;
  if (nodes.input_names.empty()) return nodes;
  nodes.inputs.values.clear();
  for (int first = 0; const Range& run : nodes.series().runs) {
    const auto rows = std::span(nodes.samples.rows).subspan(run.first, run.count);
    const auto count =
        static_cast<int>(std::ranges::count_if(rows, [](double row) { return !std::isnan(row); }));
    add_interpolated(times, as_measured.inputs, {first, count},
                     std::span(nodes.samples.times).subspan(run.first, run.count),
                     std::vector<double>(nodes.inputs.dimension), nodes.inputs);
    first += count;
  }
  return nodes;
}

Measurements rows_of(const Measurements& all, const std::vector<int>& kept) {
  Measurements some = without_rows(all);
  auto next = all.series().runs.begin();
  for (const int i : kept) {
    if (next != all.series().runs.end() && i >= next->first) start_run(some);
    while (next != all.series().runs.end() && i >= next->first) ++next;
    copy_row(all, i, some);
  }
  if (!all.series().times.empty()) some.samples.series.times = some.samples.times;
  return some;
}

void drop_nodes(Measurements& grid, std::initializer_list<Points*> beside) {
  if (grid.series().times.empty()) return;
  std::vector<int> kept = Range{0, static_cast<int>(grid.files.size())}.indices();
  std::erase_if(kept, [&](int i) { return std::isnan(grid.samples.rows[i]); });
  for (Points* points : beside) {
    const Points all = std::exchange(*points, {points->dimension, {}});
    for (std::size_t k = 0; k < kept.size() && all.size() > 0; ++k) points->push_back(all[kept[k]]);
  }
  grid = rows_of(grid, kept);
}

}  // namespace nearflow
