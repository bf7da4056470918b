// All that a verdict rests on, as plain data, and the comparisons of candidates by their skill.
#pragma once

#include <cmath>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "core/points.hpp"
#include "signal/stationarity.hpp"

namespace nearflow {

/// By how much a candidate's forecasts are likelier than the data's mean, in nats for each value.
struct Score {
  /// A point for each origin, with a coordinate for each lead. It is zero at a lead without skill,
  /// and empty where the runs are too short to forecast from.
  Points gains;
  double of_free_runs = NAN;  ///< The same over all rows of long runs. NaN without inputs.

  /// The sum over the leads from `first` on.
  double skill(int first = 0) const;
  /// Whether this has `share` of the other's skill, to within so many standard errors.
  bool reaches(const Score& other, double share, double errors = 2) const;
};

enum class Role {
  kModel,  ///< It has exponents that may be positive, and a model's file.
  kRival,  ///< A rival of chaos. It always takes part in the verdict.
  kNull,   ///< A rival that neither cleans nor is ever the result.
};

/// What has been measured of one candidate, in the data's own units.
struct Assessment {
  std::string kind;
  Role role = Role::kModel;
  std::string description;  ///< Such as its window and size.
  std::string fault;        ///< Why no verdict can rest on it. Empty if one can.
  bool has_equations = false;
  bool may_be_result = true;  ///< Whether it may be given as the best.
  bool is_void = false;       ///< Terms from a library that is not enough: nothing rests on them.
  bool leaves_only_noise = false;  ///< That of the measurement.
  bool is_regular = false;  ///< Whether its form rules chaos out, and describes a regular motion.
  bool is_noise_driven = false;
  bool is_approximate = false;  ///< Whether it only speaks against chaos, and not against a cycle.
  bool drifts = false;          ///< Whether its coefficients change in time.
  bool is_transient = false;    ///< Whether its free runs all come to rest, while the data has not.
  std::vector<double> exponents;
  std::vector<double> errors;  ///< Two standard deviations.
  /// Where noise drives it, what the drift does alone.
  struct {
    double exponent = NAN, error = NAN;
    bool is_linear = false, is_planar = false;  ///< The second is a flow that cannot be chaotic.
  } drift;
  Score score;

  bool is_rival() const { return role != Role::kModel; }
  /// Whether the interval that is printed lies above zero.
  bool claims_chaos() const { return !exponents.empty() && exponents[0] > errors[0]; }
  /// Equations that need no comparison to stand.
  bool explains() const { return (has_equations && leaves_only_noise) || is_noise_driven; }
  /// Whether it forecasts as well as the other, as far as the data can tell.
  bool ties(const Assessment& other) const;
  /// Whether its drift and diffusion stand against the other. Chaos that they take for noise is
  /// forecast far better by a model of it.
  bool withstands(const Assessment& other) const;
};

enum class Motion { kChaotic, kRegular, kUndetermined };

struct Evidence {
  std::vector<Assessment> candidates;  ///< The simplest first.
  double timescale = 1;
  double cycles = 0;         ///< The time scales that the data spans, at all sites together.
  double cycles_in_run = 0;  ///< Those of a typical run.
  bool has_held_out = false;

  Change change = {};
  /// Where the runs differ, each part's own motion. It is empty if they are too many.
  std::optional<std::vector<Motion>> parts = {};

  /// Of those that `counts` allows: equations that explain the data, or else the first that ties
  /// with the best. Under inputs, one whose long free runs are plainly better comes before that.
  /// Null if there is none.
  const Assessment* best(const std::function<bool(const Assessment&)>& counts) const;
  /// The best that is no rival.
  const Assessment* model() const {
    return best([](const Assessment& own) { return !own.is_rival() && !own.is_void; });
  }
  /// Whether none forecasts better than the mean does.
  bool is_white_noise() const;
};

}  // namespace nearflow
