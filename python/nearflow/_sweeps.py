"""A sweep's data, scores and results."""

import json
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _native
from ._arguments import Settings, StrPath, numbers, overrides, whole
from ._display import Progress, Rows, Tabular
from ._fit import Fit
from ._forecasters import Forecaster, rows_ahead
from ._model import Model, load

if TYPE_CHECKING:
    import pandas as pd

Function = Callable[[np.ndarray], Any]


def simulate(
    system: StrPath,
    noise: float = 0,
    rows: int = 30_000,
    *,
    dt: float | None = None,
    seed: int = 0,
    settings: Settings = None,
) -> "pd.DataFrame":
    """A run on a system's attractor, with the time as its index.

    `noise` is relative to each variable's spread. `settings` overrides keys, as in
    {"system.parameters.rho": 35}.
    """
    import pandas as pd

    counts = whole(rows, "rows"), whole(seed, "seed")
    states, names, step = _native.simulate(
        os.fspath(system), overrides(settings), float(noise), float(dt or 0), *counts
    )
    return pd.DataFrame(states, pd.Index(step * np.arange(rows), name="t"), names)


@dataclass(repr=False, eq=False)
class Dataset(Tabular):
    """Trajectories x samples x variables, in the system's own units. Only `test` is clean.

    The built-in methods train on (train - mean) / std.
    """

    train: np.ndarray
    validation: np.ndarray
    test: np.ndarray
    mean: np.ndarray
    std: np.ndarray
    dt: float
    timescale: float
    noise: float
    variables: list[str]

    def _rows(self) -> Rows:
        return [
            ("variables", ", ".join(self.variables)),
            ("training set", "{} trajectories of {} samples".format(*self.train.shape)),
            ("test set", "{} trajectories of {} samples".format(*self.test.shape)),
            *((name, f"{getattr(self, name):.6g}") for name in ("dt", "timescale", "noise")),
        ]


def dataset(system: StrPath, noise: float = 0, *, settings: Settings = None) -> Dataset:
    """The very data that a sweep's cells get, with `settings` such as {"data.length": 500}."""
    parts = _native.dataset(os.fspath(system), float(noise), overrides(settings))
    return Dataset(
        **{name: parts[name] for name in ("train", "validation", "test", "mean", "std")},
        **{name: float(parts[name]) for name in ("dt", "timescale", "noise")},  # type: ignore[arg-type]
        variables=parts["variables"].split("\n"),
    )


def score(
    field: Function | Model | StrPath | None = None,
    system: StrPath | None = None,
    noise: float = 0,
    *,
    forecaster: Forecaster | Fit | Model | None = None,
    history_rows: int = 100,
    noisy_history: bool = False,
    jacobian: Function | None = None,
    quick: bool = False,
    settings: Settings = None,
    progress: bool | None = None,
) -> dict[str, Any]:
    """Gives any model the scores of a sweep's cell, as a dict with a cell's keys.

    `field` takes n states in the system's own units, as (n, d), and gives their velocities. It is
    called once for all trajectories. `jacobian` gives (n, d, d), and without it differences are
    taken. `field` may also be a Model, or what `load` takes. `quick` takes a tenth of the calls.

    A model with memory is given as `forecaster(history, steps)`, from (n, history_rows, d) to the
    next (n, steps, d). The history is clean unless `noisy_history`. Scores that need a vector field
    are then None. It may also be a Fit or a Model.
    """
    if system is None or (field is None) == (forecaster is None):
        raise ValueError("give a system, and either a field or a forecaster")
    calls = 0
    common = os.fspath(system), float(noise), overrides(settings), bool(quick)
    if isinstance(forecaster, Fit | Model):
        field = forecaster.model if isinstance(forecaster, Fit) else forecaster
        if field is None or noisy_history:
            raise ValueError("a fit needs a model to be scored, and takes no noisy history")
    elif forecaster is not None:
        if not callable(forecaster) or jacobian is not None:
            raise ValueError("a forecaster is a function of histories and steps, with no Jacobian")
        if whole(history_rows, "history_rows") < 1:
            raise ValueError("history_rows must be at least 1")
        with Progress(progress) as line:
            ask, tick = partial(rows_ahead, forecaster), partial(line.show, "scoring")
            text = _native.score_forecaster(ask, history_rows, bool(noisy_history), *common, tick)
        return dict(json.loads(text))

    def checked(function: Any, name: str, rank: int) -> Function:
        if not callable(function):
            raise ValueError(f"{name} must be a function of an array of states")

        def call(states: np.ndarray) -> np.ndarray:
            nonlocal calls
            calls += 1
            shape = (len(states), *[states.shape[1]] * rank)
            result = numbers(function(states), f"what {name} returns")
            if result.shape != shape:
                raise ValueError(f"{name} must return the shape {shape}, not {result.shape}")
            return result

        return call

    if isinstance(field, str | os.PathLike):
        field = load(field)
    if isinstance(field, Model) and jacobian is not None:
        raise ValueError("a Model has its own Jacobian")
    with Progress(progress) as line:
        text = _native.score(
            field._native if isinstance(field, Model) else checked(field, "field", 1),
            None if jacobian is None else checked(jacobian, "jacobian", 2),
            *common,
            lambda: line.show(f"scoring: {calls} calls" if calls else "scoring"),
        )
    return dict(json.loads(text))


def results(path: StrPath | Sequence[StrPath], *, cells: bool = True) -> "pd.DataFrame":
    """A row for each cell of one or more run folders or archives.

    Each hyperparameter and axis has a column, and so has each exponent, from `lyapunov_1` on.
    `selected` marks the winners of searches. With `cells=False` the rows are means over seeds.
    """
    import pandas as pd

    paths = [path] if isinstance(path, str | os.PathLike) else path
    rows, added = json.loads(_native.results([os.fspath(own) for own in paths], bool(cells)))
    frame = pd.DataFrame([{k: np.nan if v is None else v for k, v in row.items()} for row in rows])
    first = ["source", "id", "system", "noise", "method", "seed", "selected", "status"]
    first += [name for name in added if not name.startswith(("standing_still.", "analogue."))]
    nested = ["hyperparameters", "lyapunov", "lyapunov_std", "provenance", "data", "baselines"]
    rest = [name for name in frame if name not in first + nested]
    return frame[[name for name in first if name in frame] + rest]
