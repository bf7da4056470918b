// The choice of a delay map: its averaging, transform, window, size and noise.
#pragma once

#include "fit/map_panel.hpp"

namespace nearflow {

/// With more columns, a map that one could afford is too small to describe them.
inline constexpr int kMostChannelsOfMap = 10;

/// Small maps scout the choices, and give the members of a panel that differ in their averaging and
/// window. There are none where no map applies. A `factor` above zero fixes the rows that are
/// averaged.
std::vector<PanelMember> choose_maps(const Problem& problem, int factor, const Executor& executor);

/// Members with longer windows, where several columns have left the exponent in doubt. Slow growth
/// under fast swings shows only over a long window, even where the whole state is seen.
std::vector<PanelMember> further_maps(const Problem& problem, const std::vector<PanelMember>& panel,
                                      const MapResult& result, int factor);

}  // namespace nearflow
