// From a recording to its models, its Lyapunov spectrum, and how far to trust them.
#pragma once

#include <functional>
#include <optional>

#include "fit/verdict.hpp"

namespace nearflow {

/// A recording that spans fewer of its own time scales gets no verdict.
inline constexpr double kLeastCycles = 4;

struct FitPlan {
  double hold_out = kUsuallyHeldOut;
  int refits = 0;  ///< Of a network that has won. Zero leaves it to the fit.
  std::uint32_t seed = 0;
  std::vector<std::string> models = {};     ///< The kinds to try. Empty tries each that applies.
  std::optional<LibrarySpec> library = {};  ///< If the user has chosen one.
  std::optional<SystemSettings> equations = {};  ///< Written out. They are tried alone.

  bool tries(const std::string& kind) const {
    return !equations && (models.empty() || std::ranges::count(models, kind) > 0);
  }
};

/// Everything is in the data's own units.
struct Fit {
  Verdict verdict;
  std::vector<Candidate> candidates;  ///< The best first. None is fitted to white noise.
  std::optional<Recording> flow;      ///< The states that the network saw, if there is one.
  int refits = 0;
  Measurements grid;  ///< The rows that the best candidate has cleaned.
  /// Where a forecast goes on: after this row of the grid. Negative if every run is too short.
  int last_row = -1;
  Launch launch;
  Band band;  ///< The start of that forecast, for the report. Empty where it needs inputs.
  double dimension = NAN;  ///< Kaplan and Yorke's, where the exponents allow one.
  std::vector<std::string> notes;
  Record arrays;  ///< docs/fit.md lists them.

  /// Null if no model stands.
  const Candidate* best() const {
    return candidates.empty() || candidates[0].is_void() ? nullptr : candidates.data();
  }
  const Candidate* find(const std::string& kind) const {
    const auto found = std::ranges::find(candidates, kind, &Candidate::kind);
    return found == candidates.end() ? nullptr : &*found;
  }
};

/// Gets what is being done and the share of it that is over, from any thread.
using FitProgress = std::function<void(const char* stage, double done)>;

/// The states that a network would be fitted to. Nothing if none applies; throws InputError if one
/// was asked for.
std::optional<Recording> states_for_network(const Recording& rows, const Preparation& options,
                                            const FitPlan& plan, const Executor& executor);

/// Whether terms would be sought. Throws SettingError if they were asked for, and cannot be.
bool seeks_terms(const Recording& rows, const FitPlan& plan);

/// `thin` fixes the rows that a map averages, unless it is zero. Throws InputError or SettingError.
Fit fit_recording(const Recording& rows, std::optional<Recording> flow, int thin,
                  const Config& config, const FitPlan& plan, const Executor& executor,
                  const FitProgress& report);

}  // namespace nearflow
