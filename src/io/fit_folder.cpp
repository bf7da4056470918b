#include "io/fit_folder.hpp"

#include <fmt/format.h>

#include "core/version.hpp"
#include "io/csv.hpp"
#include "io/model_file.hpp"
#include "io/reading/channels.hpp"
#include "io/system_file.hpp"
#include "signal/gaps.hpp"

namespace nearflow {
namespace {

/// By their kinds. A rival of chaos has no file.
std::map<std::string, std::string> model_files() {
  std::map<std::string, std::string> files;
  for (const Family& family : families()) {
    if (family.role == Family::Role::kModel) files[family.kind] = fmt::format("{}.h5", family.kind);
  }
  files["network"] = "model.h5";
  return files;
}

constexpr const char* kSystemFile = "system.toml";
constexpr const char* kCleanedFile = "cleaned.csv";

Calendar calendar_at(const Measurements& grid, std::size_t row) {
  const auto file = static_cast<std::size_t>(grid.files[row]);
  return file < grid.calendars.size() ? grid.calendars[file] : Calendar();
}

/// Hidden variables follow the data's columns.
std::string cleaned_csv(const Measurements& grid, const Candidate& best) {
  std::vector<std::string> names = grid.columns;
  std::vector<int> hidden;
  for (int c = 0; best.equations && c < best.states.dimension; ++c) {
    if (std::ranges::count(best.forecaster.shown, c) > 0) continue;
    hidden.push_back(c);
    names.push_back(best.equations->system.variables[c]);
  }
  std::string text = csv_header(grid.time_name, names);
  for (std::size_t i = 0; i < best.cleaned.size(); ++i) {
    std::vector<double> values(best.cleaned[i].begin(), best.cleaned[i].end());
    for (const int c : hidden) values.push_back(best.states[i][c]);
    text += csv_row(grid.samples.times[i], calendar_at(grid, i), values);
  }
  return text;
}

/// The keys of a summary that tell of equations. They are null where there are none.
Json describe_equations(const FoundEquations* found) {
  Json keys;
  for (const char* key : {"equations", "equation_variables", "is_map", "terms", "parameters",
                          "correlations", "indistinct", "explains_data", "falls_short"})
    keys[key] = nullptr;
  if (found == nullptr) return keys;
  keys.update({{"equations", found->right_sides()},
               {"equation_variables", found->system.variables},
               {"is_map", found->system.step > 0},
               {"explains_data", found->shortfall.empty()},
               {"falls_short", found->short_equations}});
  if (found->is_sum_of_terms) {
    keys["terms"] = Json::array();
    for (const auto& weight : found->weights)
      keys["terms"].push_back({{"variable", weight.variable},
                               {"term", weight.term},
                               {"coefficient", weight.value},
                               {"error", weight.error},
                               {"parameter", weight.name}});
    return keys;
  }
  keys["indistinct"] = found->indistinct;
  keys["parameters"] = keys["correlations"] = Json::object();
  for (const auto& [name, value] : found->system.parameters)
    keys["parameters"][name] = {{"value", value}, {"error", 0}, {"fixed", true}};
  auto correlation = found->correlations.begin();
  for (const auto& weight : found->weights) {
    keys["parameters"][weight.name].update({{"error", weight.error}, {"fixed", false}});
    for (const auto& other : found->weights)
      keys["correlations"][weight.name][other.name] = *correlation++;
  }
  return keys;
}

Json read_summary(const Path& folder) {
  return Json::parse(read_text_dataset(folder / "fit.h5", "/summary", kFitFormat));
}

/// Whether a file in the folder is the user's own, which a fit must leave alone.
bool is_foreign(const Path& folder, const std::string& name) {
  std::error_code error;
  if (!std::filesystem::exists(folder / name, error)) return false;
  if (!std::filesystem::exists(folder / "fit.h5", error)) return true;
  try {
    const Json summary = read_summary(folder);
    // One that was edited since has become theirs.
    if (name == kSystemFile)
      return read_text_dataset(folder / "fit.h5", "/system", kFitFormat) !=
             read_file(folder / name);
    // Earlier releases wrote fewer files.
    return name != "model.h5" &&
           !summary.contains(name == "map.h5" || name == kCleanedFile ? "candidates" : "equations");
  } catch (const std::exception&) {
    return name == kSystemFile;  // A damaged fit is there to be replaced.
  }
}

void refuse_if_foreign(const Path& folder, const std::string& name) {
  if (is_foreign(folder, name))
    throw InputError(
        fmt::format("{} holds a {} that no fit wrote. Use another --out", folder.string(), name));
}

/// The rows beside their cleaned values, and how a forecast goes on from them.
void put_rows(Fit& fit) {
  const Candidate& best = fit.candidates[0];
  const Measurements& grid = fit.grid;
  Record& arrays = fit.arrays;
  const auto put = [&](const std::string& name, const Points& points) {
    arrays.put(name, extents(points.size(), points.dimension), points.values);
  };
  arrays.put("rows/time", grid.samples.times);
  put("rows/data", grid.series().points);
  put("rows/cleaned", best.cleaned);
  if (best.equations) put("rows/states", best.states);
  if (fit.free_run.size() > 0) put("rows/free_run", fit.free_run);
  if (const Candidate* network = fit.find("network"))
    arrays.put("forecast_error", Points(1, network->held_out.by_lead).every(fit.flow->thin).values);
  for (const Candidate& candidate : fit.candidates) {
    if (!candidate.held_out.by_lead.empty())
      arrays.put("candidates/" + candidate.kind + "/held_out_error", candidate.held_out.by_lead);
  }
  if (fit.last_row < 0) return;
  arrays.include("forecast/", best.forecaster.to_record(fit.launch));
  const Calendar calendar = calendar_at(grid, fit.last_row);
  arrays.put("forecast/row", fit.last_row);
  arrays.put("forecast/calendar", {calendar.origin.value_or(NAN), calendar.in_months ? 1.0 : 0.0});
  arrays.texts["forecast/time_name"] = grid.time_name;
  if (fit.band.centre.size() == 0) return;
  put("forecast/centre", fit.band.centre);
  put("forecast/low", fit.band.low);
  put("forecast/high", fit.band.high);
}

}  // namespace

void check_fit_folder(const Path& folder) {
  require_writable(folder);
  refuse_if_foreign(folder, kCleanedFile);
  for (const auto& file : model_files()) refuse_if_foreign(folder, file.second);
}

Json summarise_fit(const Recording& rows, const Fit& fit, const FitPlan& plan,
                   const std::string& method, const std::vector<std::string>& files) {
  Candidate none;
  none.noise = rows.noise;
  none.held_out.horizon = 0;
  const Candidate& best = fit.best() != nullptr ? *fit.best() : none;
  const Recording& states = fit.flow ? *fit.flow : rows;
  Json candidates = Json::array();
  for (const Candidate& candidate : fit.candidates) {
    candidates.push_back({{"kind", candidate.kind},
                          {"description", candidate.description},
                          {"lyapunov", candidate.exponents},
                          {"lyapunov_error", candidate.errors},
                          {"determined", candidate.determined},
                          {"held_out_error", candidate.held_out.error},
                          {"skill", candidate.score.skill()},
                          {"noise", candidate.noise}});
    candidates.back().update(Json(candidate.measures));
    if (candidate.equations)
      candidates.back().update(describe_equations(candidate.equations.get()));
  }
  Json rivals = Json::array();
  for (const Candidate& rival : fit.rivals) {
    rivals.push_back(
        {{"kind", rival.kind}, {"description", rival.description}, {"skill", rival.score.skill()}});
    rivals.back().update(Json(rival.measures));
  }
  Json parts = Json::array();
  for (const PartialFit& part : fit.parts)
    parts.push_back({{"file", files.at(std::min<std::size_t>(part.file, files.size() - 1))},
                     {"inputs", part.inputs},
                     {"verdict", part.verdict.word},
                     {"reason", part.verdict.reason},
                     {"lyapunov", part.exponent},
                     {"lyapunov_error", part.error}});
  const Candidate* network = fit.find("network");
  const char* unit = rows.in_seconds ? "per second" : "per unit of time";
  Json summary{{"verdict", fit.verdict.word},
               {"reason", fit.verdict.reason},
               {"source", fit.best() != nullptr ? Json(best.kind) : Json()},
               {"lyapunov", best.exponents},
               {"lyapunov_error", best.errors},
               {"determined", best.determined},
               {"candidates", candidates},
               {"rivals", rivals},
               {"parts", parts},
               {"unit", rows.has_dt ? unit : "per sample"},
               {"kaplan_yorke", fit.dimension},
               {"horizon", best.held_out.horizon},
               {"horizon_is_lower_bound", best.held_out.horizon_cut_short},
               {"dt", rows.dt},
               {"timescale", rows.timescale},
               {"columns", rows.columns},
               {"inputs", rows.input_names},
               {"constants", std::map(rows.constants.begin(), rows.constants.end())},
               {"noise", best.noise},
               {"thin", states.thin},
               {"dimension", states.dimension()},
               {"delay", states.delay * states.thin},
               {"variables", states.variables},
               {"samples", states.series().points.size()},
               {"runs", states.series().runs.size()},
               {"holdout", plan.hold_out},
               {"method", method},
               {"refits", network != nullptr ? network->refits : 0},
               {"seed", plan.seed},
               {"files", files},
               {"notes", fit.notes},
               {"version", fmt::format("{} ({})", version(), commit())}};
  summary.update(describe_equations(best.equations.get()));
  return summary;
}

Json with_model_paths(Json summary, const Path& folder) {
  summary["model"] = nullptr;
  for (Json& candidate : summary["candidates"]) {
    candidate["model"] = nullptr;
    if (!model_files().contains(candidate["kind"])) continue;
    candidate["model"] = std::filesystem::absolute(folder / model_files().at(candidate["kind"]))
                             .lexically_normal()
                             .string();
    if (candidate["kind"] == "network") summary["model"] = candidate["model"];
  }
  return summary;
}

FileSet files_of_fit(Fit fit, const Json& summary) {
  FileSet files{{kCleanedFile, {}}, {kSystemFile, {}}};
  for (const auto& [kind, name] : model_files()) {
    const Candidate* candidate = fit.find(kind);
    files[name] =
        candidate != nullptr
            ? std::optional(encode_record(candidate->forecaster.stored.to_record(), kModelFormat))
            : std::nullopt;
  }
  const Candidate* best = fit.best();
  if (best != nullptr) {
    files[kCleanedFile] = cleaned_csv(fit.grid, *best);
    put_rows(fit);
  }
  if (best != nullptr && best->equations)
    files[kSystemFile] = fit.arrays.texts["/system"] =
        system_file(*best->equations, best->states, summary.at("timescale"));
  fit.arrays.texts["/summary"] = dump(summary);
  files["fit.h5"] = encode_record(fit.arrays, kFitFormat);
  return files;
}

std::optional<Path> write_fit(const Path& folder, FileSet files) {
  // A system.toml of the user's own, which may be the very one that was fitted, stays.
  const char* name = is_foreign(folder, kSystemFile) ? "system-fitted.toml" : kSystemFile;
  const std::optional<std::string> system = files[kSystemFile];
  files.erase(kSystemFile);
  files[name] = system;
  replace_files(folder, files);
  return files[name] ? std::optional(folder / name) : std::nullopt;
}

BestModel read_best_model(const Path& folder) {
  try {
    const Record record = read_record(folder / "fit.h5", kFitFormat);
    const Json summary = read_summary(folder);
    Json source = summary.value("source", Json("network"));
    // A rival of chaos has no dynamics to analyse, so the best model beside it stands in.
    for (const Json& other : summary.value("candidates", Json::array())) {
      if (!source.is_null() && !model_files().contains(source) &&
          other.value("explains_data", true))
        source = other["kind"];
    }
    if (source.is_null() || !model_files().contains(source))
      throw StorageError("none was fitted, since " + summary.value("reason", ""));
    if (source != "network" && source != "map" && source != summary.value("source", source))
      return {read_model(folder / model_files().at(source)), {}, summary.at("timescale")};
    BestModel best{read_model(folder / model_files().at(source)), {}, summary.at("timescale")};
    const int n = best.stored.model->dimension();
    if (best.stored.model->inputs().count > 0 || best.stored.model->cycles.ends_in_time)
      return best;
    if (source != "map") {
      best.states = {n, record.values(source == "network" ? "state" : "rows/states")};
      return best;
    }
    // A map's state is a window of means of its rows.
    const auto columns = static_cast<int>(summary.at("columns").size());
    const Points rows(columns, record.values("rows/cleaned"));
    const auto factor =
        static_cast<int>(std::lround(best.stored.dt / summary.at("dt").get<double>()));
    const Series means = without_gaps(
        means_from_end(Series::of_equal_runs(rows, static_cast<int>(rows.size())), factor));
    best.states.dimension = n;
    for (const std::uint32_t first : means.window_starts(n / columns - 1))
      best.states.push_back(means.points.part({static_cast<int>(first), n / columns}).values);
    return best;
  } catch (const StorageError& failure) {
    throw InputError(
        fmt::format("{} holds no fit with a model: {}", folder.string(), failure.what()));
  }
}

Band FittedEnd::forecast(int steps, const std::vector<Table>& future,
                         const Executor& executor) const {
  constexpr double kMostForecastValues = 1e6;
  const int most = static_cast<int>(kMostForecastValues / static_cast<double>(columns.size()));
  if (steps < 1 || steps > most)
    throw InputError(fmt::format("a forecast of this fit has 1 to {} steps", most));
  if (inputs.empty() != future.empty()) {
    throw InputError(inputs.empty()
                         ? "--inputs: this fit has none"
                         : fmt::format("this fit is driven by {}: name a file of the values that "
                                       "follow the recording with --inputs",
                                       fmt::join(inputs, ", ")));
  }
  const Points driving =
      inputs.empty() ? Points() : read_inputs(future[0], inputs, time, dt, calendar);
  if (!inputs.empty() && std::cmp_less(driving.size(), steps))
    throw InputError(
        fmt::format("--inputs: {} steps need as many rows, and {} has {} that follow the recording "
                    "without a gap",
                    steps, future[0].source, driving.size()));
  return forecaster.band(launch, driving, steps, executor);
}

FittedEnd read_fitted_end(const Path& folder) {
  const auto refuse = [&](const std::string& cause) {
    return InputError(fmt::format("cannot forecast from {}: {}", folder.string(), cause));
  };
  std::error_code error;
  if (!std::filesystem::exists(folder / "fit.h5", error))
    throw refuse("it holds no fit.h5. Name a fit's folder, or a model's file with --from");
  try {
    const Record record = read_record(folder / "fit.h5", kFitFormat);
    const Json summary = read_summary(folder);
    if (!summary.contains("source"))
      throw refuse(
          "an earlier release wrote it, which kept no last state. Fit it again, or name its "
          "model.h5 with --from");
    if (summary["source"].is_null())
      throw refuse("no model was fitted, since " + summary.value("reason", ""));
    if (!record.arrays.contains("forecast/state"))
      throw refuse("each of its runs is too short to start from");
    auto [forecaster, launch] = Forecaster::from_record(record.part("forecast/"), [&] {
      return read_model(folder / model_files().at(summary["source"]));
    });
    const std::vector<double>& calendar = record.values("forecast/calendar");
    return {std::move(forecaster),
            std::move(launch),
            summary.at("columns"),
            summary.at("inputs"),
            read_text_dataset(folder / "fit.h5", "forecast/time_name", kFitFormat),
            {std::isnan(calendar.at(0)) ? std::nullopt : std::optional(calendar[0]),
             calendar.at(1) != 0},
            record.values("rows/time").at(static_cast<std::size_t>(record.number("forecast/row"))),
            summary.at("dt")};
  } catch (const StorageError& failure) {
    throw refuse(failure.what());
  }
}

}  // namespace nearflow
