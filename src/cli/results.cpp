#include <fmt/format.h>

#include <ranges>
#include <set>

#include "cli/commands.hpp"
#include "cli/table.hpp"
#include "core/statistics.hpp"
#include "experiment/gather.hpp"
#include "experiment/survey.hpp"

namespace nearflow::cli {
namespace {

auto headlines() { return metrics() | std::views::filter(&Metric::headline); }

bool is_scored(const Json& cell) {
  return cell.at("status") == "done" || cell.at("status") == "diverged";
}

Row averaged_keys() {
  Row keys;
  for (const Metric& metric : metrics()) keys.emplace_back(metric.name);
  keys.emplace_back("train_seconds");
  return keys;
}

/// If one seed lacks a score, the mean has none: leaving that seed out would flatter the method.
Json average(const std::vector<const Json*>& study) {
  Json row;
  for (const char* key : {"system", "noise", "method"}) row[key] = study.front()->at(key);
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

std::vector<Json> averages(const std::vector<Json>& cells) {
  std::map<std::pair<std::string, double>, std::vector<std::vector<const Json*>>> datasets;
  for (const Json& cell : cells) {
    auto& groups = datasets[{cell.at("system"), cell.at("noise")}];
    if (groups.empty() || groups.back().front()->at("method") != cell.at("method"))
      groups.emplace_back();
    groups.back().push_back(&cell);
  }
  std::vector<Json> rows;
  for (const auto& dataset : datasets) {
    for (const auto& group : dataset.second) rows.push_back(average(group));
  }
  return rows;
}

std::string rounded(const Json& value, int digits = 3) {
  return std::isnan(number_or_nan(value)) ? "-"
                                          : fmt::format("{:.{}g}", value.get<double>(), digits);
}

void print_for_people(const std::vector<Json>& rows, bool cells) {
  std::vector<Row> table{cells ? Row{"id", "status", "selected", "Sinkhorn"}
                               : Row{"system", "noise", "method", "hyperparameters", "seeds"}};
  for (const Metric& shown : headlines()) table[0].emplace_back(shown.heading);
  table[0].emplace_back("last exponent");
  for (const Json& row : rows) {
    Row& line = table.emplace_back();
    if (cells) {
      line = {row.at("id"), row.at("status"), row.at("selected") ? "yes" : "",
              rounded(row.at("sinkhorn"))};
    } else {
      const bool all = row.at("seeds") == row.at("seeds_planned");
      line = {row.at("system"), dump(row.at("noise")), row.at("method"),
              describe_hyperparameters(row.at("hyperparameters")),
              dump(row.at("seeds")) + (all ? "" : " of " + dump(row.at("seeds_planned")))};
    }
    for (const Metric& shown : headlines()) {
      const std::string spread = rounded(row.value(shown.name + std::string("_std"), Json()), 2);
      line.push_back(rounded(row.at(shown.name)) + (spread == "-" ? "" : " ± " + spread));
    }
    line.push_back(row.at("lyapunov").empty() ? "-" : rounded(row.at("lyapunov").back()));
  }
  print_table(table);
}

std::string csv_field(const std::string& key, const Json& value) {
  if (key == "hyperparameters") return csv_text(describe_hyperparameters(value));
  if (value.is_string()) return csv_text(value);
  if (!value.is_array()) return dump(value) == "null" ? "" : dump(value);
  Row items;
  for (const Json& item : value) items.push_back(fmt::format("{}", number_or_nan(item)));
  return fmt::format("[{}]", fmt::join(items, " "));
}

void print_csv(const std::vector<Json>& rows, bool cells) {
  Row keys = cells ? Row{"id",     "system",          "noise",    "seed",
                         "method", "hyperparameters", "selected", "status"}
                   : Row{"system", "noise", "method", "hyperparameters", "seeds", "seeds_planned"};
  Row measured = averaged_keys();
  measured.emplace_back("lyapunov");
  for (const std::string& key : measured) {
    keys.push_back(key);
    if (!cells) keys.push_back(key + "_std");
  }
  if (cells) keys.insert(keys.end(), {"reason", "model"});
  fmt::print("{}\n", fmt::join(keys, ","));
  for (const Json& row : rows) {
    Row fields;
    for (const std::string& key : keys) fields.push_back(csv_field(key, row.at(key)));
    fmt::print("{}\n", fmt::join(fields, ","));
  }
}

void print_remarks(const std::vector<Json>& cells) {
  std::fflush(stdout);
  for (const Json& cell : cells) {
    Row remarks = cell.value("remarks", Row());
    if (!cell.at("selected")) remarks.clear();
    if (cell.at("reason").is_string())
      remarks.push_back(fmt::format("{}: {}", cell.at("status").get<std::string>(),
                                    cell.at("reason").get<std::string>()));
    for (const std::string& remark : remarks)
      fmt::print(stderr, "{}: {}\n", cell.at("id").get<std::string>(), remark);
  }
}

std::vector<Json> read_cells(const Path& path) {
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

void print_summary(const std::vector<Json>& cells) {
  print_for_people(averages(cells), false);
  print_remarks(cells);
}

int list_scores() {
  Json table;
  for (const Metric& metric : metrics())
    table.push_back({metric.name, metric.heading, metric.headline, metric.higher_is_better});
  fmt::print("{}\n", dump(table));
  return kDone;
}

int results(const std::string& folder, bool cells, const std::string& format) {
  const std::vector<Json> all = read_cells(folder);
  const std::vector<Json> rows = cells ? all : averages(all);
  if (format == "json") fmt::print("{}\n", dump(rows, 2));
  if (format == "csv") print_csv(rows, cells);
  if (format == "table") {
    print_for_people(rows, cells);
    print_remarks(all);
  }
  return kDone;
}

}  // namespace nearflow::cli
