#include "io/stored_fit.hpp"

#include <fmt/format.h>

#include "core/text.hpp"
#include "fit/family.hpp"
#include "io/csv.hpp"
#include "io/model_file.hpp"
#include "io/reading/like_fit.hpp"
#include "signal/gaps.hpp"
#include "signal/mixing.hpp"

namespace nearflow {
namespace {

/// Calls use(arrays, summary), and names the folder in what goes wrong with it.
auto opening(const Path& folder, const char* purpose, const auto& use) {
  try {
    std::error_code error;
    if (!std::filesystem::exists(folder / "fit.h5", error))
      throw StorageError("it holds no fit.h5. Name a fit's folder, or a model's file with --from");
    return use(read_record(folder / "fit.h5", kFitFormat), read_summary(folder));
  } catch (const StorageError& failure) {
    throw InputError(fmt::format("cannot {} {}: {}", purpose, folder.string(), failure.what()));
  }
}

std::pair<Forecaster, Launch> read_forecaster(const Path& folder, const Record& record,
                                              const Json& summary) {
  if (summary["source"].is_null())
    throw StorageError("no model was fitted, since " + summary.value("reason", ""));
  if (!record.arrays.contains("forecast/state"))
    throw StorageError("each of its runs is too short to start from");
  return Forecaster::from_record(record.part("forecast/"), [&] {
    return read_model(folder / model_files().at(summary["source"]));
  });
}

StoredFit read_stored_fit(const Path& folder, const Record& record, const Json& summary) {
  constexpr int kSamplesForNoise = 2000;
  const auto is_set = [&](const char* name, bool otherwise) {
    return record.arrays.contains(name) ? record.number(name) != 0 : otherwise;
  };
  StoredFit fit;
  // The first release fitted only networks.
  fit.forecaster = summary.contains("source")
                       ? read_forecaster(folder, record, summary).first
                       : Forecaster{read_model(folder / "model.h5"), {}, 0, {}, 1, {}};
  fit.kind = summary.value("source", "network");
  if (fit.forecaster.on_grid) return fit;
  fit.period = summary.at("timescale").get<double>() / summary.at("dt").get<double>();
  fit.noise = fit.forecaster.mixing ? record.values("forecast/latent_noise")
                                    : summary.at("noise").get<std::vector<double>>();
  fit.thin = summary.at("thin");
  fit.delay = summary.at("delay").get<int>() / fit.thin;
  // Earlier releases left the model's states as they were.
  fit.mends_rows = is_set("forecast/mends_rows", false);
  fit.noise_is_coloured = is_set("forecast/noise_is_coloured", false);
  if (fit.kind == "network") {
    const Points data(fit.forecaster.stored.model->dimension(), record.values("data"));
    fit.network_data = data.part({0, std::min(kSamplesForNoise, static_cast<int>(data.size()))});
  }
  return fit;
}

/// A model's states without any inputs, at some of the fit's rows or at all.
Points states_in(const Record& record, const Json& summary, const std::string& source,
                 const StoredModel& stored, std::optional<Range> range) {
  const auto read = [&](const char* name, int width) {
    const Points all(width, record.values(name));
    return range && range->end() <= static_cast<int>(all.size()) ? all.part(*range) : all;
  };
  const int inputs = stored.model->inputs().count;
  if (stored.model->on_grid() != nullptr) return read("rows/cleaned", stored.model->dimension());
  if (source != "map")
    return read(source == "network" ? "state" : "rows/states", stored.model->dimension() - inputs);
  // A map's state is a window of means of its rows.
  const bool is_reduced = record.arrays.contains("rows/latent");
  const int columns =
      is_reduced ? summary.at("latent").get<int>() : static_cast<int>(summary.at("columns").size());
  const int lags = stored.model->dimension() / (columns + inputs);
  const Points rows = read(is_reduced ? "rows/latent" : "rows/cleaned", columns);
  const auto factor = static_cast<int>(std::lround(stored.dt / summary.at("dt").get<double>()));
  const Series means = without_gaps(
      means_from_end(Series::of_equal_runs(rows, static_cast<int>(rows.size())), factor));
  Points states(lags * columns, {});
  for (const std::uint32_t first : means.window_starts(lags - 1))
    states.push_back(means.points.part({static_cast<int>(first), lags}).values);
  return states;
}

/// The stretches in which no input changes. There are none if they outnumber the runs.
std::vector<Range> steady_stretches(const Points& inputs, std::size_t runs) {
  std::vector<Range> stretches;
  for (int row = 0; row < static_cast<int>(inputs.size()); ++row) {
    if (row == 0 || !std::ranges::equal(inputs[row], inputs[row - 1]))
      stretches.push_back({row, 0});
    if (stretches.size() > runs) return {};
    ++stretches.back().count;
  }
  return stretches;
}

}  // namespace

std::map<std::string, std::string> model_files() {
  std::map<std::string, std::string> files;
  for (const Family& family : families()) {
    if (family.role == Family::Role::kModel) files[family.kind] = fmt::format("{}.h5", family.kind);
  }
  files["network"] = "model.h5";
  return files;
}

Json read_summary(const Path& folder) {
  return Json::parse(read_text_dataset(folder / "fit.h5", "/summary", kFitFormat));
}

Calendar calendar_at(const Measurements& grid, std::size_t row) {
  const auto file = static_cast<std::size_t>(grid.files[row]);
  return file < grid.calendars.size() ? grid.calendars[file] : Calendar();
}

std::string cleaned_csv(const Measurements& grid, const Points& cleaned,
                        const Forecaster& forecaster, const Points& states) {
  std::vector<std::string> names = grid.channels ? grid.channels->columns : grid.columns;
  std::vector<int> hidden;
  for (int c = 0; states.size() > 0 && c < states.dimension; ++c) {
    if (std::ranges::count(forecaster.shown, c) > 0) continue;
    hidden.push_back(c);
    names.push_back(forecaster.stored.variables[c]);
  }
  std::string text = csv_header(grid.time_name, names);
  for (std::size_t i = 0; i < cleaned.size(); ++i) {
    std::vector<double> values(cleaned[i].begin(), cleaned[i].end());
    for (const int c : hidden) values.push_back(states[i][c]);
    text += csv_row(grid.samples.times[i], calendar_at(grid, i), values);
  }
  return text;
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
    best.inputs = summary.value("inputs", std::vector<std::string>());
    if (best.stored.model->cycles.ends_in_time) return best;
    if (best.inputs.empty()) {
      best.states = states_in(record, summary, source, best.stored, {});
    } else if (record.arrays.contains("rows/inputs")) {
      const Points inputs(static_cast<int>(best.inputs.size()), record.values("rows/inputs"));
      for (const Range& rows : steady_stretches(inputs, summary.at("runs")))
        best.steady_runs.push_back({inputs.part({rows.first, 1}).values,
                                    states_in(record, summary, source, best.stored, rows)});
    }
    return best;
  } catch (const StorageError& failure) {
    throw InputError(
        fmt::format("{} holds no fit with a model: {}", folder.string(), failure.what()));
  }
}

