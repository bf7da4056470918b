// The ranks of a run, and the messages between them.
#pragma once

#include <chrono>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "kernels/team.hpp"

namespace nearflow {

inline constexpr const char* kNoMpi =
    "several ranks need MPI, and this build has none: build with -DNEARFLOW_MPI=ON";

/// A set of MPI ranks. This class is one process alone. Whatever may wait long sleeps as it waits,
/// since MPI's own waiting spins a core.
class World : public Team {
 public:
  /// Starts MPI if a launcher started this process. Throws InputError for several ranks in a build
  /// without MPI.
  static std::unique_ptr<World> join();
  /// The version of the MPI library, without starting it. Empty in a build without one.
  static std::string mpi_version();

  /// Points to an MPI_Comm, or is null.
  virtual const void* communicator() const { return nullptr; }
  /// The ranks that give the same colour.
  virtual std::unique_ptr<World> split(int /*colour*/) const { return std::make_unique<World>(); }

  virtual void barrier() const {}
  /// Rank 0's text.
  std::string from_root(std::string text) const;
  /// Runs `work` on rank 0, and gives all its answer. If it throws, all ranks throw: rank 0 its own
  /// exception, and the others a plain one with the same message.
  std::string on_root(const std::function<std::string()>& work) const;
  /// Every rank's text.
  virtual std::vector<std::string> from_all(const std::string& text) const { return {text}; }

  struct Message {
    int sender;
    std::string text;
  };
  virtual void send(int /*receiver*/, const std::string& /*text*/) const {}
  virtual std::optional<Message> receive(std::chrono::duration<double> /*patience*/) const {
    return {};
  }

  /// Ends every rank. For a failure that would leave the others waiting.
  virtual void abort(int exit_code) const { std::_Exit(exit_code); }
};

/// Throws InputError if srun has started several tasks, and each has found itself alone.
void refuse_if_split(const World& world);

}  // namespace nearflow
