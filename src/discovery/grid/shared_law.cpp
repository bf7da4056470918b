// A split-half test of whether all sites follow one law.
#include "discovery/grid/shared_law.hpp"

namespace nearflow {
namespace {

/// Whether the two coordinates agree too well for chance, and for a slight difference.
bool agree(const Points& halves) {
  constexpr double kLeastCorrelation = 0.7;
  const Points standard = Scaling::of(halves).standardise(halves);
  const auto count = static_cast<double>(halves.size());
  double correlation = 0;
  for (std::size_t i = 0; i < halves.size(); ++i)
    correlation += standard[i][0] * standard[i][1] / count;
  return correlation > kLeastCorrelation &&
         std::atanh(std::min(correlation, 0.999)) * std::sqrt(count - 3) > kChance;
}

}  // namespace

std::string how_sites_differ(const Movie& movie, const GridEstimate& estimate,
                             const Executor& executor) {
  GridEstimate own = estimate;
  const GridModel model(movie, own, executor);
  const Points defects = model.defects();
  const std::vector<bool> inside = model.inside();
  const Points& states = own.states.points;
  const std::vector<std::uint32_t> starts = movie.rows.window_starts(1);
  const Grid& grid = movie.grid;
  const std::vector<double> means = component_scaling(states, grid.components).mean;
  for (int c = 0; c < grid.components && defects.size() > 0; ++c) {
    // Each site's mean defect, its slope in the site's own value, and its size.
    std::array<Points, 3> moments{Points(2, {}), Points(2, {}), Points(2, {})};
    std::pair<double, int> worst{0, 0};
    for (int site = 0; site < grid.sites(); ++site) {
      if (!inside[site]) continue;
      const int i = site * grid.components + c;
      std::array<std::array<double, 2>, 3> sums{};
      for (std::size_t t = 0; t < starts.size(); ++t) {
        const std::array factors{1.0, states[starts[t]][i] - means[c], defects[t][i]};
        for (int k = 0; k < 3; ++k) sums[k][2 * t / starts.size()] += factors[k] * defects[t][i];
      }
      for (int k = 0; k < 3; ++k) moments[k].push_back(sums[k]);
      worst = std::max(worst, {sums[2][0] + sums[2][1], site});
    }
    if (std::ranges::none_of(moments, agree)) continue;
    bool is_at_seam = false;
    for (int axis = 0; axis < grid.axes(); ++axis) {
      const int place = grid.place(worst.second)[axis];
      is_at_seam |= !movie.is_open[axis] && std::min(place, grid.shape[axis] - 1 - place) < 2;
    }
    return std::string("the sites do not share one law: its residual differs from site to site") +
           (is_at_seam
                ? ", and is largest at the edge. If the ends are not joined, give --boundary open"
                : "");
  }
  return "";
}

}  // namespace nearflow
