// Reads and writes JSON.
#include "io/json.hpp"

namespace nearflow {

Json json_of(const Value& value) {
  const auto* number = std::get_if<double>(&value);
  if (number != nullptr && *number == std::floor(*number) && std::abs(*number) < 1e15)
    return static_cast<std::int64_t>(*number);
  return std::visit([](const auto& held) { return Json(held); }, value);
}

Json json_of(const Settings& settings) {
  Json object = Json::object();
  for (const auto& [key, value] : settings.values()) object[key] = json_of(value);
  return object;
}

Value value_of(const Json& json) {
  if (json.is_number()) return json.get<double>();
  if (json.is_string()) return json.get<std::string>();
  if (json.is_boolean()) return json.get<bool>();
  if (!json.empty() && json.front().is_number()) return json.get<std::vector<double>>();
  return json.get<std::vector<std::string>>();
}

Settings settings_of(const Json& object) {
  Settings settings;
  for (const auto& [key, value] : object.items()) settings.set(key, value_of(value));
  return settings;
}

std::string dump(const Json& json, int indent) {
  return json.dump(indent, ' ', false, Json::error_handler_t::replace);
}

std::optional<Json> read_json(const Path& path) {
  Json json = Json::parse(read_file(path).value_or(""), nullptr, false);
  return json.is_object() ? std::optional(std::move(json)) : std::nullopt;
}

}  // namespace nearflow
