#pragma once

#include <map>
#include <string>
#include <variant>
#include <vector>

namespace nearflow {

using Value = std::variant<double, std::string, std::vector<double>, std::vector<std::string>>;

/// The shortest TOML that reads back as `value`.
std::string to_text(const Value& value);

/// Checked configuration under dotted keys, such as "train.steps".
class Settings {
 public:
  void set(const std::string& key, Value value) { values_[key] = std::move(value); }
  /// Takes every value of `later`, over any that is here.
  void overlay(const Settings& later);

  bool has(const std::string& key) const { return values_.contains(key); }
  const Value& at(const std::string& key) const;
  double number(const std::string& key) const { return std::get<double>(at(key)); }
  int integer(const std::string& key) const { return static_cast<int>(number(key)); }
  const std::string& text(const std::string& key) const { return std::get<std::string>(at(key)); }
  /// A list of numbers. A single number counts as a list of one.
  std::vector<double> numbers(const std::string& key) const;
  const std::vector<std::string>& texts(const std::string& key) const {
    return std::get<std::vector<std::string>>(at(key));
  }

  const std::map<std::string, Value>& values() const { return values_; }
  bool operator==(const Settings&) const = default;

 private:
  std::map<std::string, Value> values_;
};

/// What a configuration key may hold.
struct KeySpec {
  enum class Type { kInteger, kNumber, kNumbers, kNumberOrWord, kWord, kText, kTexts };
  std::string name;
  Type type;
  double min = 0;
  double max = 0;
  std::vector<std::string> words = {};
};

/// A checked value that turns out not to work. Whoever knows the key's file and line adds them.
struct SettingError : std::exception {
  SettingError(std::string setting, std::string problem)
      : key(std::move(setting)), cause(std::move(problem)) {}
  const char* what() const noexcept override { return cause.c_str(); }
  std::string key;
  std::string cause;
};

}  // namespace nearflow
