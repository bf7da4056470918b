// Files that are whole or absent.
#include "io/files.hpp"

#include <dirent.h>
#include <fcntl.h>
#include <fmt/format.h>
#include <sys/stat.h>
#include <unistd.h>
#include <zlib.h>

#include <memory>
#include <random>
#include <system_error>
#include <thread>
#include <utility>

#include "core/error.hpp"

namespace nearflow {

[[noreturn]] void fail_on(const char* action, const Path& path) {
  const int code = errno;
  const char* advice = code == ENOSPC || code == EDQUOT
                           ? ". Nothing is lost: free some space and run the same command again"
                           : "";
  throw StorageError(fmt::format("cannot {} {}: {}{}", action, path.string(),
                                 std::generic_category().message(code), advice));
}

namespace {

class Descriptor {
 public:
  Descriptor(const Path& path, int flags) : number(open(path.c_str(), flags | O_CLOEXEC, 0666)) {}
  ~Descriptor() {
    if (number >= 0) close(number);
  }
  Descriptor(const Descriptor&) = delete;
  Descriptor& operator=(const Descriptor&) = delete;

  int number;
};

/// On NFS a handle goes stale when its file is replaced, and a new look finds the new one.
bool is_worth_retrying(int attempt) {
  constexpr int kAttempts = 10;
  if (errno != ESTALE || attempt == kAttempts) return false;
  std::this_thread::sleep_for(std::chrono::milliseconds(1 << attempt));
  return true;
}

/// Some file systems cannot sync a folder, so failure is ignored.
void sync_folder_of(const Path& path) {
  const Descriptor folder(path.has_parent_path() ? path.parent_path() : ".",
                          O_RDONLY | O_DIRECTORY);
  fsync(folder.number);
}

/// A whole copy of the bytes beside `target`, which goes with this object.
class Draft {
 public:
  explicit Draft(const Path& target)
      : path(target.parent_path() / fmt::format("{}{}", kTemporaryPrefix, unique_token())),
        target_(target) {}
  ~Draft() { discard_file(path); }
  Draft(const Draft&) = delete;
  Draft& operator=(const Draft&) = delete;

  void write(std::string_view bytes, Durability durability) const {
    write_new_file(path, bytes, target_, durability);
  }

  const Path path;

 private:
  const Path& target_;
};

}  // namespace

std::optional<std::string> read_file(const Path& path) {
  for (int attempt = 1;; ++attempt) {
    const Descriptor file(path, O_RDONLY);
    if (file.number < 0 && errno == ENOENT) return {};
    std::string bytes;
    char chunk[1 << 16];
    for (ssize_t count = 1; file.number >= 0 && (count > 0 || errno == EINTR);) {
      count = read(file.number, chunk, sizeof(chunk));
      if (count == 0) return bytes;
      bytes.append(chunk, std::max<ssize_t>(count, 0));
    }
    if (!is_worth_retrying(attempt)) fail_on("read", path);
  }
}

void await(const std::function<bool()>& is_seen) {
  const auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds(kLongestUnseen);
  while (!is_seen() && std::chrono::steady_clock::now() < deadline)
    std::this_thread::sleep_for(std::chrono::milliseconds(200));
}

void await_file(const Path& path) {
  await([&] {
    return Descriptor(path, O_RDONLY).number >= 0 || (errno != ENOENT && errno != ESTALE);
  });
}

void write_new_file(const Path& path, std::string_view bytes, const Path& meant_for,
                    Durability durability) {
  Descriptor file(path, O_WRONLY | O_CREAT | O_EXCL);
  if (file.number < 0) fail_on("write", meant_for);
  while (!bytes.empty()) {
    const ssize_t written = write(file.number, bytes.data(), bytes.size());
    if (written < 0 && errno != EINTR) fail_on("write", meant_for);
    bytes.remove_prefix(std::max<ssize_t>(written, 0));
  }
  if (durability == Durability::kSynced && fsync(file.number) != 0) fail_on("write", meant_for);
  // A network file system may report a full disk only now.
  if (close(std::exchange(file.number, -1)) != 0) fail_on("write", meant_for);
}

void replace_file(const Path& path, std::string_view bytes, Durability durability) {
  const Draft draft(path);
  draft.write(bytes, durability);
  if (rename(draft.path.c_str(), path.c_str()) != 0) fail_on("write", path);
  if (durability == Durability::kSynced) sync_folder_of(path);
}

bool create_file(const Path& path, std::string_view bytes, Durability durability) {
  const Draft draft(path);
  draft.write(bytes, durability);
  if (link(draft.path.c_str(), path.c_str()) != 0) {
    const int code = errno;
    // NFS may report failure for a link that it made, when its first answer was lost.
    struct stat status {};
    if (stat(draft.path.c_str(), &status) != 0 || status.st_nlink != 2) {
      if (access(path.c_str(), F_OK) == 0 || code == EEXIST) return false;
      errno = code;
      fail_on("make a hard link to create", path);
    }
  }
  if (durability == Durability::kSynced) sync_folder_of(path);
  return true;
}

bool move_into_place(const Path& from, const Path& to) {
  const Descriptor file(from, O_RDONLY);
  if (file.number < 0 || fsync(file.number) != 0 || rename(from.c_str(), to.c_str()) != 0) {
    if (errno == ENOENT) return false;
    fail_on("write", to);
  }
  sync_folder_of(to);
  return true;
}

void reserve_space(const Path& path, std::uintmax_t size) {
  const Descriptor file(path, O_WRONLY);
  if (fallocate(file.number, FALLOC_FL_KEEP_SIZE, 0, static_cast<off_t>(size)) == 0) return;
  if (errno == ENOSPC || errno == EDQUOT || errno == EFBIG) fail_on("write", path);
}

void require_writable(const Path& folder) {
  std::error_code error;
  Path existing = std::filesystem::absolute(folder);
  while (!std::filesystem::exists(existing, error) && existing.has_relative_path())
    existing = existing.parent_path();
  if (!std::filesystem::is_directory(existing, error) ||
      access(existing.c_str(), W_OK | X_OK) != 0) {
    throw InputError(
        fmt::format("cannot write the output folder {}: {} is not a folder that you may write to",
                    folder.string(), existing.string()));
  }
}

void make_folder(const Path& path) {
  std::error_code error;
  std::filesystem::create_directories(path, error);
  errno = error.value();
  if (error) fail_on("create the folder", path);
}

std::vector<std::string> list_folder(const Path& path) {
  for (int attempt = 1;; ++attempt) {
    const std::unique_ptr<DIR, void (*)(DIR*)> folder(opendir(path.c_str()),
                                                      [](DIR* open) { closedir(open); });
    std::vector<std::string> names;
    while (const dirent* entry = folder ? (errno = 0, readdir(folder.get())) : nullptr) {
      const std::string_view name = entry->d_name;
      if (name != "." && name != "..") names.emplace_back(name);
    }
    if (errno == 0 || errno == ENOENT) return names;
    if (!is_worth_retrying(attempt)) fail_on("read the folder", path);
  }
}

bool can_lock(const Path& path) {
  const Descriptor file(path, O_RDWR);
  struct flock region {};
  region.l_type = F_RDLCK;
  return fcntl(file.number, F_SETLK, &region) == 0;
}

void discard_file(const Path& path) { unlink(path.c_str()); }

std::string unique_token() {
  thread_local std::random_device source;
  return fmt::format("{:08x}{:08x}", source(), source());
}

std::uint32_t checksum(std::string_view bytes) {
  return crc32_z(0, reinterpret_cast<const Bytef*>(bytes.data()), bytes.size());
}

}  // namespace nearflow
