// Carries messages between the coordinator, at address 0, and its workers.
#include "queue/mailbox.hpp"

#include <condition_variable>
#include <deque>
#include <mutex>

namespace nearflow {
namespace {

using Seconds = std::chrono::duration<double>;

/// Between ranks, a message starts with the number of the worker at its far end from rank 0.
std::string with_worker(int worker, const std::string& text) {
  return std::string(1, static_cast<char>(worker)) + text;
}

class RankMailbox : public Mailbox {
 public:
  explicit RankMailbox(const World& world) : world_(world) {}
  void send(int receiver, const std::string& text) override {
    world_.send(receiver % world_.size(), with_worker(receiver / world_.size(), text));
  }
  std::optional<World::Message> receive(double patience_seconds) override {
    const auto message = world_.receive(Seconds(patience_seconds));
    if (!message) return {};
    return World::Message{address_of(world_, message->sender, message->text[0]),
                          message->text.substr(1)};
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

void relay_mail(const World& world, Mailbox& own, const std::function<bool()>& is_over) {
  while (!is_over()) {
    while (const auto order = world.receive(Seconds(0)))
      own.send(1 + order->text[0], order->text.substr(1));
    if (const auto news = own.receive(0.01))
      world.send(0, with_worker(news->sender - 1, news->text));
  }
}

std::vector<std::unique_ptr<Mailbox>> thread_mailboxes(int count) {
  const auto queues = std::make_shared<std::vector<Queue>>(count);
  std::vector<std::unique_ptr<Mailbox>> boxes(count);
  for (int address = 0; address < count; ++address)
    boxes[address] = std::make_unique<ThreadMailbox>(queues, address);
  return boxes;
}

}  // namespace nearflow
