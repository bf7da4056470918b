// The studies and cells of a job, and which of them win a search.
#include "experiment/plan.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cstdlib>
#include <set>

#include "dynamics/grid/grid_dynamics.hpp"
#include "io/record_file.hpp"
#include "train/method.hpp"

namespace nearflow {
namespace {

constexpr std::string_view kMethodPrefix = "method.";

/// The shortest search is a ninth as long as training.
constexpr int kEarlyRungs = 2;

/// As part of a folder's name.
std::string bare_text(const Value& value) {
  const auto* text = std::get_if<std::string>(&value);
  if (text == nullptr) return to_text(value);
  // The text "1" must not name the cell of the number 1.
  const bool is_ambiguous =
      *text == "true" || *text == "false" || *text == to_text(std::strtod(text->c_str(), nullptr));
  std::string safe;
  for (const unsigned char c : *text) {
    const bool is_plain =
        !is_ambiguous && (std::isalnum(c) != 0 || c == '_' || c == '-' || c == '.');
    safe += is_plain ? std::string(1, static_cast<char>(c)) : fmt::format("%{:02X}", c);
  }
  return safe;
}

/// Each setting as text.
std::map<std::string, std::string> described(const Settings& settings) {
  std::map<std::string, std::string> texts;
  for (const auto& [key, value] : settings.values()) texts[key] = to_text(value);
  return texts;
}

/// The keys that name a method's cells, searched or not.
bool is_always_named(const Study& study, const std::string& key) {
  if (!key.starts_with(kMethodPrefix)) return false;
  if (!study.command().empty()) return key != "method.command";
  return std::ranges::count(study.info().hyperparameters, key.substr(kMethodPrefix.size())) > 0;
}

std::string short_name(const std::string& key) {
  return key.starts_with(kMethodPrefix) ? key.substr(kMethodPrefix.size()) : key;
}

/// Version 1 lacks some keys, and behaves as it does with these.
void upgrade_version_1(Plan& plan) {
  for (auto& system : plan.systems) {
    system.second.set("evaluate.lyapunov_tolerance", "data");
    system.second.set("evaluate.mmd_tolerance", "train");
  }
  for (Study& study : plan.studies) {
    study.settings.set("search", "full");
    study.settings.set("model.activation", "gelu_tanh");
  }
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

Settings keys_under(const Settings& settings, std::initializer_list<const char*> prefixes) {
  Settings part;
  for (const auto& [key, value] : settings.values()) {
    if (std::any_of(prefixes.begin(), prefixes.end(),
                    [&](const char* prefix) { return key.starts_with(prefix); }))
      part.set(key, value);
  }
  return part;
}

std::string name_of_choices(const Settings& choices) {
  std::string name;
  for (const auto& [key, value] : choices.values())
    name += fmt::format("_{}-{}", bare_text(key), bare_text(value));
  return name;
}

Settings settings_of_system(const Settings& all) {
  return keys_under(all, {"system.", "data.", "evaluate."});
}

const MethodInfo& Study::info() const {
  // What a user's trainer costs is unknown, so it is taken for the plainest method.
  const MethodInfo* found = find_method(!command().empty() ? "vanilla"
                                        : settings.has("method.method")
                                            ? std::get<std::string>(settings.at("method.method"))
                                            : method);
  if (found == nullptr)
    throw StorageError(fmt::format("this program has no method '{}': upgrade nearflow", method));
  return *found;
}

std::vector<std::string> Study::command() const {
  if (!settings.has("method.command")) return {};
  return std::get<std::vector<std::string>>(settings.at("method.command"));
}

bool Study::keeps_all() const { return parse_job(settings).selection == "none"; }

bool Study::has_checkpoints() const {
  return command().empty() && info().solve == nullptr &&
         !(settings.has("model.parents") &&
           settings.at("model.parents") == Value(std::string("learnt")));
}

int Study::rungs() const {
  return parse_job(settings).search == "halving" && candidates() > 1 && !keeps_all() &&
                 has_checkpoints()
             ? kEarlyRungs
             : 0;
}

int Study::step_of(int candidate, int rung) const {
  if (rung == 0) return 0;
  int step = training(candidate).steps;
  while (rung-- > 0) step = carried_on(step);
  return step;
}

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
  return parse_config(settings_for(candidate), &info()).train;
}

Settings Study::hyperparameters(int candidate) const {
  const Settings all = settings_for(candidate);
  Settings named;
  for (const auto& [key, value] : all.values()) {
    if (searched.contains(key) || is_always_named(*this, key)) named.set(short_name(key), value);
  }
  return named;
}

std::string Study::cell_id(std::optional<int> candidate, int seed) const {
  std::string choices = "_winner";
  if (candidate) {
    Settings named = hyperparameters(*candidate);
    for (const auto& [key, value] : unnamed.values()) {
      if (named.has(key) && named.at(key) == value) named.erase(key);
    }
    choices = name_of_choices(named);
  }
  return fmt::format("{}_noise-{}_{}{}_seed-{}", system, noise, method, choices, seed);
}

Standing Study::standing(const Json& summary) const {
  const JobSettings job = parse_job(settings);
  const auto score = [&](const std::string& name) {
    const Json::json_pointer place("/" + name + (job.selection == "noisy" ? "_noisy" : ""));
    return summary.contains(place) ? number_or_nan(summary.at(place)) : NAN;
  };
  if (predates("select_by")) return {score("sinkhorn")};
  if (summary.at("status") == "diverged") return {};
  // Early in training, no forecast lasts twice as long as standing still does.
  const double lasts = std::fmax(
      0, score("validation_vpt") - std::fmax(0, score("baselines/standing_still/validation_vpt")));
  if (job.select_by == "forecast_error")
    return {number_or_nan(summary.value(job.select_by, Json())), lasts};
  return {job.select_by == "vpt" ? -score("validation_vpt") : score("sinkhorn"), lasts};
}

bool Study::predates(const std::string& key) const {
  // Each of these is stored by every job that knows it, and does nothing while it is unset.
  return (key == "select_by" || (key == "method.block" && command().empty())) && !settings.has(key);
}

void Study::grow(const Study& asked) {
  Settings theirs;
  for (const auto& [key, value] : asked.settings.values()) {
    if (!predates(key)) theirs.set(key, value);
    const bool is_listed = asked.searched.contains(key);
    if (!settings.has(key) || !(is_listed || searched.contains(key))) continue;
    if (!searched.contains(key) && !is_always_named(*this, key))
      unnamed.set(short_name(key), settings.at(key));
    std::set<Value> values(searched[key].begin(), searched[key].end());
    values.insert({settings.at(key), value});
    if (is_listed) values.insert(asked.searched.at(key).begin(), asked.searched.at(key).end());
    searched[key].assign(values.begin(), values.end());
    for (Settings* side : {&settings, &theirs}) side->set(key, *values.begin());
  }
  // These only add cells, and so are never taken back.
  for (const auto& [key, wider] :
       {std::pair("selection", Value("none")), {"search", Value("full")}}) {
    if (theirs.at(key) == wider) settings.set(key, wider);
    if (settings.at(key) == wider) theirs.set(key, wider);
  }
  require_same(described(settings), described(theirs), system, method);
  folder = asked.folder;
}

std::string Plan::evaluation(const std::string& system) const {
  if (!rescored.contains(system)) return "";
  return fmt::format("{:08x}",
                     checksum(dump(json_of(keys_under(systems.at(system), {"evaluate."})))));
}

bool Plan::has_same_evaluation(const std::string& system, const Settings& other) const {
  Settings theirs;
  theirs.set("evaluate.lyapunov_tolerance", "data");
  theirs.set("evaluate.mmd_tolerance", "train");
  theirs.overlay(keys_under(other, {"evaluate."}));
  return theirs == keys_under(systems.at(system), {"evaluate."});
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
  return parse_config(cell_settings(study, candidate), &study.info());
}

std::pair<int, Grid> Plan::states_of(const std::string& system) const {
  const SystemSettings settings = parse_config(systems.at(system)).system;
  if (systems.at(system).has("system.recordings")) return {settings.dimension, {}};
  const System equations(settings);
  const Dynamics& field = equations.field();
  if (field.on_grid() != nullptr) return {field.dimension(), field.on_grid()->system().grid};
  return {field.cycles.as_phases(Points::zeros(1, field.dimension())).dimension, {}};
}

double Plan::training_cost(const Study& study, int candidate) const {
  const Config config = cell_config(study, candidate);
  return config.train.method->step_cost(config.train, config.system.dimension) *
         config.train.steps * (1 + 0.7 / config.train.validate_every);
}

double Plan::scoring_cost(const std::string& system) const {
  const Config config = parse_config(systems.at(system));
  const EvaluateSettings& sizes = config.evaluate;
  return 0.1 + 2.7e-5 * sizes.mmd_points * sizes.mmd_length +
         1.8e-4 * sizes.lyapunov_starts * sizes.lyapunov_length * config.system.dimension;
}

void Plan::extend(const Plan& other) {
  for (const auto& [name, settings] : other.systems) {
    Settings& stored = systems.emplace(name, settings).first->second;
    require_same(described(keys_under(stored, {"system.", "data."})),
                 described(keys_under(settings, {"system.", "data."})), name, "");
    if (std::exchange(stored, settings) != settings || other.rescored.contains(name))
      rescored.insert(name);
  }
  places.insert(other.places.begin(), other.places.end());
  // A method's settings hold for all noise levels of a system, or they could not be compared.
  std::map<std::pair<std::string, std::string>, std::map<double, std::size_t>> known;
  for (std::size_t i = 0; i < studies.size(); ++i)
    known[{studies[i].system, studies[i].method}][studies[i].noise] = i;
  for (const Study& asked : other.studies) {
    const auto& by_noise = known[{asked.system, asked.method}];
    if (!by_noise.contains(asked.noise)) {
      Study added = asked;
      if (!by_noise.empty()) {
        Study sibling = studies[by_noise.begin()->second];
        sibling.grow(asked);
        for (const auto& entry : asked.settings.values()) {
          if (!sibling.predates(entry.first)) continue;
          added.settings.erase(entry.first);
          added.searched.erase(entry.first);
        }
      }
      studies.push_back(std::move(added));
      continue;
    }
    Study& stored = studies[by_noise.at(asked.noise)];
    stored.grow(asked);
    if (stored.candidates() > 1 && !stored.keeps_all() && stored.seeds[0] != asked.seeds[0]) {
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

Plan Plan::within(Plan stored) const {
  stored.extend(*this);
  std::map<std::tuple<std::string, double, std::string>, const Study*> grown;
  for (const Study& study : stored.studies)
    grown[{study.system, study.noise, study.method}] = &study;
  Plan own = *this;
  for (Study& study : own.studies) {
    const std::vector<int> seeds = study.seeds;
    study = *grown.at({study.system, study.noise, study.method});
    study.seeds = seeds;
    if (stored.rescored.contains(study.system)) own.rescored.insert(study.system);
  }
  return own;
}

std::string Plan::to_json() const {
  Json json{{"format", kRunFolderFormat.name},
            {"format_version", kRunFolderFormat.version},
            {"systems", Json::object()},
            {"rescored", rescored},
            {"studies", Json::array()}};
  for (const auto& [name, settings] : systems) json["systems"][name] = json_of(settings);
  for (const auto& [name, place] : places) json["places"][name] = json_of(place);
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
                               {"searched", searched},
                               {"unnamed", json_of(study.unnamed)}});
    if (!study.command().empty()) json["studies"].back()["folder"] = study.folder;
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
    const Json places = json.value("places", Json::object());
    for (const auto& [name, place] : places.items()) plan.places[name] = settings_of(place);
    for (const Json& entry : json.at("studies")) {
      Study study{entry.at("system"),
                  entry.at("noise"),
                  entry.at("method"),
                  entry.at("seeds"),
                  settings_of(entry.at("settings")),
                  {},
                  settings_of(entry.value("unnamed", Json::object())),
                  entry.value("folder", "")};
      for (const auto& [key, values] : entry.at("searched").items()) {
        for (const Json& value : values) study.searched[key].push_back(value_of(value));
      }
      plan.studies.push_back(std::move(study));
    }
    plan.rescored = json.value("rescored", plan.rescored);
    if (json.at("format_version") == 1) upgrade_version_1(plan);
  } catch (const Json::exception& error) {
    throw DamagedFile(fmt::format("a stored job is damaged: {}", error.what()));
  }
  return plan;
}

}  // namespace nearflow
