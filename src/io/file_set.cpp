// Replaces several files of a folder as one.
#include "io/file_set.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/file.h>
#include <unistd.h>

#include "core/error.hpp"

namespace nearflow {
namespace {

namespace fs = std::filesystem;

/// For a moment each name is a symbolic link through `current`, so that one rename turns them all
/// from the folder `old` to the folder `new`.
class Switch {
 public:
  explicit Switch(Path folder)
      : folder_(std::move(folder)),
        room_(folder_ / kRoom),
        lock_(open(folder_.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC)) {
    // Two writers take turns, where the file system has locks.
    flock(lock_, LOCK_EX);
    settle();
  }
  ~Switch() {
    settle();
    close(lock_);
  }
  Switch(const Switch&) = delete;
  Switch& operator=(const Switch&) = delete;

  void replace(const FileSet& files) const {
    for (const char* side : {"old", "new"}) make_folder(room_ / side);
    for (const auto& [name, bytes] : files) {
      if (bytes) write_new_file(room_ / "new" / name, *bytes, folder_ / name);
    }
    if (link_to_old(files)) {
      require(point(room_ / "current", "new"));
      return;
    }
    if (errno == ENOSPC || errno == EDQUOT || errno == EIO) require(false);
    for (const auto& [name, bytes] : files)
      bytes ? require(move_into_place(room_ / "new" / name, folder_ / name))
            : discard_file(folder_ / name);
  }

 private:
  static constexpr const char* kRoom = ".writing-files";

  void require(bool done) const {
    if (!done) fail_on("write", folder_);
  }

  bool point(const Path& link, const Path& target) const {
    const Path draft = room_ / "link";
    discard_file(draft);
    return symlink(target.c_str(), draft.c_str()) == 0 && rename(draft.c_str(), link.c_str()) == 0;
  }

  bool link_to_old(const FileSet& files) const {
    return point(room_ / "current", "old") && std::ranges::all_of(files, [&](const auto& file) {
             const Path own = folder_ / file.first;
             return (linkat(AT_FDCWD, own.c_str(), AT_FDCWD, (room_ / "old" / file.first).c_str(),
                            AT_SYMLINK_FOLLOW) == 0 ||
                     errno == ENOENT) &&
                    point(own, Path(kRoom) / "current" / file.first);
           });
  }

  /// Puts the files that the links lead to in their place, also after a kill. What fails is left
  /// for the next time.
  void settle() const {
    std::error_code error;
    bool settled = true;
    for (const auto& entry : fs::directory_iterator(folder_, error)) {
      const Path target = fs::read_symlink(entry.path(), error);
      if (target.empty() || *target.begin() != kRoom) continue;
      settled &= rename((folder_ / target).c_str(), entry.path().c_str()) == 0 ||
                 (errno == ENOENT && unlink(entry.path().c_str()) == 0);
    }
    fsync(lock_);
    if (settled) fs::remove_all(room_, error);
  }

  const Path folder_, room_;
  const int lock_;
};

}  // namespace

void replace_files(const Path& folder, const std::function<FileSet()>& choose) {
  make_folder(folder);
  const Switch turn(folder);
  turn.replace(choose());
}

}  // namespace nearflow
