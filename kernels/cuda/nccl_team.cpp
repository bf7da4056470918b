// Sums over the GPUs of a team, by NCCL.
#include "kernels/cuda/nccl_team.hpp"

#include <fmt/format.h>

#include <future>
#include <thread>

#include "core/error.hpp"
#include "kernels/cuda/launch.hpp"

#ifdef NEARFLOW_NCCL
#include <nccl.h>

namespace nearflow::cuda {
namespace {

void check_nccl(ncclResult_t status, const char* action) {
  if (status != ncclSuccess)
    throw DeviceError(fmt::format("NCCL error in {}: {}. NCCL_DEBUG=INFO makes it say more", action,
                                  ncclGetErrorString(status)));
}

}  // namespace

NcclTeam::NcclTeam(Device& device, const Team& team)
    : device_(device), rank_(team.rank()), size_(team.size()) {
  // Since 2.22, NCCL would connect inside a collective's call, where no time limit reaches.
  [[maybe_unused]] static const int connects_at_once = setenv("NCCL_RUNTIME_CONNECT", "0", 1);
  ncclUniqueId id{};
  std::string failure;
  try {
    version();
    if (rank_ == 0) check_nccl(ncclGetUniqueId(&id), "making an id");
  } catch (const DeviceError& error) {
    failure = error.what();
  }
  if (team.any(!failure.empty()))
    throw DeviceError(failure.empty() ? "another rank of the group has no NCCL" : failure);
  team.broadcast({reinterpret_cast<char*>(&id), sizeof(id)});

  // Connecting may never return, and then its thread is left behind.
  std::packaged_task connect([id, size = size_, rank = rank_, gpu = device.index()] {
    check(cudaSetDevice(gpu), "choosing the GPU");
    ncclComm_t communicator = nullptr;
    check_nccl(ncclCommInitRank(&communicator, size, id, rank), "connecting");
    // Unlike ncclCommDestroy, this does not wait for a peer that has gone.
    return std::shared_ptr<ncclComm>(communicator, [](ncclComm_t own) {
      if (!has_hung()) ncclCommAbort(own);
    });
  });
  auto connected = connect.get_future();
  std::thread(std::move(connect)).detach();
  if (connected.wait_for(patience()) != std::future_status::ready) give_up("connecting NCCL");
  communicator_ = connected.get();
}

void NcclTeam::test() {
  constexpr int kCount = 1000;
  DeviceArray<float> values;
  for (const bool is_exact : {true, false}) {
    std::vector<float> own(kCount);
    for (int i = 0; i < kCount; ++i) own[i] = static_cast<float>(i * (rank_ + 1));
    add_up(device_.upload(own, values), kCount, is_exact);
    const std::span<const float> sums = device_.download(values, kCount);
    for (int i = 0; i < kCount; ++i) {
      if (std::abs(sums[i] / (0.5 * size_ * (size_ + 1)) - i) <= 1e-4 * i) continue;
      throw DeviceError("NCCL gives wrong sums between these GPUs. NCCL_P2P_DISABLE=1 may help");
    }
  }
}

void NcclTeam::add_up(float* values, std::size_t count, bool is_exact) {
  const char* wish = std::getenv("NEARFLOW_NCCL_ALLREDUCE");
  // A sum of two has no order.
  if (is_exact || size_ == 2 || (wish != nullptr && wish == std::string_view("1"))) {
    return check_nccl(ncclAllReduce(values, values, count, ncclFloat, ncclSum, communicator_.get(),
                                    device_.stream()),
                      "an allreduce");
  }
  check_nccl(ncclAllGather(values, parts_.at_least(count * size_), count, ncclFloat,
                           communicator_.get(), device_.stream()),
             "an allgather");
  check(
      launch(SumArguments{size_, static_cast<int>(count), parts_.data(), values}, device_.stream()),
      "adding up over the group");
}

void NcclTeam::check_peers() const {
  ncclResult_t trouble = ncclSuccess;
  check_nccl(ncclCommGetAsyncError(communicator_.get(), &trouble), "asking for errors");
  if (trouble != ncclSuccess) has_hung() = true;
  check_nccl(trouble, "a collective");
}

std::string NcclTeam::version() {
  int code = 0;
  check_nccl(ncclGetVersion(&code), "asking for its version");
  return fmt::format("{}.{}.{}", code / 10000, code % 10000 / 100, code % 100);
}

}  // namespace nearflow::cuda

#else

namespace nearflow::cuda {

NcclTeam::NcclTeam(Device& device, const Team& team)
    : device_(device), rank_(team.rank()), size_(team.size()) {
  version();
}
void NcclTeam::test() {}
void NcclTeam::add_up(float* /*values*/, std::size_t /*count*/, bool /*is_exact*/) {}
void NcclTeam::check_peers() const {}
std::string NcclTeam::version() { throw DeviceError("this program was built without NCCL"); }

}  // namespace nearflow::cuda

#endif
