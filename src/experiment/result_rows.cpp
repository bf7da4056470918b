// The cells of sweeps as rows, for tables, CSV and Python.
#include "experiment/result_rows.hpp"

#include <fmt/format.h>

#include "core/statistics.hpp"
#include "experiment/gather.hpp"
#include "experiment/survey.hpp"
#include "metrics/baselines.hpp"

namespace nearflow {
namespace {

bool is_scored(const Json& cell) {
  return cell.at("status") == "done" || cell.at("status") == "diverged";
}

/// If one seed lacks a score, the mean has none: leaving that seed out would flatter the method.
Json average(const std::vector<const Json*>& study) {
  Json row;
  for (const char* key : {"system", "dataset", "data", "noise", "method"})
    row[key] = study.front()->at(key);
  if (study.front()->contains("source")) row["source"] = study.front()->at("source");
  row["hyperparameters"] = Json::object();
  std::set<Json> seeds;  // The first has no selected cell until its search ends.
  std::vector<const Json*> scored;
  for (const Json* cell : study) {
    seeds.insert(cell->at("seed"));
    if (!cell->at("selected")) continue;
    row["hyperparameters"] = cell->at("hyperparameters");
    if (is_scored(*cell)) scored.push_back(cell);
  }
  row["seeds"] = scored.size();
  row["seeds_planned"] = seeds.size();
  const auto over_seeds = [&](const Json::json_pointer& where) {
    std::vector<double> values(scored.size());
    for (std::size_t i = 0; i < scored.size(); ++i) values[i] = number_or_nan(scored[i]->at(where));
    return std::pair(mean(values), standard_deviation(values));
  };
  for (const std::string& key : averaged_keys())
    std::tie(row[key], row[key + "_std"]) = over_seeds(Json::json_pointer("/" + key));
  row["baselines"] = nullptr;
  std::vector<Json> baselines;
  for (const Json* cell : scored) {
    if (!cell->at("baselines").is_null()) baselines.push_back(cell->at("baselines").flatten());
  }
  for (const auto& entry : (baselines.empty() ? row["baselines"] : baselines[0]).items()) {
    std::vector<double> values(baselines.size());
    std::ranges::transform(baselines, values.begin(), [&](const Json& own) {
      return number_or_nan(own.value(entry.key(), Json()));
    });
    row["baselines"][Json::json_pointer(entry.key())] = mean(values);
  }
  row["lyapunov"] = row["lyapunov_std"] = nullptr;
  for (std::size_t i = 0; !scored.empty() && i < scored[0]->at("lyapunov").size(); ++i) {
    std::tie(row["lyapunov"][i], row["lyapunov_std"][i]) =
        over_seeds(Json::json_pointer("/lyapunov") / i);
  }
  return row;
}

/// Refuses a dataset that two plans score in other ways.
void require_like_scores(const std::pair<std::string, Plan>& first,
                         const std::pair<std::string, Plan>& second) {
  for (const auto& [name, ours] : first.second.systems) {
    if (!second.second.systems.contains(name)) continue;
    const Settings& theirs = second.second.systems.at(name);
    if (ours.has("data.test_length") != theirs.has("data.test_length"))
      fmt::print(stderr,
                 "warning: only one of {} and {} is from release 0.3 or earlier, whose VPT on {} "
                 "ends with the test runs\n",
                 first.first, second.first, name);
    const Settings scoring = keys_under(ours, {"evaluate."});
    for (const auto& [key, value] : scoring.values()) {
      if (key.ends_with("_tolerance") || !theirs.has(key) || theirs.at(key) == value) continue;
      throw InputError(fmt::format(
          "the scores of {} cannot be joined: {} is {} in {}, and {} in {}. Run one job again with "
          "the other's value, which scores its models anew",
          name, key, to_text(value), first.first, to_text(theirs.at(key)), second.first));
    }
  }
}

std::vector<Json> cells_at(const Path& path, Plan& plan) {
  const RunFolder folder(path);
  std::error_code error;
  const bool is_file = std::filesystem::is_regular_file(path, error);
  if (is_file || (!folder.find_plan() && std::filesystem::exists(folder.archive(), error))) {
    std::vector<Json> cells = read_archived_cells(is_file ? path : folder.archive());
    plan = Plan::from_json(
        read_text_dataset(is_file ? path : folder.archive(), "configuration", kArchiveFormat));
    for (Json& cell : cells) cell["model"] = cell["log"] = nullptr;
    return cells;
  }
  const Survey survey(folder, plan = folder.plan());
  for (const std::string& damage : survey.damage) fmt::print(stderr, "warning: {}\n", damage);
  return survey.cells;
}

}  // namespace

std::vector<std::string> averaged_keys() {
  std::vector<std::string> keys;
  for (const Metric& metric : metrics()) keys.emplace_back(metric.name);
  keys.emplace_back("train_seconds");
  return keys;
}

std::vector<Json> read_cells(const std::vector<std::string>& paths) {
  std::vector<Json> all;
  std::vector<std::pair<std::string, Plan>> plans;
  for (const std::string& path : paths) {
    if (std::ranges::count(paths, path) > 1) throw InputError(path + " is named twice");
    for (Json& cell : cells_at(path, plans.emplace_back(path, Plan()).second)) {
      if (paths.size() > 1) cell["source"] = path;
      all.push_back(std::move(cell));
    }
    for (std::size_t i = 0; i + 1 < plans.size(); ++i) require_like_scores(plans[i], plans.back());
  }
  return all;
}

std::vector<Json> averages(const std::vector<Json>& cells) {
  using Cells = std::vector<const Json*>;
  std::map<std::tuple<std::string, Json, double>, std::vector<Cells>> datasets;
  for (const Json& cell : cells) {
    auto& studies = datasets[{cell.at("system"), cell.at("data"), cell.at("noise")}];
    const auto study_of = [](const Json& own) {
      return std::pair(own.at("method"), own.value("source", ""));
    };
    if (studies.empty() || study_of(*studies.back().front()) != study_of(cell))
      studies.emplace_back();
    studies.back().push_back(&cell);
  }
  std::vector<Json> rows;
  for (const auto& dataset : datasets) {
    for (const Cells& study : dataset.second) {
      // Without a selection, every candidate is selected and has a row of its own.
      std::map<Json, Cells> by_choice;
      for (const Json* cell : study) {
        if (cell->at("selected")) by_choice[cell->at("hyperparameters")].push_back(cell);
      }
      if (by_choice.size() < 2) by_choice = {{Json(), study}};
      for (const auto& choice : by_choice) rows.push_back(average(choice.second));
    }
  }
  return rows;
}

std::vector<std::string> spread_into_columns(std::vector<Json>& rows) {
  std::set<std::string> taken;
  std::set<std::string> choices;
  std::set<std::string> axes;
  std::size_t exponents = 0;
  for (const Json& row : rows) {
    for (const auto& entry : row.items()) taken.insert(entry.key());
    for (const auto& entry : row.at("hyperparameters").items()) choices.insert(entry.key());
    for (const auto& entry : row.at("data").items()) axes.insert(entry.key());
    exponents = std::max(exponents, row.at("lyapunov").size());
  }
  std::vector<std::string> keys;
  const auto add = [&](const std::string& key, const Json::json_pointer& where) {
    keys.push_back(key);
    taken.insert(key);
    for (Json& row : rows) row[key] = row.contains(where) ? Json(row.at(where)) : Json();
  };
  for (std::size_t i = 0; i < exponents; ++i) {
    add(fmt::format("lyapunov_{}", i + 1), Json::json_pointer("/lyapunov") / i);
    if (taken.contains("lyapunov_std"))
      add(fmt::format("lyapunov_{}_std", i + 1), Json::json_pointer("/lyapunov_std") / i);
  }
  for (const std::string& name : choices)
    add(taken.contains(name) ? "method." + name : name,
        Json::json_pointer("/hyperparameters") / name);
  for (const std::string& name : axes)
    add(taken.contains(name) || name == "seed" ? "data." + name : name,
        Json::json_pointer("/data") / name);
  for (const Baseline& baseline : kBaselines) {
    for (const Metric* metric : compared_metrics())
      add(fmt::format("{}.{}", baseline.name, metric->name),
          Json::json_pointer("/baselines") / baseline.name / metric->name);
  }
  return keys;
}

}  // namespace nearflow
