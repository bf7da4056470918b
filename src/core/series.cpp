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

Split hold_out(const Series& series, double fraction, int stretches) {
  const Series empty{{series.points.dimension, {}}, {}};
  Split split{empty, empty};
  const auto copy = [&](int first, int end, Series& to) {
    for (const Range& run : series.runs) {
      const int from = std::max(first, run.first);
      const int count = std::min(end, run.end()) - from;
      if (count > 0) to.append({series.points.part({from, count}), {{0, count}}});
    }
  };
  for (int i = 0; i < stretches; ++i) {
    const Range stretch = Range{0, static_cast<int>(series.points.size())}.part(i, stretches);
    const int cut = stretch.end() - static_cast<int>(fraction * stretch.count);
    copy(stretch.first, cut, split.kept);
    copy(cut, stretch.end(), split.held_out);
  }
  return split;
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
