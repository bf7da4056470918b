"""A NumPy right-hand side as a system."""

import inspect
import math
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arguments import StrPath, numbers
from ._model import Model


class TracedModel(Model):
    def __init__(self, text: str) -> None:
        self._text = text
        with tempfile.TemporaryDirectory() as folder:
            self.save(path := Path(folder, "traced.toml"))
            super().__init__(_native.Model.load(str(path)))

    def __reduce__(self) -> tuple[Any, ...]:
        return TracedModel, (self._text,)

    def save(self, path: StrPath) -> None:
        """Writes a system's file if `path` ends in .toml, and otherwise a model's."""
        if Path(path).suffix.lower() == ".toml":
            Path(path).write_text(self._text, encoding="utf-8")
        else:
            super().save(path)


def trace(
    function: Callable[..., Any],
    start: ArrayLike,
    timescale: float,
    *,
    variables: Sequence[str] | None = None,
    parameters: Mapping[str, float] | None = None,
) -> Model:
    """The equations of a NumPy right-hand side. `save("name.toml")` writes them for a sweep.

    `function` takes the state, or (t, state) as SciPy's solve_ivp has it, or (state, t) if its
    second argument is named t. It gets `parameters` as keywords, and the file keeps their names.
    `start` is a state near the attractor, and `timescale` the length of a typical cycle.
    """
    from .tracing.system import system_text

    first = numbers(start, "start").ravel()
    if not (len(first) and np.isfinite(first).all() and 0 < timescale < math.inf):
        raise ValueError("start must be finite numbers, and timescale positive")
    values = {name: float(value) for name, value in (parameters or {}).items()}
    needed = [
        name
        for name, own in inspect.signature(function).parameters.items()
        if (own.default is own.empty or name == "t")
        and own.kind < own.VAR_POSITIONAL
        and name not in values
    ]

    def call(state: Any, time: Any, own: Mapping[str, Any]) -> Any:
        if len(needed) < 2:
            return function(state, **own)
        return function(state, time, **own) if needed[1] == "t" else function(time, state, **own)

    names = list(variables or (f"x{i}" for i in range(len(first))))
    return TracedModel(system_text(call, first, float(timescale), names, values))
