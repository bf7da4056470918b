// `nearflow run` with cells that take no time, for testing and timing the sweep machinery.
//   instant_sweep JOB DIR [crash=SEED] [throw=SEED] [sleep=SECONDS] [threads=N] [retry=1]
#include <csignal>
#include <thread>

#include "experiment/job.hpp"
#include "experiment/survey.hpp"
#include "io/record_file.hpp"
#include "queue/queue.hpp"
#include "queue/signals.hpp"

namespace nearflow {
namespace {

class InstantLab : public Lab {
 public:
  void prepare_system(const Assignment& task) override {
    task.folder.commit(encode_record({}, kSystemFormat));
  }

  void run_cell(const Assignment& task) override {
    if (task.seed == options.at("crash")) std::raise(SIGSEGV);
    if (task.seed == options.at("throw")) throw std::runtime_error("=thrown, \"on purpose\"");
    std::this_thread::sleep_for(std::chrono::duration<double>(options.at("sleep")));
    Json summary{{"status", "done"}, {"train_seconds", 0}, {"lyapunov", {0}}};
    for (const std::string& name : score_names()) summary[name] = task.seed;
    // The two rules of selection disagree: one picks the first candidate, and one the last.
    summary["sinkhorn"] = task.candidate;
    summary["sinkhorn_noisy"] = -task.candidate;
    Record contents;
    contents.put("scores/ragged", std::vector<double>(1 + task.seed % 3, task.seed));
    task.run.commit_cell(task.cell_id(), contents, summary);
  }

  std::map<std::string, double> options{
      {"crash", -1}, {"throw", -1}, {"sleep", 0}, {"threads", 1}, {"retry", 0}};
};

int run(const std::vector<std::string>& arguments) {
  catch_stop_signals();
  const auto world = World::join();
  InstantLab lab;
  for (const std::string& option : std::span(arguments).subspan(3)) {
    lab.options.at(option.substr(0, option.find('='))) =
        std::stod(option.substr(option.find('=') + 1));
  }
  SweepOptions options{"cpu", static_cast<int>(lab.options["threads"])};
  options.retry_failed = lab.options["retry"] != 0;
  return run_sweep(RunFolder(arguments[2]), Job(arguments[1], {}).plan(), options, lab, *world)
             ? 0
             : 75;
}

}  // namespace
}  // namespace nearflow

int main(int argc, char** argv) { return nearflow::run({argv, argv + argc}); }
