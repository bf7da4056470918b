// Preloaded, it gives the files under SHARED_DISK the faults of NFS and Lustre.
//   STALE=N     one in N opens, reads and listings meets a stale handle
//   UNSEEN=S    a file that another process has made cannot be opened or listed for S seconds
//   NO_LOCKS=1  locks fail
//   LOOKS=FILE  gets a byte for each listing
#undef _FORTIFY_SOURCE
#include <dirent.h>
#include <dlfcn.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <chrono>
#include <cstdarg>
#include <filesystem>
#include <mutex>
#include <random>
#include <set>

namespace {

double setting(const char* name) {
  const char* text = std::getenv(name);
  return text == nullptr ? 0 : std::strtod(text, nullptr);
}

bool is_shared(const std::string& path) {
  const char* root = std::getenv("SHARED_DISK");
  return root != nullptr && path.starts_with(root);
}

std::string path_of(int descriptor) {
  std::error_code error;
  return std::filesystem::read_symlink("/proc/self/fd/" + std::to_string(descriptor), error);
}

bool goes_stale(const std::string& path) {
  thread_local std::minstd_rand random;  // NOLINT(bugprone-random-generator-seed): it must repeat
  // HDF5 opens the archive by itself, and nothing replaces a draft.
  if (!is_shared(path) || setting("STALE") == 0 || path.find(".writing-") != std::string::npos ||
      random() % static_cast<unsigned>(setting("STALE")) != 0)
    return false;
  errno = ESTALE;
  return true;
}

std::mutex mutex;
std::set<ino_t> own_files;

bool is_unseen(const std::string& path) {
  struct stat status {};
  if (!is_shared(path) || stat(path.c_str(), &status) != 0 || !S_ISREG(status.st_mode))
    return false;
  // The plan is there before any rank starts, and a listing shows a folder's claims at once.
  if (!path.ends_with(".h5") && path.find("/heartbeats/") == std::string::npos) return false;
  const std::lock_guard lock(mutex);
  const std::chrono::duration<double> now = std::chrono::system_clock::now().time_since_epoch();
  return !own_files.contains(status.st_ino) &&
         now.count() - static_cast<double>(status.st_mtime) < setting("UNSEEN");
}

template <class Function>
Function* next(const char* name) {
  return reinterpret_cast<Function*>(dlsym(RTLD_NEXT, name));
}

}  // namespace

// NOLINTBEGIN: these are the C library's own signatures.
extern "C" {

int open(const char* path, int flags, ...) {
  va_list rest;
  va_start(rest, flags);
  const int mode = va_arg(rest, int);
  va_end(rest);
  if ((flags & O_ACCMODE) == O_RDONLY && (flags & O_CLOEXEC) != 0 && (flags & O_DIRECTORY) == 0) {
    if (goes_stale(path)) return -1;
    if (is_unseen(path)) return errno = ENOENT, -1;
  }
  const int file = next<int(const char*, int, ...)>("open")(path, flags, mode);
  if (struct stat status{}; file >= 0 && (flags & O_CREAT) != 0 && fstat(file, &status) == 0) {
    const std::lock_guard lock(mutex);
    own_files.insert(status.st_ino);
  }
  return file;
}

ssize_t read(int file, void* bytes, size_t count) {
  if (count == 1 << 16 && goes_stale(path_of(file))) return -1;
  return next<ssize_t(int, void*, size_t)>("read")(file, bytes, count);
}

DIR* opendir(const char* path) {
  if (const char* looks = std::getenv("LOOKS"); looks != nullptr && is_shared(path)) {
    const int file = open(looks, O_WRONLY | O_APPEND | O_CREAT, 0666);
    if (write(file, ".", 1) != 1) std::abort();
    close(file);
  }
  return goes_stale(path) ? nullptr : next<DIR*(const char*)>("opendir")(path);
}

dirent* readdir(DIR* folder) {
  const int before = errno;
  dirent* entry = nullptr;
  do {
    entry = next<dirent*(DIR*)>("readdir")(folder);
  } while (entry != nullptr && is_unseen(path_of(dirfd(folder)) + '/' + entry->d_name));
  errno = before;
  return entry;
}

int fcntl(int file, int command, ...) {
  va_list rest;
  va_start(rest, command);
  void* argument = va_arg(rest, void*);
  va_end(rest);
  if ((command == F_SETLK || command == F_SETLKW) && setting("NO_LOCKS") != 0 &&
      is_shared(path_of(file)))
    return errno = ENOSYS, -1;
  return next<int(int, int, ...)>("fcntl")(file, command, argument);
}
}
// NOLINTEND
