// A local law at all sites of a grid, by the method of lines.
#pragma once

#include "core/fourier.hpp"
#include "core/points.hpp"
#include "dynamics/grid/grid_system.hpp"

namespace nearflow {

/// A state, and after it tangent vectors as [value][lane].
struct Tangents {
  static constexpr int kLaneUnit = 4;

  Tangents() = default;
  /// The vectors are zero, and are rounded up to a multiple of kLaneUnit.
  explicit Tangents(std::span<const double> state, int count = 0)
      : size(static_cast<int>(state.size())),
        lanes(round_up(count, kLaneUnit)),
        values(state.size() * (1 + lanes)) {
    std::ranges::copy(state, values.begin());
  }

  std::span<double> state() { return std::span(values).first(size); }
  std::span<const double> state() const { return std::span(values).first(size); }
  double* vectors(int value = 0) { return values.data() + size + std::ptrdiff_t{value} * lanes; }

  int size = 0, lanes = 0;
  /// The lanes from this one on are derivatives in the law's weights, unless it is negative.
  int first_weight = -1;
  std::vector<double> values;
};

/// A law at every site of its grid, with the products of its sparse Jacobian.
class GridField {
 public:
  explicit GridField(GridSystem own);

  /// `in` and `out` are laid out like the values of `form`. `linear` is null, or coefficients as
  /// [output][feature] that are taken off the law.
  void evaluate(const Tangents& form, const double* in, double* out,
                const double* linear = nullptr) const;
  /// The features of some sites, as a law takes them.
  void gather(const double* state, Range sites, double* features) const;

  /// The law's mean derivatives at some states, in the features of each output's own component.
  std::vector<double> linear_part(const Points& states) const;
  /// What such coefficients multiply each Fourier mode by, as [mode][component].
  Modes symbol(const std::vector<double>& linear) const;
  /// Roughly the multiply-adds of `evaluate`.
  double cost(int lanes) const;

  const GridSystem system;

 private:
  /// A value past an end: the mirror image of another, about the end's own if that is held.
  struct Ghost {
    int image, pivot;
  };
  /// In a state that goes on with its ghosts.
  int place_of(Offset place, int component);
  /// The state and any tangent vectors, each with its ghosts. They last until the next call.
  std::pair<const double*, const double*> with_ghosts(const double* in, int lanes) const;
  void gather_from(const double* state, Range sites, double* features) const;

  std::vector<Ghost> ghosts_;
  std::vector<int> held_;         ///< The values that do not change.
  std::vector<Feature> sources_;  ///< Components at offsets. The Jacobian has the first `read_`.
  int read_ = 0;
  std::vector<bool> is_read_;                                  ///< For each feature.
  std::vector<int> places_;                                    ///< [site][source], in a state
  std::vector<std::vector<std::pair<int, double>>> stencils_;  ///< Sources, with their weights.
};

}  // namespace nearflow
