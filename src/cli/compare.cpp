// `results --compare`: a verdict across systems, as text, JSON or LaTeX.
#include <fmt/format.h>

#include "cli/commands.hpp"
#include "cli/table.hpp"
#include "core/error.hpp"
#include "experiment/comparison.hpp"
#include "experiment/result_rows.hpp"

namespace nearflow::cli {
namespace {

std::string percent(const Json& share) {
  return std::isnan(number_or_nan(share)) ? "-" : fmt::format("{:.0f}%", 100 * share.get<double>());
}

std::string caption_of(const Json& own) {
  const std::string data = describe_hyperparameters(own["data"]);
  return fmt::format(
      "{} at noise {}{} on {} system(s){}. Friedman's p is {}, and the critical difference in mean "
      "rank is {}. Ratios and tests are against {}.",
      own["heading"].get<std::string>(), dump(own["noise"]), data.empty() ? "" : " with " + data,
      dump(own["systems"]),
      own["left_out"] == 0 ? "" : ", without " + dump(own["left_out"]) + " that lack a method",
      rounded(own["friedman"]["p_value"], 2), rounded(own["critical_difference"], 2),
      own["methods"][0]["name"].get<std::string>());
}

std::vector<Row> rows_of_comparison(const Json& own) {
  std::vector<Row> table{{"method", "mean rank", "best on", "median", "beats baselines",
                          "ratio (95%)", "win rate", "Wilcoxon p (Holm)"}};
  for (std::size_t i = 0; i < own["methods"].size(); ++i) {
    const Json& method = own["methods"][i];
    table.push_back({method["name"], fmt::format("{:.2f}", method["mean_rank"].get<double>()),
                     percent(method["win_rate"]), rounded(method["median"]),
                     percent(method["beats_baselines"])});
    if (i == 0) continue;
    // The first pairs are those of the best method.
    const Json& pair = own["pairs"][i - 1];
    const auto inverse = [&](const char* key) { return rounded(1 / number_or_nan(pair[key])); };
    table.back().insert(
        table.back().end(),
        {fmt::format("{} ({} to {})", inverse("ratio"), inverse("high"), inverse("low")),
         percent(1 - pair["win_rate"].get<double>()), rounded(pair["p_holm"], 2)});
  }
  for (const Json& baseline : own["baselines"])
    table.push_back({fmt::format("({})", baseline["name"].get<std::string>()),
                     fmt::format("{:.2f}", baseline["mean_rank"].get<double>()), "",
                     rounded(baseline["median"])});
  for (Row& row : table) row.resize(table[0].size());
  return table;
}

std::string in_latex(const std::string& text) {
  static const std::map<char, std::string> names{{'\\', "textbackslash"},
                                                 {'^', "textasciicircum"},
                                                 {'~', "textasciitilde"},
                                                 {'<', "textless"},
                                                 {'>', "textgreater"}};
  std::string safe;
  for (const char c : text) {
    if (std::string_view("&%$#_{}").find(c) != std::string_view::npos) safe += '\\';
    safe += names.contains(c) ? fmt::format("\\{}{{}}", names.at(c)) : std::string(1, c);
  }
  return safe;
}

void print_latex(const Json& own) {
  std::vector<Row> table = rows_of_comparison(own);
  fmt::print("\\begin{{table}}\n\\centering\n\\caption{{{}}}\n\\begin{{tabular}}{{l{}}}\n\\hline\n",
             in_latex(caption_of(own)), std::string(table[0].size() - 1, 'r'));
  for (Row& row : table) {
    std::ranges::transform(row, row.begin(), in_latex);
    fmt::print("{} \\\\{}\n", fmt::join(row, " & "), &row == table.data() ? " \\hline" : "");
  }
  fmt::print("\\hline\n\\end{{tabular}}\n\\end{{table}}\n");
}

}  // namespace

int compare(const std::vector<std::string>& folders, const std::string& format) {
  if (format == "csv") throw InputError("--compare prints a table, json or latex");
  const std::vector<Json> all = compare_methods(read_cells(folders));
  if (all.empty())
    throw InputError(
        "a comparison needs a system on which all of two or more methods are finished");
  if (format == "json") fmt::print("{}\n", dump(all, 2));
  for (const Json& own : all) {
    if (format == "latex") print_latex(own);
    if (format != "table") continue;
    fmt::print("{}{}\n", &own == all.data() ? "" : "\n", caption_of(own));
    print_table(rows_of_comparison(own));
  }
  return kDone;
}

}  // namespace nearflow::cli
