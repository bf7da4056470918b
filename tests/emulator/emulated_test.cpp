// The CUDA back end's own kernels and host code, on the emulator.
#include <fmt/format.h>

#include "emulator/emulator.hpp"
#include "experiment/backends.hpp"
#include "experiment/survey.hpp"
#include "experiment/sweep.hpp"
#include "kernels/backend_suite.hpp"
#include "kernels/cuda/device.hpp"
#include "kernels/cuda/gpu.hpp"
#include "queue/queue.hpp"
#include "support/helpers.hpp"
#include "support/thread_team.hpp"

namespace nearflow {
namespace {

using emulator::controls;
using emulator::Order;

TestedBackend in_order(const std::string& name, Order order) {
  const auto make = [order](int rank) {
    controls.order = order;
    return cuda::make_backend(rank, Executor());
  };
  return {name, make, [] { controls = {}; }};
}

INSTANTIATE_TEST_SUITE_P(Emulated, BackendSuite,
                         testing::Values(in_order("ascending", Order::kAscending),
                                         in_order("descending", Order::kDescending),
                                         in_order("shuffled", Order::kShuffled)),
                         testing::PrintToStringParamName());

class Emulator : public testing::Test {
 protected:
  void TearDown() override {
    controls = {};
    cuda::has_hung() = false;
    unsetenv("NEARFLOW_GPU_TIMEOUT");
    unsetenv("NEARFLOW_NCCL_ALLREDUCE");
  }

  /// The GPU is ten times as slow with a wide network.
  BackendChooser chooser(const char* name, double gpu_seconds = 1,
                         const std::vector<StepShape>& steps = {}) const {
    return {name, folder_.path, [=] { return steps; },
            [=](Backend& backend, const StepShape& step) {
              return backend.name() == "cuda" ? gpu_seconds * (step.network.width > 64 ? 10 : 1)
                                              : 2;
            }};
  }

