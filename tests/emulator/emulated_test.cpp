// The CUDA back end's own kernels and host code, on the emulator.
#include "emulator/emulator.hpp"
#include "experiment/backends.hpp"
#include "kernels/backend_suite.hpp"
#include "kernels/cuda/gpu.hpp"
#include "support/helpers.hpp"
#include "support/thread_team.hpp"

namespace nearflow {
namespace {

using emulator::controls;
using emulator::Order;

Candidate in_order(const std::string& name, Order order) {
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
  void TearDown() override { controls = {}; }
};

/// Gradients that between them pass every barrier, or nothing if the GPU fails.
std::vector<double> small_gradients() {
  std::vector<double> all;
  try {
    const auto backend = cuda::make_backend(0, Executor());
    for (const std::string method : {"dyslim", "neighborhood"}) {
      Trial trial({2, 40, 2}, method, method == "dyslim" ? 70 : 1, 3);
      trial.spec.horizon = 1;
      trial.spec.tolerances = {1e-3, 1e-3, 4};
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
  EXPECT_GE(barriers.size(), 7);
  std::erase_if(barriers, [&](const std::string& barrier) {
    controls.removed_barrier = barrier;
    return some_order_differs();
  });
  // The barrier of a crew that is one warp is backed by those around each product.
  EXPECT_THAT(barriers, testing::ElementsAre(HasSubstr("crew.cuh")));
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
}

TEST_F(Emulator, ALostPeerIsAnErrorAndNotAHang) {
  controls.lose_peer = true;
  const Trial trial({2, 4, 1}, "vanilla", 2);
  ThreadTeam::run(2, [&](const Team& team) {
    const auto backend = cuda::make_backend(team.rank(), Executor());
    EXPECT_THAT(message_of<DeviceError>(
                    [&] { trial.objective(*backend, team)->gradient(trial.network, trial.batch); }),
                HasSubstr("remote process"));
  });
}

TEST_F(Emulator, AWorkerTakesTheGpuOfItsIndex) {
  EXPECT_EQ(choose_backend("auto", {4, 1, 1}, Executor()).name, "cuda");
  EXPECT_EQ(emulator::current_device(), 1);
  EXPECT_THAT(message_of<InputError>([] {
                choose_backend("cuda", {0, 4, 4}, Executor());
              }),
              HasSubstr("each needs its own"));
}

TEST_F(Emulator, AutoFallsBackAndSaysWhy) {
  std::set<std::string> barriers;
  controls.seen_barriers = &barriers;
  small_gradients();
  controls = {};
  controls.removed_barrier = *barriers.rbegin();
  EXPECT_THAT(choose_backend("auto", {}, Executor()).reason,
              HasSubstr("differs from the reference"));
  controls.devices = 0;
  EXPECT_EQ(choose_backend("auto", {}, Executor()).name, "cpu");
  EXPECT_THAT(message_of<InputError>([] { choose_backend("cuda", {}, Executor()); }),
              HasSubstr("insufficient driver"));
}

TEST_F(Emulator, KeepsDeviceMemoryFromTheHostAndLaunchesWithinAV100sLimits) {
  void* memory = nullptr;
  cudaStream_t stream = nullptr;
  ASSERT_EQ(cudaMalloc(&memory, 4), cudaSuccess);
  ASSERT_EQ(cudaStreamCreate(&stream), cudaSuccess);
  EXPECT_DEATH(*static_cast<volatile char*>(memory) = 1, "");
  float values[2] = {};
  EXPECT_EQ(cudaMemcpyAsync(values, memory, 8, cudaMemcpyDeviceToHost, stream),
            cudaErrorInvalidValue);
  EXPECT_EQ(cudaMemcpyAsync(values, memory, 4, cudaMemcpyDeviceToHost, stream), cudaSuccess);
  EXPECT_TRUE(std::isnan(values[0]));
  const auto half_arrive = [] {
    if (threadIdx.x < 16) __syncwarp();
  };
  EXPECT_NE(emulator::launch(nullptr, half_arrive, dim3(1), dim3(1056), 0, stream), cudaSuccess);
  EXPECT_NE(emulator::launch(nullptr, half_arrive, dim3(1), dim3(32), 49 << 10, stream),
            cudaSuccess);
  EXPECT_EQ(emulator::launch(nullptr, half_arrive, dim3(1), dim3(32), 0, stream), cudaSuccess);
  EXPECT_EQ(cudaStreamSynchronize(stream), cudaErrorLaunchFailure);
  cudaStreamDestroy(stream);
  cudaFree(memory);
}

}  // namespace
}  // namespace nearflow
