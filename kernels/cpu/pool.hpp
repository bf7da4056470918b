// A pool of scratch objects that threads borrow.
#pragma once

#include <functional>
#include <memory>
#include <mutex>
#include <thread>
#include <utility>
#include <vector>

namespace nearflow::cpu {

/// Lends workspaces to threads, and makes one only when all are in use. A thread gets back the one
/// that it had, if that is idle, since it is in the cache of that core.
template <class Workspace>
class Pool {
 public:
  explicit Pool(std::function<std::unique_ptr<Workspace>()> make) : make_(std::move(make)) {}

  template <class Use>
  void with_one(const Use& use) {
    std::unique_ptr<Workspace> workspace = take();
    use(*workspace);
    const std::lock_guard lock(mutex_);
    idle_.emplace_back(std::this_thread::get_id(), std::move(workspace));
  }

 private:
  std::unique_ptr<Workspace> take() {
    const std::lock_guard lock(mutex_);
    if (idle_.empty()) return make_();
    for (auto& entry : idle_) {
      if (entry.first == std::this_thread::get_id()) std::swap(entry, idle_.back());
    }
    std::unique_ptr<Workspace> workspace = std::move(idle_.back().second);
    idle_.pop_back();
    return workspace;
  }

  std::function<std::unique_ptr<Workspace>()> make_;
  std::mutex mutex_;
  std::vector<std::pair<std::thread::id, std::unique_ptr<Workspace>>> idle_;
};

}  // namespace nearflow::cpu
