// Goes on from a polynomial to the library's other forms, where they explain more or are simpler.
#pragma once

#include "discovery/term_search.hpp"

namespace nearflow {

struct Grown {
  SparseFit model;
  std::vector<SparseFit> rivals;  ///< With other forms, and about as good.
  bool has_changed = false;
};

/// With `beyond`, monomials of a higher degree than the library allows compete with the forms.
Grown grow_terms(const TermSearch& search, SparseFit model, bool beyond, const Executor& executor);

}  // namespace nearflow
