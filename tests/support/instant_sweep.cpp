// `nearflow run` with cells that take no time, for testing and timing the sweep machinery.
//   instant_sweep JOB DIR [crash=SEED] [throw=SEED] [sleep=SECONDS] [threads=N] [retry=1]
//   [streams=N]
#include <csignal>
#include <thread>

#include "experiment/survey.hpp"
#include "experiment/sweep.hpp"
#include "io/record_file.hpp"
#include "queue/queue.hpp"
#include "queue/signals.hpp"

namespace nearflow {
namespace {

class InstantSweep : public Sweep {
 public:
  using Sweep::Sweep;

  void run(const Assignment& task) const override {
    if (!task.is_cell()) return task.folder.commit(encode_record({}, kSystemFormat));
    if (seed(task) == options.at("crash")) std::raise(SIGSEGV);
    if (seed(task) == options.at("throw")) throw std::runtime_error("=thrown, \"on purpose\"");
    std::this_thread::sleep_for(std::chrono::duration<double>(options.at("sleep")));
    Json summary{{"status", "done"}, {"train_seconds", 0}, {"lyapunov", {0}}};
    for (const Metric& metric : metrics()) summary[metric.name] = seed(task);
    // The two rules of selection disagree: one picks the first candidate, and one the last.
    summary["sinkhorn"] = task.candidate;
    summary["sinkhorn_noisy"] = -task.candidate;
    Record contents;
    contents.put("scores/ragged", std::vector<double>(1 + seed(task) % 3, seed(task)));
    RunFolder::commit_cell(task.folder, contents, summary);
  }

  Device take_device(WorkerSlot slot, const Executor& executor) const override {
    Device device = Sweep::take_device(slot, executor);
    device.workers = static_cast<int>(options.at("streams"));
    return device;
  }

  std::map<std::string, double> options{{"streams", 0}, {"crash", -1},  {"throw", -1},
                                        {"sleep", 0},   {"threads", 1}, {"retry", 0}};
};

int run(const std::vector<std::string>& arguments) {
  catch_stop_signals();
  const auto world = World::join();
  const RunFolder folder(arguments[2]);
  Job job(arguments[1], {});
  job.fit_into(folder);
  InstantSweep sweep(folder, job.plan(), &job, "cpu", 0);
  for (const std::string& option : std::span(arguments).subspan(3)) {
    sweep.options.at(option.substr(0, option.find('='))) =
        std::stod(option.substr(option.find('=') + 1));
  }
  QueueOptions options{static_cast<int>(sweep.options["threads"])};
  options.retry_failed = sweep.options["retry"] != 0;
  return run_queue(sweep, options, *world) ? 0 : 75;
}

}  // namespace
}  // namespace nearflow

int main(int argc, char** argv) { return nearflow::run({argv, argv + argc}); }
