// Times the host's part in a GPU's training step. Two trainers wait for kernels that only pretend
// to take 0.6 ms, beside no scorers and beside two.
#include <fmt/format.h>

#include <thread>

#include "kernels/cuda/device.hpp"
#include "train/adabelief.hpp"
#include "train/trial.hpp"

namespace nearflow {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

/// The mean milliseconds of a step, with the optimiser's update of the paper's network.
double train(int steps) {
  cuda::Device device(0);
  const std::vector<double> gradient(NetworkShape{3}.parameter_count(), 1.0);
  AdaBelief optimiser(gradient.size());
  const auto began = Clock::now();
  for (int step = 0; step < steps; ++step) {
    device.begin();
    device.stream()->busy_until = Clock::now() + 600us;
    device.wait();
    optimiser.direction(gradient, {0.9, 0.999, 1e-16});
  }
  return std::chrono::duration<double, std::milli>(Clock::now() - began).count() / steps;
}

void score(const std::stop_token& stop) {
  const auto backend = make_cpu_backend(Executor());
  const Trial trial({3}, "vanilla", 1);
  while (!stop.stop_requested()) backend->rollout(trial.network, trial.data, {20, 0.5, {}});
}

}  // namespace
}  // namespace nearflow

int main() {
  fmt::print("| Scorers | ms for a pretend step of 0.6 ms |\n| --- | --- |\n");
  for (const int count : {0, 2}) {
    std::vector<std::jthread> scorers(count);
    for (std::jthread& scorer : scorers) scorer = std::jthread(nearflow::score);
    double times[2] = {};
    std::jthread other([&] { times[1] = nearflow::train(3000); });
    times[0] = nearflow::train(3000);
    other.join();
    fmt::print("| {} | {:.2f} |\n", count, (times[0] + times[1]) / 2);
  }
}
