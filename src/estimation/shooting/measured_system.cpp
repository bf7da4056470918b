// Equations with their instruments, compiled.
#include "estimation/shooting/measured_system.hpp"

#include <fmt/format.h>
#include <algorithm>
#include <utility>

#include "core/points.hpp"

namespace nearflow {

MeasuredSystem::MeasuredSystem(const Equations& system, std::vector<std::string> free,
                               const std::vector<std::string>& names)
    : protocol(system),
      parameters(std::move(free)),
      variables(static_cast<int>(system.variables.size()) - (system.has_clock() ? 1 : 0)) {
  struct Formula {
    std::string text, key;
  };
  std::vector<std::string> arguments(system.variables.begin(),
                                     system.variables.begin() + variables);
  std::vector<Formula> sides;
  std::vector<Formula> firsts;
  for (int i = 0; i < variables; ++i) {
    const auto known = protocol.start.find(arguments[i]);
    if (known == protocol.start.end()) free_starts.push_back(i);
    sides.push_back({system.equations[i], fmt::format("equations[{}]", i)});
    firsts.push_back(
        {known == protocol.start.end() ? arguments[i] : known->second, "start." + arguments[i]});
  }
  const std::string prefix = system.free_prefix('s');
  const auto add_variable = [&](const std::string& side, const std::string& first,
                                const std::string& key) {
    sides.push_back({side, key});
    firsts.push_back({first, key});
    return arguments.emplace_back(prefix + std::to_string(arguments.size()));
  };
  std::vector<std::vector<Formula>> readings;
  std::vector<Formula> own_words;
  for (const std::string& name : names) {
    Instrument own = protocol.measured.contains(name) ? protocol.measured.at(name) : Instrument();
    const std::string key = "measured." + name;
    if (own.value.empty()) own.value = name;
    own_words.push_back({own.value, system.protocol.has(key) ? key : key + ".value"});
    Column& column = columns.emplace_back();
    if (const auto found = std::ranges::find(system.variables, own.value);
        found < system.variables.begin() + variables)
      column.variable = static_cast<int>(found - system.variables.begin());
    column.is_angle = std::ranges::count(system.angles, own.value) > 0;
    if (!own.lag.empty()) {
      own_words.push_back({own.lag, key + ".lag"});
      own.value = add_variable(
          fmt::format("(({}) - {}{})/({})", own.value, prefix, arguments.size(), own.lag),
          own.value, key);
    }
    if (own.over == "mean" || own.over == "total") {
      column.sum = static_cast<int>(arguments.size());
      column.is_mean = own.over == "mean";
      if (!column.is_mean) column.variable = -1;
      own.value = add_variable(own.value, "0", key);
    }
    column.is_delayed = !own.delay.empty();
    column.noise.may_change_kind = own.noise.empty() && own.std.empty();
    if (!own.noise.empty())
      column.noise.kind = static_cast<ColumnNoise::Kind>(
          std::ranges::find(ColumnNoise::kNames, own.noise) - std::begin(ColumnNoise::kNames));
    column.noise.is_known = !own.std.empty() || own.noise == "poisson";
    readings.push_back({{own.value, key},
                        {own.std.empty() ? "1" : own.std, key + ".std"},
                        {own.delay.empty() ? "0" : own.delay, key + ".delay"}});
  }
  size = static_cast<int>(arguments.size());
  drives = static_cast<int>(system.inputs.size());
  for (const auto* all : {&system.inputs, &std::as_const(protocol.noise_columns)}) {
    for (const std::string& input : *all)
      is_held.push_back(std::ranges::count(protocol.holds, arguments.emplace_back(input)) > 0);
  }
  inputs = static_cast<int>(is_held.size());
  const bool is_taken = std::ranges::count(arguments, "t") > 0 || system.parameters.contains("t");
  arguments.push_back(is_taken ? prefix + "0" : "t");
  arguments.insert(arguments.end(), parameters.begin(), parameters.end());
  const std::vector<Definition> definitions = system.definitions();
  const auto compiled = [&](const std::vector<Formula>& formulas) {
    std::vector<Expression> all;
    all.reserve(formulas.size());
    for (const Formula& own : formulas)
      all.push_back(parse_setting(own.text, arguments, system.parameters, "system." + own.key,
                                  "this formula", definitions));
    return Tape(all);
  };
  // A fault is shown in the user's own text.
  compiled(own_words);
  rates = compiled(sides);
  starts = compiled(firsts);
  for (std::size_t c = 0; c < columns.size(); ++c) {
    columns[c].reading = compiled(readings[c]);
    if (std::ranges::any_of(columns[c].reading.jacobian, [&](const Tape::Entry& entry) {
          return entry.output == 2 && entry.argument <= time();
        }))
      throw SettingError("system." + readings[c][2].key,
                         "a delay is a number, or a formula of parameters");
  }
  for (const Tape::Entry& entry : starts.jacobian) {
    if (entry.output < variables && entry.argument < size &&
        std::ranges::count(free_starts, entry.argument) == 0)
      throw SettingError("system." + firsts[entry.output].key,
                         "a start may only read variables whose own starts are estimated");
  }
}

bool MeasuredSystem::reads_inputs() const {
  return std::ranges::any_of(Range{size, drives}.indices(), [&](int input) {
    return rates.reads(input) || std::ranges::any_of(columns, [&](const Column& own) {
             return own.reading.reads(input);
           });
  });
}

}  // namespace nearflow
