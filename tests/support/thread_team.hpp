#pragma once

#include <algorithm>
#include <barrier>
#include <functional>
#include <thread>
#include <vector>

#include "kernels/team.hpp"

namespace nearflow {

/// A team of threads, for tests that need no MPI.
class ThreadTeam : public Team {
 public:
  static void run(int size, const std::function<void(const Team&)>& member) {
    Shared shared(size);
    std::vector<std::jthread> threads(size);
    for (int rank = 0; rank < size; ++rank)
      threads[rank] = std::jthread([&, rank] { member(ThreadTeam(shared, rank)); });
  }

  int rank() const override { return rank_; }
  int size() const override { return static_cast<int>(shared_.arrays.size()); }
  void sum(std::span<double> values) const override { add_up(values, size()); }
  void merge(std::span<float> values) const override { add_up(values, size()); }
  void broadcast(std::span<char> bytes) const override { add_up(bytes, 1); }

 private:
  struct Shared {
    explicit Shared(int size) : barrier(size), arrays(size) {}
    std::barrier<> barrier;
    std::vector<const void*> arrays;
  };

  ThreadTeam(Shared& shared, int rank) : shared_(shared), rank_(rank) {}

  template <class T>
  void add_up(std::span<T> values, int members) const {
    shared_.arrays[rank_] = values.data();
    shared_.barrier.arrive_and_wait();
    std::vector<T> total(values.size());
    for (int member = 0; member < members; ++member) {
      std::transform(total.begin(), total.end(), static_cast<const T*>(shared_.arrays[member]),
                     total.begin(), std::plus());
    }
    shared_.barrier.arrive_and_wait();
    std::copy(total.begin(), total.end(), values.begin());
  }

  Shared& shared_;
  int rank_;
};

}  // namespace nearflow
