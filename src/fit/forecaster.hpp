// Forecasts of a recording's rows by any model, with a band.
#pragma once

#include "assimilation/noise.hpp"
#include "core/random.hpp"
#include "models/model.hpp"
#include "signal/readout.hpp"

namespace nearflow {

struct GridForecaster;
struct GridLaunch;
struct Mixing;
struct Structural;

/// What the data up to some row says of the state there, in the model's coordinates.
struct Launch {
  std::vector<double> state;
  std::vector<double> root;  ///< A square root of its covariance, row-major.
  Points history;            ///< The last Readout::kReach cleaned samples, in the data's own units.
  int early = 0;             ///< The rows by which its last sample ends before the data does.
  Points shifts = {};        ///< Of the state, under each of the forecaster's draws.
  std::shared_ptr<const GridLaunch> on_grid = {};  ///< On a grid, this takes the place of them all.
};

Launch launch_of(GridLaunch on_grid);

struct Band {
  Points centre, low, high;
};

struct Forecaster {
  /// The share of true values that a band should hold.
  static constexpr double kCoverage = 0.9;

  StoredModel stored;
  std::vector<int> shown;             ///< The coordinates that are the data's columns.
  int lag = 0;                        ///< The steps until those reach the end of the data.
  std::vector<double> process_noise;  ///< Of each coordinate, in one step.
  /// On all perturbations. It stands for the model's own error, which is not new at each step.
  double inflation = 1;
  Readout readout;
  /// A rival of chaos has this in place of all that comes before `inflation`.
  std::shared_ptr<const Structural> structural = {};
  /// From the posterior of its equations' parameters, in the order of their names.
  Points draws = {};
  std::shared_ptr<const Mixing> mixing = {};  ///< If its columns are latent variables.
  /// On a grid, this does the work of `band` and of the records.
  std::shared_ptr<const GridForecaster> on_grid = {};

  // What it takes to follow other rows.
  Noise noise = {};  ///< As the fit has left it. Earlier releases kept none.
  int substeps = 0;  ///< Of a flow of equations, from one row to the next. Zero if it is not known.
  /// The samples in the state of a map of terms. With more than one, each has the next row's
  /// inputs.
  int lags = 1;
  Record filter = {};  ///< Of a rival of chaos.

  int columns() const { return static_cast<int>(readout.error.size()); }
  /// The next `steps` samples of `members` runs from each launch, one run after another and in the
  /// data's own units. Only diffusion perturbs the first member. `inputs` has each launch's future
  /// rows, or is empty.
  Points samples(const std::vector<Launch>& launches, const std::vector<Points>& inputs,
                 int members, int steps, Random random, const Executor& executor) const;
  /// The next `count` rows of the same runs.
  std::vector<Points> rows(const std::vector<Launch>& launches, const std::vector<Points>& inputs,
                           int members, int count, const Executor& executor) const;
  /// One forecast from each launch, which needs no covariance: the mean over any diffusion.
  std::vector<Points> expected(const std::vector<Launch>& launches,
                               const std::vector<Points>& inputs, int count,
                               const Executor& executor) const;
  /// In the measured channels.
  Band band(const Launch& launch, const Points& inputs, int count, const Executor& executor) const;

  /// Sets the inflation at which bands hold their share of `truths`, the samples that follow each
  /// launch.
  void calibrate(const std::vector<Launch>& launches, const std::vector<Points>& inputs,
                 const std::vector<Points>& truths, const Executor& executor);

  Record to_record(const Launch& launch) const;
  /// `stored` is called unless the record holds a rival.
  static std::pair<Forecaster, Launch> from_record(const Record& record,
                                                   const std::function<StoredModel()>& stored);
};

}  // namespace nearflow
