// A worker's loop: it takes a task, runs it, and reports.
#include "queue/worker.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include "core/error.hpp"
#include "core/version.hpp"
#include "queue/signals.hpp"

namespace nearflow {

using namespace std::chrono_literals;

Worker::Worker(const World& team, Mailbox& mailbox, ThreadBudget& budget, const Workload& work,
               WorkerSlot slot)
    : team_(team),
      mailbox_(mailbox),
      budget_(budget),
      executor_([this] { return budget_.share(task_ != nullptr && task_->is_truth()); },
                [this] { return task_ != nullptr && interruptible_ && should_stop(); }),
      work_(work),
      slot_(slot.index),
      device_(work.take_device(slot, executor_)) {}

Json Worker::environment() const {
  Json own{{"version", version()},
           {"commit", commit()},
           {"backend", device_.name},
           {"variant", device_.variant},
           {"ranks_per_cell", team_.size()}};
  if (const std::string loaded = device_.libraries(); !loaded.empty()) own["libraries"] = loaded;
  return own;
}

void Worker::tell(const Json& message) {
  if (team_.rank() == 0) mailbox_.send(0, dump(message));
}

Json Worker::next_order() {
  std::string text;
  while (team_.rank() == 0 && text.empty()) {
    const auto message = mailbox_.receive(3600);
    // A stop that crossed with the end of a task is of no more use.
    if (message && Json::parse(message->text).at("order") != "stop") text = message->text;
  }
  return Json::parse(team_.from_root(text));
}

bool Worker::should_stop() {
  if (std::this_thread::get_id() == own_thread_ && team_.rank() == 0 &&
      Clock::now() >= next_mail_check_) {
    next_mail_check_ = Clock::now() + 20ms;
    // A busy worker is sent nothing but a stop.
    if (mailbox_.receive(0)) told_to_stop_ = true;
    if (Clock::now() >= next_claim_check_) {
      next_claim_check_ = Clock::now() + 2s;
      lost_claim_ = !task_->folder.still_holds(task_->claim);
    }
  }
  return stop_requested() || told_to_stop_ || lost_claim_;
}

void Worker::use_host(bool uses) {
  if (std::exchange(uses_host_, uses) == uses) return;
  budget_.busy_workers += uses ? 1 : -1;
  if (task_->is_truth()) budget_.truths += uses ? 1 : -1;
}

void Worker::report_step(int step, double loss) {
  if (Clock::now() < next_report_) return;
  next_report_ = Clock::now() + 500ms;
  tell({{"step", step}, {"loss", loss}});
}

void Worker::serve() {
  own_thread_ = std::this_thread::get_id();
  for (Json order = next_order(); order.at("order") == "work"; order = next_order()) {
    const Task ordered{order.at("system"), order.at("study"), order.at("candidate"),
                       order.at("seed"), order.at("rung")};
    const TaskFolder folder = work_.folder(ordered);
    const auto warn = [&](const std::string& text) {
      folder.write_log("warning: " + text);
      tell({{"warning", text}});
    };
    const Assignment task{ordered,
                          folder,
                          order.at("claim"),
                          order.at("has_truth"),
                          team_,
                          device_.backend.get(),
                          executor_,
                          slot_,
                          device_.gpu,
                          environment(),
                          [this] { return should_stop(); },
                          [this](bool allowed) { interruptible_ = allowed; },
                          [this](bool uses) { use_host(uses); },
                          [this](int step, double loss) { report_step(step, loss); },
                          warn,
                          order.at("was_deferred")};
    task_ = &task;
    interruptible_ = true;
    lost_claim_ = false;
    next_report_ = {};
    use_host(true);
    const Json ending = perform(task);
    use_host(false);
    task_ = nullptr;
    tell(ending);
  }
}

Json Worker::perform(const Assignment& task) {
  const bool leads = team_.rank() == 0;
  const CrashMarker marker(task.folder.crash_note(task.claim));
  if (leads)
    task.folder.write_log(fmt::format("claim {} on {}, process {}, with {}", task.claim,
                                      host_name(), getpid(), dump(task.environment)));
  Json mine = Json::object();
  try {
    // Making the claim has brought a shared file system's view of the folder up to date.
    if (!team_.any(leads && task.folder.look().finished)) work_.run(task);
  } catch (const Interrupted&) {
    mine["interrupted"] = true;
  } catch (const Deferred&) {
    mine["deferred"] = true;
  } catch (const StorageError& error) {
    mine["fatal"] = error.what();
  } catch (const DeviceError& error) {
    marker.die(error.what());
  } catch (const std::bad_alloc&) {
    // The rest of a team would wait for this member for ever.
    if (team_.size() > 1) marker.die("out of memory");
    mine["failure"] = "out of memory";
  } catch (const std::exception& error) {
    mine["failure"] = error.what();
  }
  if (stop_requested()) mine["signalled"] = true;

  Json ending{{"ended", true}};
  for (const std::string& member : team_.from_all(dump(mine))) ending.update(Json::parse(member));
  if (!leads) return ending;
  // Whoever took the task over may have removed this worker's files. That is no fault of the disk.
  if (!task.folder.still_holds(task.claim)) ending.erase("fatal");
  try {
    if (ending.contains("failure")) task.folder.fail(task.claim, ending["failure"]);
  } catch (const StorageError& error) {
    ending["fatal"] = error.what();
  }
  const bool cut_short =
      ending.contains("interrupted") || ending.contains("fatal") || ending.contains("deferred");
  if (ending.contains("failure")) return ending;
  const char* cause = ending.contains("deferred") ? "waiting for the true statistics" : "stopped";
  task.folder.write_log(cut_short ? ending.value("fatal", cause) : "finished");
  task.folder.release(task.claim, !cut_short);
  return ending;
}

}  // namespace nearflow
