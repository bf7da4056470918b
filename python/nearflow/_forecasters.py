"""Forecasters with memory, which start from a history and not from a state."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ._arguments import numbers

Forecaster = Callable[[np.ndarray, int], Any]
MOST_VALUES = 20_000_000


def rows_ahead(forecaster: Forecaster, histories: np.ndarray, rows: Sequence[int]) -> np.ndarray:
    """Those rows of each history's forecast. Long runs are asked for in parts, to bound memory."""
    steps, size = int(rows[-1]), histories.shape[2]
    parts = []
    count = max(1, MOST_VALUES // (steps * size))
    for first in range(0, len(histories), count):
        part = np.array(histories[first : first + count])
        result = numbers(forecaster(part, steps), "what the forecaster returns")
        if result.shape != (shape := (len(part), steps, size)):
            raise ValueError(f"the forecaster must return the shape {shape}, not {result.shape}")
        parts.append(result[:, np.asarray(rows, int) - 1])
    return np.ascontiguousarray(np.concatenate(parts))


def write_forecasts(forecaster: Forecaster, cell: Mapping[str, Any]) -> None:
    """Ends a trainer of your own, in place of saving a model. `cell` is the JSON that it was given.

    `forecaster` is as for `score`. The method needs the key `history_rows` in the job.
    """
    import h5py

    if not cell.get("requests"):
        raise ValueError("give the method `history_rows` in the job, so that it gets histories")
    draft = f"{cell['forecasts']}.new"
    with h5py.File(cell["requests"]) as requests, h5py.File(draft, "w") as answers:
        for name, own in requests.items():
            answers[name] = rows_ahead(forecaster, own["history"][()], own["rows"][()])
    os.replace(draft, cell["forecasts"])
