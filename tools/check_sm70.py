"""Compiles the kernels for sm_70 with NVRTC and ptxas. tools/check-sm70.sh installs those."""

import ctypes
import re
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
TOOLS = Path(sysconfig.get_path("purelib")) / "nvidia"

# NVRTC has the maths functions, but no standard headers.
CMATH = b"namespace std { using ::fmax; using ::fmin; using ::pow; }"

# Shared memory is sized at launch, so the compiler works it out from the host's own formulas.
SHAPES = [(dimension, neighbors) for dimension in (3, 4, 6) for neighbors in (0, 64)]
SOURCE = '#include "kernels/cuda/losses.cuh"\n#include "kernels/cuda/solver.cuh"\n'
SIZES = """
#include "kernels/cuda/arguments.hpp"
__device__ int shared_bytes(int dimension, int neighbors) {
  nearflow::cuda::Problem problem{{dimension, 64, 2}, neighbors};
  return 4 * (problem.block_work() + problem.net.size());
}
""" + "".join(
    f'extern "C" __global__ void shape_{d}_{k}(int* out) {{ *out = shared_bytes({d}, {k}); }}\n'
    for d, k in SHAPES
)
V100_SHARED_BYTES = 96 * 1024


def compile_to_ptx(source: str) -> str:
    folder = TOOLS / "cuda_nvrtc/lib"
    ctypes.CDLL(str(next(folder.glob("libnvrtc-builtins.so.12*"))), ctypes.RTLD_GLOBAL)
    nvrtc = ctypes.CDLL(str(folder / "libnvrtc.so.12"))
    program = ctypes.c_void_p()

    def texts(*items: bytes) -> ctypes.Array[ctypes.c_char_p]:
        return (ctypes.c_char_p * len(items))(*items)

    def fetch(what: str) -> str:
        size = ctypes.c_size_t()
        getattr(nvrtc, f"nvrtcGet{what}Size")(program, ctypes.byref(size))
        buffer = ctypes.create_string_buffer(size.value)
        getattr(nvrtc, f"nvrtcGet{what}")(program, buffer)
        return buffer.value.decode()

    nvrtc.nvrtcCreateProgram(
        ctypes.byref(program), source.encode(), b"kernels.cu", 1, texts(CMATH), texts(b"cmath")
    )
    options = texts(b"-arch=compute_70", b"-std=c++17", f"-I{ROOT}".encode())
    if nvrtc.nvrtcCompileProgram(program, len(options), options) != 0:
        sys.exit(fetch("ProgramLog"))
    return fetch("PTX")


def assemble(ptx: str) -> str:
    """Returns the report of ptxas."""
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "kernels.ptx").write_text(ptx)
        command = [str(TOOLS / "cuda_nvcc/bin/ptxas"), "-v", "-arch=sm_70", "kernels.ptx"]
        result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if result.returncode != 0:
        sys.exit(result.stderr)
    return result.stderr


def number(pattern: str, text: str) -> int:
    found = re.search(pattern, text, re.DOTALL)
    if found is None:
        sys.exit(f"expected {pattern} in:\n{text}")
    return int(found[1])


def main() -> None:
    problems = []
    reports = assemble(compile_to_ptx(SOURCE)).split("Compiling entry function '")[1:]
    if not reports:
        sys.exit("no kernel was compiled")
    print(f"{'kernel':<24}{'registers':>10}{'spilled bytes':>15}{'stack bytes':>13}")
    for report in reports:
        name = subprocess.check_output(["c++filt", "-p", report.split("'")[0]], text=True)
        name = name.strip().split("::")[-1]
        registers, spilled, stack = (
            number(rf"(\d+) {unit}", report)
            for unit in ("registers", "bytes spill stores", "bytes stack frame")
        )
        print(f"{name:<24}{registers:>10}{spilled:>15}{stack:>13}")
        if spilled > 0:
            problems.append(f"{name} spills")

    print("\nShared memory of a solver block, with the paper's network:")
    ptx = compile_to_ptx(SIZES)
    for dimension, neighbors in SHAPES:
        size = number(rf"entry shape_{dimension}_{neighbors}\(.*?mov\.[bu]32\s+%r\d+, (\d+);", ptx)
        print(f"d = {dimension}, K = {neighbors:<3}{size:>8} bytes")
        if size > V100_SHARED_BYTES:
            problems.append(f"d = {dimension}, K = {neighbors} does not fit shared memory")
    if problems:
        sys.exit("\n".join(problems))


if __name__ == "__main__":
    main()
