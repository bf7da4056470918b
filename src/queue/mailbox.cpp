#include "queue/mailbox.hpp"

#include <condition_variable>
#include <deque>
#include <mutex>

namespace nearflow {
namespace {

using Seconds = std::chrono::duration<double>;

class RankMailbox : public Mailbox {
 public:
  explicit RankMailbox(const World& world) : world_(world) {}
  void send(int receiver, const std::string& text) override { world_.send(receiver, text); }
  std::optional<World::Message> receive(double patience_seconds) override {
    return world_.receive(Seconds(patience_seconds));
  }

 private:
  const World& world_;
};

struct Queue {
  std::mutex mutex;
  std::condition_variable filled;
  std::deque<World::Message> messages;
};

class ThreadMailbox : public Mailbox {
 public:
  ThreadMailbox(std::shared_ptr<std::vector<Queue>> queues, int address)
      : queues_(std::move(queues)), address_(address) {}

  void send(int receiver, const std::string& text) override {
    Queue& queue = (*queues_)[receiver];
    const std::lock_guard lock(queue.mutex);
    queue.messages.push_back({address_, text});
    queue.filled.notify_one();
  }

  std::optional<World::Message> receive(double patience_seconds) override {
    Queue& queue = (*queues_)[address_];
    std::unique_lock lock(queue.mutex);
    if (patience_seconds > 0)
      queue.filled.wait_for(lock, Seconds(patience_seconds),
                            [&] { return !queue.messages.empty(); });
    if (queue.messages.empty()) return {};
    World::Message message = std::move(queue.messages.front());
    queue.messages.pop_front();
    return message;
  }

 private:
  std::shared_ptr<std::vector<Queue>> queues_;
  int address_;
};

}  // namespace

std::unique_ptr<Mailbox> rank_mailbox(const World& world) {
  return std::make_unique<RankMailbox>(world);
}

std::vector<std::unique_ptr<Mailbox>> thread_mailboxes(int count) {
  const auto queues = std::make_shared<std::vector<Queue>>(count);
  std::vector<std::unique_ptr<Mailbox>> boxes(count);
  for (int address = 0; address < count; ++address)
    boxes[address] = std::make_unique<ThreadMailbox>(queues, address);
  return boxes;
}

}  // namespace nearflow
