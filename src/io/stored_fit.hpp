// What a fit's folder gives to later commands. Everything here throws InputError.
#pragma once

#include "forecast/forecaster.hpp"
#include "io/own_files.hpp"
#include "io/reading/table_file.hpp"

namespace nearflow {

Calendar calendar_at(const Measurements& grid, std::size_t row);
/// Those of the `states` that are none of the forecaster's columns follow the cleaned ones.
std::string cleaned_csv(const Measurements& grid, const Points& cleaned,
                        const Forecaster& forecaster, const Points& states);

/// A part of a recording in which no input changes.
struct SteadyRun {
  std::vector<double> inputs;
  Points states;  ///< Without the inputs.
};

struct BestModel {
  StoredModel stored;
  Points states;  ///< The cleaned data as its states. Empty where they are not kept.
  double timescale = 0;
  std::vector<std::string> inputs = {};     ///< As the recording names them.
  std::vector<SteadyRun> steady_runs = {};  ///< Empty unless they make up the whole recording.
  Points driven_states = {};  ///< The cleaned data of a model with inputs, without those.
  std::vector<std::pair<double, double>> ranges = {};  ///< Of each input, in the recording.
  double step = 0;  ///< Between the `states`. Zero unless it is that of its rows.
  std::vector<Parameters> draws = {};  ///< From the posterior of its equations, if it has any.
};

BestModel read_best_model(const Path& path);

/// What a forecast from the end of a recording needs.
struct FittedEnd {
  std::shared_ptr<const Forecaster> forecaster;
  AnalysisState analysis;
  std::vector<std::string> columns, inputs;
  std::string time_name;
  Calendar calendar;
  double time = 0;
  double dt = 0;
  /// The steps from the analysis state to `time`, in which only some columns go on, and their
  /// inputs.
  int skipped = 0;
  Points skipped_inputs = {};
  std::vector<std::string> warnings = {};  ///< The fit's own, which hold for its forecasts too.

  /// `future` is empty, or one table with the inputs' next rows. `clock` is --time, which holds for
  /// it too if it has those columns.
  Band forecast(int steps, const std::vector<Table>& future, const std::string& clock,
                const Executor& executor) const;
  /// The same at these times after the end.
  Band forecast_at(const std::vector<double>& leads, const std::vector<Table>& future,
                   const std::string& clock, const Executor& executor) const;
};

FittedEnd read_fitted_end(const Path& path);

using TableReader = std::function<std::vector<Table>(const TableFormat&)>;

/// A fit's model along another recording.
struct NewRecording : Assimilation {
  /// Of `options`, what is empty is taken from the fit.
  NewRecording(const Path& path, const TableReader& read, RecordingOptions options,
               const Executor& executor);

  /// As cleaned.csv.
  std::string csv() const { return cleaned_csv(grid, cleaned, *forecaster, states); }
  FittedEnd end() const;
};

}  // namespace nearflow
