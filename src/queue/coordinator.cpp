// Rank 0's loop between the scheduler, the run folder and the workers.
#include "queue/coordinator.hpp"

#include <fmt/format.h>

#include "core/error.hpp"
#include "queue/signals.hpp"

namespace nearflow {

using namespace std::chrono_literals;

Coordinator::Coordinator(const Workload& work, Heartbeat& heartbeat, Mailbox& mailbox,
                         std::vector<int> workers, bool retry_failed)
    : work_(work),
      heartbeat_(heartbeat),
      mailbox_(mailbox),
      scheduler_(work.schedule()),
      idle_(std::move(workers)),
      retry_failed_(retry_failed) {}

bool Coordinator::run() {
  Clock::time_point next_check;
  Clock::time_point next_publication;
  for (bool first = true; !running_.empty() || !(stopping_ || scheduler_.done()); first = false) {
    try {
      if (const auto message = mailbox_.receive(first ? 0 : 0.1)) handle(*message);
      if (stop_requested()) stop_workers();
      if (!stopping_ && Clock::now() >= next_check) {
        check_other_jobs();
        next_check = Clock::now() + 500ms;
      }
      read_news();
      if (first && scheduler_.settled_cells() > 0)
        progress_.line(fmt::format("resuming: {} of {} {} are over", scheduler_.settled_cells(),
                                   scheduler_.cells(), work_.noun()));
      assign_tasks();
      if (Clock::now() >= next_publication) {
        publish_progress();
        next_publication = Clock::now() + 500ms;
      }
    } catch (const std::exception& error) {
      fatal_ = error.what();
      stop_workers();
    }
  }
  for (const int worker : idle_) mailbox_.send(worker, dump({{"order", "leave"}}));
  if (!fatal_.empty()) throw StorageError(fatal_);
  return scheduler_.done();
}

bool Coordinator::settle(int id, const TaskState& state, bool announce) {
  const auto retried = retried_claims_.find(id);
  const bool failed =
      state.failed() && (retried == retried_claims_.end() || retried->second != state.claim);
  if (!state.finished && !failed) return false;
  const auto [outcome, standing] =
      failed ? std::pair("failed: " + folder(id).failure_reason(state), Standing())
             : work_.outcome(scheduler_.task(id));
  failed ? scheduler_.fail(id) : scheduler_.finish(id, standing);
  if (announce && !outcome.empty())
    progress_.line(fmt::format("[{}/{}] {}: {}", scheduler_.settled_cells(), scheduler_.cells(),
                               name(id), outcome));
  return true;
}

void Coordinator::read_news() {
  for (auto news = scheduler_.take_news(); !news.empty(); news = scheduler_.take_news()) {
    for (const int id : news) {
      if (stop_requested()) return stop_workers();
      if (scheduler_.state(id) == Scheduler::State::kFailed) continue;
      const TaskState state = folder(id).look();
      if (retry_failed_ && state.failed()) retried_claims_[id] = state.claim;
      settle(id, state, false);
    }
  }
}

void Coordinator::assign_tasks() {
  Pulse pulse(heartbeats_in(work_.root()));
  while (!stopping_ && !idle_.empty()) {
    const std::optional<int> id = scheduler_.take();
    if (!id) return;
    const TaskFolder place = folder(*id);
    const TaskState state = place.look();
    std::optional<int> claim;
    if (settle(*id, state, true)) {
      read_news();
      continue;
    }
    if (!place.holder(state, [&](const std::string& job) { return pulse.is_alive(job); })) {
      claim = place.claim(state, heartbeat_.job(), state.failed());
    }
    if (!claim) {
      elsewhere_.insert(*id);
      continue;
    }
    const Task& task = scheduler_.task(*id);
    if (task.is_cell() && !first_cell_at_) first_cell_at_ = Clock::now();
    mailbox_.send(idle_.back(), dump({{"order", "work"},
                                      {"system", task.system},
                                      {"study", task.study},
                                      {"candidate", task.candidate},
                                      {"seed", task.seed},
                                      {"rung", task.rung},
                                      {"has_truth", scheduler_.has_truth(task.system)},
                                      {"was_deferred", deferred_.contains(*id)},
                                      {"claim", *claim}}));
    running_[idle_.back()] = {*id, {}};
    idle_.pop_back();
  }
}

void Coordinator::check_other_jobs() {
  // Every job of an array does this, so each looks at only a few tasks in turn.
  constexpr std::size_t kMostLooks = 4;
  if (idle_.empty()) return;
  Pulse pulse(heartbeats_in(work_.root()));
  for (std::size_t looks = std::min(kMostLooks, elsewhere_.size()); looks > 0; --looks) {
    const auto next = elsewhere_.upper_bound(last_look_);
    const int id = last_look_ = next == elsewhere_.end() ? *elsewhere_.begin() : *next;
    const TaskFolder place = folder(id);
    const TaskState state = place.look();
    const bool is_over = settle(id, state, true);
    if (!is_over &&
        place.holder(state, [&](const std::string& job) { return pulse.is_alive(job); }))
      continue;
    if (!is_over) scheduler_.put_back(id);
    elsewhere_.erase(id);
    // News costs no look, so that a job soon catches up with many tasks that are over.
    if (looks <= elsewhere_.size()) ++looks;
  }
}

void Coordinator::handle(const World::Message& message) {
  const Json content = Json::parse(message.text);
  Running& running = running_.at(message.sender);
  if (content.contains("warning"))
    progress_.line("warning: " + content["warning"].get<std::string>());
  if (content.contains("step")) {
    running.step = content["step"];
    running.loss = number_or_nan(content["loss"]);
    if (!running.first_step) running.first_step = running.step;
  }
  if (!content.contains("ended")) return;
  const int id = running.task;
  const bool is_deferred = content.contains("deferred");
  if (!content.contains("interrupted"))
    own_cost_ += (is_deferred ? cost_of_steps(id, running.step) : scheduler_.task(id).cost) -
                 cost_of_steps(id, running.first_step.value_or(0));
  running_.erase(message.sender);
  idle_.push_back(message.sender);
  if (content.contains("fatal")) fatal_ = content["fatal"];
  if (content.contains("fatal") || content.contains("signalled")) stop_workers();
  if (is_deferred) return scheduler_.defer(*deferred_.insert(id).first);
  // The folder has the last word. A shared file system may show a result only after a while.
  if (!settle(id, folder(id).look(), true)) elsewhere_.insert(id);
}

void Coordinator::stop_workers() {
  if (std::exchange(stopping_, true)) return;
  for (const auto& entry : running_) mailbox_.send(entry.first, dump({{"order", "stop"}}));
}

void Coordinator::publish_progress() {
  double total = 0;
  double left = 0;
  for (int id = 0; id < scheduler_.size(); ++id) {
    total += scheduler_.task(id).cost;
    if (scheduler_.state(id) < Scheduler::State::kFinished) left += scheduler_.task(id).cost;
  }
  double done = own_cost_;
  Json steps = Json::object();
  Json losses = Json::object();
  for (const auto& [worker, running] : running_) {
    steps[name(running.task)] = running.step;
    losses[name(running.task)] = running.loss;
    left -= cost_of_steps(running.task, running.step);
    done += cost_of_steps(running.task, running.step - running.first_step.value_or(0));
  }
  const double seconds =
      std::chrono::duration<double>(Clock::now() - first_cell_at_.value_or(Clock::now())).count();
  const double rate = seconds > 1 ? done / seconds : 0;
  heartbeat_.report({{"rate", rate}, {"steps", steps}, {"losses", losses}});

  // Other jobs are taken to be as quick for each task as this one.
  const double all_rate = running_.empty()
                              ? 0
                              : rate * static_cast<double>(running_.size() + elsewhere_.size()) /
                                    static_cast<double>(running_.size());
  const std::string others =
      elsewhere_.empty() ? "" : fmt::format(", {} with other jobs", elsewhere_.size());
  progress_.show(1 - left / total,
                 fmt::format("{}/{} {}, {} running{}", scheduler_.settled_cells(),
                             scheduler_.cells(), work_.noun(), running_.size(), others),
                 all_rate > 0 ? std::optional(left / all_rate) : std::nullopt);
}

}  // namespace nearflow
