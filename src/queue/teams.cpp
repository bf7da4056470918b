// Groups workers into teams.
#include "queue/teams.hpp"

#include <map>

namespace nearflow {

std::vector<int> form_teams(const std::vector<std::string>& hosts, int team_size) {
  std::vector<int> teams(hosts.size(), -1);
  int formed = 0;
  const auto enlist = [&](std::vector<int>& waiting, int rank) {
    waiting.push_back(rank);
    if (std::ssize(waiting) < team_size) return;
    for (const int member : waiting) teams[member] = formed;
    ++formed;
    waiting.clear();
  };
  std::map<std::string, std::vector<int>> by_host;
  for (int rank = hosts.size() == 1 ? 0 : 1; rank < std::ssize(hosts); ++rank)
    enlist(by_host[hosts[rank]], rank);
  std::vector<int> mixed;
  for (const auto& left_over : by_host) {
    for (const int rank : left_over.second) enlist(mixed, rank);
  }
  return teams;
}

}  // namespace nearflow
