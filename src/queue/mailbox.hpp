// Carries messages between the coordinator, at address 0, and its workers.
#pragma once

#include <memory>
#include <vector>

#include "parallel/world.hpp"

namespace nearflow {

class Mailbox {
 public:
  virtual ~Mailbox() = default;
  virtual void send(int receiver, const std::string& text) = 0;
  virtual std::optional<World::Message> receive(double patience_seconds) = 0;
};

/// Addresses are ranks.
std::unique_ptr<Mailbox> rank_mailbox(const World& world);

/// For threads of one process. Addresses are places in the result.
std::vector<std::unique_ptr<Mailbox>> thread_mailboxes(int count);

}  // namespace nearflow
