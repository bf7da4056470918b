#include <fmt/format.h>

#include <ranges>

#include "cli/commands.hpp"
#include "cli/table.hpp"
#include "experiment/result_rows.hpp"
#include "metrics/scoring.hpp"

namespace nearflow::cli {
namespace {

auto headlines() { return metrics() | std::views::filter(&Metric::headline); }

std::string rounded(const Json& value, int digits = 3) {
  return std::isnan(number_or_nan(value)) ? "-"
                                          : fmt::format("{:.{}g}", value.get<double>(), digits);
}

void print_for_people(const std::vector<Json>& rows, bool cells) {
  std::vector<Row> table{cells ? Row{"id", "status", "selected", "Sinkhorn"}
                               : Row{"system", "noise", "method", "hyperparameters", "seeds"}};
  for (const Metric& shown : headlines()) table[0].emplace_back(shown.heading);
  table[0].emplace_back("last exponent");
  if (!rows.empty() && rows[0].contains("source")) table[0].emplace_back("source");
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
    if (row.contains("source")) line.push_back(row.at("source"));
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
                     metric.need == Metric::kGrid});
  fmt::print("{}\n", dump(table));
  return kDone;
}

int results(const std::vector<std::string>& folders, bool cells, const std::string& format) {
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
