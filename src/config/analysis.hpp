// A model's fixed points, spectrum, section, periodic orbits and bifurcations, as one object.
#pragma once

#include "core/executor.hpp"
#include "core/record.hpp"
#include "io/json.hpp"

namespace nearflow {

struct AnalysisOptions {
  std::string source;
  std::vector<std::string> overrides = {};
  std::string vary = {}, section = {};
  int orbits = -1;  ///< The most crossings. Negative leaves it to the analysis.
  bool covariant = false;
};

/// docs/analysis.md lists its keys. `vectors` gets any covariant ones. Throws InputError.
Json analysis_of(const AnalysisOptions& arguments, Record& vectors, const Executor& executor);

}  // namespace nearflow
