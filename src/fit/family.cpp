// The tables of families.
#include "fit/family.hpp"

#include "fit/finish.hpp"
#include "fit/grid/grid_fit.hpp"

namespace nearflow {

// NOLINTBEGIN(readability-redundant-declaration): it is so only where the layer is one file.
Family::Fitter fit_equations, fit_terms, fit_lines, fit_trend, fit_cycle, fit_linear_noise,
    fit_drift, fit_state_space, fit_narx, fit_graph, fit_maps, fit_network;
// NOLINTEND(readability-redundant-declaration)

const std::vector<Family>& families_of_columns() {
  using enum Role;
  static const std::vector<Family> table{
      {"equations", kModel, fit_equations, nullptr, finish_columns, true},
      {"terms", kModel, fit_terms, nullptr, finish_columns, true},
      {"lines", kRival, fit_lines, nullptr, finish_columns, true},
      {"trend", kRival, fit_trend, nullptr, finish_columns},
      {"cycle", kRival, fit_cycle, nullptr, finish_columns},
      {"linear", kNull, fit_linear_noise, nullptr, nullptr, true},
      {"noise", kNull, nullptr, nullptr, nullptr, true},
      {"drift", kModel, fit_drift, fit_drift, finish_columns, true},
      {"state_space", kModel, nullptr, fit_state_space, finish_columns, true},
      {"graph", kModel, fit_graph, nullptr, finish_columns},
      {"narx", kModel, nullptr, fit_narx, finish_columns},
      {"map", kModel, fit_maps, fit_maps, finish_columns},
      {"network", kModel, nullptr, fit_network, finish_columns},
  };
  return table;
}

const std::vector<Family>& families_of_many() {
  using enum Role;
  // One search for the parents gives the laws of both kinds.
  static const std::vector<Family> table{{"terms", kModel, nullptr, nullptr, finish_columns},
                                         {"linear", kNull, fit_linear_noise, nullptr, nullptr},
                                         {"graph", kModel, fit_graph, nullptr, finish_columns}};
  return table;
}

const std::vector<Family>& families_of_grids() {
  using enum Role;
  // A network starts from the states of the terms, so one search gives the laws of every kind.
  static const std::vector<Family> table{{"equations", kModel, fit_laws, nullptr, finish_law},
                                         {"terms", kModel, fit_laws, nullptr, finish_law},
                                         {"network", kModel, nullptr, fit_laws, finish_law},
                                         {"linear", kNull, nullptr, fit_linear_waves, nullptr}};
  return table;
}

std::vector<std::string> kinds_of_model() {
  std::vector<std::string> kinds;
  for (const Family& family : families_of_columns()) {
    // Given equations have a flag of their own.
    if (family.role != Role::kNull && family.alone != fit_equations)
      kinds.emplace_back(family.kind);
  }
  return kinds;
}

}  // namespace nearflow
