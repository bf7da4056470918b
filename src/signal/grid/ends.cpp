// Covariances between successive rows leave out the noise of the measurement.
#include "signal/grid/ends.hpp"

#include <cmath>

namespace nearflow {

namespace {

/// The mean square of a signal under white noise, and its standard error.
struct Power {
  void add(double now, double next) {
    if (std::isnan(now * next)) return;
    products += now * next;
    changes += (next - now) * (next - now) / 2;
    ++count;
  }
  bool is_next_to_none_beside(const Power& all, double share) const {
    return products < share * all.products * count / all.count + 4 * changes / std::sqrt(count);
  }

  double products = 0, changes = 0, count = 0;
};

}  // namespace

std::vector<End> likely_ends(const Movie& movie) {
  // As shares of the mean square over all sites.
  constexpr double kMostChange = 1e-3, kMostSlope = 0.1;
  const Grid& grid = movie.grid;
  const Points& rows = movie.rows.points;

  std::vector<End> ends;
  for (int k = 0; k < 2 * grid.axes(); ++k) {
    const int axis = k / 2;
    const int edge = k % 2 * (grid.extent(axis) - 1);
    Offset inwards{};
    inwards[axis] = k % 2 == 0 ? 1 : -1;
    bool is_held = true;
    bool is_flat = true;
    for (int c = 0; c < grid.components; ++c) {
      // Of all sites, and of those at the end.
      std::array<Power, 2> changes;
      std::array<Power, 2> slopes;
      for (int site = 0; site < grid.sites(); ++site) {
        const int depth = std::abs(grid.place(site)[axis] - edge);
        if (depth + 2 >= grid.extent(axis)) continue;
        const int next = grid.shifted(site, inwards);
        const std::array at{site * grid.components + c, next * grid.components + c,
                            grid.shifted(next, inwards) * grid.components + c};
        const auto slope = [&](std::size_t row) {
          return 2 * rows[row][at[1]] - 1.5 * rows[row][at[0]] - 0.5 * rows[row][at[2]];
        };
        for (const Range& run : movie.rows.runs) {
          double sum = 0;
          double count = 0;
          for (int row = run.first; row < run.end(); ++row) {
            if (!std::isnan(rows[row][at[0]])) sum += rows[row][at[0]], ++count;
          }
          for (int row = run.first; row + 1 < run.end(); ++row) {
            for (int part = 0; part < (depth == 0 ? 2 : 1); ++part) {
              changes[part].add(rows[row][at[0]] - sum / count, rows[row + 1][at[0]] - sum / count);
              slopes[part].add(slope(row), slope(row + 1));
            }
          }
        }
      }
      is_held &= changes[1].is_next_to_none_beside(changes[0], kMostChange);
      is_flat &= slopes[1].is_next_to_none_beside(slopes[0], kMostSlope);
    }
    if (!is_held && !is_flat) return {};
    ends.push_back(is_held ? End::kHeld : End::kInsulated);
  }
  return ends;
}

}  // namespace nearflow
