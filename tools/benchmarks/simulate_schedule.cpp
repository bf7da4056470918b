// Plays the real scheduler on the paper's grid, against the bound that no schedule can beat.
//   simulate_schedule TIMES.json
// The file gives seconds by cell id, for each system's name and each cell of the first seed. The
// scheduler sees only its own estimates, and winners are drawn at random.
#include <fmt/format.h>

#include <queue>

#include "core/random.hpp"
#include "core/statistics.hpp"
#include "experiment/sweep.hpp"

namespace nearflow {
namespace {

/// The time taken, and the larger of the work per worker and the longest chain of tasks.
std::pair<double, double> simulate(const Plan& plan, const Json& times, int workers,
                                   Random random) {
  Scheduler scheduler = Sweep(RunFolder("."), plan, nullptr, "cpu", 0).schedule();
  const auto seconds = [&](const Task& task) -> double {
    if (task.study == Task::kData) return 0;
    if (task.is_truth()) return times.at(std::next(plan.systems.begin(), task.system)->first);
    return times.at(plan.studies[task.study].cell_id(task.candidate, 0));
  };
  std::priority_queue<std::pair<double, int>, std::vector<std::pair<double, int>>, std::greater<>>
      running;
  std::vector<double> search_times(plan.studies.size());
  std::set<int> trained;
  double now = 0;
  double work = 0;
  double chain = 0;
  while (!scheduler.done()) {
    for (std::optional<int> id; std::ssize(running) < workers && (id = scheduler.take());) {
      const Task& task = scheduler.task(*id);
      // A deferred cell has spent all its time, though some of that belongs after the truth.
      running.emplace(now + (trained.contains(*id) ? 0 : seconds(task)), *id);
      if (trained.contains(*id)) continue;
      work += seconds(task);
      if (!task.is_cell()) continue;
      const bool waited = task.seed > 0 && plan.studies[task.study].candidates() > 1;
      chain = std::max(chain, (waited ? search_times[task.study] : 0) + seconds(task));
      if (task.seed == 0)
        search_times[task.study] = std::max(search_times[task.study], seconds(task));
    }
    now = running.top().first;
    const int id = running.top().second;
    running.pop();
    if (scheduler.task(id).is_cell() && !scheduler.has_truth(scheduler.task(id).system)) {
      trained.insert(id);
      scheduler.defer(id);
    } else {
      scheduler.finish(id, {random.uniform()});
    }
  }
  return {now, std::max(chain, work / workers)};
}

}  // namespace
}  // namespace nearflow

int main(int argc, char** argv) try {
  const nearflow::Plan plan = nearflow::Job(nearflow::find_file("jobs/paper.toml"), {}).plan();
  const nearflow::Json times = nearflow::read_json(argv[argc - 1]).value();
  fmt::print(
      "| Workers | Hours | Over the lower bound, mean | Worst of 20 |\n| --- | --- | --- | --- "
      "|\n");
  for (const int workers : {2, 16, 64, 512}) {
    std::vector<double> hours;
    std::vector<double> ratios;
    for (std::uint32_t draw = 0; draw < 20; ++draw) {
      const auto [taken, bound] =
          nearflow::simulate(plan, times, workers, {draw, nearflow::Purpose::kSelfCheck});
      hours.push_back(taken / 3600);
      ratios.push_back(taken / bound);
    }
    fmt::print("| {} | {:.2f} | {:.3f} | {:.3f} |\n", workers, nearflow::mean(hours),
               nearflow::mean(ratios), *std::max_element(ratios.begin(), ratios.end()));
  }
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
