#include "io/fit_folder.hpp"

#include <fmt/format.h>

#include "core/version.hpp"
#include "io/record_file.hpp"

namespace nearflow {

void check_fit_folder(const Path& folder) {
  require_writable(folder);
  std::error_code error;
  if (std::filesystem::exists(folder / "model.h5", error) &&
      !std::filesystem::exists(folder / "fit.h5", error))
    throw InputError(
        fmt::format("{} holds a model.h5 that no fit wrote. Use another --out", folder.string()));
}

Json write_fit(const Path& folder, const Recording& recording, Fit fit, const FitPlan& choices,
               const std::string& method, const Settings& settings,
               const std::vector<std::string>& files) {
  const Path model_file = std::filesystem::absolute(folder / "model.h5").lexically_normal();
  std::vector<std::string> notes = recording.notes;
  notes.insert(notes.end(), fit.notes.begin(), fit.notes.end());
  const char* unit = recording.in_seconds ? "per second" : "per unit of time";
  Json summary{{"verdict", fit.verdict.word},
               {"reason", fit.verdict.reason},
               {"lyapunov", fit.verdict.exponents},
               {"lyapunov_error", fit.verdict.errors},
               {"unit", recording.has_dt ? unit : "per sample"},
               {"kaplan_yorke", kaplan_yorke_dimension(fit.verdict.exponents)},
               {"horizon", fit.horizon},
               {"horizon_is_lower_bound", fit.horizon_cut_short},
               {"dt", recording.dt},
               {"timescale", recording.timescale},
               {"columns", recording.columns},
               {"noise", fit.noise},
               {"thin", recording.thin},
               {"dimension", recording.dimension()},
               {"delay", recording.delay * recording.thin},
               {"variables", recording.variables},
               {"samples", recording.series().points.size()},
               {"runs", recording.series().runs.size()},
               {"holdout", choices.hold_out},
               {"method", method},
               {"refits", choices.refits},
               {"seed", choices.seed},
               {"files", files},
               {"notes", notes},
               {"version", fmt::format("{} ({})", version(), commit())}};
  fit.arrays.texts["/summary"] = dump(summary);
  fit.arrays.texts["/settings"] = dump(json_of(settings));
  make_folder(folder);
  // In this order, a stop halfway leaves no model beside another fit's results.
  discard_file(model_file);
  replace_file(folder / "fit.h5", encode_record(fit.arrays, kFitFormat));
  if (fit.model) replace_file(model_file, encode_record(fit.model->to_record(), kModelFormat));
  summary["model"] = fit.model ? Json(model_file.string()) : Json();
  return summary;
}

}  // namespace nearflow
