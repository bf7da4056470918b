// A bifurcation diagram: where a model's runs land at each value of one parameter.
#pragma once

#include "analysis/continuation.hpp"
#include "models/model.hpp"

namespace nearflow {

struct Variation {
  std::string parameter;
  double from = 0, to = 0;
  int count = 400;
  /// Where the model is one whose inputs are held: that one, their values, and which of them is
  /// varied, if any is.
  StoredModel driven = {};
  std::vector<double> inputs = {};
  int input = -1;
};

/// What is left after a long transient, at one value of a parameter.
struct Regime {
  double value = 0;
  /// One coordinate at successive crossings, in its own units. At rest, it is that of the state.
  std::vector<double> returns;
  double largest_exponent = NAN;  ///< NaN if it escapes.
  int period = 0;                 ///< In crossings. Zero if there is none.
  double duration = 0;            ///< Of that period.
  Points state =
      {};  ///< At a crossing, in the coordinates of the varied field. None if it escapes.
};

// These throw InputError or SettingError.
/// The model with one more coordinate, which stays as it is: the share of the way through the
/// range.
std::shared_ptr<const Dynamics> varied_field(const StoredModel& stored, const Variation& variation);
/// The values take the `starts` in turn. `shown` is the coordinate to keep.
std::vector<Regime> vary(const StoredModel& stored, const Variation& variation,
                         const Points& starts, double timescale, Section section, int shown,
                         const Executor& executor);
/// Those of the fixed points near some states, and of whatever the regimes have settled on.
Diagram follow_branches(const StoredModel& stored, const Variation& variation,
                        const std::vector<Regime>& regimes, const Points& near, Section section,
                        const Executor& executor);

/// The nearest regimes on either side of each place where a cycle splits into one of twice its
/// period, or the reverse. `spread` is the standard deviation of their coordinate.
std::vector<std::pair<const Regime*, const Regime*>> period_doublings(
    const std::vector<Regime>& regimes, double spread);

}  // namespace nearflow
