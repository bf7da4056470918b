// Fitted equations as rows of the table that `fit` prints.
#include "cli/equation_rows.hpp"

#include <fmt/format.h>

#include "core/statistics.hpp"
#include "core/text.hpp"
#include "dynamics/mentions.hpp"

namespace nearflow::cli {
namespace {

using Role = FoundEquations::Role;

void add_terms(const FoundEquations& found, std::vector<Row>& table) {
  if (!found.shortfall.empty())
    return table.push_back({"", "an approximation: " + found.shortfall});
  double share = 0;
  for (const auto& weight : found.with_role(Role::kPlain))
    share = std::max(share, std::abs(weight.error / weight.value));
  if (share < 1)
    table.push_back({"", fmt::format("each coefficient to {:.2g}% or better", 100 * share)});
  for (const auto& constant : found.with_role(Role::kInner)) {
    const auto term = std::ranges::find_if(found.weights, [&](const auto& weight) {
      return renamed(weight.term, {{constant.name, ""}}) != weight.term;
    });
    table.push_back({"constant " + constant.name,
                     with_error(constant.value, constant.error) +
                         (constant.name == found.memory ? ", the memory of the process noise"
                          : term == found.weights.end() ? ""
                                                        : ", in " + term->term)});
  }
}

void add_findings(const FoundEquations& found, std::vector<Row>& table) {
  for (const auto& own : found.instrument())
    table.push_back(
        {fmt::format("{} of {}", own.what, own.variable), with_error(own.value, own.error)});
  for (const auto& own : found.drifting())
    table.push_back(
        {"drift in time",
         fmt::format("{} in the equation of {} changes by {} per unit of time",
                     own.what == "1" ? "the constant" : "the coefficient of " + own.what,
                     own.variable, with_error(own.value, own.error))});
  if (!found.system.ends.empty())
    table.push_back({"ends", fmt::format("{}", fmt::join(found.system.ends, ", "))});
  if (found.tipping)
    table.push_back(
        {"tipping", "at t = " + with_error(found.tipping->value, found.tipping->error)});
}

/// Empty where the error says as much.
std::string interval_text(const FoundEquations::Weight& weight) {
  const auto [low, high] = weight.interval.value_or(std::array<double, 2>{NAN, NAN});
  if (std::isnan(low) && std::isnan(high))
    return std::isnan(weight.error) ? "" : "; open on both sides";
  if (std::isnan(low)) return fmt::format("; at most {:.4g}, and open below", high);
  if (std::isnan(high)) return fmt::format("; at least {:.4g}, and open above", low);
  const auto agrees = [&](double end) {
    return std::abs(std::abs(end - weight.value) / weight.error - 1) < 0.15;
  };
  return agrees(low) && agrees(high) ? "" : fmt::format("; 95% from {:.4g} to {:.4g}", low, high);
}

void add_parameters(const FoundEquations& found, std::vector<Row>& table) {
  constexpr double kStrongCorrelation = 0.9;
  const std::size_t size = found.with_role(Role::kPlain).size();
  for (std::size_t k = 0; k < size; ++k) {
    const auto& weight = found.weights[k];
    std::string text = std::isnan(weight.error)
                           ? fmt::format("not determined ({:.3g})", weight.value)
                           : with_error(weight.value, weight.error);
    if (!weight.values.empty()) {
      for (std::size_t run = 0; run < weight.values.size(); ++run)
        table.push_back({fmt::format("parameter {}, run {}", weight.name, run + 1),
                         with_error(weight.values[run], weight.errors[run])});
      continue;
    }
    if (weight.interval) text += interval_text(weight);
    for (std::size_t j = 0; j < size && !std::isnan(weight.error); ++j) {
      const double correlation = found.correlations[k * found.weights.size() + j];
      if (j != k && std::abs(correlation) > kStrongCorrelation)
        text += fmt::format("; correlation {:+.3f} with {}", correlation, found.weights[j].name);
    }
    table.push_back({"parameter " + weight.name, text});
  }
  if (!found.starts.empty())
    table.push_back(
        {"log likelihood", fmt::format("{:.2f}, from {} of {} starts", found.log_likelihood,
                                       found.starts_agreeing, found.starts.size())});
}

void add_diffusion(const FoundEquations& found, std::vector<Row>& table) {
  for (std::size_t c = 0; c < found.diffusion.size(); ++c) {
    const auto& [expression, value, error] = found.diffusion[c];
    const bool is_number = expression.find_first_not_of("0123456789.e+-") == std::string::npos;
    table.push_back({"diffusion of " + found.system.variables[c],
                     value == 0 ? (error > 0 ? fmt::format("none, or under {:.2g}", error) : "none")
                     : is_number ? with_error(value, error)
                                 : fmt::format("{}, which is {} in root mean square", expression,
                                               with_error(value, error))});
  }
  const std::vector<std::string>& names = found.system.variables;
  for (std::size_t k = 0; k < found.system.diffusion_correlation.size(); ++k) {
    const double own = found.system.diffusion_correlation[k];
    if (k / names.size() < k % names.size() && own != 0)
      table.push_back(
          {fmt::format("noises of {} and {}", names[k / names.size()], names[k % names.size()]),
           fmt::format("correlate by {:.2f}", own)});
  }
}

void add_functions(const FoundEquations& found, std::vector<Row>& table) {
  for (const auto& function : found.functions) {
    const auto [least, most] = std::ranges::minmax(function.values);
    const double error = median(function.errors);
    table.push_back(
        {fmt::format("function {}({})", function.name, fmt::join(function.arguments, ", ")),
         std::isnan(error)
             ? "not determined"
             : fmt::format("from {:.3g} to {:.3g}, typically ± {:.2g}", least, most, error)});
    if (!function.expression.empty())
      table.push_back({"", "it agrees with " + function.expression});
  }
}

}  // namespace

void add_equations(const FoundEquations& found, std::size_t outputs, const std::string& heading,
                   std::vector<Row>& table) {
  const std::vector<std::string> sides = found.right_sides(5);
  const std::vector<std::string>& names = found.system.variables;
  // A window's earlier samples only move on.
  const std::size_t first = names.size() - outputs;
  for (std::size_t c = first; c < sides.size(); ++c)
    table.push_back(
        {c > first ? "" : heading,
         fmt::format("{}{} = {}", names[c], found.system.step > 0 ? "[next]" : "'", sides[c])});
  (found.is_sum_of_terms ? add_terms : add_parameters)(found, table);
  add_findings(found, table);
  add_functions(found, table);
  add_diffusion(found, table);
}

void add_links(const std::vector<FoundEquations::Link>& links, std::vector<Row>& table) {
  // Of many variables, the absent links would fill the screen.
  constexpr std::size_t kMostNamed = 12;
  std::vector<std::string> driven;
  for (const auto& link : links) {
    if (std::ranges::count(driven, link.to) == 0) driven.push_back(link.to);
  }
  for (const std::string& variable : driven) {
    std::vector<std::string> present;
    std::vector<std::string> absent;
    for (const auto& link : links) {
      if (!link.is_present && driven.size() > kMostNamed) continue;
      if (link.to != variable) continue;
      (link.is_present ? present : absent)
          .push_back(fmt::format("{} ({})", link.from,
                                 link.is_present ? with_error(link.strength, link.error)
                                 : std::isfinite(link.strength)
                                     ? fmt::format("under {:.2g}", link.strength)
                                     : "no bound"));
    }
    table.push_back(
        {variable + " is driven by",
         fmt::format("{}{}{}{}", fmt::join(present, ", "), present.empty() ? "no other" : "",
                     absent.empty() ? "" : "; not by ", fmt::join(absent, ", "))});
  }
}

}  // namespace nearflow::cli
