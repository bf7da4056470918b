// Freezes a job, and submits its batch script.
#pragma once

#include <functional>
#include <string>
#include "slurm/site_profile.hpp"

namespace nearflow {

/// Work of the queue, as SLURM needs to know it.
struct QueuedWork {
  Path root;
  std::string contents;  ///< They tell one piece of work from another, and are frozen as job.json.
  /// The program's arguments, but for its folder and its threads. `job` is the frozen file.
  std::function<std::vector<std::string>(const SiteProfile& site, const std::string& job)>
      arguments;
  /// Makes the folder ready, and says whether any work is left.
  std::function<bool()> enter;
  int ranks_per_cell = 1;
  bool has_archive =
      false;  ///< Whether a job should gather one after the array, however that ends.
};

/// Such work on a site's SLURM: an array whose tasks share the run folder, and a job that gathers
/// after it.
class Submission {
 public:
  /// Reads and checks the site profile. Throws InputError.
  Submission(QueuedWork work, const Path& profile, bool retry_failed);

  std::string array_script() const;

  /// Freezes the job and the program in the run folder, and sends both jobs, unless the same ones
  /// are in the queue already. Returns what to tell the user.
  std::string send() const;

 private:
  std::string script(const char* body_file, const std::string& directives) const;
  void freeze() const;

  QueuedWork work_;
  SiteProfile site_;
  bool retry_failed_ = false;
  std::string program_;  ///< Its bytes.
  std::string frozen_;   ///< The folder of the copies, under the run folder.
};

/// One word for bash, whatever is in `text`.
std::string shell_quote(const std::string& text);

}  // namespace nearflow
