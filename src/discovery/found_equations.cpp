// Equations that were fitted to data, with how far to trust them.
#include "discovery/found_equations.hpp"

#include <fmt/format.h>

#include <numbers>
#include <regex>
#include "dynamics/mentions.hpp"

namespace nearflow {

std::string FoundEquations::in_numbers(const std::string& term, int digits) const {
  std::map<std::string, std::string> numbers;
  for (const Weight& weight : with_role(Role::kInner)) {
    // An origin far from zero needs all the digits that are known.
    const double known = std::log10(std::abs(weight.value / weight.error)) + 2;
    const std::string number =
        digits < 17
            ? fmt::format(
                  "{:.{}g}", weight.value,
                  static_cast<int>(std::fmin(15, std::fmax(digits, weight.error > 0 ? known : 0))))
            : fmt::format("{}", weight.value);
    numbers[weight.name] = weight.value < 0 ? fmt::format("({})", number) : number;
  }
  static const std::regex less_negative(R"(-\(-([0-9.]+(e[-+][0-9]+)?)\)\))");
  return std::regex_replace(renamed(term, numbers), less_negative, "+$1)");
}

std::vector<FoundEquations::Finding> FoundEquations::instrument() const {
  std::vector<Finding> all;
  std::optional<Finding> shared = exposure;
  for (const Weight& own : with_role(Role::kOfInstrument)) {
    if (own.term == "exposure") {
      shared = {"", own.term, std::sqrt(own.value), own.error / 2 / std::sqrt(own.value)};
    } else {
      all.push_back({own.variable, own.term, own.value, own.error, own.name});
    }
  }
  for (const std::string& variable : shared ? system.variables : std::vector<std::string>())
    all.emplace_back(*shared).variable = variable;
  return all;
}

std::vector<FoundEquations::Finding> FoundEquations::drifting() const {
  std::vector<Finding> all;
  for (const Weight& own : with_role(Role::kPlain)) {
    for (const std::string& factor : {clock, std::string("t")}) {
      if (clock.empty() || !(own.term + "*").starts_with(factor + "*")) continue;
      all.push_back({own.variable,
                     own.term == factor ? "1" : in_numbers(own.term.substr(factor.size() + 1)),
                     own.value, own.error, own.name});
      break;
    }
  }
  return all;
}

double FoundEquations::period_of_drive(const Parameters& values) const {
  return 2 * std::numbers::pi / std::abs(values.at(frequency));
}

std::vector<std::string> FoundEquations::right_sides(int digits) const {
  if (!is_sum_of_terms) return system.equations;
  std::vector<std::string> sides;
  for (const std::string& variable : system.variables) {
    std::string& side = sides.emplace_back();
    for (const Weight& weight : with_role(Role::kPlain)) {
      if (weight.variable != variable) continue;
      const double size = std::abs(weight.value);
      side += side.empty() ? (weight.value < 0 ? "-" : "") : (weight.value < 0 ? " - " : " + ");
      side += digits < 17 ? fmt::format("{:.{}g}", size, digits) : fmt::format("{}", size);
      side += as_factor(in_numbers(weight.term, digits));
    }
    // One without coefficients is zero, or names another variable.
    if (side.empty()) {
      side = in_numbers(system.equations[sides.size() - 1], digits);
    } else if (sides.size() <= forcing.size()) {
      side += " + " + forcing[sides.size() - 1];
    }
  }
  return sides;
}

}  // namespace nearflow
