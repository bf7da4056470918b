"""The scheduler and the run folder, with cells that take no time."""

import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from measuring import BIN, NEARFLOW, ROOT, run, table

MPIRUN = ["mpirun", "--oversubscribe", "--allow-run-as-root", "--bind-to", "none", "-n", "3"]


def instant_job(folder: Path, cells: int) -> Path:
    path = folder / f"{cells}.toml"
    path.write_text(f"systems='chen'\nnoise=0\nseeds={list(range(cells))}\n[methods.vanilla]")
    return path


def throughput(folder: Path) -> Iterator[list[object]]:
    for launcher, cells in [([], 1000), ([], 10000), (MPIRUN, 1000), (MPIRUN, 10000)]:
        out = folder / f"{len(launcher)}-{cells}"
        sweep = run(*launcher, BIN / "instant_sweep", instant_job(folder, cells), out)
        status = run(NEARFLOW, "status", out)
        yield [3 if launcher else 1, cells, 1e3 * sweep.seconds / cells, status.seconds]


def waiting(folder: Path) -> Iterator[list[object]]:
    def cpu_seconds(pid: int) -> float:
        fields = Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    out = folder / "waiting"
    words = [
        *MPIRUN,
        NEARFLOW,
        "run",
        ROOT / "jobs/one-seed.toml",
        "--out",
        out,
        "--set",
        "systems=lorenz63",
    ]
    with subprocess.Popen(list(map(str, words)), stderr=subprocess.DEVNULL) as job:
        while len(list(out.glob("cells/*/log.txt"))) < 2 and job.poll() is None:
            time.sleep(0.2)
        ranks = [
            int(pid) for pid in Path(f"/proc/{job.pid}/task/{job.pid}/children").read_text().split()
        ]
        before = cpu_seconds(ranks[0])
        time.sleep(10)
        share = (cpu_seconds(ranks[0]) - before) / 10
        began = time.perf_counter()
        job.send_signal(signal.SIGUSR2)
        while any(Path(f"/proc/{pid}").exists() for pid in ranks):
            time.sleep(0.01)
        stop = time.perf_counter() - began
    yield [f"{share:.1%}", stop, job.returncode]


def sweep() -> None:
    (ROOT / "runs").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=ROOT / "runs") as name:
        head = ["Ranks", "Cells", "ms a cell, with the archive", "Seconds of status"]
        table("Instant cells", head, throughput(Path(name)))
        head = ["Rank 0's share of a core", "Seconds to stop", "Exit code"]
        table("Paper-size cells on three ranks", head, waiting(Path(name)))


def first_step(folder: Path) -> float:
    """Seconds until a Lorenz96 cell of the paper's size has taken a step, with no cached truth."""
    words = [NEARFLOW, "run", ROOT / "jobs/one-seed.toml", "--out", folder]
    words += ["--set", "run.checkpoint_seconds=0"]
    cold = {**os.environ, "NEARFLOW_CACHE": ""}
    began = time.perf_counter()
    with subprocess.Popen(list(map(str, words)), stderr=subprocess.DEVNULL, env=cold) as job:
        while not any(folder.glob("cells/lorenz96*/checkpoint-*")) and job.poll() is None:
            time.sleep(0.02)
        seconds = time.perf_counter() - began
        job.terminate()
    return seconds


def host() -> None:
    print("\n" + run(BIN / "pretend_steps").text, end="")
    with tempfile.TemporaryDirectory() as name:
        table(
            "jobs/one-seed.toml", ["Seconds to Lorenz96's first step"], [[first_step(Path(name))]]
        )
