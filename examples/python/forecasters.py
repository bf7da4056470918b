"""Two forecasters with memory: an echo state network, and the most similar stretch of the past.

`nearflow run forecasters.toml` calls this for each cell, with the path of a JSON file.
"""

import json
import sys
from collections.abc import Callable
from pathlib import Path

import h5py
import nearflow
import numpy as np
from reservoirpy.nodes import Reservoir, Ridge
from scipy.spatial import KDTree

Forecaster = Callable[[np.ndarray, int], np.ndarray]


def echo_state_network(
    runs: np.ndarray, seed: int, units: int, ridge: float, leak: float, radius: float, gain: float
) -> Forecaster:
    reservoir = Reservoir(
        units,
        lr=leak,
        sr=radius,
        input_scaling=gain,
        input_connectivity=1,
        seed=seed,
        bias=np.random.default_rng(seed).uniform(-1, 1, units),
    )
    states = []
    for run in runs:
        states.append(reservoir.run(run[:-1]))
        reservoir.reset()
    readout = Ridge(ridge).fit(states, list(runs[:, 1:]), warmup=50)

    def forecast(histories: np.ndarray, steps: int) -> np.ndarray:
        # The reservoir's own update, for all histories at once.
        state, rows = np.zeros((units, len(histories))), list(histories.swapaxes(0, 1))
        for t in range(len(rows) + steps - 1):
            drive = reservoir.W @ state + reservoir.Win @ rows[t].T + reservoir.bias[:, None]
            state += leak * (np.tanh(drive) - state)
            if t == len(rows) - 1:
                rows.append(state.T @ readout.Wout + readout.bias)
        return np.stack(rows[-steps:], axis=1)

    return forecast


def analogues(runs: np.ndarray, match: int) -> Forecaster:
    """Repeats what followed the closest `match` rows, and looks again where that run ends."""
    length = runs.shape[1]
    windows = np.lib.stride_tricks.sliding_window_view(runs[:, : length // 2 + match], match, 1)
    tree = KDTree(windows.reshape(-1, runs.shape[2] * match))
    ahead = length - length // 2 - match

    def forecast(histories: np.ndarray, steps: int) -> np.ndarray:
        parts = [histories]
        while (len(parts) - 1) * ahead < steps:
            recent = parts[-1][:, -match:].swapaxes(1, 2).reshape(len(histories), -1)
            run, row = np.divmod(tree.query(recent)[1], windows.shape[1])
            parts.append(runs[run[:, None], row[:, None] + match + np.arange(ahead)])
        return np.concatenate(parts[1:], axis=1)[:, :steps]

    return forecast


if __name__ == "__main__":
    cell = json.loads(Path(sys.argv[-1]).read_text())
    own = {k: v for k, v in cell["hyperparameters"].items() if "history" not in k}
    with h5py.File(cell["dataset"]) as file:
        mean, std = file["mean"][()], file["std"][()]
        data = (file["train"][()] - mean) / std
    model = (
        analogues(data, **own) if "match" in own else echo_state_network(data, cell["seed"], **own)
    )
    nearflow.write_forecasts(
        lambda rows, steps: mean + std * model((rows - mean) / std, steps), cell
    )
