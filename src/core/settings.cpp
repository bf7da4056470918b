// Settings as values by key, before they are given types.
#include "core/settings.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

namespace nearflow {

std::string to_text(const Value& value) {
  if (const auto* text = std::get_if<std::string>(&value)) return fmt::format("{:?}", *text);
  return std::visit([](const auto& held) { return fmt::format("{}", held); }, value);
}

void Settings::overlay(const Settings& later) {
  for (const auto& [key, value] : later.values_) values_[key] = value;
}

const Value& Settings::at(const std::string& key) const {
  const auto found = values_.find(key);
  if (found == values_.end()) throw SettingError(key, fmt::format("{} is not set", key));
  return found->second;
}

}  // namespace nearflow
