// A cell's checkpoints, of which the last whole one counts.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "core/record.hpp"
#include "io/files.hpp"

namespace nearflow {

/// The checkpoints in a cell's folder. Their names carry the number of the claim that wrote them,
/// so a job that has lost its claim cannot overwrite or remove those of its successor.
class Checkpoints {
 public:
  Checkpoints(Path folder, int claim) : folder_(std::move(folder)), claim_(claim) {}

  /// The bytes of the newest whole checkpoint. Damaged ones are reported and passed over.
  std::optional<std::string> load(const std::function<void(const std::string&)>& warn);

  /// Writes a checkpoint, and removes all older ones but the last whole one.
  void save(const Record& record, int step);

  /// The step of the newest checkpoint among a folder's file names, or 0.
  static int latest_step(const std::vector<std::string>& names);
  static bool is_checkpoint(const std::string& name);

 private:
  Path folder_;
  int claim_;
  std::string last_whole_;
};

}  // namespace nearflow
