// Laws that are sums of terms, and the library that those come from.
#pragma once

#include "discovery/terms_law.hpp"
#include "dynamics/grid/grid_system.hpp"

namespace nearflow {

class GridLibrary {
 public:
  /// A lattice's terms reach at most `radius` sites. `form` gives the variables and the grid.
  /// Throws SettingError.
  GridLibrary(const Equations& form, const Grid& grid, int radius, const LibrarySpec& spec);

  int size() const { return static_cast<int>(terms.size()); }
  /// Column `output * size() + term` is that term in that component's equation.
  int columns() const { return size() * outputs; }
  std::vector<Place> places(const std::vector<int>& chosen) const;
  /// `form` with a law of those columns, which sees only the features that they need.
  GridSystem system(GridSystem form, const std::vector<int>& chosen, Eigen::VectorXd weights) const;
  /// The centre of each of some features.
  TermsForm form_of(const std::vector<Feature>& some) const;
  /// The origins that are weights, for terms that see those features.
  std::vector<UsedForm> origins_of(const std::vector<Feature>& some) const;
  /// How far a column's term reaches on a lattice.
  int stencil_radius(int column) const;
  /// How many derivatives its factors have in all.
  int derivatives(int column) const;

  int outputs;
  std::vector<Feature> features;
  std::vector<Term> terms;      ///< Their channels are the features.
  std::vector<double> centre;   ///< As in TermsForm, for each component.
  std::vector<bool> is_fitted;  ///< Whether that is a weight, which follows the coefficients.
};

/// Of each component, up to an order. The components themselves come first.
std::vector<Feature> derivatives_of(const Grid& grid, int most_order);

}  // namespace nearflow
