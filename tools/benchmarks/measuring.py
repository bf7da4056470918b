"""What the benchmarks share."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
BIN = ROOT / "build/bin"
NEARFLOW = BIN / "nearflow"
SYSTEMS = ["lorenz63", "chen", "lorenz96"]
METHODS = ["vanilla", "dyslim", "neighborhood"]


@dataclass
class Outcome:
    text: str
    seconds: float
    megabytes: float
    core_seconds: float

    def json(self) -> Any:
        return json.loads(self.text)


def run(*words: object) -> Outcome:
    began = time.perf_counter()
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        process = subprocess.Popen(list(map(str, words)), stdout=output, stderr=errors)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        output.seek(0)
        errors.seek(0)
        if status != 0:
            sys.exit(f"{words} failed:\n{errors.read()}")
        return Outcome(
            output.read(), seconds, usage.ru_maxrss / 1024, usage.ru_utime + usage.ru_stime
        )


def table(heading: str, head: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Markdown, printed row by row as it is measured."""
    print(f"\n{heading}\n")
    print("| " + " | ".join(head) + " |\n|" + " --- |" * len(head))
    for row in rows:
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |", flush=True)


class Models:
    """The trained cells of jobs/one-seed.toml. An untrained model needs fewer solver steps."""

    def __init__(self, folder: Path) -> None:
        if not (folder / "results.h5").exists():
            print(f"Training the models in {folder}, once.", file=sys.stderr)
            run(NEARFLOW, "run", ROOT / "jobs/one-seed.toml", "--out", folder, "--backend", "cpu")
        self.folder = folder
        cells = run(NEARFLOW, "results", folder, "--cells", "--format", "json").json()
        # Of a search, the first candidate.
        self.cells = {(cell["system"], cell["method"]): cell for cell in reversed(cells)}

    def time(self, system: str, method: str, threads: int, what: object, *changes: str) -> Any:
        cell = self.cells[system, method]["id"]
        return run(BIN / "step_timer", self.folder, cell, threads, what, *changes).json()
