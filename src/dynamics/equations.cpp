// A system's equations as text, with their parameters.
#include "dynamics/equations.hpp"

#include <fmt/format.h>

#include <numbers>

#include "core/linear_algebra.hpp"
#include "core/settings.hpp"
#include "core/text.hpp"
#include "dynamics/grid/grid_dynamics.hpp"
#include "dynamics/grid/grid_equations.hpp"
#include "dynamics/mentions.hpp"

namespace nearflow {
namespace {

constexpr std::size_t kMostArguments = 3;

std::vector<Expression> parse_each(const Equations& system, const std::vector<std::string>& texts,
                                   const std::vector<std::string>& free, const char* key,
                                   const char* what) {
  std::vector<std::string> names = system.coordinates();
  names.insert(names.end(), free.begin(), free.end());
  std::vector<Expression> parsed;
  parsed.reserve(texts.size());
  const std::vector<Definition> definitions = system.definitions();
  for (const std::string& text : texts)
    parsed.push_back(parse_setting(text, names, system.parameters,
                                   fmt::format("system.{}[{}]", key, parsed.size()),
                                   fmt::format("{} {}", what, parsed.size() + 1), definitions));
  return parsed;
}

std::vector<std::vector<double>> noise_root_of(const Equations& system) {
  const std::vector<double>& given = system.diffusion_correlation;
  if (given.empty()) return {};
  // A clock has no noise.
  const auto d = std::ssize(system.diffusion) - (system.has_clock() ? 1 : 0);
  const Eigen::MatrixXd all = std::ssize(given) == d * d
                                  ? Eigen::MatrixXd::Map(given.data(), d, d).eval()
                                  : Eigen::MatrixXd::Zero(1, 1);
  const Cholesky root(all);
  if (!all.diagonal().isOnes() || !all.isApprox(all.transpose()) || !root.lower.allFinite())
    throw SettingError("system.diffusion_correlation",
                       fmt::format("give the {} entries of a positive definite matrix of "
                                   "correlations, row by row, beside a diffusion",
                                   d * d));
  std::vector<std::vector<double>> rows;
  rows.reserve(d);
  for (int i = 0; i < d; ++i)
    rows.emplace_back(root.lower.row(i).begin(), root.lower.row(i).begin() + i + 1);
  return rows;
}

}  // namespace

std::vector<Definition> Equations::definitions() const {
  std::vector<Definition> all;
  const auto add = [&](const std::string& text, const std::string& key) {
    try {
      all.emplace_back(text);
    } catch (const ExpressionError& error) {
      throw SettingError(key, error.what());
    }
    const std::string& name = all.back().name;
    // A step has several definitions at zero, so a file may give its own.
    const bool is_step = name == "sign" || name == "heaviside";
    if ((is_builtin_function(name) && !is_step) ||
        std::ranges::count(all, name, &Definition::name) > 1)
      throw SettingError(key, fmt::format("there is already a function '{}'", name));
    parse_setting(all.back().body, all.back().arguments, parameters, key,
                  "the right side of " + name);
  };
  for (const std::string& text : functions)
    add(text, fmt::format("system.functions[{}]", all.size()));
  for (const std::string& name : unknown) {
    const auto calls = calls_of(name);
    if (calls.empty())
      throw SettingError("system.unknown", fmt::format("no equation calls a function '{}'", name));
    const std::size_t size = calls[0].size();
    if (size > kMostArguments ||
        std::ranges::any_of(calls, [&](const auto& call) { return call.size() != size; }))
      throw SettingError("system.unknown",
                         fmt::format("{} must have the same one to {} arguments in each call", name,
                                     kMostArguments));
    add(fmt::format("{}({}) = 0", name, std::string("a,b,c", 2 * size - 1)), "system.unknown");
  }
  return all;
}

std::vector<std::string> Equations::coordinates() const {
  if (!grid.empty()) return grid_of(*this).value_names(variables);
  std::vector<std::string> names = variables;
  names.insert(names.end(), inputs.begin(), inputs.end());
  if (drive_period > 0) names.emplace_back("t");
  return names;
}

Cycles Equations::cycles() const {
  if (angles.empty() && drive_period == 0) return {};
  Cycles own{{}, drive_period > 0};
  for (const std::string& name : coordinates())
    own.periods.push_back(std::ranges::count(angles, name) > 0 ? 2 * std::numbers::pi : 0);
  if (own.ends_in_time) own.periods.back() = drive_period;
  return own;
}

void Equations::check() const {
  if (variables.empty())
    throw SettingError("system.equations", "equations need a list of variables");
  const std::vector<std::string> names = grid.empty() ? coordinates() : variables;
  if (grid.empty() && (!length.empty() || radius > 0))
    throw SettingError(radius > 0 ? "system.radius" : "system.length", "this key needs a grid");
  if (grid.empty() && !ends.empty()) throw SettingError("system.ends", "this key needs a grid");
  if (drive_period > 0 && (std::ranges::count(names, "t") > 1 || parameters.contains("t")))
    throw SettingError("system.drive_period",
                       "with it 't' is the time, so nothing else may have that name");
  if (step > 0 && cycles().any())
    throw SettingError("system.step", "angles and a drive_period are for flows, and this is a map");
  for (const std::string& angle : angles) {
    if (std::ranges::count(variables, angle) == 0)
      throw SettingError("system.angles", fmt::format("'{}' is none of the variables{}", angle,
                                                      suggestion(angle, variables)));
  }
  if (std::ssize(names) > kMostLinked)
    throw SettingError("system.variables", fmt::format("the limit is {}", kMostLinked));
  for (const std::string& name : names) {
    if (!is_identifier(name) || parameters.contains(name) || std::ranges::count(names, name) > 1) {
      throw SettingError(
          std::ranges::count(inputs, name) > 0 ? "system.inputs" : "system.variables",
          fmt::format("'{}' must be a name of letters, digits and _ that no other "
                      "variable or parameter has",
                      name));
    }
  }
  grid.empty() ? void(parse()) : void(system_on_grid(*this));
  if (!unknown.empty() && !diffusion.empty())
    throw SettingError("system.unknown", "functions are learnt only in a system without diffusion");
  if (variables.size() != equations.size()) {
    throw SettingError("system.variables", fmt::format("there are {} variables for {} equations",
                                                       variables.size(), equations.size()));
  }
  if (!parse_diffusion().empty() && diffusion.size() != variables.size())
    throw SettingError("system.diffusion",
                       fmt::format("give an expression for each of the {} variables, and \"0\" for "
                                   "one that no noise drives",
                                   variables.size()));
  noise_root_of(*this);
}

std::string Equations::free_prefix(char stem) const {
  std::vector<std::string> names = grid.empty() ? coordinates() : variables;
  for (const auto& parameter : parameters) names.push_back(parameter.first);
  std::string prefix(1, stem);
  while (std::ranges::any_of(names, [&](const std::string& name) {
    return name.starts_with(prefix) && std::isdigit(name[prefix.size()]) != 0;
  }))
    prefix += stem;
  return prefix;
}

void Equations::require_parameter(const std::string& name, const std::string& key) const {
  std::vector<std::string> known;
  for (const auto& parameter : parameters) known.push_back(parameter.first);
  if (!parameters.contains(name))
    throw SettingError(key, fmt::format("'{}' is none of the parameters ({}){}", name,
                                        fmt::join(known, ", "), suggestion(name, known)));
}

std::vector<Expression> Equations::parse(const std::vector<std::string>& free) const {
  return parse_each(*this, equations, free, "equations", "equation");
}

std::vector<Expression> Equations::parse_diffusion(const std::vector<std::string>& free) const {
  return parse_each(*this, diffusion, free, "diffusion", "diffusion");
}

std::vector<std::vector<std::string>> Equations::calls_of(const std::string& name) const {
  std::vector<std::vector<std::string>> calls;
  for (const std::string& side : equations) {
    for (const Mention& mention : mentions(side.substr(0, kMaxExpressionLength))) {
      if (mention.name == name && !mention.arguments.empty() &&
          std::ranges::count(calls, mention.arguments) == 0)
        calls.push_back(mention.arguments);
    }
  }
  return calls;
}

std::unique_ptr<Dynamics> Equations::field() const {
  if (!unknown.empty())
    throw SettingError("system.unknown",
                       fmt::format("{} is still unknown. 'nearflow fit --equations' learns it, and "
                                   "writes a system that can be run",
                                   unknown[0]));
  if (!grid.empty()) return std::make_unique<GridDynamics>(system_on_grid(*this));
  std::vector<Expression> parsed = parse();
  for (const std::string& input : inputs)
    parsed.push_back(parse_expression(step > 0 ? input : "0", coordinates(), {}));
  if (drive_period > 0) parsed.push_back(parse_expression("1", {}, {}));
  std::unique_ptr<Dynamics> own = make_expression_field(parsed, step);
  own->cycles = cycles();
  if (std::vector<Expression> sizes = parse_diffusion(); !sizes.empty()) {
    sizes.resize(own->dimension(), parse_expression("0", {}, {}));
    own->diffusion = make_expression_field(sizes);
    own->noise_root = noise_root_of(*this);
  }
  return own;
}

std::vector<std::string> as_identifiers(const std::vector<std::string>& columns) {
  std::vector<std::string> names;
  for (const std::string& column : columns) {
    std::string name;
    for (const char c : column) {
      if (is_identifier({'x', c})) {
        name += c;
      } else if (!name.empty() && name.back() != '_') {
        name += '_';
      }
    }
    if (name != column && name.ends_with('_')) name.pop_back();
    if (name.empty()) name = fmt::format("x{}", names.size() + 1);
    if (!is_identifier(name)) name = fmt::format("x{}", name);
    while (std::ranges::count(names, name) > 0 ||
           (name != column && std::ranges::count(columns, name) > 0))
      name += '_';
    names.push_back(name);
  }
  return names;
}

}  // namespace nearflow
