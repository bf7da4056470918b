#pragma once

#include "fit/fit.hpp"
#include "io/file_set.hpp"
#include "io/json.hpp"

namespace nearflow {

/// Throws InputError unless a fit can go into `folder` and replace nothing but an earlier fit.
void check_fit_folder(const Path& folder);

/// What `fit --json` prints, but for the paths of the models.
Json summarise_fit(const Recording& rows, const Fit& fit, const FitPlan& plan,
                   const std::string& method, const std::vector<std::string>& files);

/// Gives a summary the paths of its models in `folder`.
Json with_model_paths(Json summary, const Path& folder);

/// fit.h5, cleaned.csv, any system.toml and each candidate's model.
FileSet files_of_fit(Fit fit, const Json& summary);

/// Writes them in place of any earlier fit. Returns the path of the system, if there is one.
std::optional<Path> write_fit(const Path& folder, FileSet files);

}  // namespace nearflow
