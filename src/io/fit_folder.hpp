// A fit's summary, and the files of its folder.
#pragma once

#include "fit/fit.hpp"
#include "io/own_files.hpp"

namespace nearflow {

/// What `fit --json` prints, but for the paths of the models.
Json summarise_fit(const Recording& rows, const Fit& fit, const FitPlan& plan,
                   const std::string& method, const std::vector<std::string>& files);

/// Gives a summary the paths of its models in `folder`.
Json with_model_paths(Json summary, const Path& folder);

/// fit.h5, cleaned.csv, any system.toml and each candidate's model.
FileSet files_of_fit(Fit fit, const Json& summary, const FitSources& sources);

}  // namespace nearflow
