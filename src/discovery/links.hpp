// Who drives whom, by the terms that were found.
#pragma once

#include "discovery/term_search.hpp"

namespace nearflow {

/// One for each ordered pair of variables.
std::vector<FoundEquations::Link> find_links(const TermSearch& search, SparseFit model);

}  // namespace nearflow
