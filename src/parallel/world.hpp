#pragma once

#include <mpi.h>

#include <chrono>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "kernels/team.hpp"

namespace nearflow {

/// A set of MPI ranks, or one process without MPI. Whatever may wait long sleeps as it waits,
/// since MPI's own waiting spins a core.
class World : public Team {
 public:
  World() = default;
  /// Starts MPI if a launcher started this process. Otherwise the process is alone.
  static std::unique_ptr<World> join();
  ~World() override;
  World(const World&) = delete;
  World& operator=(const World&) = delete;

  int rank() const override { return rank_; }
  int size() const override { return size_; }
  void sum(std::span<double> values) const override;
  void merge(std::span<float> values) const override;
  void broadcast(std::span<char> bytes) const override;

  /// MPI_COMM_NULL without MPI.
  MPI_Comm communicator() const { return communicator_; }
  /// The ranks that give the same colour.
  std::unique_ptr<World> split(int colour) const;

  void barrier() const;
  /// Rank 0's text.
  std::string from_root(std::string text) const;
  /// Runs `work` on rank 0, and gives all its answer. If it throws, all ranks throw: rank 0 its own
  /// exception, and the others a plain one with the same message.
  std::string on_root(const std::function<std::string()>& work) const;
  /// Every rank's text.
  std::vector<std::string> from_all(const std::string& text) const;

  struct Message {
    int sender;
    std::string text;
  };
  void send(int receiver, const std::string& text) const;
  std::optional<Message> receive(std::chrono::duration<double> patience) const;

  /// Ends every rank. For a failure that would leave the others waiting.
  [[noreturn]] void abort(int exit_code) const;

 private:
  explicit World(MPI_Comm communicator);

  MPI_Comm communicator_ = MPI_COMM_NULL;
  int rank_ = 0;
  int size_ = 1;
};

}  // namespace nearflow
