// From a job's file to the plan of its run folder.
#include "experiment/job.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <set>

#include "config/limits.hpp"
#include "experiment/axes.hpp"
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

/// Whether `work` ends well. Its error is added to `refusals`.
bool passes(std::set<std::string>& refusals, const std::function<void()>& work) {
  try {
    work();
    return true;
  } catch (const InputError& error) {
    refusals.insert(error.what());
    return false;
  }
}

/// Unless the user says otherwise, a folder goes on scoring as it began.
void keep_rules_of(const Settings& stored, const Resolved& asked, Settings& settings) {
  const auto is_default = [&](const char* key) {
    return asked.entries.at(key).origin.starts_with("configs/defaults.toml:");
  };
  for (const char* key : {"evaluate.lyapunov_tolerance", "evaluate.mmd_tolerance"}) {
    if (stored.has(key) && is_default(key)) settings.set(key, stored.at(key));
  }
  if (stored.has("data.test_length")) return;
  for (const char* key : {"data.test_length", "data.test_trajectories"}) settings.erase(key);
  if (const char* key = "evaluate.vpt_length"; is_default(key) || settings.at(key) == Value("test"))
    settings.erase(key);
}

}  // namespace

Job::Job(const Path& path, const std::vector<std::string>& overrides, const RunFolder* folder,
         bool skips_refused)
    : folder_(std::filesystem::absolute(path).parent_path().lexically_normal()),
      skips_refused_(skips_refused) {
  const bool frozen = path.extension() == ".json";
  const Source given = read_overrides(overrides);
  const Layers layers(frozen ? Source() : read_toml(path), given, true);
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
    const Plan stored = (folder != nullptr ? folder->find_plan() : std::nullopt).value_or(Plan());
    std::vector<std::string> references;
    for (const std::string& pattern : top.systems)
      std::ranges::copy(Layers::matches(pattern, path.parent_path()),
                        std::back_inserter(references));
    for (const std::string& reference : references) {
      Source system;
      std::vector<Variant> variants;
      passes(refusals_, [&] {
        system = job.blaming([&] { return Layers::read_system(reference, path.parent_path()); });
        variants = variants_of(layers.resolve(system, ""), stored, folder);
      });
      for (const Variant& variant : variants)
        add_studies(layers, system, variant, noise, seeds_of(top));
    }
    for (const auto& axis : job.axes) {
      const auto has_it = [&](const auto& place) {
        return place.second.has(name_of_axis(axis.first));
      };
      if (refusals_.empty() && std::ranges::none_of(plan_.places, has_it))
        throw SettingError(axis.first, "none of the job's systems has this key");
    }
  });
  // The others are tried too, so that the list is whole.
  if (!refusals_.empty() && (!skips_refused_ || plan_.systems.empty()))
    try_on_data(Executor(usual_threads()));
}

std::vector<Job::Variant> Job::variants_of(const Resolved& system, const Plan& stored,
                                           const RunFolder* folder) {
  return system.blaming([&] {
    const std::string name = parse_config(system.settings).system.name;
    check_name(name);
    const JobSettings top = parse_job(system.settings);
    const bool is_recording = !parse_recording(system.settings).files.empty();
    if (is_recording && top.selection == "clean")
      throw SettingError("selection", "a recording has no clean data to select by");
    if (!is_recording && top.noise.empty())
      throw SettingError("systems", "a job with equations needs 'noise' too");
    std::vector<Variant> variants;
    for (auto& [place, all] : places_on_axes(system)) {
      Variant& own = variants.emplace_back(
          Variant{name + name_of_choices(place), settings_of_system(all), place});
      if (stored.systems.contains(own.name))
        keep_rules_of(stored.systems.at(own.name), system, own.settings);
      if (is_recording) {
        recorded_[own.name] = pin_recording(own.settings, folder, Executor());
      } else {
        own.settings.set("system.dimension",
                         1.0 * std::ssize(System(parse_config(all).system).settings().variables));
      }
    }
    return variants;
  });
}

