// Settings as values by key, before they are given types.
#pragma once

#include <functional>
#include <map>
#include <string>
#include <variant>
#include <vector>

namespace nearflow {

using Value =
    std::variant<double, std::string, std::vector<double>, std::vector<std::string>, bool>;

/// The shortest TOML that reads back as `value`.
std::string to_text(const Value& value);

/// Checked configuration under dotted keys, such as "train.steps".
class Settings {
 public:
  void set(const std::string& key, Value value) { values_[key] = std::move(value); }
  void erase(const std::string& key) { values_.erase(key); }
  /// Takes every value of `later`, over any that is here.
  void overlay(const Settings& later);

  bool has(const std::string& key) const { return values_.contains(key); }
  const Value& at(const std::string& key) const;
  const std::map<std::string, Value>& values() const { return values_; }
  bool operator==(const Settings&) const = default;

 private:
  std::map<std::string, Value> values_;
};

/// What a configuration key may hold.
struct KeySpec {
  enum class Type { kInteger, kNumber, kNumbers, kNumberOrWord, kWord, kText, kTexts, kScalar };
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

/// A key, and the member of `Struct` that takes its value. The member's type is the key's.
template <class Struct>
struct Key : KeySpec {
  template <class T, class Base>
  Key(const char* key, T Base::*member, double least = 0, double most = 0,
      std::vector<std::string> allowed = {})
      : KeySpec{key, type_of<T>(!allowed.empty()), least, most, std::move(allowed)},
        assign([member](Struct& to, const Value& value) {
          // A word in place of a number, such as "auto", leaves the member at zero.
          using Held = std::conditional_t<std::is_same_v<T, int>, double, T>;
          if (const auto* held = std::get_if<Held>(&value)) to.*member = static_cast<T>(*held);
        }) {}
  template <class Base>
  Key(const char* key, std::string Base::*member, std::vector<std::string> allowed)
      : Key(key, member, 0, 0, std::move(allowed)) {}

  std::function<void(Struct&, const Value&)> assign;

 private:
  template <class T>
  static Type type_of(bool has_words) {
    if (std::is_same_v<T, int>) return Type::kInteger;
    if (std::is_same_v<T, double>) return has_words ? Type::kNumberOrWord : Type::kNumber;
    if (std::is_same_v<T, std::string>) return has_words ? Type::kWord : Type::kText;
    return std::is_same_v<T, std::vector<double>> ? Type::kNumbers : Type::kTexts;
  }
};

template <class Struct>
using Keys = std::vector<Key<Struct>>;

/// `parsed`, with the values that `settings` has for `keys` under `prefix`.
template <class Struct>
Struct parse(const Keys<Struct>& keys, const Settings& settings, const std::string& prefix,
             Struct parsed = {}) {
  for (const Key<Struct>& key : keys) {
    if (settings.has(prefix + key.name)) key.assign(parsed, settings.at(prefix + key.name));
  }
  return parsed;
}

}  // namespace nearflow
