// One law for every site of a grid, as a function of what a site sees around it.
#include "dynamics/grid/grid_system.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

namespace nearflow {
namespace {

/// The derivative at zero of each Lagrange polynomial through -radius ... radius.
std::vector<double> central_differences(int order, int radius) {
  std::vector<double> weights;
  for (int node = -radius; node <= radius; ++node) {
    std::vector<double> coefficients(order + 1);
    coefficients[0] = std::tgamma(order + 1);
    for (int other = -radius; other <= radius; ++other) {
      for (int k = order; k >= 0 && other != node; --k)
        coefficients[k] =
            ((k > 0 ? coefficients[k - 1] : 0) - other * coefficients[k]) / (node - other);
    }
    weights.push_back(node == 0 && order % 2 == 1 ? 0 : coefficients[order]);
  }
  return weights;
}

}  // namespace

std::string Feature::name(const std::vector<std::string>& variables, int axes) const {
  const std::string& own = variables[component];
  if (derivatives() > 0) return own + "_" + std::string(order[0], 'x') + std::string(order[1], 'y');
  if (stencil_radius() == 0) return own;
  return fmt::format("{}[{}]", own, fmt::join(shift.begin(), shift.begin() + axes, ","));
}

std::vector<Feature> window_of(const Grid& grid, int radius) {
  std::vector<Feature> window;
  const int across = grid.axes() > 1 ? radius : 0;
  for (int x = -radius; x <= radius; ++x) {
    for (int y = -across; y <= across; ++y) {
      for (int c = 0; c < grid.components; ++c) window.push_back({c, {x, y}});
    }
  }
  std::ranges::stable_sort(window, {}, &Feature::stencil_radius);
  return window;
}

std::vector<Tap> stencil_of(const Feature& feature, const Grid& grid, int radius) {
  // A mixed derivative has the square of the others' taps.
  constexpr int kMostRadiusOfMixed = 3;
  if (feature.order[0] > 0 && feature.order[1] > 0) radius = std::min(radius, kMostRadiusOfMixed);
  std::vector<Tap> taps{{feature.shift, 1}};
  for (int axis = 0; axis < grid.axes(); ++axis) {
    const int order = feature.order[axis];
    if (order == 0) continue;
    const int own = std::max(radius, (order + 1) / 2);
    const std::vector<double> weights = central_differences(order, own);
    for (const Tap& tap : std::exchange(taps, {})) {
      for (int k = -own; k <= own; ++k) {
        if (weights[k + own] == 0) continue;
        taps.push_back({tap.offset, tap.weight * weights[k + own]});
        taps.back().offset[axis] += k;
        taps.back().weight /= std::pow(grid.spacing[axis], order);
      }
    }
  }
  return taps;
}

}  // namespace nearflow
