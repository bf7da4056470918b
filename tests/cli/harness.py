"""Runs the built program as a user would, and reads what it leaves."""

import contextlib
import io
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

SOURCE = Path(__file__).parents[2]
BUILD = Path(os.environ.get("NEARFLOW_BUILD", SOURCE / "build"))
PROGRAM = BUILD / "bin/nearflow"
INSTANT = BUILD / "bin/instant_sweep"

sys.path.insert(0, str(SOURCE / "tools/benchmarks"))
import grid_systems as systems  # noqa: E402, F401
import known_signals as known  # noqa: E402, F401

HAS_MPI = b"libmpi" in subprocess.check_output(["ldd", PROGRAM])

TINY_JOB = """
systems = ["lorenz63"]
noise = [0.05]
seeds = [0, 1]
data = { trajectories = 6, length = 300, test_trajectories = 6, test_length = 300 }
train = { steps = 150, batch = 90 }
evaluate = { mmd_points = 60, mmd_length = 4, lyapunov_starts = 4, lyapunov_length = 12 }

[methods.vanilla]

[methods.dyslim]
lambda2 = [1, 10]

[methods.neighborhood]
neighbors = [4, 8]

[methods.shadowing]
rounds = 5
"""


def command(*arguments, ranks=1, program=PROGRAM):
    if ranks > 1 and not HAS_MPI:
        pytest.skip("this build has no MPI")
    launcher = ["mpirun", "--bind-to", "none", "-n", ranks] if ranks > 1 else []
    return [str(word) for word in (*launcher, program, *arguments)]


def nearflow(*arguments, code=0, ranks=1, program=PROGRAM, **options):
    """Runs to the end. `code` is the exit code to expect, or None for any."""
    words = command(*arguments, ranks=ranks, program=program)
    result = subprocess.run(words, capture_output=True, text=True, timeout=600, **options)
    assert code is None or result.returncode == code, result.stderr
    return result


@contextlib.contextmanager
def started(*arguments, ranks=1, program=PROGRAM, **options):
    words = command(*arguments, ranks=ranks, program=program)
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, **options}
    process = subprocess.Popen(words, **options)
    try:
        yield process
    finally:
        if process.poll() is None:
            send([process.pid, *descendants(process.pid)], signal.SIGKILL)
        process.wait()


def descendants(pid):
    """Each before its own. MPICH's launcher starts the ranks through a proxy."""
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    with contextlib.suppress(OSError):
        children = [int(child) for path in lists for child in path.read_text().split()]
        return [own for child in children for own in (child, *descendants(child))]
    return []


def send(pids, number):
    for pid in pids:
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, number)


def wait_until(condition, seconds=120, nap=0.01):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(nap)
    return value


def logistic_files(folder, rates):
    """For each rate, 200 noisy rows of the logistic map, with the rate as a column."""
    random = np.random.default_rng(0)
    for rate in rates:
        x = [0.3]
        for _ in range(399):
            x.append(rate * x[-1] * (1 - x[-1]))
        rows = np.c_[x[200:] + 0.005 * random.normal(size=200), [rate] * 200]
        np.savetxt(folder / f"{rate}.csv", rows, "%.6g", ",", header="x,r", comments="")
    return [folder / f"{rate}.csv" for rate in rates]


def cells(folder):
    return json.loads(nearflow("results", folder, "--cells", "--format", "json").stdout)


def status(folder):
    return json.loads(nearflow("status", folder, "--json").stdout)


def contents(folder):
    """The bytes of each dataset in the archive, but for those that hold times taken."""
    found = {}

    def visit(name, item):
        if isinstance(item, h5py.Dataset) and name not in ("cells/train_seconds", "summary"):
            found[name] = np.asarray(item[()]).tobytes()

    with h5py.File(folder / "results.h5") as archive:
        archive.visititems(visit)
    return found


def assert_same_results(folder, reference):
    actual, expected = contents(folder), contents(reference)
    assert "arrays/layers/0/weight" in expected
    assert actual.keys() == expected.keys()
    assert [name for name in expected if actual[name] != expected[name]] == []


def read_csv(text):
    return np.genfromtxt(io.StringIO(text), delimiter=",", skip_header=1, ndmin=2)
