// Reads and writes JSON.
#pragma once

#include <cmath>
#include <nlohmann/json.hpp>
#include <optional>

#include "core/settings.hpp"
#include "io/files.hpp"

namespace nearflow {

using Json = nlohmann::json;

/// Whole numbers come out as integers.
Json json_of(const Value& value);
Json json_of(const Settings& settings);
Settings settings_of(const Json& object);
Value value_of(const Json& json);

/// JSON has no NaN, and writes it as null.
inline double number_or_nan(const Json& json) {
  return json.is_number() ? json.get<double>() : std::nan("");
}

/// Never throws: bytes that are not UTF-8, as a path may have, are replaced.
std::string dump(const Json& json, int indent = -1);

/// Nothing if the file is absent or is not a JSON object.
std::optional<Json> read_json(const Path& path);

}  // namespace nearflow
