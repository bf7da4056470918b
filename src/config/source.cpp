// TOML files and overrides, read as flat lists of entries.
#include "config/source.hpp"

#include <dlfcn.h>
#include <fmt/format.h>
#include <toml++/toml.h>

#include <algorithm>
#include <cmath>
#include <optional>
#include <regex>

#include "config/toml_nesting.hpp"
#include "core/error.hpp"
#include "core/text.hpp"
#include "io/decoding.hpp"

namespace nearflow {
namespace {

using Type = KeySpec::Type;

constexpr std::uintmax_t kLargestToml = 1 << 20;

using OriginOf = std::function<std::string(const toml::source_region&)>;

std::optional<Value> scalar_of(const toml::node& node) {
  if (node.is_integer()) return static_cast<double>(**node.as_integer());
  if (node.is_floating_point()) return **node.as_floating_point();
  if (node.is_string()) return **node.as_string();
  if (node.is_boolean()) return **node.as_boolean();
  return std::nullopt;
}

void read_list(const toml::array& list, const OriginOf& origin_of, Entry& entry) {
  std::vector<double> numbers;
  std::vector<std::string> texts;
  for (const toml::node& item : list) {
    if (const std::optional<Value> scalar = scalar_of(item)) {
      if (item.is_number()) numbers.push_back(std::get<double>(*scalar));
      if (item.is_string()) texts.push_back(std::get<std::string>(*scalar));
      entry.items.push_back(*scalar);
    }
    entry.item_origins.push_back(origin_of(item.source()));
  }
  if (entry.items.size() != list.size()) entry.items.clear();
  entry.value = texts.empty() ? Value(numbers) : Value(texts);
  if (numbers.size() != list.size() && texts.size() != list.size())
    entry.kind = Entry::Kind::kOther;
}

void flatten(const toml::table& table, const std::string& prefix, const OriginOf& origin_of,
             Source& source) {
  for (const auto& [key, node] : table) {
    Entry entry{
        prefix + std::string(key.str()), Entry::Kind::kValue, 0.0, origin_of(key.source()), {}};
    if (const std::optional<Value> scalar = scalar_of(node)) {
      entry.value = *scalar;
    } else if (node.is_array()) {
      read_list(*node.as_array(), origin_of, entry);
    } else {
      entry.kind = node.is_table() ? Entry::Kind::kTable : Entry::Kind::kOther;
    }
    source.push_back(entry);
    if (node.is_table()) flatten(*node.as_table(), entry.key + ".", origin_of, source);
  }
}

/// Quotes a word, or each word of a list, since a shell takes the user's quotes away.
std::string with_quotes(const std::string& value) {
  if (!value.starts_with('[')) return to_text(value);
  return std::regex_replace(value, std::regex(R"([^\[\],\s][^\[\],]*)"), "'$&'");
}

Source parse_toml(const std::string& text, const std::string& name) {
  const OriginOf origin_of = [&](const toml::source_region& region) {
    return fmt::format("{}:{}", name, region.begin.line);
  };
  limit_nesting(text, name);
  try {
    Source source;
    flatten(toml::parse(text), "", origin_of, source);
    return source;
  } catch (const toml::parse_error& failure) {
    throw InputError(
        fmt::format("{}: not valid TOML: {}", origin_of(failure.source()), failure.description()));
  }
}

std::string describe(const KeySpec& spec) {
  const std::string range = fmt::format("from {:g} to {:g}", spec.min, spec.max);
  std::string words = fmt::format("\"{}\"", fmt::join(spec.words, "\" or \""));
  switch (spec.type) {
    case Type::kInteger:
      return fmt::format("a whole number from {:.0f} to {:.0f}{}", spec.min, spec.max,
                         spec.words.empty() ? "" : ", or " + words);
    case Type::kNumber:
      return "a number " + range;
    case Type::kNumbers:
      return "one number or a list of numbers, " + range;
    case Type::kNumberOrWord:
      return fmt::format("a number {}, or {}", range, words);
    case Type::kWord:
      return words;
    case Type::kScalar:
      return "a number, a text in quotes, true or false, or a list of them";
    case Type::kText:
      return "a text in quotes";
    default:
      return "a list of texts in quotes";
  }
}

}  // namespace

void Entry::refuse(const std::string& cause) const {
  throw InputError(fmt::format("{}: {}: {}", origin, key, cause));
}

Value Entry::checked(const KeySpec& spec) const {
  const bool is_boolean = std::holds_alternative<bool>(value);
  if (kind != Kind::kValue || (is_boolean && spec.type != Type::kScalar))
    refuse(fmt::format("wrong type: expected {}", describe(spec)));
  if (is_boolean) return value;
  const auto require_range = [&](double number) {
    if (number >= spec.min && number <= spec.max) return;
    refuse(fmt::format("{} is out of range: expected {}", number, describe(spec)));
  };
  const auto* number = std::get_if<double>(&value);
  const auto* numbers = std::get_if<std::vector<double>>(&value);
  const auto* text = std::get_if<std::string>(&value);
  const bool takes_number = spec.type == Type::kNumber || spec.type == Type::kNumbers ||
                            spec.type == Type::kNumberOrWord || spec.type == Type::kScalar;
  if (number != nullptr &&
      (takes_number || (spec.type == Type::kInteger && *number == std::floor(*number)))) {
    require_range(*number);
    // Adding zero turns -0 into 0, which would otherwise name a different cell.
    return spec.type == Type::kNumbers ? Value(std::vector{*number + 0.0}) : Value(*number + 0.0);
  }
  if (numbers != nullptr && spec.type == Type::kNumbers) {
    if (numbers->empty()) refuse("the list is empty");
    std::for_each(numbers->begin(), numbers->end(), require_range);
    return value;
  }
  if (text != nullptr && (spec.type == Type::kText || spec.type == Type::kScalar ||
                          std::count(spec.words.begin(), spec.words.end(), *text) > 0))
    return value;
  if (spec.type == Type::kTexts) {
    if (text != nullptr) return std::vector{*text};
    if (numbers != nullptr && numbers->empty()) return std::vector<std::string>();
    if (std::holds_alternative<std::vector<std::string>>(value)) return value;
  }
  refuse(fmt::format("expected {}, not {}", describe(spec), to_text(value).substr(0, 80)));
}

Source read_toml(const Path& path) {
  std::error_code error;
  const std::uintmax_t size = std::filesystem::file_size(path, error);
  if (error) throw InputError(fmt::format("cannot read {}: {}", path.string(), error.message()));
  if (size > kLargestToml)
    throw InputError(fmt::format("{}: a configuration file has at most 1 MiB", path.string()));
  try {
    return parse_toml(decode_text(read_file(path).value_or(""), path), path);
  } catch (const StorageError& failure) {
    throw InputError(failure.what());
  }
}

Source read_defaults(const std::string& name) {
  return parse_toml(text_of_defaults(name), "configs/" + name);
}

Source read_overrides(const std::vector<std::string>& assignments) {
  constexpr std::size_t kLongestWords = 4096;
  Source source;
  for (const std::string& assignment : assignments) {
    const std::string origin = "--set " + assignment.substr(0, 80);
    const auto parse = [&](const std::string& text) {
      limit_nesting(text, origin);
      try {
        flatten(
            toml::parse(text), "",
            [&](const toml::source_region& /*region*/) { return std::string(origin); }, source);
        return true;
      } catch (const toml::parse_error&) {
        return false;
      }
    };
    const std::size_t value = assignment.find('=') + 1;
    if (value > 0 && parse(assignment)) continue;
    if (value > 0 && assignment.size() < kLongestWords &&
        parse(assignment.substr(0, value) + with_quotes(assignment.substr(value))))
      continue;
    throw InputError(origin +
                     ": expected KEY=VALUE, such as train.steps=1000 or 'noise=[0.01, 0.1]'");
  }
  return source;
}

Path shared_files() {
  std::error_code error;
  const Path program = std::filesystem::read_symlink("/proc/self/exe", error);
  // They lie beside the program or, where that is someone else's, beside this library.
  Dl_info own{};
  dladdr(reinterpret_cast<void*>(&shared_files), &own);
  const Path library = std::filesystem::absolute(own.dli_fname, error);
  for (const Path& file : {library.extension() == ".so" ? library : program, library}) {
    Path prefix = file;
    // A library may lie in a Python package, in lib/ or in a folder of that.
    for (int up = 0; up < 3; ++up) {
      prefix = prefix.parent_path();
      if (std::filesystem::exists(prefix / "share/nearflow/configs/systems", error))
        return prefix / "share/nearflow";
    }
  }
  throw InputError(fmt::format("cannot find share/nearflow/configs beside {}", program.string()));
}

Path find_file(const Path& path) {
  std::error_code error;
  if (path.is_absolute() || std::filesystem::exists(path, error)) return path;
  const Path shipped = shared_files() / path;
  return std::filesystem::exists(shipped, error) ? shipped : path;
}

}  // namespace nearflow
