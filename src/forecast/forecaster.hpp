// A fitted model as an ensemble forecaster: it assimilates rows, samples their future, and is
// saved.
#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "models/model.hpp"
#include "signal/measurements.hpp"

namespace nearflow {

/// What the data up to some row says of the state there, in the model's coordinates.
struct AnalysisState {
  std::vector<double> state;
  std::vector<double> root = {};  ///< A square root of its covariance, row-major.
  Points history = {};  ///< The last Readout::kReach cleaned samples, in the data's own units.
  int early = 0;        ///< The rows by which its last sample ends before the data does.
  /// Draws of its error: under each draw of the parameters, or in place of a root that is too
  /// large.
  Points departures = {};
  std::vector<double> process_noise = {};  ///< Of each value in a step, if that differs by place.
  /// The lengths of the steps ahead over the usual one, for a forecaster that takes any.
  std::vector<double> steps = {};

  double step(int k) const { return k >= 0 && k < std::ssize(steps) ? steps[k] : 1; }
};

struct Band {
  Points centre, low, high;
};

class Forecaster;

/// A model along rows that it has not seen.
struct Assimilation {
  std::shared_ptr<const Forecaster> forecaster;  ///< With whatever has had to adapt.
  Measurements grid = {};                        ///< The rows, with short gaps bridged.
  Points cleaned = {};
  Points states = {};                          ///< Of equations: all of their variables.
  std::optional<AnalysisState> analysis = {};  ///< At the last row, unless its run is too short.
  std::string misfit = {};  ///< Why the rows do not fit the model, if they do not.
  std::vector<std::string> notes = {};
};

class Forecaster {
 public:
  /// The share of true values that a band should hold.
  static constexpr double kCoverage = 0.9;
  /// Gets the members at one row ahead, in the measured channels. Those that have escaped are NaN.
  using Visit = std::function<void(const Points& members)>;

  virtual ~Forecaster() = default;
  /// The columns, the inputs and the interval of `measured` are those of the fit. Throws
  /// InputError.
  virtual Assimilation assimilate(Measurements measured, const Executor& executor) const = 0;
  /// Visits the next `count` rows in order. `inputs` has those rows', or is empty.
  virtual void sample(const AnalysisState& from, const Points& inputs, int count,
                      const Visit& visit, const Executor& executor) const = 0;
  virtual Record save(const AnalysisState& last) const = 0;
  /// The model's variables that are none of the data's columns.
  virtual std::vector<int> hidden() const { return {}; }
  /// Whether it takes and gives rows at any times.
  virtual bool takes_any_steps() const { return false; }
  /// Whether a forecast needs the future of the recording's inputs.
  virtual bool needs_inputs() const { return true; }

  /// The ensemble's median and quantiles.
  Band band(const AnalysisState& from, const Points& inputs, int count,
            const Executor& executor) const;

  StoredModel stored;  ///< A rival of chaos has none.
  /// On all perturbations. It stands for the model's own error, which is not new at each step.
  double inflation = 1;
};

/// What `save` gave for a candidate of this kind. Throws StorageError.
std::pair<std::shared_ptr<const Forecaster>, AnalysisState> load_forecaster(
    const std::string& kind, const Record& record, const StoredModel& stored);

}  // namespace nearflow
