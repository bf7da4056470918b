#pragma once

#include <string>

#include "experiment/job.hpp"
#include "slurm/site_profile.hpp"

namespace nearflow {

/// A job on a site's SLURM: an array whose tasks share the run folder, and a job that gathers after
/// it.
class Submission {
 public:
  /// Reads and checks the site profile. Throws InputError.
  Submission(const Job& job, const Path& profile, const RunFolder& folder, bool retry_failed);

  std::string array_script() const;

  /// Freezes the job and the program in the run folder, and sends both jobs, unless the same ones
  /// are in the queue already. Returns what to tell the user.
  std::string send() const;

 private:
  std::string script(const char* body_file, const std::string& directives) const;
  void freeze() const;

  const Job& job_;
  const RunFolder& folder_;
  SiteProfile site_;
  bool retry_failed_ = false;
  std::string program_;  ///< Its bytes.
  std::string frozen_;   ///< The folder of the copies, under the run folder.
};

/// One word for bash, whatever is in `text`.
std::string shell_quote(const std::string& text);

}  // namespace nearflow
