#!/usr/bin/env bash
# Installs what is missing, and builds the program and its tests in build/.
# Arguments go to CMake's configuration.
set -euo pipefail
cd "$(dirname "$0")/.."
source tools/install.sh

packages=("${libraries[@]}")
wanted=report
if [[ " $* " != *" -DNEARFLOW_LEAN=ON "* ]]; then
  packages+=(libbenchmark-dev libboost-context-dev libgmock-dev librapidcheck-dev)
  wanted=main
fi
# Without a choice, the project's own build has MPI wherever it can be installed.
if [[ " $* " == *" -DNEARFLOW_MPI=OFF "* ]]; then
  packages+=(libhdf5-dev)
else
  packages+=(openmpi-bin libopenmpi-dev libhdf5-openmpi-dev)
fi
python=$(python_for "$wanted")

configure() {
  local generator=()
  if [[ ! -f build/CMakeCache.txt ]] && command -v ninja >/dev/null; then generator=(-G Ninja); fi
  cmake -S . -B build "${generator[@]}" -DPython3_EXECUTABLE="$python" -DNEARFLOW_LEAN=OFF \
    --log-level=WARNING "$@"
}

# Nothing is installed, and no root is needed, where CMake finds everything already.
if ! said=$(configure "$@" --log-level=STATUS 2>&1) ||
  [[ $said =~ building\ (for\ one\ rank|without\ the\ files) && $EUID == 0 ]]; then
  install_debian "${packages[@]}" || true
  rm -rf build/CMakeCache.txt build/CMakeFiles
  configure "$@" >&2
fi
cores=$(nproc)
cmake --build build --parallel "$((cores < 16 ? cores : 16))" >&2
