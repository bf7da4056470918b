"""What it costs to fit and to score through the Python package, beside the command."""

import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any

import h5py
import numpy as np
from measuring import BIN, NEARFLOW, Models, run, table


def package() -> Any:
    sys.path.insert(0, str(BIN.parent / "python"))
    import nearflow

    return nearflow


def fit() -> None:
    nearflow, times = package(), []
    series = nearflow.simulate("lorenz63", noise=0.1, rows=10_000)
    with tempfile.TemporaryDirectory() as folder:
        series.to_csv(path := Path(folder, "a.csv"))
        # In turns, so that a change in the machine's load falls on both.
        for turn in range(5):
            command = run(NEARFLOW, "fit", path, "--out", f"{folder}/{turn}", "--threads", 1)
            began = time.perf_counter()
            nearflow.fit(series, threads=1)
            times.append((command.seconds, time.perf_counter() - began))
    row = [*map(median, zip(*times, strict=True)), median(own / its for its, own in times)]
    table("A fit of 10,000 rows on one core", ["Command, s", "Python, s", "Ratio"], [row])


class NumpyNetwork:
    """A model's file as a plain function, which counts its calls and their time."""

    def __init__(self, path: str) -> None:
        with h5py.File(path) as file:
            layers = [file[f"layers/{i}"] for i in range(len(file["layers"]))]
            self.layers = [(own["weight"][()].T.astype(float), own["bias"][()]) for own in layers]
            self.mean, self.std = file["mean"][()], file["std"][()]
        self.calls, self.seconds = 0, 0.0

    def __call__(self, states: np.ndarray) -> np.ndarray:
        began = time.perf_counter()
        # Small blocks stay in the cache.
        blocks = np.array_split((states - self.mean) / self.std, len(states) // 256 + 1)
        velocities = np.concatenate([self.standardised(z) for z in blocks]) * self.std
        self.calls += 1
        self.seconds += time.perf_counter() - began
        return velocities

    def standardised(self, z: np.ndarray) -> np.ndarray:
        for weight, bias in self.layers[:-1]:
            z = z @ weight + bias
            z = z / (1 + np.exp(-np.sqrt(8 / np.pi) * z * (1 + 0.044715 * z * z)))
        return z @ self.layers[-1][0] + self.layers[-1][1]


def score(models: Models) -> None:
    nearflow, path = package(), models.cells["lorenz63", "neighborhood"]["model"]
    keys = ["field_error", "jacobian_error", "vpt", "mmd_plateau", "lyapunov"]

    def rows() -> Iterator[list[object]]:
        # The true system's statistics are then in the cache.
        nearflow.score(path, "lorenz63", 0.1, quick=True)
        for name, field, quick in [
            ("the cell's file", path, False),
            ("NumPy", NumpyNetwork(path), False),
            ("NumPy, quick", NumpyNetwork(path), True),
        ]:
            began = time.perf_counter()
            with np.errstate(over="ignore"):
                scores = nearflow.score(field, "lorenz63", 0.1, quick=quick)
            inside = getattr(field, "seconds", 0.0)
            figures = (" ".join(f"{x:.6g}" for x in np.ravel(scores[key])) for key in keys)
            outside = time.perf_counter() - began - inside
            yield [name, getattr(field, "calls", 0), inside, outside, *figures]

    head = ["Model", "Calls", "Inside them, s", "Outside, s", *keys]
    table("Scoring Neighborhood's network of Lorenz63 at 10% noise", head, rows())
