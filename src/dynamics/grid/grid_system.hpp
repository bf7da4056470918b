// One law for every site of a grid, as a function of what a site sees around it.
#pragma once

#include <memory>

#include "core/grid.hpp"
#include "dynamics/law.hpp"

namespace nearflow {

/// A component at a neighbouring site, or one of its derivatives in space.
struct Feature {
  int component = 0;
  Offset shift{}, order{};

  int stencil_radius() const { return std::max(std::abs(shift[0]), std::abs(shift[1])); }
  int derivatives() const { return order[0] + order[1]; }
  /// Such as u, u[-1], v[0,1] or u_xx.
  std::string name(const std::vector<std::string>& variables, int axes) const;
  auto operator<=>(const Feature&) const = default;
};

/// Every component at each site within `radius` along every axis, the site's own first.
std::vector<Feature> window_of(const Grid& grid, int radius);

struct Tap {
  Offset offset;
  double weight;
};

/// Derivatives are central differences over `radius` sites to each side, or as many as they need.
std::vector<Tap> stencil_of(const Feature& feature, const Grid& grid, int radius);

/// Laws work on so many sites at a time, in arrays of [quantity][kSitesAtOnce].
inline constexpr int kSitesAtOnce = 64;

/// du/dt = law, or u -> law for a map, in the data's own units.
struct GridSystem {
  Grid grid;
  std::vector<Feature> features;  ///< What the law sees of each site.
  std::shared_ptr<const Law> law;
  Eigen::VectorXd weights;
  double step = 0;           ///< The time of one iteration of a map. Zero for a flow.
  int radius = kMostRadius;  ///< Of the differences that stand for derivatives.

  GridSystem on(Grid other) const {
    return {std::move(other), features, law, weights, step, radius};
  }
  GridSystem with(Eigen::VectorXd other) const {
    return {grid, features, law, std::move(other), step, radius};
  }
};

/// Its place among `features`, to which it is added if it is new.
inline int place_among(std::vector<Feature>& features, const Feature& feature) {
  const auto place = std::ranges::find(features, feature) - features.begin();
  if (place == std::ssize(features)) features.push_back(feature);
  return static_cast<int>(place);
}

}  // namespace nearflow
