// `analyze`: prints a model's analysis, and writes it with its figures.
#include <fmt/format.h>

#include "cli/commands.hpp"
#include "cli/table.hpp"
#include "core/error.hpp"
#include "core/text.hpp"
#include "io/files.hpp"
#include "io/record_file.hpp"

namespace nearflow::cli {
namespace {

/// With how many draws have it, unless all do.
std::string estimate_in(const Json& own, const char* value, const char* error) {
  const double share = number_or_nan(own["share"]);
  return (std::isnan(number_or_nan(own[error]))
              ? fmt::format("{:.7g}", own[value].get<double>())
              : with_error(own[value], number_or_nan(own[error]))) +
         (share < 1 ? fmt::format(", in {:.0f}% of the draws", 100 * share) : "");
}

void add_skeleton(const Json& analysis, std::vector<Row>& table) {
  for (const Json& orbit : analysis.value("periodic_orbits", Json::array()))
    table.push_back({fmt::format("orbit of {} crossing(s)", dump(orbit["crossings"])),
                     fmt::format("period {}; largest multiplier {:.5g}",
                                 estimate_in(orbit, "period", "period_error"),
                                 orbit["largest_multiplier"].get<double>())});
  if (const Json angle = analysis.value(Json::json_pointer("/covariant/smallest_angle"), Json());
      !angle.is_null())
    table.push_back({"smallest angle",
                     fmt::format("{:.3g} radians, between the unstable and the stable directions",
                                 angle.get<double>())});
  for (const Json& point :
       analysis.value(Json::json_pointer("/bifurcation/points"), Json::array())) {
    std::string kind = point["kind"];
    std::ranges::replace(kind, '_', ' ');
    table.push_back(
        {kind, fmt::format("at {} = {}{}", analysis["bifurcation"]["parameter"].get<std::string>(),
                           estimate_in(point, "value", "error"),
                           point["far_from_data"] ? "; beyond the data" : "")});
  }
}

std::vector<Row> table_of(const Json& analysis) {
  std::vector<Row> table;
  for (const Json& point : analysis["fixed_points"]) {
    std::vector<std::string> state;
    std::vector<std::string> eigenvalues;
    double size = 0;
    for (const Json& value : point["state"]) size = std::max(size, std::abs(number_or_nan(value)));
    for (std::size_t c = 0; c < point["state"].size(); ++c) {
      const double value = number_or_nan(point["state"][c]);
      state.push_back(fmt::format("{} = {:.5g}", analysis["variables"][c].get<std::string>(),
                                  std::abs(value) < 1e-12 * std::max(1.0, size) ? 0 : value));
      const double real = number_or_nan(point["eigenvalues"][c][0]);
      const double imaginary = number_or_nan(point["eigenvalues"][c][1]);
      if (imaginary == 0) eigenvalues.push_back(fmt::format("{:.5g}", real));
      if (imaginary > 0) eigenvalues.push_back(fmt::format("{:.5g} ± {:.5g}i", real, imaginary));
    }
    table.push_back({"fixed point", fmt::format("{}", fmt::join(state, ", "))});
    table.push_back(
        {analysis["is_map"] ? "  multipliers" : "  eigenvalues",
         fmt::format("{} ({} unstable)", fmt::join(eigenvalues, ", "), dump(point["unstable"]))});
    if (point["far_from_data"])
      table.push_back({"  warning", fmt::format("it lies {:.1f} standard deviations from any data, "
                                                "so it may be the model's invention",
                                                point["distance"].get<double>())});
  }
  const bool is_on_grid = analysis.contains("grid");
  if (table.empty() && !is_on_grid) table.push_back({"fixed points", "none near the attractor"});
  for (const auto& [key, name] : {std::pair<std::string, const char*>("lyapunov", "exponent"),
                                  {"drift_lyapunov", "without noise, exponent"}}) {
    for (std::size_t i = 0; analysis.contains(key) && i < analysis[key].size(); ++i)
      table.push_back({fmt::format("{} {}", name, i + 1),
                       with_error(number_or_nan(analysis[key][i]),
                                  number_or_nan(analysis[key + "_error"][i]))});
  }
  if (const double dimension = number_or_nan(analysis["kaplan_yorke"]); !std::isnan(dimension))
    table.push_back({"Kaplan–Yorke dimension", fmt::format("{:.3f}", dimension)});
  if (!is_on_grid)
    table.push_back(
        {"Poincaré section", fmt::format("{} points at {}", analysis["section"]["points"].size(),
                                         analysis["section"]["description"].get<std::string>())});
  add_skeleton(analysis, table);
  for (const Json& split :
       analysis.value(Json::json_pointer("/bifurcation/period_doublings"), Json::array()))
    table.push_back(
        {fmt::format("period {} to {}", dump(split["from"]), dump(split["to"])),
         fmt::format("at {} = {}", analysis["bifurcation"]["parameter"].get<std::string>(),
                     with_error(split["value"], split["error"]))});
  for (const Json& note : analysis["notes"]) table.push_back({"note", note});
  return table;
}

}  // namespace

int analyze(const AnalyzeArguments& arguments) {
  const Path source = std::filesystem::absolute(arguments.source).lexically_normal();
  const Path folder =
      !arguments.out.empty()
          ? arguments.out
          : "runs/analysis-" +
                (source.has_filename() ? source : source.parent_path()).stem().string();
  const bool writes = !arguments.json || arguments.covariant || !arguments.out.empty();
  if (writes) require_writable(folder);
  Record vectors;
  Json analysis = analysis_of(arguments, vectors, Executor(usual_threads()));
  const Path of_vectors = std::filesystem::absolute(folder / "covariant.h5").lexically_normal();
  if (!vectors.arrays.empty()) analysis["covariant"]["file"] = of_vectors.string();
  std::vector<Row> table = table_of(analysis);
  if (writes) {
    make_folder(folder);
    if (!vectors.arrays.empty()) replace_file(of_vectors, encode_record(vectors, kVectorsFormat));
    replace_file(folder / "analysis.json", dump(analysis) + "\n");
    table.push_back({"written to", (folder / "analysis.json").string()});
    try {
      table.push_back({"drawn in", draw_report(folder / "analysis.json")});
    } catch (const InputError& error) {
      fmt::print(stderr, "warning: nothing was drawn, since {}\n", error.what());
    }
  }
  arguments.json ? fmt::print("{}\n", dump(analysis)) : print_table(table);
  return kDone;
}

}  // namespace nearflow::cli
