// A local law with all that it takes to clean other rows and to forecast from them.
#pragma once

#include "core/record.hpp"
#include "fields/blocks.hpp"

namespace nearflow {

/// A state and draws of its error, on the working grid.
struct GridLaunch {
  std::vector<double> state;
  Points departures;
  std::vector<double> kicks;  ///< Of each value in a step. They are large near an open edge.
};

/// The median of an ensemble, and the limits that hold nine tenths of it.
struct GridBand {
  Points centre, low, high;
};

struct GridForecaster {
  /// It has no states. Its grid is the working one, which is coarser than an oversampled field's.
  GridEstimate known;
  Grid grid;  ///< The data's.
  bool is_open = false;
  double dt = 0, timescale = 0;
  Points draws = {};  ///< Of the weights, from their posterior.
  double inflation = 1;

  /// The rows that a forecast starts from.
  int past() const {
    return static_cast<int>(
        std::clamp(std::min(2 * timescale / dt, 3e5 / known.system.grid.size()), 24.0, 160.0));
  }
  /// The same law for other rows, whose grid may have another size.
  GridForecaster for_rows(const Movie& movie) const;
  /// Rows of its own grid on the working one.
  Movie working(const Movie& movie, const Executor& executor) const;
  /// The noise of a measured value over that of one on the working grid.
  double averaging() const { return std::sqrt(1.0 * grid.sites() / known.system.grid.sites()); }

  // These take rows on the working grid.
  Points clean(const Movie& movie, const Executor& executor) const;
  /// From the last row of cleaned states. It has no departures if the law breaks down there.
  GridLaunch launch(const Movie& movie, const Points& states, int members,
                    const Executor& executor) const;
  /// Calls visit(row, each member's state). A member that has escaped is left out.
  void run(const GridLaunch& from, int count, const std::function<void(int, const Points&)>& visit,
           const Executor& executor) const;
  /// One run without kicks, which ends where it escapes.
  Points free_run(std::span<const double> from, int count, const Executor& executor) const;

  /// On the data's grid.
  GridBand band(const GridLaunch& from, int count, const Executor& executor) const;
  /// As many as the grid's size allows.
  int members() const { return std::clamp(100'000 / known.system.grid.size(), 10, 32); }

  Record to_record(const GridLaunch& from) const;
  /// `system` is the stored model's. Throws StorageError.
  static std::pair<GridForecaster, GridLaunch> from_record(const Record& record,
                                                           const GridSystem& system);
};

}  // namespace nearflow
