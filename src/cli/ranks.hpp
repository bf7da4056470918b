// Runs a command on all ranks, with one exit code.
#pragma once

#include <functional>

#include "cli/commands.hpp"
#include "core/error.hpp"
#include "parallel/world.hpp"
#include "queue/signals.hpp"

namespace nearflow::cli {

/// Runs a command on every rank. Rank 0 alone reports a failure, and all exit with its code.
inline int on_all_ranks(const std::function<int(const World&)>& command) {
  catch_stop_signals();
  const std::unique_ptr<World> world = World::join();
  refuse_if_split(*world);
  int code = kFailed;
  try {
    code = command(*world);
  } catch (const std::exception&) {
    if (world->rank() == 0) code = report_failure();
  }
  // A launcher ends every rank once one exits with an error, so all must have finished by then.
  std::fflush(nullptr);
  return std::stoi(world->from_root(std::to_string(code)));
}

}  // namespace nearflow::cli
