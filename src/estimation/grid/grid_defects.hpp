// The defects e = x' - step(x) of states on a grid, with the sparse Jacobian M of that step.
#pragma once

#include "dynamics/grid/stepper.hpp"
#include "signal/grid/movie.hpp"

namespace nearflow {

/// The sites that a site's next state depends on, and those whose step can be computed.
struct Footprint {
  /// From the response to single disturbances, of which it leaves out `tolerance`, in `units`.
  Footprint(const Movie& movie, const GridStepper& stepper, const Points& typical,
            const std::vector<double>& units, double tolerance);

  /// How much of a site's step comes from past an open edge, and so is wrong.
  double doubt(Offset place) const { return std::sqrt(beyond[0][place[0]] + beyond[1][place[1]]); }

  /// For each site, whether no open edge adds much to its process noise.
  std::vector<bool> clear_sites(const Grid& grid) const {
    std::vector<bool> all(grid.sites());
    for (int site = 0; site < grid.sites(); ++site) all[site] = doubt(grid.place(site)) < 1e-3;
    return all;
  }

  std::array<Range, 2> offsets;
  std::array<Range, 2> inside;                ///< All sites, but for those right at an open edge.
  std::array<std::vector<double>, 2> beyond;  ///< The square of that doubt, along each axis.
};

/// The states that follow the `starts`.
Points images_of(const Points& states, const std::vector<std::uint32_t>& starts,
                 const GridStepper& stepper, const Executor& executor);

/// Sites that are too far apart to act on the same one are disturbed together, so a few tangent
/// vectors give all of M (Curtis, Powell and Reid).
class GridDefects {
 public:
  /// With the step's derivatives in so many weights.
  GridDefects(const Movie& movie, const Points& states, const GridStepper& stepper,
              const Footprint& stencil, int weight_count, const Executor& executor);

  /// A d = d' - M d, for a change d of all states.
  Points times(const Points& change, const Executor& executor) const;

  /// The lanes of one defect, by its row among `starts`.
  const double* lanes_of(std::size_t row, int value) const {
    return &images_[row].values[grid.size() + std::size_t(value) * images_[row].lanes];
  }
  int lane_of(int value) const { return lanes_[value]; }
  int first_weight() const { return images_[0].first_weight; }
  /// The values that those of a site depend on.
  std::span<const int> sources_of(int site) const {
    return std::span(sources_).subspan(std::size_t(site) * source_count_, source_count_);
  }

  const Grid grid;
  const Footprint footprint;
  const int weights;
  const std::vector<std::uint32_t> starts;  ///< The rows that have a next one.
  Points values;

 private:
  std::vector<Tangents> images_;
  std::vector<int> lanes_, sources_;
  int source_count_;
};

}  // namespace nearflow
