#include "io/fit_folder.hpp"

#include <fmt/format.h>

#include "core/version.hpp"
#include "io/csv.hpp"
#include "io/file_set.hpp"
#include "io/model_file.hpp"

namespace nearflow {
namespace {

const std::map<std::string, std::string> kModelFiles = {{"network", "model.h5"}, {"map", "map.h5"}};
constexpr const char* kCleanedFile = "cleaned.csv";

Calendar calendar_at(const Measurements& grid, std::size_t row) {
  const auto file = static_cast<std::size_t>(grid.files[row]);
  return file < grid.calendars.size() ? grid.calendars[file] : Calendar();
}

std::string cleaned_csv(const Measurements& grid, const Points& cleaned) {
  std::string text = csv_header(grid.time_name, grid.columns);
  for (std::size_t i = 0; i < cleaned.size(); ++i)
    text += csv_row(grid.samples.times[i], calendar_at(grid, i), cleaned[i]);
  return text;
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
  std::error_code error;
  const auto holds = [&](const std::string& name) {
    return std::filesystem::exists(folder / name, error);
  };
  // A fit of version 0.1 wrote none of the later files, so beside it they are the user's own.
  bool has_candidates = false;
  try {
    has_candidates =
        holds("fit.h5") && Json::parse(read_text_dataset(folder / "fit.h5", "/summary", kFitFormat))
                               .contains("candidates");
  } catch (const std::exception&) {
    has_candidates = true;  // A damaged fit is there to be replaced.
  }
  for (const std::string name : {"model.h5", "map.h5", kCleanedFile}) {
    if (holds(name) && !(name == "model.h5" ? holds("fit.h5") : has_candidates))
      throw InputError(
          fmt::format("{} holds a {} that no fit wrote. Use another --out", folder.string(), name));
  }
}

Json summarise_fit(const Recording& rows, const Fit& fit, const FitPlan& plan,
                   const std::string& method, const std::vector<std::string>& files) {
  Candidate none;
  none.noise = rows.noise;
  none.horizon = 0;
  const Candidate& best = fit.candidates.empty() ? none : fit.candidates[0];
  const Recording& states = fit.flow ? *fit.flow : rows;
  Json candidates = Json::array();
  for (const Candidate& candidate : fit.candidates) {
    candidates.push_back({{"kind", candidate.kind},
                          {"description", candidate.description},
                          {"lyapunov", candidate.exponents},
                          {"lyapunov_error", candidate.errors},
                          {"determined", candidate.determined},
                          {"held_out_error", candidate.held_out.error},
                          {"noise", candidate.noise}});
  }
  const char* unit = rows.in_seconds ? "per second" : "per unit of time";
  return {{"verdict", fit.verdict.word},
          {"reason", fit.verdict.reason},
          {"source", fit.candidates.empty() ? Json() : Json(best.kind)},
          {"lyapunov", best.exponents},
          {"lyapunov_error", best.errors},
          {"determined", best.determined},
          {"candidates", candidates},
          {"unit", rows.has_dt ? unit : "per sample"},
          {"kaplan_yorke", fit.dimension},
          {"horizon", best.horizon},
          {"horizon_is_lower_bound", best.horizon_cut_short},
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
          {"refits", fit.refits},
          {"seed", plan.seed},
          {"files", files},
          {"notes", fit.notes},
          {"version", fmt::format("{} ({})", version(), commit())}};
}

Json with_model_paths(Json summary, const Path& folder) {
  summary["model"] = nullptr;
  for (Json& candidate : summary["candidates"]) {
    candidate["model"] = std::filesystem::absolute(folder / kModelFiles.at(candidate["kind"]))
                             .lexically_normal()
                             .string();
    if (candidate["kind"] == "network") summary["model"] = candidate["model"];
  }
  return summary;
}

void write_fit(const Path& folder, Fit fit, const Json& summary) {
  FileSet files{{kCleanedFile, {}}};
  for (const auto& [kind, name] : kModelFiles) {
    const Candidate* candidate = fit.find(kind);
    files[name] =
        candidate != nullptr
            ? std::optional(encode_record(candidate->forecaster.stored.to_record(), kModelFormat))
            : std::nullopt;
  }
  if (!fit.candidates.empty()) {
    files[kCleanedFile] = cleaned_csv(fit.grid, fit.candidates[0].cleaned);
    put_rows(fit);
  }
  fit.arrays.texts["/summary"] = dump(summary);
  files["fit.h5"] = encode_record(fit.arrays, kFitFormat);
  replace_files(folder, files);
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
    const Json summary = Json::parse(read_text_dataset(folder / "fit.h5", "/summary", kFitFormat));
    if (!summary.contains("source"))
      throw refuse(
          "an earlier release wrote it, which kept no last state. Fit it again, or name its "
          "model.h5 with --from");
    if (summary["source"].is_null())
      throw refuse("no model was fitted, since " + summary.value("reason", ""));
    if (!record.arrays.contains("forecast/state"))
      throw refuse("each of its runs is too short to start from");
    auto [forecaster, launch] = Forecaster::from_record(
        record.part("forecast/"), read_model(folder / kModelFiles.at(summary["source"])));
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
