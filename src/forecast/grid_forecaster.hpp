// A local law with all that it takes to clean other rows and to forecast from them.
#pragma once

#include "estimation/grid/blocks.hpp"
#include "forecast/forecaster.hpp"

namespace nearflow {

/// Its analysis states are on the working grid.
class GridForecaster : public Forecaster {
 public:
  /// The rows' grid may have any size.
  Assimilation assimilate(Measurements measured, const Executor& executor) const override;
  void sample(const AnalysisState& from, const Points& inputs, int count, const Visit& visit,
              const Executor& executor) const override;
  Record save(const AnalysisState& last) const override;
  AnalysisState load(const Record& record);

  /// It has no states. Its grid is the working one, which is coarser than an oversampled field's.
  GridEstimate known;
  Grid grid;             ///< The data's.
  bool is_open = false;  ///< Whether the ends are not joined, and are not known.
  double dt = 0, timescale = 0;
  Points draws = {};  ///< Of the weights, from their posterior.
                      /// The place of each weight among the parameters of its equations.
  std::vector<double> fitted = {};

  /// The rows that a forecast starts from.
  int past() const {
    return static_cast<int>(
        std::clamp(std::min(2 * timescale / dt, 3e5 / known.form.grid.size()), 24.0, 160.0));
  }

  /// Rows of its own grid on the working one.
  Movie working(const Movie& movie, const Executor& executor) const;
  /// The noise of a measured value over that of one on the working grid.
  double averaging() const { return std::sqrt(1.0 * grid.sites() / known.form.grid.sites()); }

  // These take rows on the working grid.
  Points clean(const Movie& movie, const Executor& executor) const;
  /// From the last row of cleaned states. It has no departures if the law breaks down there.
  AnalysisState analyse(const Movie& movie, const Points& states, int members,
                        const Executor& executor) const;
  /// As `sample`, on the working grid.
  void run(const AnalysisState& from, int count, const Visit& visit,
           const Executor& executor) const;
  /// One run without process noise, which ends where it escapes.
  Points free_run(std::span<const double> from, int count, const Executor& executor) const;

  /// As many as the grid's size allows.
  int members() const { return std::clamp(100'000 / known.form.grid.size(), 10, 32); }
};

}  // namespace nearflow
