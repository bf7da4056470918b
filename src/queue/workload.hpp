// What the queue needs to know of the work that it hands out.
#pragma once

#include "core/executor.hpp"
#include "parallel/world.hpp"
#include "queue/heartbeat.hpp"
#include "queue/scheduler.hpp"
#include "queue/task_folder.hpp"

namespace nearflow {

class Backend;

/// Where a worker stands among the workers of its host.
struct WorkerSlot {
  int index = 0;
  int team_members = 1;  ///< Of its own team, on this host.
  int team_size = 1;
  bool has_host = false;  ///< Whether its process is the only one, and may use every GPU.
};

/// What one worker computes on.
struct Device {
  std::shared_ptr<Backend> backend;
  std::string name, variant;
  std::string reason;  ///< Why it was chosen.
  std::function<std::string()> libraries = [] { return std::string(); };
  /// Every member of a team calls it before any task. Throws if they cannot work together.
  std::function<void(const Team&)> join = [](const Team& /*team*/) {};
  int gpu = -1;     ///< Its number, if it is one.
  int workers = 0;  ///< That the process should have, if that does not go by its cores.
};

/// Unwinds a cell that can go no further until its system's truth is there.
struct Deferred {};

/// A claimed task, as the worker that runs it sees it.
struct Assignment : Task {
  TaskFolder folder;
  int claim;
  bool has_truth;  ///< Whether that of its system was finished when it was handed out.
  const World& team;
  Backend* backend;
  const Executor& executor;
  int slot, gpu;     ///< The worker's number on its host, and that of its GPU or -1.
  Json environment;  ///< What decides the bits of a result.

  /// Whether to stop, because of a signal, the coordinator or a lost claim.
  std::function<bool()> should_stop;
  /// While false, the executor does not throw Interrupted, so that a team stays in step.
  std::function<void(bool)> allow_interruption;
  /// While false, the worker mostly waits for its GPU, and leaves its threads to the others.
  std::function<void(bool)> use_host;
  std::function<void(int step, double loss)> report_step;
  std::function<void(const std::string&)> warn;
  bool was_deferred = false;  ///< Perhaps by a worker on another host.
};

/// Several threads may share one.
class Workload {
 public:
  virtual ~Workload() = default;

  /// What its tasks are called in messages.
  virtual const char* noun() const { return "cells"; }
  virtual Path root() const = 0;
  virtual Scheduler schedule() const = 0;
  /// Its name is the task's.
  virtual TaskFolder folder(const Task& task) const = 0;
  /// The part of a task's cost that `steps` of it make up.
  virtual double cost_of_steps(const Task& task, int steps) const = 0;
  /// Of a finished task: a few words if it is worth a line, and how it stands in a search.
  virtual std::pair<std::string, Standing> outcome(const Task& task) const = 0;

  /// Throws InputError if there is none.
  virtual Device take_device(WorkerSlot slot, const Executor& executor) const = 0;
  /// Rank 0 makes the folder ready, before any task runs.
  virtual void open() const = 0;
  /// Every member of a team calls it. It commits a result, or throws: Interrupted after a
  /// checkpoint, Deferred, or whatever made the task fail.
  virtual void run(const Assignment& task) const = 0;
  /// Every rank calls it once all tasks are settled, rank 0 with its heartbeat. False after a stop.
  virtual bool gather(const Heartbeat* heartbeat, const World& world) const = 0;
};

}  // namespace nearflow
