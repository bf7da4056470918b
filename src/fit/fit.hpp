// From a recording to its models, its Lyapunov spectrum, and how far to trust them.
#pragma once

#include "fit/family.hpp"
#include "fit/verdict.hpp"

namespace nearflow {

/// The result for some runs alone, where a recording's runs differ.
struct PartialFit {
  int file = 0;
  std::map<std::string, double> inputs;  ///< Those that are constant in these runs.
  Verdict verdict;
  double exponent = NAN, error = NAN;  ///< The largest, where it is determined.
};

/// Everything is in the data's own units.
struct Fit {
  Verdict verdict;
  /// The best first, and then the other models. None is fitted to white noise.
  std::vector<Candidate> candidates;
  std::vector<Candidate> rivals;  ///< Of chaos, the best candidate too if it is one.
  std::vector<PartialFit> parts;
  std::vector<FoundEquations::Link> links;
  bool has_directions = false;  ///< Whether those are between subsystems.

  Measurements grid;  ///< The rows that the best candidate has cleaned.
  /// Where a forecast goes on: after this row of the grid. Negative if every run is too short.
  int last_row = -1;
  AnalysisState analysis;
  /// The start of that forecast, and a long run without the measurement's noise. Empty where they
  /// need inputs.
  Band band;
  Points free_run;
  double dimension = NAN;  ///< Kaplan and Yorke's, where the exponents allow one.
  /// On a grid: the one that the exponents are of, and for each site the dimension and the sum of
  /// the positive exponents.
  struct {
    std::vector<int> grid;
    double dimension = NAN, entropy = NAN;
  } densities;
  std::vector<std::string> notes;
  Record arrays;  ///< docs/formats.md lists them.

  /// Null if no model stands.
  const Candidate* best() const {
    return candidates.empty() || candidates[0].is_void ? nullptr : candidates.data();
  }
  /// The best, or the next where a rival wins. Null if there is none.
  const Candidate* model() const {
    const auto found = std::ranges::find_if(
        candidates, [](const Candidate& own) { return !own.is_rival() && !own.is_void; });
    return found == candidates.end() ? nullptr : &*found;
  }
  /// Those of the best model. Null for terms that fall short, which on a grid may still be it.
  const FoundEquations* equations() const {
    return best() == nullptr || best()->falls_short() ? nullptr : best()->equations.get();
  }
  /// The terms that fall short. Null unless they are the only equations, and nearly right.
  const FoundEquations* approximation() const {
    const Candidate* terms = find("terms");
    return terms != nullptr && terms->falls_short() && terms->equations->is_nearly_right &&
                   equations() == nullptr
               ? terms->equations.get()
               : nullptr;
  }
  const Candidate* find(const std::string& kind) const {
    const auto found = std::ranges::find(candidates, kind, &Candidate::kind);
    return found == candidates.end() ? nullptr : &*found;
  }
};

/// The states that a network would be fitted to. Nothing if none applies; throws InputError if one
/// was asked for.
std::optional<Recording> states_for_network(const Recording& rows, const Preparation& options,
                                            const FitPlan& plan, const Executor& executor);

/// Throws InputError or SettingError.
Fit fit_recording(const Recording& rows, const FitPlan& plan, const FitSettings& settings,
                  const Executor& executor, const FitProgress& progress);

}  // namespace nearflow
