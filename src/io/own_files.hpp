// Which files of a fit's folder are the fit's own. Everything here throws InputError.
#pragma once

#include "io/file_set.hpp"
#include "io/json.hpp"
#include "io/model_file.hpp"

namespace nearflow {

inline constexpr const char* kFitFile = "fit.h5";
inline constexpr const char* kSystemFile = "system.toml";
inline constexpr const char* kCleanedFile = "cleaned.csv";

inline constexpr const char* kModelFile = "model.h5";

/// A candidate's own. A network that `is_model` needs none but kModelFile, and a rival of chaos has
/// none.
std::string file_of(const std::string& kind, bool is_model);
/// All that a fit may write.
std::vector<std::string> model_files();

/// What a fit is made from.
struct FitSources {
  std::vector<std::string> recordings;
  std::string equations = {};
  std::uint32_t values = 0;  ///< The checksum of what was read, if that is known yet.

  /// For fit.h5, with the checksums of the other files.
  std::string record(const FileSet& files) const;
};

/// A folder whose fit.h5 has proved to be a whole fit, in the present version of the format. Every
/// command that reads one opens it so.
struct FitFolder {
  explicit FitFolder(Path folder);

  /// Whether the file is there, as this fit wrote it.
  bool owns(const std::string& name) const;
  /// It is empty for a rival of chaos.
  StoredModel model(const std::string& kind) const;
  /// Whether that model and all others are as this fit wrote them.
  bool is_whole() const;

  Path path;
  Record arrays;
  Json summary;
  Json written;  ///< See FitSources::record.
};

/// Refuses unless a fit can go into `folder`, and replace nothing but an earlier fit's own files.
/// With `keeps_others`, that must also be a fit of the same recordings.
void check_fit_folder(const Path& folder, const FitSources& sources, bool keeps_others);

/// Writes the files of a fit in place of any earlier one, under the same conditions. Returns the
/// path of its system, if it has one.
std::optional<Path> write_fit(const Path& folder, FileSet files, bool keeps_others);

}  // namespace nearflow
