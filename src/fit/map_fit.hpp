// One delay map, fitted to a recording's block means.
#pragma once

#include "estimation/delay_defects.hpp"
#include "fit/free_run.hpp"
#include "fit/spectrum.hpp"
#include "forecast/map_forecaster.hpp"
#include "forecast/map_view.hpp"

namespace nearflow {

struct MapDesign {
  int lags = 1;
  int first_units = 0;
  int second_units = 0;
  int skipped = 0;  ///< As for DelayDefects.
  int most_defects = 0;
  int iterations = 0;
  double first_noise = 0;  ///< In standard deviations. Zero takes the rows' own.
  bool coloured = false;   ///< Whether the noise may be correlated in time.
  int start = 0;           ///< Keys the first weights.

  bool operator==(const MapDesign&) const = default;
};

class MapFit {
 public:
  /// Fits it to what is not held out.
  MapFit(const Problem& problem, std::shared_ptr<const MapView> map_view,
         const MapDesign& map_design, const Executor& executor);

  /// A copy that has gone on, with noise that may be correlated in time.
  std::shared_ptr<const MapFit> with_colour(const Executor& executor) const;
  /// A copy that has gone on, with less and less room for process noise. A fit that has put
  /// observation noise down to the process has derivatives that are too small, and seldom finds its
  /// way out alone. The `shares` are of the measurement's noise.
  std::shared_ptr<const MapFit> tightened(std::span<const double> shares, int iterations,
                                          const Executor& executor) const;
  /// -2 log of the evidence for each value of the standardised means. It can be compared among maps
  /// with the same factor and skipped samples.
  double cost() const;
  /// By how much an autoregression of the same samples costs more.
  double gain_over_linear_noise() const;

  /// Cleans the whole recording, and gives `spectrum` its exponents along that.
  Candidate candidate(SpectrumFit& spectrum, const Executor& executor) const;
  /// Without noise, and with the largest exponent alone. It is empty for a short or a driven
  /// series.
  FreeRun run_freely(const Executor& executor) const;

  std::shared_ptr<const MapView> view;
  MapDesign design;
  DelayShape shape;
  JointEstimate estimate;

 private:
  /// What a cost in the map's own coordinates gains by the way back to the standardised means, and
  /// the values that it is over.
  std::pair<double, double> cost_of_units() const;
  void solve(int iterations, const Executor& executor);
  std::shared_ptr<MapForecaster> forecaster() const;
  Spectrum spectrum_along(const Defects& defects, const Series& states, int count) const;
  Defects defects_at(const Eigen::VectorXd& weights, const Series& states) const {
    return DelayDefects(shape).linearise(weights, states)->defects;
  }

  const Problem* problem_;
  Series training_;
};

/// The samples that a tangent frame needs to align.
int aligning_samples(const Problem& problem, int factor);

}  // namespace nearflow
