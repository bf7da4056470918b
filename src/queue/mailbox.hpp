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

/// The address of a rank's worker. That of its first is the rank's own number.
inline int address_of(const World& world, int rank, int worker) {
  return rank + worker * world.size();
}

/// For the coordinator, and for a rank's only worker.
std::unique_ptr<Mailbox> rank_mailbox(const World& world);

/// Only the main thread may call MPI. So on a rank with several workers it carries their mail, from
/// the first of their thread mailboxes, until `is_over`.
void relay_mail(const World& world, Mailbox& own, const std::function<bool()>& is_over);

/// For threads of one process. Addresses are places in the result.
std::vector<std::unique_ptr<Mailbox>> thread_mailboxes(int count);

}  // namespace nearflow
