// What an experimenter knows beside the equations, from the keys of a system's file.
#include "dynamics/protocol.hpp"

#include <fmt/format.h>
#include <algorithm>
#include <cstdio>

#include "core/text.hpp"
#include "dynamics/mentions.hpp"

namespace nearflow {

namespace {

struct KeyParts {
  std::string table, name, member;
};

/// A column's name may have dots of its own.
KeyParts parts_of(const std::string& key) {
  const std::size_t dot = key.find('.');
  if (dot == std::string::npos) return {key, "", ""};
  KeyParts parts{key.substr(0, dot), key.substr(dot + 1), ""};
  for (const char* member : {".value", ".over", ".noise", ".std", ".delay", ".lag"}) {
    if (parts.table == "measured" && parts.name.ends_with(member)) {
      const std::size_t last = parts.name.rfind('.');
      return {parts.table, parts.name.substr(0, last), parts.name.substr(last + 1)};
    }
  }
  return parts;
}

std::string formula_of(const Value& value, const std::string& key) {
  if (std::holds_alternative<double>(value)) return to_text(value);
  if (const auto* text = std::get_if<std::string>(&value)) return *text;
  throw SettingError(key, "expected a number, or a formula in quotes");
}

NormalPrior prior_of(const std::string& text, const std::string& key) {
  const std::vector<Mention> calls = mentions(text);
  if (!calls.empty() && calls[0].arguments.size() == 2 &&
      (calls[0].name == "normal" || calls[0].name == "lognormal")) {
    const auto number = [&](int k) {
      double value = 0;
      differentiate(parse_setting(calls[0].arguments[k], {}, {}, key, "the prior"), {}, 1, &value,
                    {});
      return value;
    };
    if (const NormalPrior prior{number(0), number(1), calls[0].name == "lognormal"};
        std::isfinite(prior.mean) && prior.deviation > 0)
      return prior;
  }
  throw SettingError(
      key, R"x(expected "normal(mean, sd)" or "lognormal(mean, sd)", with a positive sd)x");
}

void require_among(const std::string& name, const std::vector<std::string>& known,
                   const std::string& key, const char* what) {
  if (std::ranges::count(known, name) == 0)
    throw SettingError(
        key, fmt::format("'{}' is none of the {}{}", name, what, suggestion(name, known)));
}

}  // namespace

std::vector<std::string> measurable_names(const Equations& system) {
  std::vector<std::string> names = system.variables;
  const Protocol protocol(system);
  for (const auto& column : protocol.measured) {
    if (std::ranges::count(names, column.first) == 0) names.push_back(column.first);
  }
  return names;
}

bool is_of_protocol(const std::string& key) {
  const std::string table = key.substr(0, key.find('.'));
  return std::ranges::count(
             std::array{"start", "start_time", "per_run", "holds", "bounds", "priors", "measured"},
             table) > 0;
}

std::string protocol_as_toml(const Settings& protocol) {
  std::string text;
  for (const auto& [key, value] : protocol.values()) {
    const auto [table, name, member] = parts_of(key);
    // One key cannot be both a formula and a table.
    const std::string last = member.empty() && table == "measured" ? "value" : member;
    text += fmt::format("{}{}{} = {}\n", table,
                        name.empty() ? "" : "." + (is_identifier(name) ? name : to_text(name)),
                        last.empty() ? "" : "." + last, to_text(value));
  }
  return text;
}

Protocol::Protocol(const Equations& system) {
  for (const auto& [own, value] : system.protocol.values()) {
    const std::string key = "system." + own;
    if (system.step > 0 || !system.grid.empty() || !system.unknown.empty())
      throw SettingError(key, "this key is for a flow, with neither a grid nor unknown functions");
    const auto [table, name, member] = parts_of(own);
    if (table == "start_time") {
      start_time = std::get<double>(value);
    } else if (table == "per_run") {
      for (const std::string& parameter : per_run = std::get<std::vector<std::string>>(value))
        system.require_parameter(parameter, key);
    } else if (table == "holds") {
      for (const std::string& input : holds = std::get<std::vector<std::string>>(value))
        require_among(input, system.inputs, key, "inputs");
    } else if (table == "start") {
      require_among(name, system.variables, key, "variables");
      start[name] = formula_of(value, key);
    } else if (table == "bounds") {
      system.require_parameter(name, key);
      const auto& ends = std::get<std::vector<double>>(value);
      if (ends.size() != 2 || !(ends[0] < ends[1]))
        throw SettingError(key, "expected [low, high], in which inf is no bound");
      if (const double first = system.parameters.at(name); first < ends[0] || first > ends[1])
        throw SettingError(key,
                           fmt::format("the first value, {}, lies outside these bounds", first));
      bounds[name] = {ends[0], ends[1]};
    } else if (table == "priors") {
      system.require_parameter(name, key);
      priors[name] = prior_of(formula_of(value, key), key);
      if (priors[name].of_logarithm && !(system.parameters.at(name) > 0))
        throw SettingError(key, "a lognormal prior needs a positive first value");
    } else {
      Instrument& column = measured[name];
      (member == "over"    ? column.over
       : member == "noise" ? column.noise
       : member == "std"   ? column.std
       : member == "delay" ? column.delay
       : member == "lag"   ? column.lag
                           : column.value) = formula_of(value, key);
    }
  }
  const std::vector<std::string> known = system.coordinates();
  for (auto& [name, column] : measured) {
    if (column.value.empty() && std::ranges::count(system.variables, name) == 0)
      throw SettingError(
          "system." + system.protocol.values().lower_bound("measured." + name)->first,
          fmt::format("'{}' is none of the variables, so it needs a value", name));
    if (!column.std.empty() && (column.noise == "poisson" || column.noise == "negative_binomial"))
      throw SettingError("system.measured." + name + ".std", "counts have a spread of their own");
    for (const Mention& word : mentions(column.std)) {
      if (word.arguments.empty() && word.name != "t" && word.name != "pi" &&
          !system.parameters.contains(word.name) &&
          std::ranges::count(known, word.name) + std::ranges::count(noise_columns, word.name) == 0)
        noise_columns.push_back(word.name);
    }
  }
}

}  // namespace nearflow
