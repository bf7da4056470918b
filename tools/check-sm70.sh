#!/usr/bin/env bash
# Builds the whole program for the V100 in build-sm70/, with conda-forge's CUDA 12.9, and reads its
# machine code. It needs micromamba, and what tools/build.sh installs.
set -euo pipefail
cd "$(dirname "$0")/.."
source tools/install.sh

cuda=$(conda_for cuda12 cuda-version=12.9 cuda-nvcc-impl cuda-cudart-dev cuda-cudart-static \
  libcublas-dev cuda-cuobjdump cuda-nvdisasm)
cmake -S . -B build-sm70 -G Ninja --log-level=WARNING -DNEARFLOW_WERROR=ON -DNEARFLOW_TESTS=OFF \
  -DNEARFLOW_CUDA=ON -DCMAKE_CUDA_COMPILER="$cuda/bin/nvcc" -DCMAKE_CUDA_ARCHITECTURES=70-real \
  -DCUDAToolkit_ROOT="$cuda/targets/$(uname -m)-linux" \
  -DCMAKE_CUDA_FLAGS='-lineinfo -Wno-deprecated-gpu-targets'
cmake --build build-sm70 --target nearflow_program >&2
build-sm70/bin/nearflow doctor | grep -E '^CUDA +12\.9'
c++ -std=c++20 -I. tools/benchmarks/tile_sizes.cpp -o build-sm70/bin/tile_sizes
PATH=$cuda/bin:$PATH python3 tools/check_sm70.py build-sm70/bin
