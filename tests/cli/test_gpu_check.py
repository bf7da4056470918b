"""The bundle's check, in a bundle whose programs run on the emulator."""

import os
import re
import shutil
import subprocess

import pytest
from harness import BUILD, SOURCE

TINY = """
systems = ["lorenz63"]
noise = [0.1]
seeds = [0]
model.width = 8
data = { trajectories = 2, length = 99 }
train = { steps = 40, batch = 6 }
evaluate = { mmd_points = 4, mmd_length = 1, mmd_times = 2, lyapunov_length = 2, lyapunov_starts = 1 }
[methods.vanilla]
[methods.neighborhood]
neighbors = 2
"""  # noqa: E501

RING = """
systems = ["lorenz96_ring"]
noise = [0.1]
system.grid = [6]
data = { trajectories = 2, length = 60 }
train = { steps = 2, batch = 12 }
evaluate = { mmd_points = 8, mmd_length = 1, mmd_times = 2, lyapunov_length = 2, lyapunov_starts = 1 }
[methods.dyslim]
[methods.terms]
"""  # noqa: E501


def stand_in(path, text):
    path.unlink(missing_ok=True)
    path.write_text("#!/bin/bash\n" + text)
    path.chmod(0o755)


@pytest.fixture
def bundle(tmp_path):
    folder = tmp_path / "a bundle"
    (folder / "bin").mkdir(parents=True)
    for name in ("nearflow", "gpu_tests", "gpu_steps"):
        (folder / "bin" / name).symlink_to(BUILD / f"bin/emulated_{name}")
    (folder / "share/nearflow/jobs").mkdir(parents=True)
    for name in ("quick", "one-seed"):
        (folder / f"share/nearflow/jobs/{name}.toml").write_text(TINY)
    (folder / "share/nearflow/jobs/lattices.toml").write_text(RING)
    shutil.copy(SOURCE / "tools/gpu-check.sh", folder / "check")
    (folder / "path").mkdir()
    stand_in(folder / "path/python3", "exit 1")
    return folder


def check(bundle, *parts, **variables):
    """The exit code, and each row's result and details by its name."""
    environment = {**os.environ, "PATH": f"{bundle}/path:/usr/bin:/bin", "CUDA_HOME": "/none"}
    environment |= {"CUDA_VISIBLE_DEVICES": "0", "GTEST_FILTER": "*Briefly*:*Teams*", **variables}
    words = [bundle / "check", "--out", bundle / "out", *parts]
    done = subprocess.run(words, env=environment, capture_output=True, text=True)
    assert done.stdout == (bundle / "out/check.md").read_text()
    cells = [line.split(" | ") for line in done.stdout.splitlines()[2:]]
    assert {len(row) for row in cells} == {4}
    return done.returncode, {row[0][2:]: (row[1], row[2]) for row in cells}


def test_a_sound_gpu_passes_and_what_was_left_out_is_named(bundle):
    code, rows = check(bundle, "suite", "sanitizers", "quick", "resume", "benchmark")
    assert code == 0, rows
    for name in (
        "back-end suite",
        "scores of vanilla",
        "scores of neighborhood",
        "kill and resume",
    ):
        assert rows[name][0] == "passed"
    assert [name for name, row in rows.items() if row[0] == "left out"] == [
        "groups of GPUs",
        "sanitizers",
        "JAX",
    ]
    assert "with four at once; one CPU core" in rows["ms a step: neighborhood, lorenz63"][1]


def test_the_ring_and_cublas_are_timed(bundle):
    short = TINY.replace("steps = 40", "steps = 2").split("[methods.neighborhood]")[0]
    (bundle / "share/nearflow/jobs/quick.toml").write_text(short)
    code, rows = check(bundle, "ring", "wide")
    assert code == 0, rows
    assert [name for name, row in rows.items() if row[0] == "measured"] == [
        "ms a step: dyslim, lorenz96_ring",
        "ms a step: vanilla, lorenz63, through cuBLAS",
    ]


def test_the_sanitizers_see_every_kernel(tmp_path):
    symbols = subprocess.check_output(["nm", BUILD / "bin/gpu_tests"], text=True)
    if not (compiled := set(re.findall(r"__device_stub_(\w+?Arguments)", symbols))):
        pytest.skip("this build has no CUDA")
    words = [BUILD / "bin/emulated_gpu_tests", "--gtest_filter=*EveryKernelRunsBriefly*"]
    subprocess.run(words, env={"EMULATOR_KERNELS": str(tmp_path / "run")}, check=True)
    assert len((tmp_path / "run").read_text().split()) == len(compiled)


def test_without_a_gpu_no_part_passes(bundle):
    code, rows = check(bundle, CUDA_VISIBLE_DEVICES="")
    assert code == 1 and "passed" not in {row[0] for row in rows.values()}
    assert "a GPU is required, and CUDA finds no GPU" in rows["doctor"][1]
    assert rows["back-end suite"][0] == "FAILED"


def test_parts_that_run_nothing_prove_nothing(bundle):
    assert check(bundle, "sanitizers")[0] == 1
    assert check(bundle, "suite", GTEST_FILTER="none")[1]["back-end suite"][0] == "FAILED"


def test_it_goes_on_after_a_fault_and_a_hang(bundle):
    stand_in(
        bundle / "path/compute-sanitizer",
        'case $2 in memcheck) echo "== ERROR SUMMARY: 2 errors | x"; exit 1;;\n'
        'racecheck) exec sleep 100;; esac; echo "== ERROR SUMMARY: 0 errors"',
    )
    code, rows = check(bundle, "sanitizers", NEARFLOW_CHECK_TIMEOUT="2")
    assert code == 1 and rows["memcheck"][0] == "FAILED" and "2 errors" in rows["memcheck"][1]
    assert "stopped after 2 seconds" in rows["racecheck"][1] and rows["synccheck"][0] == "passed"


def test_scores_that_differ_fail(bundle):
    stand_in(
        bundle / "bin/nearflow",
        f'program="{BUILD}/bin/emulated_nearflow"\n'
        '[[ $1 == results && $2 == */cuda ]] || exec "$program" "$@"\n'
        """"$program" "$@" | sed 's/"field_error": /&9/'""",
    )
    code, rows = check(bundle, "quick", "resume")
    assert code == 1 and rows["scores of vanilla"][0] == "FAILED"
    assert "differ from those of an undisturbed run" in rows["kill and resume"][1]
