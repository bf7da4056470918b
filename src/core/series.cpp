// Runs of samples, their splits and their scaling.
#include "core/series.hpp"

#include "core/statistics.hpp"

namespace nearflow {

Series Series::of_equal_runs(Points points, int length) {
  Series series{std::move(points), {}};
  for (int first = 0; first < static_cast<int>(series.points.size()); first += length) {
    series.runs.push_back({first, length});
  }
  return series;
}

std::vector<std::uint32_t> Series::window_starts(int horizon) const {
  std::vector<std::uint32_t> starts;
  for (const Range& run : runs) {
    for (int i = run.first; i + horizon < run.end(); ++i) starts.push_back(i);
  }
  return starts;
}

Series Series::with_noise(double level, Random random) const {
  Series noisy = *this;
  for (double& value : noisy.points.values) value += level * random.normal();
  return noisy;
}

int Series::longest_run() const { return std::ranges::max(runs, {}, &Range::count).count; }

Series Series::part(Range range) const {
  Series inside{{points.dimension, {}}, {}};
  for (const Range& run : runs) {
    const int from = std::max(range.first, run.first);
    const int count = std::min(range.end(), run.end()) - from;
    if (count <= 0) continue;
    inside.append({points.part({from, count}), {{0, count}}});
    if (!times.empty()) inside.times.insert(inside.times.end(), &times[from], &times[from] + count);
  }
  return inside;
}

Series Series::every(int stride) const {
  Series kept = part({});
  for (const Range& run : runs) {
    kept.runs.push_back({static_cast<int>(kept.points.size()), divide_up(run.count, stride)});
    for (int i = run.first; i < run.end(); i += stride) {
      kept.points.push_back(points[i]);
      if (!times.empty()) kept.times.push_back(times[i]);
    }
  }
  return kept;
}

double Series::mean_step(double usual) const {
  if (times.empty() || times.size() == runs.size()) return usual;
  double span = 0;
  for (const Range& run : runs) span += times[run.end() - 1] - times[run.first];
  return span / static_cast<double>(times.size() - runs.size());
}

Range held_out_part(int size, double fraction, int stretch, int stretches) {
  const Range whole = Range{0, size}.part(stretch, stretches);
  const int count = static_cast<int>(fraction * whole.count);
  return {whole.end() - count, count};
}

Split hold_out(const Series& series, double fraction, int stretches) {
  Split split{series.part({}), series.part({})};
  for (int i = 0, first = 0; i < stretches; ++i) {
    const Range held =
        held_out_part(static_cast<int>(series.points.size()), fraction, i, stretches);
    split.kept.append(series.part({first, held.first - first}));
    split.held_out.append(series.part(held));
    first = held.end();
  }
  return split;
}

Series at_most(const Series& series, int most) {
  const auto size = static_cast<double>(series.points.size());
  return size <= most ? series
                      : hold_out(series, 1 - most / size, std::clamp(most / 400, 1, 8)).kept;
}

Series windows(const Series& rows, const std::vector<Range>& pasts) {
  Series all = rows.part({});
  for (const Range& past : pasts)
    all.append(Series::of_equal_runs(rows.points.part(past), past.count));
  return all;
}

Scaling Scaling::of(const Points& points) {
  const auto count = static_cast<double>(points.size());
  Scaling scaling;
  for (int c = 0; c < points.dimension; ++c) {
    const std::vector<double> column = points.coordinate(c);
    scaling.mean.push_back(nearflow::mean(column));
    scaling.std.push_back(standard_deviation(column) * std::sqrt((count - 1) / count));
  }
  return scaling;
}

Points Scaling::standardise(Points points) const {
  for (std::size_t i = 0; i < points.size(); ++i) {
    for (int c = 0; c < points.dimension; ++c) points[i][c] = (points[i][c] - mean[c]) / std[c];
  }
  return points;
}

Points Scaling::restore(Points points) const {
  for (std::size_t i = 0; i < points.size(); ++i) {
    for (int c = 0; c < points.dimension; ++c) points[i][c] = points[i][c] * std[c] + mean[c];
  }
  return points;
}

}  // namespace nearflow
