// Equations as candidates: the terms that a search finds, or the user's own.
#pragma once

#include "dynamics/system.hpp"
#include "fit/candidate.hpp"

namespace nearflow {

/// Throws SettingError or TooLittleData unless terms can be sought in these rows. Where they were
/// not `asked` for, that takes more rows, since a few cannot show that a library is not enough.
void require_room_for_terms(const Recording& rows, const LibrarySpec& library, bool asked);

/// Where the library is not enough, it has nothing but its equations and its model.
Candidate terms_candidate(const Problem& problem, const LibrarySpec& library,
                          const Executor& executor);

/// The variable that each column shows. Throws InputError.
std::vector<int> match_columns(const Measurements& rows, const Equations& system);

/// `system` is written out. Throws InputError or SettingError.
Candidate equations_candidate(const Problem& problem, const SystemSettings& system,
                              const Executor& executor);

}  // namespace nearflow