void Job::add_studies(const Layers& layers, const Source& system, const Variant& variant,
                      const std::vector<double>& noise, const std::vector<int>& seeds) {
  const std::string& name = variant.name;
  if (!plan_.systems.emplace(name, variant.settings).second)
    throw SettingError("systems", fmt::format("two systems are named '{}'", name));
  if (!variant.place.values().empty()) plan_.places[name] = variant.place;
  for (const std::string& method : layers.named_methods()) {
    const Resolved& resolved = origins_[{name, method}] = layers.resolve(system, method);
    Study study{name,
                0,
                method,
                seeds,
                keys_under(resolved.settings, {"select", "search", "model.", "train.", "method."}),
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

Job::Trial Job::try_system(const std::string& name, const Executor& executor) const {
  const Config config = parse_config(plan_.systems.at(name));
  std::map<double, std::vector<const Study*>> by_noise;
  for (const Study& study : plan_.studies) {
    if (study.system == name) by_noise[study.noise].push_back(&study);
  }
  Trial trial;
  const auto try_studies = [&] {
    Truth truth = recorded_.contains(name) ? recorded_.at(name) : Truth();
    if (!recorded_.contains(name)) {
      truth.data = Dataset::generate(System(config.system), config.data, executor);
      truth.variables = truth.data.system->variables();
    }
    truth.data.noise_kind = config.data.noise_kind;
    for (const auto& [noise, studies] : by_noise) {
      const TrainingData data(truth.data, noise, config.data.seed, truth.variables);
      for (const Study* study : studies) {
        const auto try_candidates = [&] {
          for (int candidate = 0; candidate < study->candidates(); ++candidate) {
            executor.check_interrupt();
            make_method(study->training(candidate), data);
          }
        };
        if (passes(trial.refusals, [&] {
              origins_.at({name, study->method}).blaming(try_candidates);
            }))
          trial.sound.insert(study);
      }
    }
  };
  passes(trial.refusals, [&] { origins_.lower_bound({name, ""})->second.blaming(try_studies); });
  return trial;
}

void Job::try_on_data(const Executor& executor) {
  std::vector<Trial> trials(origins_.empty() ? 0 : plan_.systems.size());
  const bool are_many = std::ssize(trials) >= 2L * executor.threads();
  (are_many ? executor : executor.on_one_thread())
      .for_each(static_cast<int>(trials.size()), [&](int i) {
        trials[i] = try_system(std::next(plan_.systems.begin(), i)->first,
                               are_many ? executor.on_one_thread() : executor);
      });
  std::set<const Study*> sound;
  for (Trial& trial : trials) {
    sound.merge(trial.sound);
    refusals_.merge(trial.refusals);
  }
  if (refusals_.empty()) return;
  if (!skips_refused_ || sound.empty())
    throw InputError(refusals_.size() == 1
                         ? *refusals_.begin()
                         : fmt::format("{} parts of the job cannot be run{}:\n{}", refusals_.size(),
                                       sound.empty() ? "" : ", and --skip-refused leaves them out",
                                       fmt::join(refusals_, "\n")));
  for (const std::string& refusal : refusals_)
    fmt::print(stderr, "warning: skipped: {}\n", refusal);
  std::vector<Study> kept;
  std::ranges::copy_if(plan_.studies, std::back_inserter(kept),
                       [&](const Study& study) { return sound.contains(&study); });
  plan_.studies = std::move(kept);
  const auto is_unused = [&](const auto& system) {
    return std::ranges::count(plan_.studies, system.first, &Study::system) == 0;
  };
  std::erase_if(plan_.systems, is_unused);
  std::erase_if(plan_.places, is_unused);
  std::erase_if(recorded_, is_unused);
  std::erase_if(plan_.rescored,
                [&](const std::string& name) { return !plan_.systems.contains(name); });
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
