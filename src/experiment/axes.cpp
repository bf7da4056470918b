// The lists under [data] and [system.parameters], each of which is an axis of a job's grid.
#include "experiment/axes.hpp"

#include <fmt/format.h>

#include "dynamics/builtin.hpp"
#include "dynamics/mentions.hpp"

namespace nearflow {
namespace {

constexpr std::string_view kParameters = "system.parameters.";
constexpr std::size_t kMostPlaces = 1000;

bool has_axis(const Settings& settings, const std::string& key) {
  if (settings.has("system.recordings")) return key == "data.seed" || key == "data.noise_kind";
  if (!key.starts_with(kParameters)) return true;
  const std::string name = key.substr(kParameters.size());
  const SystemSettings system = parse_config(settings).system;
  for (const Builtin& builtin : builtins()) {
    if (builtin.name == system.builtin) return builtin.defaults.contains(name);
  }
  const auto mentions_it = [&](const std::string& text) {
    return std::ranges::count(mentions(text), name, &Mention::name) > 0;
  };
  return std::ranges::count(system.variables, name) == 0 &&
         (std::ranges::any_of(system.equations, mentions_it) ||
          std::ranges::any_of(system.functions, mentions_it));
}

}  // namespace

std::string name_of_axis(const std::string& key) {
  std::string name = key.substr(key.rfind('.') + 1);
  if (!key.starts_with(kParameters)) return name;
  static const Source defaults = read_defaults("defaults.toml");
  const bool is_taken =
      name == "noise_kind" || std::ranges::count(defaults, "data." + name, &Entry::key) > 0;
  return is_taken ? "parameters." + name : name;
}

std::vector<std::pair<Settings, Settings>> places_on_axes(const Resolved& system) {
  std::vector<std::pair<Settings, Settings>> places{{{}, system.settings}};
  for (const auto& [key, values] : system.axes) {
    if (!has_axis(system.settings, key)) {
      // A recording does not heed its keys under [data].
      for (auto& place : places) {
        if (key.starts_with(kParameters)) place.second.erase(key);
      }
      continue;
    }
    if (places.size() * values.size() > kMostPlaces)
      throw SettingError(key, fmt::format("too large: the axes have over {} places", kMostPlaces));
    for (const auto& place : std::exchange(places, {})) {
      for (const Value& value : values) {
        places.emplace_back(place).first.set(name_of_axis(key), value);
        places.back().second.set(key, value);
      }
    }
  }
  // Folders know white noise by having no kind.
  for (auto& place : places) {
    if (place.second.has("data.noise_kind") && place.second.at("data.noise_kind") == Value("white"))
      place.second.erase("data.noise_kind");
  }
  return places;
}

}  // namespace nearflow
