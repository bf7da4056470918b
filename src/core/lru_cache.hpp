// A cache that drops what was least recently used.
#pragma once

#include <algorithm>
#include <list>
#include <memory>
#include <mutex>
#include <string>

namespace nearflow {

/// Keeps the few values that were used last, so that cells can share them.
template <class T, std::size_t kCapacity = 1>
class LruCache {
 public:
  /// Threads that ask while one is making a value wait for it.
  template <class Make>
  std::shared_ptr<const T> get(const std::string& key, const Make& make) const {
    const std::lock_guard lock(mutex_);
    const auto found = std::find_if(entries_.begin(), entries_.end(),
                                    [&](const auto& entry) { return entry.first == key; });
    if (found != entries_.end()) {
      entries_.splice(entries_.begin(), entries_, found);
    } else {
      if (entries_.size() == kCapacity) entries_.pop_back();
      entries_.emplace_front(key, make());
    }
    return entries_.front().second;
  }

 private:
  mutable std::mutex mutex_;
  mutable std::list<std::pair<std::string, std::shared_ptr<const T>>> entries_;
};

}  // namespace nearflow
