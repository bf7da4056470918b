// Snapshots of a grid, their parts, and their resampling in Fourier space.
#include "signal/grid/movie.hpp"

#include <algorithm>

#include "core/fourier.hpp"

namespace nearflow {

double Movie::share_seen() const {
  return static_cast<double>(
             std::ranges::count_if(values(), [](double u) { return !std::isnan(u); })) /
         static_cast<double>(values().size());
}

Box Movie::sample(double most) const {
  // A smoother needs a long past and future more than it needs far sites.
  const int least_rows = std::min(length(), grid.axes() == 1 ? 400 : 40);
  Box box = whole();
  const auto size = [&] { return 1.0 * box.sites[0].count * box.sites[1].count * grid.components; };
  // A cut opens the grid, which loses its edges.
  const bool is_cut = size() * least_rows > 2.1 * most;
  while (is_cut && size() * least_rows > most) {
    Range& longest = box.sites[box.sites[1].count > box.sites[0].count ? 1 : 0];
    if (longest.count < 32) break;
    longest = {longest.first + longest.count / 8, longest.count * 3 / 4};
  }
  box.rows.count = static_cast<int>(std::clamp<double>(most / size(), least_rows, length()));
  return box;
}

Points Movie::part_of(const Points& states, const Box& box) const {
  std::vector<int> places;
  for (const int x : box.sites[0].indices()) {
    for (const int y : box.sites[1].indices()) {
      for (int c = 0; c < grid.components; ++c)
        places.push_back(grid.site_at({x, y}) * grid.components + c);
    }
  }
  Points own = Points::zeros(box.rows.count, static_cast<int>(places.size()));
  for (int row = 0; row < box.rows.count; ++row)
    std::ranges::transform(places, own[row].begin(),
                           [from = states[box.rows.first + row]](int i) { return from[i]; });
  return own;
}

Movie Movie::part(const Box& box) const {
  Movie own{grid, {part_of(rows.points, box), {}}, dt, is_open};
  for (int axis = 0; axis < grid.axes(); ++axis) {
    own.grid.shape[axis] = box.sites[axis].count;
    own.is_open[axis] = is_open[axis] || box.sites[axis].count != grid.shape[axis];
    // What lies past a cut is not known.
    if (box.sites[axis].first > 0 && !grid.ends.empty()) own.grid.ends[2UL * axis] = End::kJoined;
    if (box.sites[axis].end() < grid.shape[axis] && !grid.ends.empty())
      own.grid.ends[2UL * axis + 1] = End::kJoined;
  }
  for (const Range& run : rows.runs) {
    const int first = std::max(run.first, box.rows.first);
    if (const int end = std::min(run.end(), box.rows.end()); end > first)
      own.rows.runs.push_back({first - box.rows.first, end - first});
  }
  return own;
}

Grid regridded(const Grid& grid, const std::vector<int>& shape) {
  Grid other{shape, grid.components, grid.spacing, grid.ends};
  for (std::size_t axis = 0; axis < grid.spacing.size(); ++axis)
    other.spacing[axis] *= 1.0 * grid.shape[axis] / shape[axis];
  return other;
}

Points resampled(const Points& states, const Grid& from, const Grid& to, const Executor& executor) {
  if (from.shape == to.shape) return states;
  std::vector<std::pair<int, int>> shared;
  for (int i = 0; i < to.size(); ++i) {
    Offset waves = to.place(i / to.components);
    bool is_kept = true;
    for (int axis = 0; axis < to.axes(); ++axis) {
      waves[axis] = waves_of(waves[axis], to.shape[axis]);
      is_kept &= from.shape[axis] == to.shape[axis] ||
                 2 * std::abs(waves[axis]) < std::min(from.shape[axis], to.shape[axis]);
    }
    if (is_kept) shared.emplace_back(from.site_at(waves) * to.components + i % to.components, i);
  }
  Points result = Points::zeros(states.size(), to.size());
  executor.for_each(static_cast<int>(states.size()), [&](int row) {
    Modes given(states[row].begin(), states[row].end());
    Modes kept(to.size());
    to_modes(given, from.shape);
    for (const auto& [source, target] : shared)
      kept[target] = given[source] * (1.0 * to.size() / from.size());
    from_modes(kept, to.shape);
    std::ranges::transform(kept, result[row].begin(), [](Complex u) { return u.real(); });
  });
  return result;
}

}  // namespace nearflow
