// Missing rows: bridging, filling and cutting at them.
#include "signal/gaps.hpp"

#include <cmath>

#include "signal/signal.hpp"

namespace nearflow {

Measurements bridge_gaps(const Measurements& measured, int longest) {
  const Samples& from = measured.samples;
  Measurements joined = measured;
  Samples& to = joined.samples = {{{measured.dimension(), {}}, {}}, {}, {}};
  joined.files.clear();
  joined.inputs.values.clear();
  const bool driven = !measured.input_names.empty();
  const auto add = [&](int sample, int rows_early) {
    for (const double value : from.series.points[sample])
      to.series.points.values.push_back(rows_early > 0 ? NAN : value);
    for (int c = 0; driven && c < measured.inputs.dimension; ++c)
      joined.inputs.values.push_back(rows_early > 0 ? NAN : measured.inputs[sample][c]);
    to.times.push_back(from.times[sample] - rows_early * measured.dt);
    to.rows.push_back(rows_early > 0 ? NAN : from.rows[sample]);
    joined.files.push_back(measured.files[sample]);
    ++to.series.runs.back().count;
  };
  for (const Range& run : from.series.runs) {
    const bool follows =
        run.first > 0 && measured.files[run.first] == measured.files[run.first - 1];
    const double missing =
        follows ? (from.times[run.first] - from.times[run.first - 1]) / measured.dt - 1 : 0;
    // With no row missing, it is a new record.
    const bool joins =
        missing > 0.5 && missing < longest + 0.5 && std::abs(missing - std::round(missing)) < 0.1;
    if (!joins) to.series.runs.push_back({static_cast<int>(to.times.size()), 0});
    for (long early = joins ? std::lround(missing) : 0; early > 0; --early)
      add(run.first, static_cast<int>(early));
    for (int i = run.first; i < run.end(); ++i) add(i, 0);
  }
  if (driven) joined.inputs = with_gaps_filled({joined.inputs, to.series.runs}).points;
  return joined;
}

Series without_gaps(const Series& series) {
  Series whole{{series.points.dimension, {}}, {}};
  for (const Range& run : series.runs) {
    for (int i = run.first, broken = 1; i < run.end(); ++i) {
      if (std::isnan(std::reduce(series.points[i].begin(), series.points[i].end()))) {
        broken = 1;
        continue;
      }
      if (std::exchange(broken, 0) != 0)
        whole.runs.push_back({static_cast<int>(whole.points.size()), 0});
      whole.points.push_back(series.points[i]);
      ++whole.runs.back().count;
    }
  }
  return whole;
}

Series with_gaps_filled(Series series) {
  for (int c = 0; c < series.points.dimension; ++c) {
    const auto at = [&](int i) -> double& { return series.points[i][c]; };
    for (const Range& run : series.runs) {
      for (int i = run.first, known = -1; i <= run.end(); ++i) {
        if (i < run.end() && std::isnan(at(i))) continue;
        const double left = known >= 0 ? at(known) : (i < run.end() ? at(i) : 0);
        const double right = i < run.end() ? at(i) : left;
        for (int k = std::max(known + 1, run.first); k < i; ++k)
          at(k) = left + (right - left) * (k - known) / (i - known);
        known = i;
      }
    }
  }
  return series;
}

Series means_from_end(const Series& series, int factor) {
  if (factor == 1) return series;
  Series filled = with_gaps_filled(series);
  for (Range& run : filled.runs)
    run = {run.first + run.count % factor, run.count - run.count % factor};
  Series missing{series.points, filled.runs};
  for (double& value : missing.points.values) value = std::isnan(value) ? 1 : 0;
  Series means = block_means(filled, factor);
  missing = block_means(missing, factor);
  for (std::size_t i = 0; i < means.points.values.size(); ++i) {
    if (3 * missing.points.values[i] >= 1) means.points.values[i] = NAN;
  }
  return means;
}

}  // namespace nearflow