  const TemporaryFolder folder_;
};

/// Gradients that between them pass every barrier, or nothing if the GPU fails.
std::vector<double> small_gradients() {
  std::vector<double> all;
  try {
    const auto backend = cuda::make_backend(0, Executor());
    for (const auto& [method, width] :
         {std::pair("dyslim", 40), {"dyslim", 8}, {"neighborhood", 40}, {"vanilla", 68}}) {
      Trial trial({2, width, 2}, method, method[0] == 'd' ? 70 : 1, 20);
      trial.spec.horizon = width == 8 ? 10 : 1;
      trial.spec.tolerances = {1e-4, 1e-4, 20};
      const std::vector<double> gradient =
          trial.objective(*backend)->gradient(trial.network, trial.batch).sum;
      all.insert(all.end(), gradient.begin(), gradient.end());
    }
  } catch (const DeviceError&) {
    return {};
  }
  return all;
}

TEST_F(Emulator, TheOrderOfThreadsChangesNoBitUntilABarrierIsRemoved) {
  std::set<std::string> barriers;
  controls.seen_barriers = &barriers;
  const std::vector<double> expected = small_gradients();
  controls = {};
  const auto some_order_differs = [&] {
    return std::ranges::any_of(std::array{Order::kAscending, Order::kDescending, Order::kShuffled},
                               [&](Order order) {
                                 controls.order = order;
                                 return small_gradients() != expected;
                               });
  };
  EXPECT_FALSE(some_order_differs());
  EXPECT_GE(barriers.size(), 18);
  std::erase_if(barriers, [&](const std::string& barrier) {
    controls.removed_barrier = barrier;
    return some_order_differs();
  });
  // One keeps two additions to the same place apart, and a fiber is never stopped within one.
  EXPECT_THAT(barriers, testing::ElementsAre(HasSubstr("fused.cuh")));
}

TEST_F(Emulator, AGradientTakesAFewLaunchesAndOneWait) {
  const auto backend = cuda::make_backend(0, Executor());
  for (const auto& [method, most] :
       {std::pair("vanilla", 6), {"neighborhood", 8}, {"dyslim", 10}}) {
    const Trial trial({3}, method, 2, 3);
    const auto objective = trial.objective(*backend);
    emulator::launches = emulator::waits = emulator::products = 0;
    objective->gradient(trial.network, trial.batch);
    EXPECT_THAT((std::array<int, 3>{emulator::launches, emulator::waits, emulator::products}),
                testing::ElementsAre(most, 1, 0));
  }
}

TEST_F(Emulator, SoDoesARingsAndOneThatIsFourTimesAsLarge) {
  const auto backend = cuda::make_backend(0, Executor());
  for (const auto& [sites, method, most] :
       {std::tuple(40, "vanilla", 6), {160, "vanilla", 6}, {40, "dyslim", 13}}) {
    Trial trial({sites, 64, 2, Activation::kGelu, 2}, method, 2, 3);
    trial.spec.horizon = 4;
    const auto objective = trial.objective(*backend);
    emulator::launches = emulator::waits = emulator::products = 0;
    objective->gradient(trial.network, trial.batch);
    EXPECT_THAT((std::array<int, 3>{emulator::launches, emulator::waits, emulator::products}),
                testing::ElementsAre(most, 1, 0));
  }
}

TEST_F(Emulator, ASteadyStepAllocatesNothing) {
  const auto backend = cuda::make_backend(0, Executor());
  for (const std::string method : {"vanilla", "dyslim", "neighborhood"}) {
    const Trial first({3, 8, 2}, method, 3, 3);
    const Trial next({3, 8, 2}, method, 3, 3, 1);
    const auto objective = first.objective(*backend);
    objective->gradient(first.network, first.batch);
    const int before = emulator::allocations;
    objective->gradient(next.network, next.batch);
    EXPECT_EQ(emulator::allocations, before);
  }
}

TEST_F(Emulator, ALaterCellNeitherTakesNorFreesMemory) {
  const auto backend = cuda::make_backend(0, Executor());
  const Trial trial({3, 8, 2}, "dyslim", 3);
  const auto cell = [&] {
    trial.objective(*backend)->gradient(trial.network, trial.batch);
    backend->rollout(trial.network, trial.data.every(200), {2, 0.1, {}});
  };
  emulator::frees = 0;
  cell();
  emulator::allocations = 0;
  cell();
  EXPECT_EQ(emulator::allocations + emulator::frees, 0);
}

TEST_F(Emulator, OnlyAWideNetworkNeedsCublas) {
  controls.lacks_cublas = true;
  const auto backend = cuda::make_backend(0, Executor());
  EXPECT_LT(disagreement_with_reference(*backend), kMostDisagreement);
  EXPECT_THAT(message_of<DeviceError>([&] {
                Trial({3, 80}, "vanilla", 1).objective(*backend);
              }),
              HasSubstr("libcublas"));
  const Trial wide({3, 80}, "vanilla", 1);
  const auto rollout = [&](Backend& own) {
    return own.rollout(wide.network, wide.data.every(200), {2, 0.1, {}}).values;
  };
  EXPECT_EQ(rollout(*backend), rollout(*make_cpu_backend(Executor())));
}

TEST_F(Emulator, ANetworkTooLargeForSharedMemoryAgreesToo) {
  for (const std::string method : {"vanilla", "neighborhood"}) {
    Trial trial({2, 700, 1}, method, method == "vanilla" ? 20 : 3, 8);
    trial.spec.horizon = 1;
    EXPECT_LT(relative_error(trial.objective(*cuda::make_backend(0, Executor()))
                                 ->gradient(trial.network, trial.batch)
                                 .sum,
                             trial.objective(*make_reference_backend(Executor()))
                                 ->gradient(trial.network, trial.batch)
                                 .sum),
              3e-5);
  }
  EXPECT_GT(emulator::products, 0);
}

/// Each member of a team of three gets an error with these words.
void expect_team_to_fail(const char* words) {
  setenv("NEARFLOW_GPU_TIMEOUT", "1", 1);
  ThreadTeam::run(3, [&](const Team& team) {
    const auto backend = cuda::make_backend(team.rank(), Executor());
    EXPECT_THAT(message_of<DeviceError>([&] { backend->join(team); }), HasSubstr(words));
  });
}

TEST_F(Emulator, ALostPeerIsAnErrorAndNotAHang) {
  controls.lose_peer = true;
  expect_team_to_fail("remote process");
}

TEST_F(Emulator, AHungCollectiveEnds) {
  controls.hang = true;
  expect_team_to_fail("a collective has hung for 1 seconds");
}

TEST_F(Emulator, AHungConnectionEnds) {
  controls.hang_connecting = true;
  expect_team_to_fail("connecting NCCL has hung");
}

TEST_F(Emulator, WrongSumsAreFoundBeforeTraining) {
  controls.corrupt_sums = true;
  expect_team_to_fail("NCCL gives wrong sums");
}

TEST_F(Emulator, AGroupsSumHasAFixedOrderUnlessTheUserAsks) {
  const Trial trial({3, 8, 1}, "vanilla", 9);
  const auto gradient = [&](Order order) {
    controls.order = order;
    std::vector<double> sum;
    ThreadTeam::run(3, [&](const Team& team) {
      const auto backend = cuda::make_backend(team.rank(), Executor());
      const LossGradient own =
          trial.objective(*backend, team)->gradient(trial.network, trial.batch);
      EXPECT_EQ(backend->libraries(), "CUDA 12.9, driver for 12.2, NCCL 2.22.3");
      if (team.rank() == 0) sum = own.sum;
    });
    return sum;
  };
  EXPECT_EQ(gradient(Order::kAscending), gradient(Order::kDescending));
  setenv("NEARFLOW_NCCL_ALLREDUCE", "1", 1);
  EXPECT_NE(gradient(Order::kAscending), gradient(Order::kDescending));
}

/// A sweep of tiny cells, in which the GPU may hang during one.
class SmallSweep : public Sweep {
 public:
  using Sweep::Sweep;

