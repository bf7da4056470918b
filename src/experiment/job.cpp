#include "experiment/job.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <set>

#include "config/limits.hpp"
#include "io/record_file.hpp"
#include "train/method.hpp"

namespace nearflow {
namespace {

constexpr double kMostCells = 100'000;
constexpr std::size_t kLongestId = 200;

std::vector<double> distinct_numbers(std::vector<double> numbers, const std::string& key) {
  std::set<double> seen;
  for (double& number : numbers) {
    number += 0.0;
    if (!seen.insert(number).second)
      throw SettingError(key, fmt::format("{} is listed twice", number));
  }
  return numbers;
}

std::vector<int> seeds_of(const JobSettings& job) {
  std::vector<int> seeds;
  for (const double seed : distinct_numbers(job.seeds, "seeds")) {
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

/// Checks `study`, before it is added to `plan` at each level of noise.
void check_study_size(const Plan& plan, const Study& study, std::size_t levels) {
  double candidates = 1;
  for (const auto& axis : study.searched) candidates *= static_cast<double>(axis.second.size());
  const auto seeds = static_cast<double>(study.seeds.size());
  const double cells =
      plan.cells() + (study.keeps_all() ? candidates * seeds : candidates + seeds - 1) *
                         static_cast<double>(levels);
  if (cells > kMostCells) {
    throw SettingError(
        candidates > seeds ? study.searched.begin()->first : "seeds",
        fmt::format("too large: the job has at least {:.0f} cells, and the limit is {:.0f}", cells,
                    kMostCells));
  }
  for (int candidate = 0; candidate < study.candidates(); ++candidate) {
    check_sizes(plan.cell_settings(study, candidate));
    if (study.cell_id(candidate, 0).size() <= kLongestId) continue;
    throw SettingError(
        study.searched.empty() ? "method.command" : study.searched.begin()->first,
        "there are so many hyperparameters that a cell's name would be too long for a folder");
  }
}

}  // namespace

Job::Job(const Path& path, const std::vector<std::string>& overrides, const RunFolder* folder)
    : folder_(std::filesystem::absolute(path).parent_path().lexically_normal()) {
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
  job.blaming([&] {
    const JobSettings top = parse_job(job.settings);
    const std::vector<double> noise =
        top.noise.empty() ? std::vector{0.0} : distinct_numbers(top.noise, "noise");
    if (top.systems.empty()) throw SettingError("systems", "the list is empty");
    for (const std::string& reference : top.systems)
      add_system(layers, Layers::read_system(reference, path.parent_path()), noise, seeds_of(top),
                 folder);
  });
}

void Job::add_system(const Layers& layers, const Source& system, const std::vector<double>& noise,
                     const std::vector<int>& seeds, const RunFolder* folder) {
  const Resolved common = layers.resolve(system, "");
  const SystemSettings given = parse_config(common.settings).system;
  const std::string& name = given.name;
  Settings settings = settings_of_system(common.settings);
  // Unless the user says otherwise, a folder keeps the tolerances that it was scored with.
  const Settings stored =
      (folder != nullptr ? folder->find_plan() : std::nullopt).value_or(Plan()).systems[name];
  for (const char* key : {"evaluate.lyapunov_tolerance", "evaluate.mmd_tolerance"}) {
    if (stored.has(key) && common.entries.at(key).origin.starts_with("configs/defaults.toml:"))
      settings.set(key, stored.at(key));
  }
  common.blaming([&] {
    check_name(name);
    const JobSettings top = parse_job(common.settings);
    if (!parse_recording(settings).files.empty()) {
      if (top.selection == "clean")
        throw SettingError("selection", "a recording has no clean data to select by");
      recorded_[name] = pin_recording(settings, folder, Executor());
    } else {
      if (top.noise.empty())
        throw SettingError("systems", "a job with equations needs 'noise' too");
      settings.set("system.dimension", 1.0 * std::ssize(System(given).settings().variables));
    }
  });
  if (!plan_.systems.emplace(name, settings).second)
    throw SettingError("systems", fmt::format("two systems are named '{}'", name));

  for (const std::string& method : layers.named_methods()) {
    const Resolved& resolved = origins_[{name, method}] = layers.resolve(system, method);
    Study study{
        name,
        0,
        method,
        seeds,
        keys_under(resolved.settings, {"selection", "search", "model.", "train.", "method."}),
        resolved.searched};
    if (!study.command().empty()) study.folder = folder_;
    resolved.blaming([&] { check_study_size(plan_, study, noise.size()); });
    for (const double level : noise) {
      study.noise = level;
      plan_.studies.push_back(study);
    }
  }
}

void Job::fit_into(const RunFolder& folder) {
  folder.check_accepts(plan_);
  const Plan stored = folder.find_plan().value_or(Plan());
  for (const auto& [name, settings] : plan_.systems) {
    if (stored.systems.contains(name) && stored.systems.at(name) != settings)
      fmt::print(stderr, "note: [evaluate] has changed for {}, so its models are scored again\n",
                 name);
  }
  const Plan asked = std::exchange(plan_, plan_.within(stored));
  std::set<std::string> ignored;
  for (std::size_t i = 0; i < plan_.studies.size(); ++i) {
    const Study& study = asked.studies[i];
    const auto origin = origins_.find({study.system, study.method});
    for (const auto& entry : study.settings.values()) {
      if (plan_.studies[i].predates(entry.first) && origin != origins_.end() &&
          !origin->second.entries.at(entry.first).origin.starts_with("configs/") &&
          ignored.insert(entry.first).second)
        fmt::print(stderr, "note: the folder is older than {}, and goes on without it\n",
                   entry.first);
    }
  }
  if (plan_.cells() > kMostCells)
    throw InputError(fmt::format(
        "too large: with the folder's candidates the job has {} cells, and the limit is {:.0f}",
        plan_.cells(), kMostCells));
}

void Job::try_on_data(const Executor& executor) const {
  if (origins_.empty()) return;
  for (const auto& system : plan_.systems) {
    const Config config = parse_config(system.second);
    const Dataset clean = origins_.lower_bound({system.first, ""})->second.blaming([&] {
      if (recorded_.contains(system.first)) return recorded_.at(system.first).data;
      return Dataset::generate(System(config.system), config.data, executor);
    });
    const std::vector<std::string> variables = recorded_.contains(system.first)
                                                   ? recorded_.at(system.first).variables
                                                   : System(config.system).variables();
    std::map<double, std::vector<const Study*>> by_noise;
    for (const Study& study : plan_.studies) {
      if (study.system == system.first) by_noise[study.noise].push_back(&study);
    }
    for (const auto& [noise, studies] : by_noise) {
      const TrainingData data = origins_.lower_bound({system.first, ""})->second.blaming([&] {
        return TrainingData(clean, noise, config.data.seed, variables);
      });
      for (const Study* study : studies) {
        origins_.at({system.first, study->method}).blaming([&] {
          for (int candidate = 0; candidate < study->candidates(); ++candidate) {
            executor.check_interrupt();
            make_method(study->training(candidate), data);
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

void Job::enter(const RunFolder& folder) const {
  folder.accept(plan_);
  const Plan now = plan_.within(folder.plan());
  const auto names_alike = [](const Study& a, const Study& b) { return a.unnamed == b.unnamed; };
  if (now.rescored != plan_.rescored ||
      !std::ranges::equal(now.studies, plan_.studies, names_alike))
    throw InputError(
        "another job has just changed the run folder's plan: give the same command again");
  for (const auto& [name, truth] : recorded_) {
    const TaskFolder task = folder.system(name);
    make_folder(task.path());
    if (!task.look().finished) task.commit(encode_record(truth.to_record(), kSystemFormat));
  }
}

}  // namespace nearflow
