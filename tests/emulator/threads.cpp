// A block's threads as fibers, with barriers and shared memory.
#include <sanitizer/asan_interface.h>

#include <algorithm>
#include <array>
#include <boost/context/detail/fcontext.hpp>
#include <cstring>
#include <memory>
#include <numeric>
#include <random>
#include <vector>

#include "emulator/emulator.hpp"

// NOLINTNEXTLINE(readability-identifier-naming)
constinit thread_local dim3 threadIdx, blockIdx, blockDim, gridDim;

namespace nearflow::cuda {
alignas(16) __thread float shared_floats[emulator::kMostSharedBytes / sizeof(float)];
}

namespace emulator {
namespace {

namespace context = boost::context::detail;

constexpr unsigned kWarp = 32;
constexpr std::size_t kStackBytes = 64 << 10;

struct Barrier {
  unsigned arrived = 0;
  unsigned passed = 0;
};

struct Fiber {
  std::unique_ptr<char[]> stack{new char[kStackBytes]};
  context::fcontext_t context = nullptr;
  const Barrier* waits_at = nullptr;
  unsigned ticket = 0;
  bool done = false;
};

struct Block {
  const std::function<void()>* body = nullptr;
  context::fcontext_t scheduler = nullptr;
  std::vector<Fiber> fibers;
  Barrier barrier;
  std::mt19937 random{1};  // NOLINT(bugprone-random-generator-seed): the orders must repeat
};

thread_local Block block;

void run_fiber(context::transfer_t from) {
  block.scheduler = from.fctx;
  (*block.body)();
  block.fibers[threadIdx.x].done = true;
  context::jump_fcontext(block.scheduler, nullptr);
}

void wait_at(Barrier& barrier, unsigned threads) {
  Block& own = block;
  Fiber& fiber = own.fibers[threadIdx.x];
  fiber.waits_at = &barrier;
  fiber.ticket = barrier.passed;
  if (++barrier.arrived == threads) barrier = {0, barrier.passed + 1};
  own.scheduler = context::jump_fcontext(own.scheduler, nullptr).fctx;
}

bool is_removed(Site site) {
  if (controls.seen_barriers == nullptr && controls.removed_barrier.empty()) return false;
  const std::string name = std::string(site.file) + ":" + std::to_string(site.line);
  if (controls.seen_barriers != nullptr) controls.seen_barriers->insert(name);
  return name == controls.removed_barrier;
}

std::vector<unsigned> ordered(unsigned count) {
  std::vector<unsigned> order(count);
  std::iota(order.begin(), order.end(), 0);
  if (controls.order == Order::kDescending) std::reverse(order.begin(), order.end());
  if (controls.order == Order::kShuffled) std::shuffle(order.begin(), order.end(), block.random);
  return order;
}

/// Returns whether any of its lanes could run.
bool run_warp(unsigned warp) {
  const std::vector<unsigned> lanes = ordered(kWarp);
  Fiber* fibers = block.fibers.data();
  bool ran = false;
  for (bool moving = true; moving; ran = ran || moving) {
    moving = false;
    for (const unsigned lane : lanes) {
      Fiber& fiber = fibers[warp * kWarp + lane];
      if (fiber.done || (fiber.waits_at != nullptr && fiber.waits_at->passed == fiber.ticket))
        continue;
      threadIdx.x = warp * kWarp + lane;
      fiber.context = context::jump_fcontext(fiber.context, nullptr).fctx;
      moving = true;
    }
  }
  return ran;
}

}  // namespace

void sync_block(Site site) {
  if (!is_removed(site)) wait_at(block.barrier, blockDim.x);
}

bool run_block(const std::function<void()>& body, std::size_t shared_bytes) {
  auto* shared = reinterpret_cast<char*>(nearflow::cuda::shared_floats);
  std::memset(shared, 0xff, shared_bytes);
  ASAN_POISON_MEMORY_REGION(shared + shared_bytes, kMostSharedBytes - shared_bytes);
  block.body = &body;
  block.barrier = {};
  if (block.fibers.size() < blockDim.x) block.fibers.resize(blockDim.x);
  for (unsigned i = 0; i < blockDim.x; ++i) {
    Fiber& fiber = block.fibers[i];
    ASAN_UNPOISON_MEMORY_REGION(fiber.stack.get(), kStackBytes);
    // Stacks that all ended at the same offset in a page would fight over the same cache sets.
    const std::size_t size = kStackBytes - i % kWarp * 448;
    fiber.context = context::make_fcontext(fiber.stack.get() + size, size, run_fiber);
    fiber.waits_at = nullptr;
    fiber.done = false;
  }
  for (bool moving = true; moving;) {
    moving = false;
    for (const unsigned warp : ordered(blockDim.x / kWarp)) moving = run_warp(warp) || moving;
  }
  ASAN_UNPOISON_MEMORY_REGION(shared, kMostSharedBytes);
  return std::all_of(block.fibers.begin(), block.fibers.begin() + blockDim.x,
                     [](const Fiber& fiber) { return fiber.done; });
}

}  // namespace emulator
