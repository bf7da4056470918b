// Groups workers into teams.
#pragma once

#include <string>
#include <vector>

namespace nearflow {

/// The team of each rank, from the host of each, or -1 for one that does not train. Alone, a
/// process schedules and trains. Otherwise rank 0 only schedules, and as many teams as possible lie
/// on one host.
std::vector<int> form_teams(const std::vector<std::string>& hosts, int team_size);

}  // namespace nearflow
