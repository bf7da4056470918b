// Training that goes on from its last checkpoint.
#include "experiment/resumable_training.hpp"

#include <fmt/format.h>

#include <fstream>

#include "io/checkpoints.hpp"
#include "io/record_file.hpp"

namespace nearflow {
namespace {

using Clock = std::chrono::steady_clock;

/// The latest changes that a cell remembers. They must fit an HDF5 attribute.
constexpr std::size_t kLongestProvenance = 100;
constexpr int kLinesInLog = 10;

std::string processor_name() {
  std::ifstream info("/proc/cpuinfo");
  for (std::string line; std::getline(info, line);) {
    if (line.starts_with("model name"))
      return line.substr(std::min(line.find(':') + 2, line.size()));
  }
  return "unknown";
}

}  // namespace

void note_environment(const Assignment& task, int step, Json& provenance) {
  Json now = task.environment;
  // Its network may have loaded more since the task began.
  if (now.contains("libraries")) now["libraries"] = task.backend->libraries();
  if (!provenance.empty()) {
    std::vector<std::string> changes;
    for (const auto& [key, value] : now.items()) {
      const Json before = provenance.back().value(key, Json());
      if (before != value)
        changes.push_back(fmt::format("{} {} (it was {})", key, dump(value), dump(before)));
    }
    if (changes.empty()) return;
    task.warn(
        fmt::format("{} resumes with {}, so its last digits may differ from an undisturbed run's",
                    task.folder.path().filename().string(), fmt::join(changes, ", ")));
    if (provenance.size() == kLongestProvenance) provenance.erase(1);
  }
  static const std::string processor = processor_name();
  now["hardware"] = processor;
  now["from_step"] = step;
  provenance.push_back(now);
}

void as_one(const World& team, const std::function<void()>& work) {
  if (team.size() == 1) return work();
  std::exception_ptr failure;
  try {
    work();
  } catch (const DeviceError&) {
    throw;
  } catch (...) {
    failure = std::current_exception();
  }
  if (!team.any(failure != nullptr)) return;
  // The member that failed reports why. To the others it is a stop.
  if (failure) std::rethrow_exception(failure);
  throw Interrupted();
}

TrainedCell train_resumably(const Assignment& task, const TrainingSettings& settings,
                            const TrainingData& data, int seed, double checkpoint_seconds,
                            int until) {
  const bool leads = task.team.rank() == 0;
  Checkpoints checkpoints(task.folder.path(), task.claim);
  std::string saved;
  std::unique_ptr<Method> method;
  as_one(task.team, [&] {
    if (leads && task.was_deferred)
      await([&] { return Checkpoints::latest_step(list_folder(task.folder.path())) > 0; });
    if (leads) saved = checkpoints.load(task.warn).value_or("");
    method = make_method(settings, data);
    method->prepare(task.executor);
  });
  saved = task.team.from_root(std::move(saved));
  task.allow_interruption(task.team.size() == 1);
  Trainer trainer(settings, data, *method, seed, *task.backend, task.team, task.executor);

  TrainingState state = trainer.initial_state();
  Json provenance = Json::array();
  if (until == 0) until = settings.steps;
  const Record last =
      saved.empty() ? Record() : decode_record(saved, kCheckpointFormat, task.folder.path());
  // A cell that has joined a halving search late may be past the rung, and begins again.
  if (!saved.empty() && last.number("step") <= until) {
    state = TrainingState::from_record(last);
    provenance = Json::parse(last.text("provenance"));
    if (leads) task.folder.write_log(fmt::format("resuming from step {}", state.step));
  }
  if (leads) note_environment(task, state.step, provenance);

  int saved_step = state.step;
  Clock::time_point saved_at = Clock::now();
  const auto save = [&] {
    if (!leads || state.step == saved_step || !task.folder.still_holds(task.claim)) return;
    Record record = state.to_record();
    record.texts["provenance"] = dump(provenance);
    checkpoints.save(record, state.step);
    saved_step = state.step;
    saved_at = Clock::now();
  };
  const auto between_steps = [&] {
    task.report_step(state.step, state.latest_loss);
    if (leads && state.step > saved_step &&
        state.step % divide_up(settings.steps, kLinesInLog) == 0)
      task.folder.write_log(fmt::format("step {} of {}: loss {:.4g}, best validation loss {:.4g}",
                                        state.step, settings.steps, state.latest_loss,
                                        state.best_loss));
    if (task.should_stop()) throw Interrupted();
    if (std::chrono::duration<double>(Clock::now() - saved_at).count() >= checkpoint_seconds)
      save();
  };
  task.use_host(task.gpu < 0);
  try {
    trainer.train(
        state, [&] { as_one(task.team, between_steps); }, until);
  } catch (const Interrupted&) {
    save();
    throw;
  }
  task.use_host(true);
  task.allow_interruption(true);
  save();
  return {{trained_model(state.best_network(), data), method->remark(state)},
          state.seconds,
          state.history(),
          trainer.diverged(state)
              ? fmt::format("training blew up at step {}; the model of step {} is scored",
                            state.step - state.bad_steps_in_a_row, state.best_step)
              : "",
          provenance};
}

}  // namespace nearflow
