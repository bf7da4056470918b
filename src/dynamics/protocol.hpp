// What an experimenter knows beside the equations: how runs start, what each column measures, and
// bounds and priors on the parameters. docs/measurements.md explains the keys.
#pragma once

#include <array>
#include <cmath>

#include "dynamics/equations.hpp"

namespace nearflow {

/// Each is a text from a system's file, and empty where that has none.
struct Instrument {
  std::string value, over, noise, std, delay, lag;
};

/// On a parameter, or on its logarithm.
struct NormalPrior {
  double mean = 0, deviation = INFINITY;
  bool of_logarithm = false;
};

struct Protocol {
  /// Throws SettingError. Formulas are not parsed here.
  explicit Protocol(const Equations& system);

  /// The names in formulas of known noise that are none of the system's, and so are columns.
  std::vector<std::string> noise_columns;
  std::map<std::string, std::string> start;
  double start_time = NAN;
  std::vector<std::string> per_run, holds;
  std::map<std::string, std::array<double, 2>> bounds;
  std::map<std::string, NormalPrior> priors;
  std::map<std::string, Instrument> measured;
};

/// What a column may be: the variables, and then the other measured columns.
std::vector<std::string> measurable_names(const Equations& system);
/// Whether a key of a system's file is one of these.
bool is_of_protocol(const std::string& key);
/// Each key, as a line of TOML.
std::string protocol_as_toml(const Settings& protocol);

}  // namespace nearflow
