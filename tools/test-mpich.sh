#!/usr/bin/env bash
# Builds with conda-forge's MPICH and HDF5 1.14 in build-mpich/, and runs the tests that use MPI or
# HDF5. It needs micromamba, and what tools/build.sh installs.
set -euo pipefail
cd "$(dirname "$0")/.."
source tools/install.sh

prefix=$(conda_for mpich mpich 'hdf5=1.14.*=mpi_mpich_*')
# Only these two come from there. Debian's libmatio would bring a second HDF5 with it.
export MPICH_CC=cc MPICH_CXX=c++
cmake -S . -B build-mpich -G Ninja --log-level=WARNING -DNEARFLOW_WERROR=ON -DNEARFLOW_CUDA=OFF \
  -DNEARFLOW_MPI=ON -DPython3_EXECUTABLE="$(python_for main)" -Dmatio_LIBRARY=OFF \
  -DMPI_CXX_COMPILER="$prefix/bin/mpicxx" -DHDF5_C_COMPILER_EXECUTABLE="$prefix/bin/h5pcc"
cmake --build build-mpich --target nearflow_program instant_sweep shared_disk
build-mpich/bin/nearflow doctor | grep -E '^(MPI +MPICH|HDF5 +1\.14)' | tee /dev/stderr | wc -l | grep -qx 2
mkdir -p build-mpich/launcher
ln -sf "$prefix"/bin/{mpirun,hydra_pmi_proxy} build-mpich/launcher
PATH=$PWD/build-mpich/launcher:$PATH ctest --test-dir build-mpich --output-on-failure --parallel 2 \
  -R 'cli.test_(groups|model_files|own_trainer|resume|run|shared_disks|stored_formats)$' "$@"
