// The back-end suite on GPUs, and cases that only they have. Without one they are skipped, or fail
// where NEARFLOW_REQUIRE_GPU is set.
#include "kernels/cuda/gpu.hpp"

#include <barrier>
#include <thread>

#include "kernels/backend_suite.hpp"

namespace nearflow {
namespace {

std::unique_ptr<Backend> on_gpu(int rank) {
  const cuda::Inventory inventory = cuda::take_inventory();
  const bool possible =
      rank < std::ssize(inventory.gpus) && (rank == 0 || !inventory.nccl_version.empty());
  return possible ? cuda::make_backend(rank, Executor()) : nullptr;
}

class GpuCases : public BackendSuite {};

TEST_P(GpuCases, ABlockTakesASecondTile) {
  // A tile is 16 samples, or one neighbourhood of the paper's size. The last one is not full.
  const int tiles = cuda::most_blocks(0) + 2;
  for (const int width : {32, 64}) {
    for (const auto& [method, batch] :
         {std::pair("vanilla", 16 * tiles - 5), {"neighborhood", tiles}}) {
      SCOPED_TRACE(method + (" at " + std::to_string(width)));
      Trial trial({3, width}, method, batch, 32);
      trial.spec.horizon = 2;
      EXPECT_EQ(expect_agreement(trial, *backend_, *reference_), 0);
    }
  }
  Trial rings({18, 8, 2, Activation::kGelu, 2}, "vanilla", tiles);
  rings.spec.horizon = 2;
  EXPECT_EQ(expect_agreement(rings, *backend_, *reference_), 0);
}

TEST_P(GpuCases, FourCellsAtOnceGiveTheBitsOfOneAlone) {
  const std::vector<Trial> trials{{{3}, "vanilla", 40},
                                  {{4}, "dyslim", 40},
                                  {{6}, "neighborhood", 3, 32},
                                  {{3, 80}, "vanilla", 9}};
  std::vector<std::vector<double>> alone;
  alone.reserve(trials.size());
  for (const Trial& trial : trials)
    alone.push_back(trial.objective(*backend_)->gradient(trial.network, trial.batch).sum);
  std::vector<std::unique_ptr<Backend>> backends(trials.size());
  for (auto& backend : backends) backend = on_gpu(0);
  std::barrier start(std::ssize(trials));
  std::vector<std::jthread> cells;
  cells.reserve(trials.size());
  for (std::size_t i = 0; i < trials.size(); ++i) {
    cells.emplace_back([&, i] {
      const Trial& trial = trials[i];
      start.arrive_and_wait();
      for (int cell = 0; cell < 3; ++cell)
        EXPECT_EQ(trial.objective(*backends[i])->gradient(trial.network, trial.batch).sum,
                  alone[i]);
    });
  }
}

TEST_P(GpuCases, CublasServesWideNetworksAndNoOthers) {
  const auto uses_cublas = [&] {
    return backend_->libraries().find("cuBLAS") != std::string::npos;
  };
  expect_agreement(Trial({3}, "vanilla", 5), *backend_, *reference_);
  expect_agreement(Trial({40, 64, 2, Activation::kGelu, 4}, "vanilla", 1), *backend_, *reference_);
  EXPECT_FALSE(uses_cublas());
  for (const auto& [method, batch] : {std::pair("vanilla", 37), {"dyslim", 5}, {"neighborhood", 2}})
    EXPECT_EQ(expect_agreement(Trial({3, 96}, method, batch), *backend_, *reference_), 0);
  EXPECT_TRUE(uses_cublas());
}

/// Small enough for compute-sanitizer, which is a hundred times slower.
TEST_P(GpuCases, EveryKernelRunsBriefly) {
  constexpr Activation kGelu = Activation::kGelu;
  for (const NetworkShape shape : {NetworkShape{3, 8},
                                   {4, 64},
                                   {17, 8, 1},
                                   {18, 8, 2, kGelu, 2},
                                   {10, 8, 1, kGelu, 4},
                                   {6, 68, 1, kGelu, 1}}) {
    for (const auto& [method, batch] : {std::pair("dyslim", 35), {"neighborhood", 2}}) {
      Trial trial(shape, method, shape.radius > 0 ? 2 : batch, shape.radius > 0 ? 7 : 20);
      trial.spec.horizon = 1;
      EXPECT_EQ(expect_agreement(trial, *backend_, *reference_), 0);
    }
  }
  for (const char* method : {"weak", "teacher_forcing"})
    EXPECT_EQ(expect_agreement(Trial({3, 8}, method, 2), *backend_, *reference_), 0);
}

const auto kOnGpu = testing::Values(TestedBackend{"cuda", on_gpu});
INSTANTIATE_TEST_SUITE_P(Gpu, BackendSuite, kOnGpu, testing::PrintToStringParamName());
INSTANTIATE_TEST_SUITE_P(Gpu, GpuCases, kOnGpu, testing::PrintToStringParamName());

}  // namespace
}  // namespace nearflow
