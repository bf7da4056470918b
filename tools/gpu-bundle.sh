#!/usr/bin/env bash
# tools/gpu-bundle.sh FOLDER [CMAKE ARGUMENT...]: makes a folder that proves nearflow on a GPU machine
# with nothing but glibc, libstdc++, a driver and cuBLAS. CUDACXX chooses another nvcc.
set -euo pipefail
if (($# == 0)) || [[ $1 == -* ]]; then
  echo "usage: tools/gpu-bundle.sh FOLDER [CMAKE ARGUMENT...]" >&2
  exit 2
fi
bundle=$(realpath -m "$1")
shift
if [[ -n $(ls -A "$bundle" 2>/dev/null) && ! -x $bundle/bin/gpu_steps ]]; then
  echo "$bundle holds something other than a bundle. Name a new folder." >&2
  exit 2
fi
cd "$(dirname "$0")/.."
source tools/install.sh

if ! nvcc=$(command -v "${CUDACXX:-nvcc}"); then
  echo "A bundle needs nvcc: put it on the PATH, or name it in CUDACXX." >&2
  exit 2
fi
install_debian "${libraries[@]}" libhdf5-dev libgmock-dev || true
# Machine code for each architecture but the embedded ones, and the newest one's PTX for later GPUs.
architectures=$("$nvcc" --list-gpu-code | sed -nE 's/^sm_(7[05]|8[069]|90)$/\1-real/p' | sort | paste -sd ';')
# shellcheck disable=SC2016
cmake -S . -B build-bundle -G Ninja --log-level=WARNING -DNEARFLOW_TESTS=OFF -DNEARFLOW_BUNDLE=ON \
  -DNEARFLOW_MPI=OFF -DNEARFLOW_CUDA=ON -DCMAKE_CUDA_COMPILER="$nvcc" \
  -DCMAKE_CUDA_ARCHITECTURES="${architectures%-real}" \
  -DCMAKE_CUDA_FLAGS='-lineinfo -Xfatbin=-compress-all -Wno-deprecated-gpu-targets' \
  -DCMAKE_SKIP_RPATH=ON -Dsndfile_LIBRARY=OFF -Dnetcdf_LIBRARY=OFF -DCMAKE_DISABLE_FIND_PACKAGE_ICU=ON \
  -DCMAKE_CXX_FLAGS='-ffunction-sections -fdata-sections' \
  -DCMAKE_EXE_LINKER_FLAGS='-s -Wl,--gc-sections,--disable-new-dtags,-rpath,\$ORIGIN/../nearflow.libs' "$@" >&2
cmake --build build-bundle --target nearflow_program gpu_tests gpu_steps >&2

rm -rf "${bundle:?}"/{bin,nearflow.libs,share}
mkdir -p "$bundle"/{bin,nearflow.libs,share}
cp build-bundle/bin/{nearflow,gpu_tests,gpu_steps} "$bundle/bin"
ldd build-bundle/bin/{nearflow,gpu_tests,gpu_steps} | awk '$2 == "=>" { print $3 }' | sort -u |
  grep -vE '/lib(c|m|dl|rt|pthread|resolv|mvec|gcc_s|stdc\+\+)\.so' | xargs cp -L -t "$bundle/nearflow.libs"
cp -rL build-bundle/share/nearflow tools/jax_stack.py tools/jax_step.py "$bundle/share"
cp tools/gpu-check.sh "$bundle/check"
cp LICENSE "$bundle"
echo "$bundle: $(du -sm "$bundle" | cut -f 1) MiB, for sm_${architectures//-real/}" | sed 's/;/, sm_/g'
