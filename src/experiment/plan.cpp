#include "experiment/plan.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <set>

#include "io/json.hpp"
#include "io/record_file.hpp"
#include "train/method.hpp"

namespace nearflow {
namespace {

constexpr std::string_view kMethodPrefix = "method.";

const MethodInfo& method_named(const std::string& name) {
  const MethodInfo* method = find_method(name);
  if (method == nullptr)
    throw StorageError(fmt::format("this program has no method '{}': upgrade nearflow", name));
  return *method;
}

std::string bare_text(const Value& value) {
  const auto* text = std::get_if<std::string>(&value);
  return text != nullptr ? *text : to_text(value);
}

/// Each setting as text, a searched one as its list.
std::map<std::string, std::string> described(
    const Settings& settings, const std::map<std::string, std::vector<Value>>& searched = {}) {
  std::map<std::string, std::string> texts;
  for (const auto& [key, value] : settings.values()) texts[key] = to_text(value);
  for (const auto& [key, values] : searched) {
    std::vector<std::string> items(values.size());
    std::transform(values.begin(), values.end(), items.begin(), to_text);
    texts[key] = fmt::format("[{}]", fmt::join(items, ", "));
  }
  return texts;
}

void require_same(std::map<std::string, std::string> stored,
                  std::map<std::string, std::string> asked, const std::string& system,
                  const std::string& method) {
  const std::string owner = method.empty() ? system : fmt::format("{} on {}", method, system);
  for (const auto& entry : asked) stored.emplace(entry.first, "not set");
  for (const auto& [key, before] : stored) {
    const std::string& now = asked.emplace(key, "not set").first->second;
    if (now == before) continue;
    throw PlanConflict(key,
                       fmt::format("{} is {} for {}, but the run folder has results with {}. Use "
                                   "another --out, or change it back",
                                   key, now, owner, before),
                       system, method);
  }
}

}  // namespace

int Study::candidates() const {
  int count = 1;
  for (const auto& axis : searched) count *= static_cast<int>(axis.second.size());
  return count;
}

Settings Study::settings_for(int candidate) const {
  Settings result = settings;
  for (auto axis = searched.rbegin(); axis != searched.rend(); ++axis) {
    result.set(axis->first, axis->second[candidate % axis->second.size()]);
    candidate /= static_cast<int>(axis->second.size());
  }
  return result;
}

TrainingSettings Study::training(int candidate) const {
  return parse_config(settings_for(candidate), &method_named(method)).train;
}

Settings Study::hyperparameters(int candidate) const {
  const Settings all = settings_for(candidate);
  Settings named;
  for (const std::string& key : method_named(method).hyperparameters)
    named.set(key, all.at(std::string(kMethodPrefix) + key));
  for (const auto& [key, values] : searched)
    named.set(key.starts_with(kMethodPrefix) ? key.substr(kMethodPrefix.size()) : key, all.at(key));
  return named;
}

std::string Study::cell_id(std::optional<int> candidate, int seed) const {
  std::string choices = "_winner";
  if (candidate) {
    choices.clear();
    const Settings named = hyperparameters(*candidate);
    for (const auto& [key, value] : named.values())
      choices += fmt::format("_{}-{}", key, bare_text(value));
  }
  return fmt::format("{}_noise-{}_{}{}_seed-{}", system, noise, method, choices, seed);
}

std::string Study::selection_score() const {
  return parse_job(settings).selection == "noisy" ? "sinkhorn_noisy" : "sinkhorn";
}

int Plan::cells() const {
  int count = 0;
  for (const Study& study : studies) count += study.cells();
  return count;
}

Settings Plan::cell_settings(const Study& study, int candidate) const {
  Settings settings = study.settings_for(candidate);
  settings.overlay(systems.at(study.system));
  return settings;
}

Config Plan::cell_config(const Study& study, int candidate) const {
  return parse_config(cell_settings(study, candidate), &method_named(study.method));
}

double Plan::training_cost(const Study& study, int candidate) const {
  const Config config = cell_config(study, candidate);
  return config.train.method->step_cost(config.train, config.system.dimension) *
         config.train.steps * (1 + 0.7 / config.train.validate_every);
}

double Plan::scoring_cost(const std::string& system) const {
  const Config config = parse_config(systems.at(system));
  const EvaluateSettings& sizes = config.evaluate;
  return 0.1 + 5e-5 * sizes.mmd_points * sizes.mmd_length +
         3e-4 * sizes.lyapunov_starts * sizes.lyapunov_length * config.system.dimension;
}

void Plan::extend(const Plan& other) {
  for (const auto& [name, settings] : other.systems) {
    require_same(described(systems.emplace(name, settings).first->second), described(settings),
                 name, "");
  }
  // A method's settings hold for all noise levels of a system, or they could not be compared.
  std::map<std::pair<std::string, std::string>, std::map<double, std::size_t>> known;
  for (std::size_t i = 0; i < studies.size(); ++i)
    known[{studies[i].system, studies[i].method}][studies[i].noise] = i;
  for (const Study& asked : other.studies) {
    const auto& by_noise = known[{asked.system, asked.method}];
    if (!by_noise.empty()) {
      const Study& stored = studies[by_noise.begin()->second];
      require_same(described(stored.settings, stored.searched),
                   described(asked.settings, asked.searched), asked.system, asked.method);
    }
    if (!by_noise.contains(asked.noise)) {
      studies.push_back(asked);
      continue;
    }
    Study& stored = studies[by_noise.at(asked.noise)];
    if (stored.candidates() > 1 && stored.seeds[0] != asked.seeds[0]) {
      throw PlanConflict(
          "seeds",
          fmt::format("the run folder's searches use seed {}, so it must stay first in seeds",
                      stored.seeds[0]),
          asked.system, asked.method);
    }
    const std::set<int> present(stored.seeds.begin(), stored.seeds.end());
    std::copy_if(asked.seeds.begin(), asked.seeds.end(), std::back_inserter(stored.seeds),
                 [&](int seed) { return !present.contains(seed); });
  }
}

std::string Plan::to_json() const {
  Json json{{"format", kRunFolderFormat.name},
            {"format_version", kRunFolderFormat.version},
            {"systems", Json::object()},
            {"studies", Json::array()}};
  for (const auto& [name, settings] : systems) json["systems"][name] = json_of(settings);
  for (const Study& study : studies) {
    Json searched = Json::object();
    for (const auto& [key, values] : study.searched) {
      for (const Value& value : values) searched[key].push_back(json_of(value));
    }
    json["studies"].push_back({{"system", study.system},
                               {"noise", study.noise},
                               {"method", study.method},
                               {"seeds", study.seeds},
                               {"settings", json_of(study.settings)},
                               {"searched", searched}});
  }
  return dump(json, 1) + "\n";
}

Plan Plan::from_json(const std::string& text) {
  Plan plan;
  try {
    const Json json = Json::parse(text);
    require_known_version(kRunFolderFormat, json.at("format_version"), "this");
    for (const auto& [name, settings] : json.at("systems").items())
      plan.systems[name] = settings_of(settings);
    for (const Json& entry : json.at("studies")) {
      Study study{entry.at("system"),
                  entry.at("noise"),
                  entry.at("method"),
                  entry.at("seeds"),
                  settings_of(entry.at("settings")),
                  {}};
      for (const auto& [key, values] : entry.at("searched").items()) {
        for (const Json& value : values) study.searched[key].push_back(value_of(value));
      }
      plan.studies.push_back(std::move(study));
    }
  } catch (const Json::exception& error) {
    throw DamagedFile(fmt::format("a stored job is damaged: {}", error.what()));
  }
  return plan;
}

}  // namespace nearflow
