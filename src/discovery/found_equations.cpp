// Equations that were fitted to data, with how far to trust them.
#include "discovery/found_equations.hpp"

#include <fmt/format.h>

#include "dynamics/mentions.hpp"

namespace nearflow {

std::string FoundEquations::in_numbers(const std::string& term, int digits) const {
  std::map<std::string, std::string> numbers;
  for (const Weight& weight : with_role(Role::kInner)) {
    const std::string number = digits < 17 ? fmt::format("{:.{}g}", weight.value, digits)
                                           : fmt::format("{}", weight.value);
    numbers[weight.name] = weight.value < 0 ? fmt::format("({})", number) : number;
  }
  return renamed(term, numbers);
}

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
      side += as_factor(in_numbers(weight.term, digits));
    }
    // One without coefficients is zero, or names another variable.
    if (side.empty()) side = system.equations[sides.size() - 1];
  }
  return sides;
}

}  // namespace nearflow
