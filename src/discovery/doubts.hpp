// Equations that leave only noise may still be a mere approximation, or one of several.
#pragma once

#include "discovery/term_search.hpp"

namespace nearflow {

inline constexpr std::size_t kMostDoubts = 3;

/// Gives `found` a shortfall if terms of a higher degree explain more, and otherwise its doubts. A
/// model that `is_complete` has every term up to its degree, and so no rivals.
void question(const TermSearch& search, const SparseFit& model, bool is_complete,
              FoundEquations& found);

/// The equations in which a rival has other terms, in words. Empty if there are none.
std::string doubt_by_rival(const FoundEquations& best, const FoundEquations& rival);

}  // namespace nearflow