  static std::vector<Json> run_in(const TemporaryFolder& folder, const char* name, int streams,
                                  bool hangs = false) {
    const RunFolder out(folder.path / name);
    const Job job(
        folder.write(
            "job.toml",
            "systems='lorenz63'\nnoise=0.1\nseeds=[0, 1, 2, 3, 4]\nmodel.width=8\n"
            "data={trajectories=2, length=99}\ntrain={steps=4, batch=5}\n[methods.vanilla]\n"
            "[evaluate]\nmmd_points=4\nmmd_length=1\nmmd_times=2\nlyapunov_length=2\nlyapunov_"
            "starts=1"),
        {});
    setenv("NEARFLOW_CACHE", "", 1);
    SmallSweep sweep(out, job.plan(), &job, "cuda", 0);
    sweep.streams_ = streams;
    sweep.hangs_ = hangs;
    run_queue(sweep, {.threads = 1}, World());
    return Survey(out, job.plan()).cells;
  }

  Device take_device(WorkerSlot slot, const Executor& executor) const override {
    Device device = Sweep::take_device(slot, executor);
    if (streams_ > 0) device.workers = streams_;
    return device;
  }

  void run(const Assignment& task) const override {
    Assignment own = task;
    own.report_step = [&](int step, double /*loss*/) {
      if (hangs_ && step == 3) controls.hang = true;
    };
    // A cell that has waited for the truth is scored wherever there is room.
    if (!task.was_deferred) task.folder.write_log(fmt::format("on GPU {}", task.gpu));
    Sweep::run(own);
  }

