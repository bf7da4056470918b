// One law for every site of a grid, as a function of what a site sees around it.
#pragma once

#include <memory>

#include "core/grid.hpp"

namespace nearflow {

/// A component at a neighbouring site, or one of its derivatives in space.
struct Feature {
  int component = 0;
  Offset shift{}, order{};

  int reach() const { return std::max(std::abs(shift[0]), std::abs(shift[1])); }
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

class LocalLaw {
 public:
  virtual ~LocalLaw() = default;

  /// Writes each output and, unless `slopes` is null, adds its derivatives as [output][feature].
  virtual void evaluate(const double* in, int count, double* out, double* slopes) const = 0;
  /// Adds the derivative of a site's output in weight k to to[(site * outputs + output) * stride +
  /// k].
  virtual void add_weight_slopes(const double* in, int count, double* to, int stride) const = 0;
  virtual std::shared_ptr<const LocalLaw> with_weights(std::vector<double> others) const = 0;
  /// Whether the outputs depend on a feature at the present weights.
  virtual bool reads(int /*feature*/) const { return true; }
  /// Roughly the multiply-adds of `evaluate` at one site.
  virtual double cost() const { return 20.0 * outputs; }

  std::vector<Feature> features;
  int outputs = 1;
  std::vector<double> weights;
};

/// du/dt = law, or u -> law for a map, in the data's own units.
struct GridSystem {
  Grid grid;
  std::shared_ptr<const LocalLaw> law;
  double step = 0;           ///< The time of one iteration of a map. Zero for a flow.
  int radius = kMostRadius;  ///< Of the differences that stand for derivatives.

  GridSystem on(Grid other) const { return {std::move(other), law, step, radius}; }
  GridSystem with(std::shared_ptr<const LocalLaw> other) const {
    return {grid, std::move(other), step, radius};
  }
};

}  // namespace nearflow
