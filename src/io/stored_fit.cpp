// What a fit's folder gives to later commands.
#include "io/stored_fit.hpp"

#include <fmt/format.h>

#include "core/linear_algebra.hpp"
#include "core/text.hpp"
#include "io/csv.hpp"
#include "io/fit_upgrade.hpp"
#include "io/reading/like_fit.hpp"
#include "models/equations_model.hpp"
#include "signal/gaps.hpp"
#include "signal/own_times.hpp"

namespace nearflow {
namespace {

/// Calls use(folder), and names the folder in what goes wrong with it.
auto opening(const Path& path, const char* purpose, const auto& use) {
  try {
    return use(FitFolder(path));
  } catch (const StorageError& failure) {
    throw InputError(fmt::format("cannot {} {}: {}", purpose, path.string(), failure.what()));
  }
}

std::pair<std::shared_ptr<const Forecaster>, AnalysisState> read_forecaster(
    const FitFolder& folder) {
  const Json& source = folder.summary["source"];
  if (source.is_null())
    throw StorageError("no model was fitted, since " + folder.summary.value("reason", ""));
  if (folder.arrays.arrays.contains("rows/time") &&
      !folder.arrays.arrays.contains("forecast/state"))
    throw StorageError("each of its runs is too short to start from");
  const StoredModel stored = folder.model(source);
  return load_forecaster(source, saved_forecaster(folder, stored), stored);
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

/// The forecast's own, which follow curved valleys, or else normal ones. They come in opposite
/// pairs.
std::vector<Parameters> draws_in(const FitFolder& folder, const StoredModel& stored) {
  constexpr int kDraws = 50;
  const Equations* system = equations_of(stored);
  const Record& record = folder.arrays;
  std::vector<Parameters> all;
  if (system == nullptr || !system->grid.empty() || system->parameters.empty()) return all;
  if (record.arrays.contains("forecast/draws")) {
    const std::vector<double>& values = record.values("forecast/draws");
    for (auto value = values.begin(); values.end() - value >= std::ssize(system->parameters);) {
      for (auto& parameter : all.emplace_back(system->parameters)) parameter.second = *value++;
    }
  } else if (record.arrays.contains("covariance")) {
    const auto size = std::ssize(system->parameters);
    const Eigen::MatrixXd covariance =
        Eigen::MatrixXd::Map(record.finite("covariance", extents(size, size)).data(), size, size);
    const Eigen::VectorXd spreads = covariance.diagonal().cwiseSqrt().array() + 1e-150;
    const Eigen::MatrixXd root =
        spreads.asDiagonal() * square_root(covariance.cwiseQuotient(spreads * spreads.transpose()));
    Random random(0, Purpose::kResampling);
    Eigen::VectorXd shift;
    for (int draw = 0; draw < kDraws; ++draw) {
      shift =
          draw % 2 == 1
              ? (-shift).eval()
              : (root * Eigen::VectorXd::NullaryExpr(size, [&] { return random.normal(); }).eval())
                    .eval();
      for (int k = 0; auto& parameter : all.emplace_back(system->parameters))
        parameter.second += shift(k++);
    }
  }
  return all;
}

/// Without any columns of known noise, which come last.
std::vector<std::string> inputs_ahead(const Forecaster& forecaster,
                                      std::vector<std::string> names) {
  if (const Equations* system = equations_of(forecaster.stored);
      system != nullptr && !system->protocol.values().empty())
    names.resize(std::min(names.size(), system->inputs.size()));
  return forecaster.needs_inputs() ? names : std::vector<std::string>();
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

std::vector<std::string> warnings_in(const Json& summary) {
  std::vector<std::string> notes = summary.value("notes", std::vector<std::string>());
  std::erase_if(notes, [](const std::string& note) { return !note.starts_with("warning: "); });
  return notes;
}

}  // namespace

Calendar calendar_at(const Measurements& grid, std::size_t row) {
  const auto file = static_cast<std::size_t>(grid.files[row]);
  return file < grid.calendars.size() ? grid.calendars[file] : Calendar();
}

std::string cleaned_csv(const Measurements& grid, const Points& cleaned,
                        const Forecaster& forecaster, const Points& states) {
  if (grid.is_resampled && grid.needs_own_times())
    return cleaned_csv(*grid.as_measured, at_measured_times(grid, cleaned), forecaster,
                       at_measured_times(grid, states));
  std::vector<std::string> names = grid.channels ? grid.channels->columns : grid.columns;
  const std::vector<int> hidden = states.size() > 0 ? forecaster.hidden() : std::vector<int>();
  for (const int c : hidden) names.push_back(forecaster.stored.variables[c]);
  std::string text = csv_header(grid.time_name, names);
  for (std::size_t i = 0; i < cleaned.size(); ++i) {
    std::vector<double> values(cleaned[i].begin(), cleaned[i].end());
    for (const int c : hidden) values.push_back(states[i][c]);
    text += csv_row(grid.samples.times[i], calendar_at(grid, i), values);
  }
  return text;
}

BestModel read_best_model(const Path& path) {
  return opening(path, "take a model from", [](const FitFolder& folder) -> BestModel {
    const Record& record = folder.arrays;
    const Json& summary = folder.summary;
    Json source = summary["source"];
    const auto is_model = [&] { return !file_of(source, false).empty(); };
    // A rival of chaos has no dynamics to analyse, so the best model beside it stands in.
    for (const Json& other : summary.value("candidates", Json::array())) {
      if (!source.is_null() && !is_model() && other.value("explains_data", true))
        source = other["kind"];
    }
    if (source.is_null() || !is_model())
      throw StorageError("none was fitted, since " + summary.value("reason", ""));
    if (source != "network" && source != "map" && source != summary["source"])
      return {folder.model(source), {}, summary.at("timescale")};
    BestModel best{folder.model(source), {}, summary.at("timescale")};
    best.inputs = summary.at("inputs");
    if (source == summary["source"]) best.draws = draws_in(folder, best.stored);
    best.step = best.stored.dt;
    const auto note_range = [&](const std::vector<double>& values) {
      best.ranges.emplace_back(std::ranges::min(values), std::ranges::max(values));
    };
    if (record.arrays.contains("rows/inputs")) {
      const Points inputs(static_cast<int>(best.inputs.size()), record.values("rows/inputs"));
      for (int c = 0; c < inputs.dimension; ++c) note_range(inputs.coordinate(c));
    }
    const Equations* system = equations_of(best.stored);
    const bool drifts = system != nullptr && std::isinf(system->drive_period);
    if (drifts) note_range(record.values("rows/time"));
    if (system != nullptr && !best.ranges.empty() && record.arrays.contains("rows/states"))
      best.driven_states = {static_cast<int>(system->variables.size()),
                            record.values("rows/states")};
    if (best.stored.model->cycles.ends_in_time) return best;
    if (best.inputs.empty()) {
      best.states = states_in(record, summary, source, best.stored, {});
    } else if (record.arrays.contains("rows/inputs")) {
      const Points inputs(static_cast<int>(best.inputs.size()), record.values("rows/inputs"));
      for (const Range& rows :
           steady_stretches(inputs, static_cast<std::size_t>(record.number("rows/runs"))))
        best.steady_runs.push_back({inputs.part({rows.first, 1}).values,
                                    states_in(record, summary, source, best.stored, rows)});
    }
    return best;
  });
}

Band FittedEnd::forecast(int steps, const std::vector<Table>& future, const std::string& clock,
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
  const auto is_there = [&](const Table::Column& column) {
    return !column.name.empty() &&
           ("," + clock + ",").find("," + column.name + ",") != std::string::npos;
  };
  Points driving =
      inputs.empty()
          ? Points()
          : read_inputs(
                future[0], inputs,
                clock == "none" || std::ranges::any_of(future[0].columns, is_there) ? clock : "",
                time, dt, calendar);
  if (!inputs.empty() && std::cmp_less(driving.size(), steps))
    throw InputError(
        fmt::format("--inputs: {} steps need as many rows, and {} has {} that follow the recording "
                    "without a gap",
                    steps, future[0].source, driving.size()));
  if (skipped + steps > most || (!inputs.empty() && std::cmp_less(skipped_inputs.size(), skipped)))
    throw InputError(
        fmt::format("a column ends {} rows before the recording does, and a forecast cannot cross "
                    "those. Cut them off",
                    skipped));
  if (!inputs.empty())
    driving.values.insert(driving.values.begin(), skipped_inputs.values.begin(),
                          skipped_inputs.values.begin() + 1L * skipped * driving.dimension);
  const Band band = forecaster->band(analysis, driving, skipped + steps, executor);
  return {band.centre.part({skipped, steps}), band.low.part({skipped, steps}),
          band.high.part({skipped, steps})};
}

Band FittedEnd::forecast_at(const std::vector<double>& leads, const std::vector<Table>& future,
                            const std::string& clock, const Executor& executor) const {
  if (leads.empty() || !(leads[0] > 0) ||
      std::ranges::adjacent_find(leads, std::not_fn(std::less())) != leads.end())
    throw InputError("--leads: they must be positive, and must rise");
  if (forecaster->takes_any_steps() && inputs.empty() && skipped == 0) {
    FittedEnd own = *this;
    std::adjacent_difference(leads.begin(), leads.end(), std::back_inserter(own.analysis.steps));
    for (double& step : own.analysis.steps) step /= dt;
    return own.forecast(static_cast<int>(leads.size()), future, clock, executor);
  }
  const Equations* system = equations_of(forecaster->stored);
  const auto is_between = [&](double lead) {
    return std::abs(std::remainder(lead / dt, 1)) > 1e-6;
  };
  if (leads[0] < dt * (1 - 1e-6) ||
      (system != nullptr && system->step > 0 && std::ranges::any_of(leads, is_between)))
    throw InputError(
        fmt::format("this model goes in steps of {:.6g}, and has no values at such times", dt));
  const Band even = forecast(static_cast<int>(std::min(1e9, std::ceil(leads.back() / dt - 1e-6))),
                             future, clock, executor);
  std::vector<double> times(even.centre.size());
  for (std::size_t k = 0; k < times.size(); ++k) times[k] = static_cast<double>(k + 1) * dt;
  Band band{interpolated_at(times, even.centre, leads), interpolated_at(times, even.low, leads),
            interpolated_at(times, even.high, leads)};
  // Interpolation would carry the last values over an escape.
  for (std::size_t k = 0; k < leads.size(); ++k) {
    if (std::isnan(
            even.centre[std::min(times.size() - 1, static_cast<std::size_t>(leads[k] / dt))][0]))
      std::ranges::fill(band.centre[k], NAN);
  }
  return band;
}

FittedEnd read_fitted_end(const Path& path) {
  return opening(path, "forecast from", [&](const FitFolder& folder) {
    const Record& record = folder.arrays;
    const Json& summary = folder.summary;
    auto [forecaster, analysis] = read_forecaster(folder);
    if (analysis.state.empty())
      throw StorageError(
          "an earlier release wrote it, which kept no last state. Give a recording with --after, "
          "fit it again, or name its model.h5 with --from");
    std::vector<std::string> columns = summary.at("columns");
    if (!summary.value("grid", Json()).is_null()) columns = forecaster->stored.variables;
    const std::vector<double>& calendar = record.values("forecast/calendar");
    return FittedEnd{
        forecaster,
        std::move(analysis),
        std::move(columns),
        inputs_ahead(*forecaster, summary.at("inputs")),
        read_text_dataset(path / kFitFile, "forecast/time_name", kFitFormat),
        {std::isnan(calendar.at(0)) ? std::nullopt : std::optional(calendar[0]),
         calendar.at(1) != 0, calendar.at(2), static_cast<Calendar::Form>(calendar.at(3))},
        record.values("rows/time").at(static_cast<std::size_t>(record.number("forecast/row"))),
        summary.at("dt"),
        0,
        {},
        warnings_in(summary)};
  });
}

NewRecording::NewRecording(const Path& path, const TableReader& read, RecordingOptions options,
                           const Executor& executor)
    : Assimilation(opening(path, "use the model of", [&](const FitFolder& folder) {
        const Record& record = folder.arrays;
        const Json& summary = folder.summary;
        const auto fitted = read_forecaster(folder).first;
        options.has_snapshots = !summary.value("grid", Json()).is_null();
        Measurements measured =
            read_like_fit(read(options), options, summary, record.number("forecast/clock_step"),
                          fitted->takes_any_steps());
        std::vector<std::string> said = measured.notes;
        Assimilation own = fitted->assimilate(std::move(measured), executor);
        if (!own.misfit.empty())
          said.push_back("warning: this data does not fit the model: " + own.misfit);
        own.notes.insert(own.notes.begin(), said.begin(), said.end());
        if (summary.value("parameters", Json()).is_null() || summary.at("source") == "state_space")
          own.states = {};
        return own;
      })) {}

FittedEnd NewRecording::end() const {
  if (!analysis)
    throw InputError(fmt::format("too little data: the last run has only {} rows to forecast from",
                                 grid.series().runs.back().count));
  return {forecaster,
          *analysis,
          grid.channels ? grid.channels->columns : grid.columns,
          inputs_ahead(*forecaster, grid.input_names),
          grid.time_name,
          calendar_at(grid, grid.files.size() - 1),
          grid.samples.times.back() + grid.steps_after * grid.dt,
          grid.dt,
          grid.steps_after,
          grid.inputs_after};
}

}  // namespace nearflow
