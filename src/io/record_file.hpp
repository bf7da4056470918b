// A record as an HDF5 file: arrays are datasets, and texts are attributes of the root.
#pragma once

#include <map>
#include <string>

#include "core/error.hpp"
#include "core/record.hpp"
#include "io/files.hpp"

namespace nearflow {

/// A kind of stored file, and the version of it that this program writes.
struct Format {
  const char* name;
  int version;
};

inline constexpr Format kModelFormat{"nearflow model", 1};
inline constexpr Format kCheckpointFormat{"nearflow checkpoint", 1};
inline constexpr Format kSystemFormat{"nearflow system", 1};
inline constexpr Format kArchiveFormat{"nearflow archive", 1};
inline constexpr Format kFitFormat{"nearflow fit", 2};
inline constexpr Format kGroupFitsFormat{"nearflow fits", 1};
inline constexpr Format kRunFolderFormat{"nearflow run folder", 3};
inline constexpr Format kVectorsFormat{"nearflow covariant vectors", 1};
inline constexpr Format kDatasetFormat{"nearflow dataset", 1};

/// Of the library that is loaded.
std::string hdf5_version();

/// A file is not what was written.
struct DamagedFile : StorageError {
  using StorageError::StorageError;
};

/// Throws StorageError for a file from a later release.
void require_known_version(const Format& format, int version, const Path& path);

/// The HDF5 file alone. It is built in memory, so that HDF5 never meets a full disk.
std::string hdf5_image(const Record& record, const Format& format);

/// The image, followed by a checksum. HDF5 ignores what lies past the end of its own data.
std::string encode_record(const Record& record, const Format& format);

enum class Checksum { kAbsent, kWrong, kRight };
Checksum check_record(std::string_view bytes);

/// Throws DamagedFile unless the checksum is right. `path` is for messages.
Record decode_record(const std::string& bytes, const Format& format, const Path& path);
Record read_record(const Path& path, const Format& format);

/// For a file that a user may have written or edited: no checksum, and the format may be unstated.
Record read_foreign_record(const Path& path, const Format& format);

/// A text that was stored under a name with a "/" in it, without reading the rest of the file.
std::string read_text_dataset(const Path& path, const std::string& name, const Format& format);

/// The attributes of an HDF5 file, without reading the rest.
std::map<std::string, std::string> read_texts(const Path& path);

}  // namespace nearflow
