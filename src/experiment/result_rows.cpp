#include "experiment/result_rows.hpp"

#include <fmt/format.h>

#include "core/statistics.hpp"
#include "experiment/gather.hpp"
#include "experiment/survey.hpp"

namespace nearflow {
namespace {

bool is_scored(const Json& cell) {
  return cell.at("status") == "done" || cell.at("status") == "diverged";
}

/// If one seed lacks a score, the mean has none: leaving that seed out would flatter the method.
Json average(const std::vector<const Json*>& study) {
  Json row;
  for (const char* key : {"system", "noise", "method"}) row[key] = study.front()->at(key);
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
  row["lyapunov"] = row["lyapunov_std"] = nullptr;
  for (std::size_t i = 0; !scored.empty() && i < scored[0]->at("lyapunov").size(); ++i) {
    std::tie(row["lyapunov"][i], row["lyapunov_std"][i]) =
        over_seeds(Json::json_pointer("/lyapunov") / i);
  }
  return row;
}

std::vector<Json> cells_at(const Path& path) {
  const RunFolder folder(path);
  std::error_code error;
  const bool is_file = std::filesystem::is_regular_file(path, error);
  if (is_file || (!folder.find_plan() && std::filesystem::exists(folder.archive(), error))) {
    std::vector<Json> cells = read_archived_cells(is_file ? path : folder.archive());
    for (Json& cell : cells) cell["model"] = cell["log"] = nullptr;
    return cells;
  }
  const Survey survey(folder, folder.plan());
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
  for (const std::string& path : paths) {
    if (std::ranges::count(paths, path) > 1) throw InputError(path + " is named twice");
    for (Json& cell : cells_at(path)) {
      if (paths.size() > 1) cell["source"] = path;
      all.push_back(std::move(cell));
    }
  }
  return all;
}

std::vector<Json> averages(const std::vector<Json>& cells) {
  using Cells = std::vector<const Json*>;
  std::map<std::pair<std::string, double>, std::vector<Cells>> datasets;
  for (const Json& cell : cells) {
    auto& studies = datasets[{cell.at("system"), cell.at("noise")}];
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
  std::size_t exponents = 0;
  for (const Json& row : rows) {
    for (const auto& entry : row.items()) taken.insert(entry.key());
    for (const auto& entry : row.at("hyperparameters").items()) choices.insert(entry.key());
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
  return keys;
}

}  // namespace nearflow
