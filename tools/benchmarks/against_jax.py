"""A training step in nearflow and in the paper's own stack, on the same weights and batch."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from measuring import METHODS, ROOT, SYSTEMS, Models, table

sys.path.append(str(ROOT / "tools"))
from jax_step import ADJOINTS, time_step  # noqa: E402


def rows(models: Models, export: Path) -> Iterator[list[object]]:
    for method in METHODS:
        # All adjoints are tried on the first system, and the fastest on the others.
        adjoints = list(ADJOINTS)
        for system in SYSTEMS:
            step = models.time(system, method, 2, export)["step"]
            theirs, best = min((time_step(export, name), name) for name in adjoints)
            adjoints = [best]
            yield [method, system, 1e3 * step, f"{1e3 * theirs:.0f}", best, theirs / step]


def steps(models: Models) -> None:
    head = ["Method", "System", "nearflow", "JAX", "Its adjoint", "Times as fast"]
    with tempfile.TemporaryDirectory() as folder:
        table("Milliseconds of a training step", head, rows(models, Path(folder) / "problem.h5"))
