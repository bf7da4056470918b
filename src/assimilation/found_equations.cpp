#include "assimilation/found_equations.hpp"

#include <fmt/format.h>

namespace nearflow {

std::vector<std::string> FoundEquations::right_sides(int digits) const {
  if (!is_sum_of_terms) return system.equations;
  std::vector<std::string> sides;
  for (const std::string& variable : system.variables) {
    std::string& side = sides.emplace_back();
    for (const Weight& weight : weights) {
      if (weight.variable != variable) continue;
      const double size = std::abs(weight.value);
      side += side.empty() ? (weight.value < 0 ? "-" : "") : (weight.value < 0 ? " - " : " + ");
      side += digits < 17 ? fmt::format("{:.{}g}", size, digits) : fmt::format("{}", size);
      if (weight.term != "1") side += fmt::format("*{}", weight.term);
    }
    // One without coefficients is zero, or names another variable.
    if (side.empty()) side = system.equations[sides.size() - 1];
  }
  return sides;
}

}  // namespace nearflow
