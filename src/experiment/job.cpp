#include "experiment/job.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <set>

#include "core/error.hpp"
#include "experiment/recorded_system.hpp"
#include "experiment/study_limits.hpp"
#include "train/method.hpp"

namespace nearflow {
namespace {

/// Runs `work`, and gives a SettingError its file and line.
template <class Work>
auto blaming(const Resolved& resolved, const Work& work) {
  try {
    return work();
  } catch (const SettingError& error) {
    resolved.refuse(error);
  }
}

Settings keys_under(const Settings& settings, std::initializer_list<const char*> prefixes) {
  Settings part;
  for (const auto& [key, value] : settings.values()) {
    if (std::any_of(prefixes.begin(), prefixes.end(),
                    [&](const char* prefix) { return key.starts_with(prefix); }))
      part.set(key, value);
  }
  return part;
}

std::vector<double> distinct_numbers(const Settings& settings, const std::string& key) {
  std::vector<double> numbers = settings.numbers(key);
  std::set<double> seen;
  for (double& number : numbers) {
    number += 0.0;
    if (!seen.insert(number).second)
      throw SettingError(key, fmt::format("{} is listed twice", number));
  }
  return numbers;
}

std::vector<int> seeds_of(const Settings& settings) {
  std::vector<int> seeds;
  for (const double seed : distinct_numbers(settings, "seeds")) {
    if (seed != std::floor(seed))
      throw SettingError("seeds", fmt::format("expected whole numbers, not {}", seed));
    seeds.push_back(static_cast<int>(seed));
  }
  return seeds;
}

/// It becomes part of folder names and of paths in the archive.
void check_name(const std::string& name) {
  const auto plain = [](unsigned char c) { return std::isalnum(c) != 0 || c >= 0x80 || c == '_'; };
  const auto allowed = [&](char c) { return plain(c) || c == '-' || c == '.'; };
  if (name.size() <= 64 && plain(name[0]) && std::all_of(name.begin(), name.end(), allowed)) return;
  throw SettingError(
      "system.name",
      "a system's name has up to 64 letters, digits and _ - . and starts with neither - nor .");
}

}  // namespace

Job::Job(const Path& path, const std::vector<std::string>& overrides) {
  const bool frozen = path.extension() == ".json";
  const Source given = read_overrides(overrides);
  const Layers layers(frozen ? Source() : read_toml(path), given);
  const Resolved job = layers.resolve({}, "");
  run_ = keys_under(job.settings, {"run."});
  if (frozen) {
    for (const Entry& entry : given) {
      if (!entry.key.starts_with("run")) entry.refuse("a frozen job takes only keys under 'run'");
    }
    const auto text = read_file(path);
    if (!text)
      throw InputError(fmt::format("cannot read {}: there is no such file", path.string()));
    plan_ = Plan::from_json(*text);
    return;
  }

  if (!job.settings.has("systems") || layers.named_methods().empty()) {
    throw InputError(
        fmt::format("{}: a job needs 'systems' and at least one table such as [methods.vanilla]",
                    path.string()));
  }
  blaming(job, [&] {
    const std::vector<double> noise =
        job.settings.has("noise") ? distinct_numbers(job.settings, "noise") : std::vector{0.0};
    const std::vector<int> seeds = seeds_of(job.settings);
    if (job.settings.texts("systems").empty()) throw SettingError("systems", "the list is empty");
    for (const std::string& reference : job.settings.texts("systems")) {
      add_system(layers, Layers::read_system(reference, path.parent_path()), noise, seeds);
    }
  });
}

void Job::add_system(const Layers& layers, const Source& system, const std::vector<double>& noise,
                     const std::vector<int>& seeds) {
  const Resolved common = layers.resolve(system, "");
  const std::string name = common.settings.text("system.name");
  Settings settings = keys_under(common.settings, {"system.", "data.", "evaluate."});
  blaming(common, [&] {
    check_name(name);
    if (is_recorded(settings)) {
      if (common.settings.text("selection") == "clean")
        throw SettingError("selection", "a recording has no clean data to select by");
      pin_recording(settings, Executor());
    } else {
      if (!common.settings.has("noise"))
        throw SettingError("systems", "a job with equations needs 'noise' too");
      settings.set("system.dimension", static_cast<double>(System(settings).dimension()));
    }
    check_system_size(settings);
  });
  if (!plan_.systems.emplace(name, settings).second)
    throw SettingError("systems", fmt::format("two systems are named '{}'", name));

  for (const std::string& method : layers.named_methods()) {
    const Resolved& resolved = origins_[{name, method}] = layers.resolve(system, method);
    Study study{name,
                0,
                method,
                seeds,
                keys_under(resolved.settings, {"selection", "model.", "train.", "method."}),
                resolved.searched};
    blaming(resolved, [&] { check_study_size(plan_, study, noise); });
    for (const double level : noise) {
      study.noise = level;
      plan_.studies.push_back(study);
    }
  }
}

void Job::try_on_data(const Executor& executor) const {
  if (origins_.empty()) return;
  for (const auto& system : plan_.systems) {
    const Settings& settings = system.second;
    const Dataset clean = blaming(origins_.lower_bound({system.first, ""})->second, [&] {
      if (is_recorded(settings))
        return dataset_of(load_recording(settings, executor), kUsuallyHeldOut);
      return Dataset::generate(System(settings), settings, executor);
    });
    std::map<double, std::vector<const Study*>> by_noise;
    for (const Study& study : plan_.studies) {
      if (study.system == system.first) by_noise[study.noise].push_back(&study);
    }
    for (const auto& [noise, studies] : by_noise) {
      const TrainingData data(clean, noise, settings.integer("data.seed"));
      for (const Study* study : studies) {
        blaming(origins_.at({system.first, study->method}), [&] {
          for (int candidate = 0; candidate < study->candidates(); ++candidate) {
            executor.check_interrupt();
            find_method(study->method)->make(plan_.cell_settings(*study, candidate), data);
          }
        });
      }
    }
  }
}

void Job::refuse(const PlanConflict& conflict) const {
  const auto owner = origins_.lower_bound({conflict.system, conflict.method});
  if (owner == origins_.end() || !owner->second.entries.contains(conflict.key))
    throw InputError(conflict.cause);
  throw InputError(
      fmt::format("{}: {}", owner->second.entries.at(conflict.key).origin, conflict.cause));
}

Resolved resolve_system(const std::string& reference, const std::string& method,
                        const std::vector<std::string>& overrides) {
  return blaming({}, [&] {
    return Layers({}, read_overrides(overrides))
        .resolve(Layers::read_system(reference, "."), method);
  });
}

}  // namespace nearflow
