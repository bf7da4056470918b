"""The flows of William Gilpin's collection dysts, as systems' files."""

import copy
import inspect
import sys
import warnings
from collections.abc import Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np

from .system import system_text


def text_of(system: Any) -> str:
    if getattr(system, "delay", None):
        raise ValueError("it has a delay")
    start = np.array(system.ic, float).ravel()
    scalars = {name: float(value) for name, value in system.params.items() if np.ndim(value) == 0}
    names = [f"x{i + 1}" for i in range(len(start))]
    if "_rhs" in vars(type(system)):
        names = list(inspect.signature(system._rhs).parameters)[: len(start)]
    names = [name + "_" * (name in scalars or name == "t") for name in names]

    def function(state: Any, time: Any, parameters: Mapping[str, Any]) -> Any:
        own = copy.copy(system)
        vars(own).update(parameters)
        own.param_list = [getattr(own, name) for name in sorted(own.params)]
        return own.rhs(state, time)

    text = system_text(function, start, float(system.period), names, scalars)
    return f"# {system.name} of dysts (Gilpin, 2021).\n{text}"


def main(folder: str, patterns: list[str]) -> int:
    # Compiled functions take no symbols.
    sys.modules["numba"] = None  # type: ignore[assignment]
    warnings.simplefilter("ignore")
    from dysts import flows, systems

    known = systems.get_attractor_list()
    names = [n for n in known if any(fnmatchcase(n, own) for own in patterns or ["*"])]
    for pattern in patterns:
        if not any(fnmatchcase(name, pattern) for name in names):
            print(f"nearflow: dysts has no flow named {pattern}", file=sys.stderr)
            return 2
    failed = []
    for name in names:
        path = Path(folder, f"{name}.toml")
        try:
            text = text_of(getattr(flows, name)())
            if path.exists() and path.read_text(errors="replace") != text:
                raise ValueError(f"{path} is there with other contents, and stays as it is")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
        except (ValueError, OSError) as error:
            failed.append(name)
            print(f"{name} is left out: {error}", file=sys.stderr)
    print(f"{len(names) - len(failed)} of {len(names)} systems are in {folder}")
    return 2 if failed == names or set(failed) & set(patterns) else 0