Band FittedEnd::forecast(int steps, const std::vector<Table>& future,
                         const Executor& executor) const {
  constexpr double kMostForecastValues = 1e6, kLeastAllowed = 2000;
  const auto width = static_cast<double>(columns.size());
  const auto most = static_cast<int>(
      std::min(std::max(kMostForecastValues / width, kLeastAllowed), kMostValues / width));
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
  return opening(folder, "forecast from", [&](const Record& record, const Json& summary) {
    if (!summary.contains("source"))
      throw StorageError(
          "an earlier release wrote it, which kept no last state. Give a recording with --after, "
          "fit "
          "it again, or name its model.h5 with --from");
    auto [forecaster, launch] = read_forecaster(folder, record, summary);
    std::vector<std::string> columns = summary.at("columns");
    if (forecaster.on_grid) columns = forecaster.stored.variables;
    const std::vector<double>& calendar = record.values("forecast/calendar");
    return FittedEnd{
        std::move(forecaster),
        std::move(launch),
        std::move(columns),
        summary.at("inputs"),
        read_text_dataset(folder / "fit.h5", "forecast/time_name", kFitFormat),
        {std::isnan(calendar.at(0)) ? std::nullopt : std::optional(calendar[0]),
         calendar.at(1) != 0},
        record.values("rows/time").at(static_cast<std::size_t>(record.number("forecast/row"))),
        summary.at("dt")};
  });
}

NewRecording::NewRecording(const Path& folder, const TableReader& read, RecordingOptions options,
                           const Executor& executor)
    : Followed(opening(folder, "use the model of", [&](const Record& record, const Json& summary) {
        const StoredFit fit = read_stored_fit(folder, record, summary);
        const auto clock = record.arrays.find("forecast/clock_step");
        options.has_snapshots = fit.forecaster.on_grid != nullptr;
        Measurements measured =
            read_like_fit(read(options), options, summary,
                          clock == record.arrays.end() ? 0 : clock->second.values.at(0));
        std::vector<std::string> said = measured.notes;
        Followed own = follow(fit, std::move(measured), executor);
        own.notes.insert(own.notes.begin(), said.begin(), said.end());
        if (summary.value("parameters", Json()).is_null()) own.states = {};
        return own;
      })) {}

FittedEnd NewRecording::end() const {
  if (!launch)
    throw InputError(fmt::format("too little data: the last run has only {} rows to forecast from",
                                 grid.series().runs.back().count));
  return {forecaster,
          *launch,
          grid.channels ? grid.channels->columns : grid.columns,
          grid.input_names,
          grid.time_name,
          calendar_at(grid, grid.files.size() - 1),
          grid.samples.times.back(),
          grid.dt};
}

}  // namespace nearflow
