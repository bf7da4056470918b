// A recording, the plan and the settings, as all families see them.
#pragma once

#include <optional>

#include <functional>
#include "discovery/found_equations.hpp"
#include "metrics/config.hpp"
#include "signal/recording.hpp"

#include "forecast/column_forecaster.hpp"
#include "signal/stationarity.hpp"

namespace nearflow {

struct FitPlan {
  double hold_out = kUsuallyHeldOut;
  int refits = 0;  ///< Of a network that has won. Zero leaves it to the fit.
  std::uint32_t seed = 0;
  std::vector<std::string> models = {};     ///< The kinds to try. Empty tries each that applies.
  std::optional<LibrarySpec> library = {};  ///< If the user has chosen one.
  std::optional<SystemSettings> equations = {};  ///< Written out. They are tried alone.
  int starts =
      0;  ///< The first values that given equations are fitted from. Zero leaves it to the fit.
  int radius =
      0;  ///< Of a lattice's window, or of a field's differences. Zero leaves it to the fit.

  bool seeks_directions =
      false;  ///< Whether each column is a subsystem, of which others may drive it.

  /// What the user asks for by name has no budget.
  bool names(const std::string& kind) const { return std::ranges::count(models, kind) > 0; }
  bool tries(const std::string& kind) const {
    if (equations || kind == "equations")
      return equations && (kind == "equations" || kind == "drift");
    // The one is sought by way of the other.
    if (kind == "terms" || kind == "drift")
      return models.empty() || names("terms") || names("drift");
    return models.empty() || names(kind);
  }
};

struct Candidate;
struct Family;

/// Both may be called from any thread.
struct FitProgress {
  /// Gets what is being done, and the share of it that is over.
  std::function<void(const std::string& stage, double done)> stage = [](auto&, auto) {};
  std::function<void(const Candidate&)> result = [](auto&) {};
};

struct NetworkSettings {
  Recording flow;      ///< Its states.
  Config brief, full;  ///< Its training.
};

/// What the settings add to a plan, once the recording is known.
struct FitSettings {
  int thin = 0;              ///< The rows that a map averages. Zero leaves it to the fit.
  double vpt_threshold = 0;  ///< The error at which a forecast has lost the data.
  /// Called only if a network is wanted. It gives null where none applies.
  std::function<std::shared_ptr<const NetworkSettings>(const Executor&)> network = {};
};

/// A recording as all candidates see it.
struct Problem {
  /// The arguments must outlive it.
  Problem(const Recording& described, const FitPlan& asked, const FitSettings& chosen,
          const FitProgress& report, const Executor& executor);

  /// The same for other rows of the recording, which may be uneven and have empty cells.
  Problem(const Problem& even, Measurements own);

  const Recording& rows;
  const FitPlan& plan;
  const FitSettings& settings;
  const FitProgress& progress;
  const std::vector<Family>* families;
  Measurements grid;  ///< The rows, with short gaps bridged.
  Scaling scaling;
  double period;  ///< The time scale, in rows.
  /// The period of the strongest oscillation, in rows. Beside a trend it is far below `period`.
  double oscillation = NAN;
  double hold_out = 0;  ///< Zero for a series that is too short to spare any.
  int stretches = 1;
  double cycles;  ///< As in Evidence.
  Change change;
  Differences differences;

  bool is_at_own_times = false;
  /// Where the even rows are not the measured values: the nodes of a collocation through those.
  std::shared_ptr<const Problem> timed;

  const Problem& at_own_times() const { return timed ? *timed : *this; }
  int size() const { return static_cast<int>(grid.files.size()); }
  /// The length of the run that a typical row lies in.
  int typical_run() const;
  /// The forecasts of a score. Many columns say as much in fewer.
  int origins() const;
  /// The rows that a forecast starts from.
  int past() const { return rows_of_past(period); }
  int scored_past() const { return std::min(past(), typical_run() / 2); }
  /// The pasts of up to `count` forecasts, each of whose next `ahead` rows lie in `range` and in
  /// its run.
  std::vector<Range> pasts(Range range, int ahead, int count) const;

  /// The rows that follow each past, or nothing where there are no inputs.
  std::vector<Points> inputs_after(const std::vector<Range>& pasts, int ahead) const;
  /// Gives each analysis the steps to the rows that follow its past, if those are uneven.
  std::vector<AnalysisState> with_steps(std::vector<AnalysisState> analyses,
                                        const std::vector<Range>& pasts, int ahead) const;
  /// The standardised means of so many rows each.
  Series means(int factor) const;
};

}  // namespace nearflow
