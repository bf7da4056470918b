// From a user's choices to the settings of a fit.
#pragma once

#include "config/layers.hpp"
#include "fit/fit.hpp"
#include "io/reading/table_file.hpp"

namespace nearflow {

/// What a user may choose of a fit, on the command line or in a program.
struct FitChoices : FitPlan {
  std::string method = "shadowing";
  std::vector<std::string> overrides;  ///< KEY=VALUE
  Resolved origin_of_equations = {};
  std::vector<std::string> holds = {};  ///< The inputs that are steps between their rows.

  /// Reads the system to be fitted. Its inputs are the columns of those names, unless `reading`
  /// names others. Throws InputError.
  void take_equations(const std::string& reference, RecordingOptions& reading);
  /// As describe_rows, but it keeps the columns where the choices speak of them.
  Recording describe(Measurements measured, Preparation options) const;
  /// From lists whose terms are parted by commas. Throws InputError.
  void take_library(const std::vector<std::string>& lists, std::optional<int> degree);
};

/// The settings of a fit's network. Without a recording, it only checks the choices. Throws
/// InputError.
Resolved resolve_fit(const FitChoices& choices, const Recording* recording, bool is_brief = false);

/// Throws InputError if the library or the equations do not suit these rows.
void check_choices(const Recording& rows, const FitChoices& choices);

/// Throws InputError.
Fit fit_recording(const Recording& rows, const Preparation& options, const FitChoices& choices,
                  const Executor& executor, const FitProgress& report);

}  // namespace nearflow
