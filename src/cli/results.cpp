// `results`: a sweep's scores as a table, CSV or JSON.
#include <fmt/format.h>

#include "cli/commands.hpp"
#include "cli/table.hpp"
#include "experiment/result_rows.hpp"
#include "metrics/baselines.hpp"

namespace nearflow::cli {
namespace {

/// The headlines, the escapes if there are any, and what a recording has in their place.
std::vector<Metric> shown_for(const std::vector<Json>& rows) {
  std::vector<Metric> shown;
  for (const Metric& metric : metrics()) {
    const std::string_view name = metric.name;
    if (metric.headline || std::ranges::any_of(rows, [&](const Json& row) {
          return number_or_nan(row.at(metric.name)) > 0 &&
                 (name == "escaped" ||
                  (name == "forecast_error" && std::isnan(number_or_nan(row.at("mmd")))));
        }))
      shown.push_back(metric);
  }
  return shown;
}

void add_baselines(const Json& baselines, Row labels, bool cells, const std::vector<Metric>& shown,
                   std::vector<Row>& table) {
  for (const Baseline& baseline : kBaselines) {
    const Json& own = baselines.at(baseline.name);
    labels[cells ? 0 : 2] = fmt::format("({})", baseline.heading);
    Row& line = table.emplace_back(labels);
    if (cells) line.push_back(rounded(own.value("sinkhorn", Json())));
    for (const Metric& metric : shown) line.push_back(rounded(own.value(metric.name, Json())));
    line.resize(table[0].size(), "-");
  }
}

void print_for_people(const std::vector<Json>& rows, bool cells) {
  std::vector<Row> table{cells ? Row{"id", "status", "selected", "Sinkhorn"}
                               : Row{"system", "noise", "method", "hyperparameters", "seeds"}};
  const std::vector<Metric> columns = shown_for(rows);
  for (const Metric& shown : columns) table[0].emplace_back(shown.heading);
  table[0].emplace_back("last exponent");
  if (!rows.empty() && rows[0].contains("source")) table[0].emplace_back("source");
  Json baselines;
  for (const Json& row : rows) {
    const std::string system =
        row.at("system").get<std::string>() +
        (row.at("data").empty() ? "" : " " + describe_hyperparameters(row.at("data")));
    Row& line = table.emplace_back();
    if (cells) {
      line = {row.at("id"), row.at("status"), row.at("selected") ? "yes" : "",
              rounded(row.at("sinkhorn"))};
    } else {
      const bool all = row.at("seeds") == row.at("seeds_planned");
      line = {system, dump(row.at("noise")), row.at("method"),
              describe_hyperparameters(row.at("hyperparameters")),
              dump(row.at("seeds")) + (all ? "" : " of " + dump(row.at("seeds_planned")))};
    }
    for (const Metric& shown : columns) {
      const std::string spread = rounded(row.value(shown.name + std::string("_std"), Json()), 2);
      line.push_back(rounded(row.at(shown.name)) + (spread == "-" ? "" : " ± " + spread));
    }
    line.push_back(row.at("lyapunov").empty() ? "-" : rounded(row.at("lyapunov").back()));
    if (row.contains("source")) line.push_back(row.at("source"));
    if (baselines.is_null()) baselines = row.at("baselines");
    const auto goes_on = [&](const char* key) {
      return &row != &rows.back() && (&row + 1)->value(key, Json()) == row.value(key, Json());
    };
    if (baselines.is_null() || (goes_on("dataset") && goes_on("noise") && goes_on("source")))
      continue;
    add_baselines(std::exchange(baselines, {}),
                  cells ? Row(3) : Row{system, dump(row.at("noise")), "", "", ""}, cells, columns,
                  table);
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

void print_csv(std::vector<Json> rows, bool cells) {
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
  std::ranges::copy(spread_into_columns(rows), std::back_inserter(keys));
  if (!rows.empty() && rows[0].contains("source")) keys.emplace_back("source");
  Row header(keys.size());
  std::ranges::transform(keys, header.begin(), csv_text);
  fmt::print("{}\n", fmt::join(header, ","));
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

}  // namespace

void print_summary(const std::vector<Json>& cells) {
  print_for_people(averages(cells), false);
  print_remarks(cells);
}

int list_scores() {
  Json table;
  for (const Metric& metric : metrics())
    table.push_back({metric.name, metric.heading, metric.headline, metric.higher_is_better,
                     metric.need == Metric::kGrid,
                     std::ranges::count(compared_metrics(), &metric) > 0});
  fmt::print("{}\n", dump(table));
  return kDone;
}

int results(const std::vector<std::string>& folders, bool cells, const std::string& format) {
  if (format == "latex") throw InputError("--format latex is for --compare");
  const std::vector<Json> all = read_cells(folders);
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