 private:
  int streams_ = 0;
  bool hangs_ = false;
};

TEST_F(Emulator, CellsShareEveryGpuWithUnchangedResults) {
  controls.devices = 2;
  const std::vector<Json> together = SmallSweep::run_in(folder_, "together", 0);
  const std::vector<Json> in_turn = SmallSweep::run_in(folder_, "in-turn", 1);
  int on_second = 0;
  for (std::size_t i = 0; i < 5; ++i) {
    EXPECT_EQ(together[i]["status"], "done");
    EXPECT_EQ(together[i]["jacobian_error"], in_turn[i]["jacobian_error"]);
    EXPECT_EQ(together[i]["provenance"][0]["libraries"], "CUDA 12.9, driver for 12.2");
    on_second +=
        read_file(together[i]["log"]).value_or("").find("on GPU 1") != std::string::npos ? 1 : 0;
  }
  // The truth takes a worker on either GPU, and the five cells are spread evenly.
  EXPECT_THAT(on_second, testing::AnyOf(2, 3));
}

TEST_F(Emulator, AHungKernelEndsItsProcessAndItsCellResumes) {
  setenv("NEARFLOW_GPU_TIMEOUT", "0.2", 1);
  EXPECT_DEATH(SmallSweep::run_in(folder_, "run", 1, true), "a kernel has hung for 0.2 seconds");
  const Json cell = SmallSweep::run_in(folder_, "run", 1).at(0);
  EXPECT_EQ(cell["status"], "done");
  EXPECT_THAT(read_file(cell["log"]).value_or(""), HasSubstr("resuming from step 3"));
}

TEST_F(Emulator, AWorkerTakesTheGpuOfItsIndex) {
  EXPECT_EQ(chooser("auto").take({4, 1, 1}, Executor()).gpu, 1);
  EXPECT_THAT(message_of<InputError>([&] {
                chooser("cuda").take({0, 4, 4}, Executor());
              }),
              HasSubstr("each needs its own"));
  controls.is_exclusive = true;
  EXPECT_THAT(message_of<InputError>([&] { chooser("cuda").take({}, Executor()); }),
              HasSubstr("exclusive-process mode"));
}

TEST_F(Emulator, AutoTakesTheFasterAndThenKeepsIt) {
  const Device slow = chooser("auto", 3).take({}, Executor());
  EXPECT_EQ(slow.name, "cpu");
  EXPECT_THAT(slow.reason, HasSubstr("ms on the CPU"));
  EXPECT_EQ(chooser("auto", 3).take({0, 1, 1, true}, Executor()).workers, 4 * emulator::kDevices);
  make_folder(folder_.path / "environments");
  for (const std::string kept : {"cuda", "cpu"}) {
    replace_file(folder_.path / "environments/a.json", dump({{"backend", kept}}));
    EXPECT_EQ(chooser("auto", kept == "cuda" ? 3 : 1).take({}, Executor()).name, kept);
  }
}

TEST_F(Emulator, AutoGoesByTheJobsOwnNetworks) {
  const auto steps = [&](const char* keys) {
    const std::string text =
        "systems=['pendulum', 'lorenz96_ring']\nnoise=0.1\n[methods.vanilla]\n";
    return steps_of(Job(folder_.write("job.toml", text + keys), {}).plan());
  };
  // The pendulum's angle and its drive are each a cosine and a sine.
  EXPECT_THAT(
      steps("model.width=8"),
      testing::UnorderedElementsAre(
          testing::Field(&StepShape::network, NetworkShape{5, 8}),
          testing::Field(&StepShape::network, NetworkShape{40, 8, 2, Activation::kGelu, 2})));
  EXPECT_EQ(chooser("auto", 1, steps("model.width=8")).take({}, Executor()).name, "cuda");
  const std::vector<StepShape> wide = steps("model={width=68, depth=1}");
  EXPECT_EQ(chooser("auto", 1, wide).take({}, Executor()).name, "cpu");
  controls.lacks_cublas = true;
  EXPECT_THAT(chooser("auto", 0.1, wide).take({}, Executor()).reason, HasSubstr("need cuBLAS"));
  EXPECT_THAT(message_of<InputError>([&] { chooser("cuda", 1, wide).take({}, Executor()); }),
              HasSubstr("need cuBLAS"));
}

TEST_F(Emulator, AutoFallsBackAndSaysWhy) {
  std::set<std::string> barriers;
  controls.seen_barriers = &barriers;
  small_gradients();
  controls = {};
  controls.removed_barrier = *std::find_if(
      barriers.rbegin(), barriers.rend(),
      [](const std::string& site) { return site.find("fused") != std::string::npos; });
  EXPECT_THAT(chooser("auto").take({}, Executor()).reason, HasSubstr("differs from the reference"));
  controls.devices = 0;
  EXPECT_EQ(chooser("auto").take({}, Executor()).name, "cpu");
  EXPECT_THAT(message_of<InputError>([&] { chooser("cuda").take({}, Executor()); }),
              HasSubstr("insufficient driver"));
}

TEST_F(Emulator, KeepsDeviceMemoryFromTheHostAndLaunchesWithinAV100sLimits) {
  void* memory = nullptr;
  cudaStream_t stream = nullptr;
  ASSERT_EQ(cudaMalloc(&memory, 4), cudaSuccess);
  ASSERT_EQ(cudaStreamCreateWithFlags(&stream, 0), cudaSuccess);
  EXPECT_DEATH(*static_cast<volatile char*>(memory) = 1, "");
  float* values = nullptr;
  ASSERT_EQ(cudaMallocHost(reinterpret_cast<void**>(&values), 8), cudaSuccess);
  EXPECT_EQ(cudaMemcpyAsync(values, memory, 8, cudaMemcpyDeviceToHost, stream),
            cudaErrorInvalidValue);
  EXPECT_EQ(cudaMemcpyAsync(values, memory, 4, cudaMemcpyDeviceToHost, stream), cudaSuccess);
  EXPECT_EQ(cudaStreamQuery(stream), cudaSuccess);
  EXPECT_TRUE(std::isnan(values[0]));
  cudaFreeHost(values);
  const auto half_arrive = [] {
    if (threadIdx.x < 16) __syncthreads();
  };
  EXPECT_NE(emulator::launch(nullptr, half_arrive, dim3(1), dim3(1056), 0, stream), cudaSuccess);
  EXPECT_NE(emulator::launch(nullptr, half_arrive, dim3(1), dim3(32), 49 << 10, stream),
            cudaSuccess);
  EXPECT_EQ(emulator::launch(nullptr, half_arrive, dim3(1), dim3(32), 0, stream), cudaSuccess);
  EXPECT_EQ(cudaStreamQuery(stream), cudaErrorLaunchFailure);
  cudaStreamDestroy(stream);
  cudaFree(memory);
}

}  // namespace
}  // namespace nearflow
