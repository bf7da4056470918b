// A fitted model on rows that it has not seen.
#pragma once

#include <optional>

#include "fit/forecaster.hpp"
#include "signal/measurements.hpp"

namespace nearflow {

/// What a fit has kept of its best candidate.
struct StoredFit {
  std::string kind;
  Forecaster forecaster;
  double period = 0;          ///< The time scale, in rows.
  std::vector<double> noise;  ///< Of each column, in its own units.
  int thin = 1, delay = 0;    ///< Of a network, as in Recording.
  bool mends_rows = true;     ///< As by mend_cleaned_rows.
  bool noise_is_coloured = false;
  Points network_data = {};  ///< Some of a network's own, where the fit has kept no noises.

  /// The last rows of a grid, from which a forecast is launched. Nothing if they are under `least`.
  std::optional<Range> last_rows(const Series& grid, int least) const;
};

struct Followed {
  Forecaster forecaster;   ///< With whatever has had to adapt.
  Measurements grid = {};  ///< The rows, with short gaps bridged.
  Points cleaned = {};
  Points states = {};                 ///< Of equations: all of their variables.
  std::optional<Launch> launch = {};  ///< From the last row, unless its run is too short.
  std::string misfit = {};            ///< Why the rows do not fit the model. Empty if they do.
  std::vector<std::string> notes = {};
};

/// The columns, the inputs and the interval of `measured` are those of the fit. Throws InputError.
Followed follow(const StoredFit& fit, Measurements measured, const Executor& executor);

}  // namespace nearflow
