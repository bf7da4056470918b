// Lays defaults, a job and overrides over each other, and remembers where each value came from.
#include "config/layers.hpp"

#include <fmt/format.h>
#include <glob.h>
#include <strings.h>

#include <algorithm>
#include <regex>

#include "core/error.hpp"
#include "core/text.hpp"
#include "dynamics/protocol.hpp"
#include "train/method.hpp"

namespace nearflow {
namespace {

using Type = KeySpec::Type;

bool is_axis(const Entry& entry) {
  return entry.key.starts_with("data.") || entry.key.starts_with("system.parameters.");
}

/// The alternatives of a list under a method or on an axis, or nothing for any other entry.
std::vector<Value> alternatives(const Entry& entry, const KeySpec& spec) {
  if (!(entry.key.starts_with("methods.") || is_axis(entry)) || spec.type == Type::kNumbers ||
      spec.type == Type::kTexts)
    return {};
  if (entry.kind == Entry::Kind::kValue && entry.value == Value(std::vector<double>()))
    entry.refuse("the list is empty");
  std::vector<Value> items = entry.items;
  for (std::size_t i = 0; i < items.size(); ++i) {
    items[i] =
        Entry{entry.key, Entry::Kind::kValue, items[i], entry.item_origins[i], {}}.checked(spec);
  }
  // Sorted, so that neither ties nor a run folder depend on the order in which they were written.
  std::sort(items.begin(), items.end());
  const auto repeated = std::adjacent_find(items.begin(), items.end());
  if (repeated != items.end()) entry.refuse(to_text(*repeated) + " is listed twice");
  return items;
}

Source checked_against(const Schema& schema, Source source, bool has_axes = false) {
  for (const Entry& entry : source) {
    const KeySpec* spec = schema.find(entry);
    if (spec != nullptr && ((is_axis(entry) && !has_axes) || alternatives(entry, *spec).empty()))
      entry.checked(*spec);
  }
  return source;
}

void apply_entry(const Schema& schema, const Entry& entry, const std::string& key,
                 Resolved& resolved) {
  const KeySpec name{"name", Type::kText};
  const KeySpec& spec = entry.key == "system.name" ? name : *schema.find(entry);
  const std::vector<Value> items = alternatives(entry, spec);
  resolved.entries.insert_or_assign(key, entry);
  resolved.settings.set(key, items.empty() ? entry.checked(spec) : items.front());
  resolved.searched.erase(key);
  resolved.axes.erase(key);
  if (items.size() > (is_axis(entry) ? 0 : 1))
    (is_axis(entry) ? resolved.axes : resolved.searched)[key] = items;
}

/// Within a source, what stands under the method wins over what is said for all.
void apply_source(const Schema& schema, const Source& source, const std::string& method,
                  Resolved& resolved) {
  const std::string own = "methods." + method + ".";
  for (const Entry& entry : source) {
    if (entry.kind != Entry::Kind::kTable && !entry.key.starts_with("methods."))
      apply_entry(schema, entry, entry.key, resolved);
  }
  for (const Entry& entry : source) {
    if (entry.kind == Entry::Kind::kTable || !entry.key.starts_with(own)) continue;
    const std::string key = entry.key.substr(own.size());
    apply_entry(schema, entry, key.find('.') == std::string::npos ? "method." + key : key,
                resolved);
  }
}

/// The built-in methods, the tables that name one of them, and those that have a command.
std::map<std::string, const MethodInfo*> method_tables(const Source& job, const Source& overrides) {
  std::map<std::string, const MethodInfo*> tables;
  std::vector<std::string> built_in;
  for (const MethodInfo& method : methods()) tables[built_in.emplace_back(method.name)] = &method;
  const auto for_each = [&](const std::string& key, const auto& visit) {
    const std::regex pattern(R"(methods\.([^.]*)\.)" + key);
    for (const Source* source : {&job, &overrides}) {
      for (const Entry& entry : *source) {
        std::smatch parts;
        if (entry.key.size() > 200 || !std::regex_match(entry.key, parts, pattern)) continue;
        if (!std::regex_match(parts.str(1), std::regex(R"(\w[\w-]{0,63})")))
          entry.refuse("a method's name has up to 64 letters, digits, _ and -");
        visit(entry, parts.str(1));
      }
    }
  };
  for_each("command", [&](const Entry& entry, const std::string& name) {
    if (!std::holds_alternative<std::vector<std::string>>(entry.value))
      entry.refuse(R"(expected a list of words, such as ["python", "train.py"]; no shell runs it)");
    tables[name] = nullptr;
  });
  for_each("method", [&](const Entry& entry, const std::string& name) {
    if (tables.contains(name) && tables.at(name) == nullptr) return;
    const Value base = entry.checked({"method", Type::kWord, 0, 0, built_in});
    if (find_method(name) != nullptr && base != Value(name))
      entry.refuse("this method is built in, so give the variant another name");
    tables[name] = find_method(std::get<std::string>(base));
  });
  return tables;
}

Path system_file(const std::string& reference, const Path& base) {
  const Path shipped = shared_files() / "configs/systems";
  std::error_code error;
  for (const Path& path : {shipped / (reference + ".toml"), base / reference, Path(reference)}) {
    if (std::filesystem::is_regular_file(path, error)) return path;
  }
  std::vector<std::string> names;
  for (const std::string& file : list_folder(shipped)) names.push_back(Path(file).stem());
  std::sort(names.begin(), names.end());
  throw SettingError("systems", fmt::format("'{}' is neither a file nor one of {}{}", reference,
                                            fmt::join(names, ", "), suggestion(reference, names)));
}

}  // namespace

void Resolved::refuse(const SettingError& error) const {
  const std::size_t bracket = error.key.find('[');
  auto found = entries.find(error.key.substr(0, bracket));
  if (found == entries.end()) found = entries.find("system.name");
  if (found == entries.end()) throw InputError(error.cause);
  Entry entry = found->second;
  if (bracket != std::string::npos && !entry.item_origins.empty()) {
    entry.origin = entry.item_origins.at(std::stoul(error.key.substr(bracket + 1)));
  }
  if (entry.key.starts_with("system.")) entry.key.erase(0, entry.key.find('.') + 1);
  entry.refuse(error.cause);
}

Layers::Layers(Source job, Source overrides, bool has_axes)
    : tables_(method_tables(job, overrides)),
      schema_(job_schema(tables_)),
      defaults_(read_defaults("defaults.toml")),
      job_(checked_against(schema_, std::move(job), has_axes)),
      overrides_(checked_against(schema_, std::move(overrides), has_axes)) {}

std::vector<std::string> Layers::matches(const std::string& reference, const Path& base) {
  std::error_code error;
  if (reference.find_first_of("*?[") == std::string::npos || exists(base / reference, error) ||
      exists(Path(reference), error))
    return {reference};
  const auto literal = [](const Path& folder) {
    return Path(std::regex_replace(folder.string(), std::regex(R"([*?\[\\])"), R"(\$&)"));
  };
  for (const Path& pattern : {literal(shared_files()) / "configs/systems" / (reference + ".toml"),
                              literal(base) / reference, Path(reference)}) {
    glob_t found{};
    glob(pattern.c_str(), 0, nullptr, &found);
    std::vector<std::string> files(found.gl_pathv, found.gl_pathv + found.gl_pathc);
    globfree(&found);
    for (std::string& file : files) file = std::filesystem::absolute(file);
    if (!files.empty()) return files;
  }
  throw SettingError("systems", fmt::format("no file or system matches '{}'", reference));
}

Source Layers::read_system(const std::string& reference, const Path& base) {
  const Schema& schema = system_file_schema();
  const Path path = system_file(reference, base);
  const auto implied = [&](const char* key, Value value) {
    return Entry{key, Entry::Kind::kValue, std::move(value), path.string(), {}};
  };
  std::string name = path.stem();
  std::ranges::replace_if(
      name, [](char c) { return c > 0 && std::isalnum(c) == 0 && c != '-' && c != '.'; }, '_');
  Source source = strcasecmp(path.extension().c_str(), ".toml") == 0
                      ? checked_against(schema, read_toml(path))
                      : Source{implied("recordings", path.filename().string())};
  source.insert(source.begin(), implied("name", name));
  bool recorded = false;
  for (Entry& entry : source) {
    if (entry.key == "recordings") {
      auto files = std::get<std::vector<std::string>>(entry.checked(*schema.find(entry)));
      for (std::string& file : files)
        file = std::filesystem::absolute(path.parent_path() / file).lexically_normal();
      entry.value = files;
      recorded = true;
    }
    const bool own = entry.key.find('.') == std::string::npos ||
                     entry.key.starts_with("parameters.") || is_of_protocol(entry.key);
    if (own) entry.key = "system." + entry.key;
  }
  if (recorded) source.push_back(implied("selection", "noisy"));
  return source;
}

std::vector<std::string> Layers::named_methods() const {
  std::vector<std::string> names;
  for (const MethodInfo& method : methods()) {
    const auto names_it = [&](const Entry& entry) { return entry.key == "methods." + method.name; };
    if (tables_.at(method.name) == &method &&
        (std::ranges::any_of(job_, names_it) || std::ranges::any_of(overrides_, names_it)))
      names.push_back(method.name);
  }
  for (const auto& [name, method] : tables_) {
    if (method == nullptr || method->name != name) names.push_back(name);
  }
  return names;
}

Resolved Layers::resolve(const Source& system, const std::string& method) const {
  Source method_defaults;
  if (const MethodInfo* base = method.empty() ? nullptr : tables_.at(method)) {
    method_defaults = read_defaults("methods/" + base->name + ".toml");
    const std::string own = "methods." + base->name;
    for (Entry& entry : method_defaults) {
      if (entry.key.starts_with(own)) entry.key.replace(0, own.size(), "methods." + method);
    }
  }
  Resolved resolved;
  for (const Source* source : std::initializer_list<const Source*>{
           &defaults_, &system, &method_defaults, &job_, &overrides_}) {
    apply_source(schema_, *source, method, resolved);
  }
  return resolved;
}

Resolved resolve_system(const std::string& reference, const std::string& method,
                        const std::vector<std::string>& overrides) {
  return Resolved().blaming([&] {
    return Layers({}, read_overrides(overrides))
        .resolve(Layers::read_system(reference, "."), method);
  });
}

Resolved resolve_equations(const std::string& reference,
                           const std::vector<std::string>& overrides) {
  Resolved resolved = resolve_system(reference, "", overrides);
  if (!resolved.blaming([&] { return parse_recording(resolved.settings).files.empty(); }))
    resolved.refuse({"system.recordings", "a recording has no equations"});
  return resolved;
}

}  // namespace nearflow
