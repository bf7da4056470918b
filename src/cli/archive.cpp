// `archive`: gathers a run folder's cells into one file.
#include <fmt/format.h>

#include "cli/ranks.hpp"
#include "experiment/gather.hpp"

namespace nearflow::cli {

int archive(const std::string& folder) {
  return on_all_ranks([&](const World& world) {
    const RunFolder run(folder);
    std::optional<Heartbeat> heartbeat;
    world.on_root([&] {
      run.plan();
      heartbeat.emplace(run.heartbeats(), kUsualHeartbeatTimeout);
      return "";
    });
    if (!gather_archive(run, heartbeat ? &*heartbeat : nullptr, world)) return kStopped;
    if (world.rank() == 0) fmt::print("{}\n", run.archive().string());
    return kDone;
  });
}

}  // namespace nearflow::cli
