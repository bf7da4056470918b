// Block means of the rows, in a delay map's coordinates.
#include "forecast/map_view.hpp"

#include "signal/column_values.hpp"
#include "signal/gaps.hpp"

namespace nearflow {

Series first_columns(const Series& series, int count) {
  Series part{{count, {}}, series.runs};
  for (std::size_t i = 0; i < series.points.size(); ++i)
    part.points.push_back(series.points[i].first(count));
  return part;
}

Series rows_with_inputs(const Measurements& grid) {
  if (grid.input_names.empty()) return grid.series();
  Series rows = grid.series().with({grid.dimension() + grid.inputs.dimension, {}});
  for (std::size_t i = 0; i < grid.inputs.size(); ++i) {
    rows.points.push_back(grid.series().points[i]);
    rows.points.push_back(grid.inputs[i]);
  }
  return rows;
}

MapView::MapView(const Measurements& grid, int rows_in_sample, double power)
    : factor(rows_in_sample), outputs(grid.dimension()) {
  const Series rows = rows_with_inputs(grid);
  const int channels = rows.points.dimension;
  transforms.resize(channels);
  for (int c = 0; c < outputs && power != 1; ++c) {
    std::vector<double> values = present(grid.series().points.coordinate(c));
    std::ranges::sort(values);
    // Over a narrow range any transform is linear. Zeros are lifted by half of the least step above
    // them.
    if (values[0] >= 0 && values.back() > 2 * values[0])
      transforms[c] = {power, values[0] > 0 ? 0 : *std::ranges::upper_bound(values, 0.0) / 2};
  }
  scaling = {std::vector(channels, 0.0), std::vector(channels, 1.0)};
  const Points seen = without_gaps(samples_of(rows)).points;
  if (seen.size() > 1) scaling = Scaling::of(seen);
  for (double& spread : scaling.std) spread = spread > 0 ? spread : 1;
  all = samples_of(rows);
}

MapView::MapView(const StoredModel& stored, int rows_in_sample, int columns,
                 const Measurements& grid)
    : factor(rows_in_sample),
      outputs(columns),
      transforms(stored.transforms),
      scaling(stored.scaling) {
  const Series rows = rows_with_inputs(grid);
  transforms.resize(rows.points.dimension);
  for (auto* part : {&scaling.mean, &scaling.std}) part->resize(rows.points.dimension);
  all = samples_of(rows);
  // A value that a transform cannot take is a gap.
  std::ranges::replace_if(
      all.points.values, [](double value) { return std::isinf(value); }, NAN);
}

Series MapView::samples_of(const Series& rows) const {
  Series means = means_from_end(rows, factor);
  for (const Range& run : means.runs) {
    for (int i = run.first; i < run.end(); ++i) {
      for (int c = 0; c < rows.points.dimension; ++c)
        means.points[i][c] =
            (transforms[c](means.points[c < outputs ? i : std::min(i + 1, run.end() - 1)][c]) -
             scaling.mean[c]) /
            scaling.std[c];
    }
  }
  return means;
}

Series MapView::restore(const Series& samples) const {
  Series means = first_columns({scaling.restore(samples.points), samples.runs}, outputs);
  for (std::size_t i = 0; i < means.points.values.size(); ++i)
    means.points.values[i] = transforms[i % outputs].inverse(means.points.values[i]);
  return means;
}

}  // namespace nearflow
