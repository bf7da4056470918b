// The NCCL calls that nearflow uses, as their documentation describes them. Ranks are threads.
#pragma once

#include <cuda_runtime.h>

// NOLINTBEGIN: NCCL fixes these names.
#define NCCL_MAJOR 2
#define NCCL_MINOR 0
#define NCCL_PATCH 0

enum ncclResult_t { ncclSuccess, ncclInvalidArgument, ncclInvalidUsage, ncclRemoteError };
enum ncclDataType_t { ncclFloat };
enum ncclRedOp_t { ncclSum };
struct ncclUniqueId {
  int number;
};
using ncclComm_t = struct ncclComm*;

const char* ncclGetErrorString(ncclResult_t status);
ncclResult_t ncclGetVersion(int* version);
ncclResult_t ncclAllGather(const void* from, void* to, std::size_t count, ncclDataType_t type,
                           ncclComm_t communicator, cudaStream_t stream);
ncclResult_t ncclGetUniqueId(ncclUniqueId* id);
ncclResult_t ncclCommInitRank(ncclComm_t* communicator, int ranks, ncclUniqueId id, int rank);
ncclResult_t ncclCommAbort(ncclComm_t communicator);
ncclResult_t ncclCommGetAsyncError(ncclComm_t communicator, ncclResult_t* error);
ncclResult_t ncclAllReduce(const void* from, void* to, std::size_t count, ncclDataType_t type,
                           ncclRedOp_t operation, ncclComm_t communicator, cudaStream_t stream);
// NOLINTEND
