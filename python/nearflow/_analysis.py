"""`nearflow analyze`, for a model or a fit."""

import json
from typing import Any

from . import _native
from ._arguments import whole

Range = str | tuple[str, float, float] | None


def analysis_of(
    source: str, vary: Range, section: str | None, orbits: int | None, covariant: bool
) -> dict[str, Any]:
    if vary is not None and not isinstance(vary, str):
        name, first, last = vary
        vary = f"{name}={float(first)!r}:{float(last)!r}"
    most = -1 if orbits is None else whole(orbits, "orbits")
    text, arrays = _native.analyze(source, vary or "", section or "", most, bool(covariant))
    analysis: dict[str, Any] = json.loads(text)
    del analysis["source"]
    for name, values in arrays.items():
        group, part = name.split("/")
        analysis["covariant"].setdefault(group, {})[part] = values
    return analysis
