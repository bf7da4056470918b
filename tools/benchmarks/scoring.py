"""The time that scoring takes beside another build, and how far the scores differ."""

import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import tomllib
from measuring import BIN, METHODS, ROOT, SYSTEMS, Models, run, table


def beside(baseline: Path | None) -> None:
    if baseline is None:
        sys.exit("This part needs --baseline, in a build that has its benchmarks too.")
    folder = ROOT / "runs/scoring"
    run(baseline, "run", ROOT / "jobs/one-seed.toml", "--out", folder, "--set=train.steps=1000")
    cells = Models(folder).cells
    defaults = tomllib.loads((ROOT / "configs/defaults.toml").read_text())["evaluate"]
    own = [f"evaluate.{key}={value}" for key, value in defaults.items() if "tolerance" in key]

    def compare(cell: Any) -> list[Any]:
        words = folder, cell["id"], 1
        before = run(baseline.parent / "step_timer", *words, "score").json()
        after = run(BIN / "step_timer", *words, "scores", *own).json()
        with h5py.File(cell["model"]) as file:
            old = {name: array[()] for name, array in file["scores"].items()}
        # Two runs of a chaotic system are independent samples, so their errors add.
        exponents = (after["lyapunov"] - old["lyapunov"]) / (np.sqrt(2) * old["lyapunov_error"])
        curves = np.array([after["mmd_over_time"], old["mmd_over_time"]])
        late = curves[:, curves.shape[1] // 2 :]
        error = np.sqrt(late.var(axis=1, ddof=1).sum() / late.shape[1])
        seconds = sum(before.values()), sum(after["times"].values())
        shifts = np.sqrt(np.mean(exponents**2)), (late[0].mean() - late[1].mean()) / error
        parts = after["times"]["mmd"], after["times"]["spectrum"]
        return [cell["system"], cell["method"], *seconds, seconds[1] / seconds[0], *parts, *shifts]

    def rows() -> Iterator[list[Any]]:
        totals = np.zeros(2)
        with ThreadPoolExecutor(2) as pool:
            for row in pool.map(compare, [cells[s, m] for s in SYSTEMS for m in METHODS]):
                totals += row[2:4]
                yield row
        yield ["all", "", *totals, totals[1] / totals[0], "", "", "", ""]

    head = ["System", "Method", "Baseline, s", "Now, s", "Ratio", "MMD, s", "Spectrum, s"]
    head += ["Exponents, root mean square", "MMD² plateau"]
    table("Scoring on one core, and each score's shift in standard errors", head, rows())
