// Files that are whole or absent. Every function throws StorageError.
#pragma once

#include <cstdint>
#include <filesystem>
#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace nearflow {

using Path = std::filesystem::path;

/// Whether a file must outlast a crash of the machine, or only one of the process.
enum class Durability { kSynced, kCached };

/// Throws with the cause that errno gives.
[[noreturn]] void fail_on(const char* action, const Path& path);

/// Nothing if the file does not exist.
std::optional<std::string> read_file(const Path& path);

/// In seconds. NFS may deny for a minute that a new file is there.
inline constexpr int kLongestUnseen = 75;
/// Waits until a file that is known to exist can be seen, or for at most that long.
void await_file(const Path& path);
/// The same for any sign of one.
void await(const std::function<bool()>& is_seen);

/// Writes under a temporary name, and renames.
void replace_file(const Path& path, std::string_view bytes,
                  Durability durability = Durability::kSynced);

/// Writes and syncs a file that does not exist yet. Messages name `meant_for`.
void write_new_file(const Path& path, std::string_view bytes, const Path& meant_for,
                    Durability durability = Durability::kSynced);

/// Like replace_file, but returns false if `path` exists. Of all who race, exactly one succeeds,
/// also on a shared file system without locks.
bool create_file(const Path& path, std::string_view bytes,
                 Durability durability = Durability::kSynced);

/// Syncs a finished file and renames it. Returns false if it has vanished.
bool move_into_place(const Path& from, const Path& to);

/// Makes sure that the disk has room for a file to grow to `size`, where the file system can tell.
void reserve_space(const Path& path, std::uintmax_t size);

/// Throws InputError unless `folder` can be made, or written to.
void require_writable(const Path& folder);
void make_folder(const Path& path);
/// No names if the folder does not exist.
std::vector<std::string> list_folder(const Path& path);
/// Whether the file system takes locks on this file.
bool can_lock(const Path& path);
/// Failure is ignored: a leftover file does no harm.
void discard_file(const Path& path);

/// Starts the names of files that are still being written.
inline constexpr std::string_view kTemporaryPrefix = ".writing-";
/// Letters and digits that no other process or call will produce.
std::string unique_token();

std::uint32_t checksum(std::string_view bytes);

}  // namespace nearflow
