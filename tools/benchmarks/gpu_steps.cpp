// Times a step of each method on each system of a finished run folder, for the bundle's check.
//   gpu_steps RUN_FOLDER
// Each line has a system, a method, and milliseconds: on GPU 0 alone, for each of four cells that
// share it, and on one core. The problem of that step goes to RUN_FOLDER/SYSTEM-METHOD.h5.
#include <fmt/format.h>

#include "kernels/cuda/gpu.hpp"
#include "tools/benchmarks/timed_cell.hpp"

namespace nearflow {
namespace {

constexpr int kCellsAtOnce = 4;
constexpr double kSeconds = 0.5;

void time_study(const RunFolder& folder, const Study& study, const TimedCell& cell,
                const Path& out) {
  const auto method = make_method(cell.config.train, cell.data);
  method->prepare(Executor(available_cores()));
  const Executor one;
  std::vector<std::unique_ptr<Stepper>> cells(kCellsAtOnce);
  for (auto& own : cells) {
    own = std::make_unique<Stepper>(cell, *method, cuda::make_backend(0, one), one);
    own->step();
  }
  const double alone = median_seconds(kSeconds, [&] { cells[0]->step(); });
  // As many steps for each, so that all four are at work for nearly all of the time.
  const int steps = 1 + static_cast<int>(kSeconds / alone / kCellsAtOnce);
  const double together = median_seconds(kSeconds, [&] {
    Executor(kCellsAtOnce).for_each(kCellsAtOnce, [&](int i) {
      for (int step = 0; step < steps; ++step) cells[i]->step();
    });
  });
  Stepper on_cpu(cell, *method, make_cpu_backend(one), one);
  const double core = median_seconds(kSeconds, [&] { on_cpu.step(); });
  const std::string system = folder.system(study.system).path().filename();
  // JAX has no loss over patches here.
  if (method->loss().patch == 0)
    cells[0]->write_problem(out / fmt::format("{}-{}.h5", system, study.method));
  fmt::print("{} {} {:.3g} {:.3g} {:.3g}\n", system, study.method, 1e3 * alone,
             1e3 * together / steps / kCellsAtOnce, 1e3 * core);
  std::fflush(stdout);
}

}  // namespace
}  // namespace nearflow

int main(int argc, char** argv) try {
  using namespace nearflow;
  if (argc != 2) throw InputError("usage: gpu_steps RUN_FOLDER");
  const RunFolder folder(argv[1]);
  const Plan plan = folder.plan();
  for (const Study& study : plan.studies) {
    // The others' steps are Vanilla's, or they have none.
    if (study.method != "shadowing" && study.has_checkpoints())
      time_study(folder, study, {folder, study, plan.cell_settings(study, 0)}, argv[1]);
  }
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
