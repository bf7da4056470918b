// Laws that are sums of terms, and the library that those come from.
#pragma once

#include "assimilation/found_equations.hpp"
#include "dynamics/grid/local_law.hpp"

namespace nearflow {

class GridLibrary {
 public:
  struct Term {
    std::string name;
    std::vector<int> factors;    ///< Among the features.
    Expression expression = {};  ///< Of a user's term, in their place.
  };

  /// A lattice's terms reach at most `radius` sites. `form` gives the variables and the grid.
  /// Throws SettingError.
  GridLibrary(const Equations& form, const Grid& grid, int radius, const LibrarySpec& spec);

  int size() const { return static_cast<int>(terms.size()); }
  /// Column `output * size() + term` is that term in that component's equation.
  int columns() const { return size() * outputs; }
  std::shared_ptr<const LocalLaw> law(const std::vector<int>& chosen,
                                      std::vector<double> weights) const;
  /// How far a column's term reaches on a lattice.
  int reach(int column) const;
  /// How many derivatives its factors have in all.
  int derivatives(int column) const;

  int outputs;
  std::vector<Feature> features;
  std::vector<Term> terms;

 private:
  void add_products(const std::vector<std::vector<Feature>>& products, const Equations& form);
};

/// Of each component, up to an order. The components themselves come first.
std::vector<Feature> derivatives_of(const Grid& grid, int most_order);

}  // namespace nearflow
