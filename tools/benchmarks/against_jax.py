"""A training step in nearflow and in the paper's own stack, on the same weights and batch."""

import dataclasses
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import diffrax
import h5py
import jax
import optax
from measuring import METHODS, ROOT, SYSTEMS, Models, table

sys.path.append(str(ROOT / "tools"))
from jax_stack import Layers, Loss, batch_loss, gather_windows, unflatten  # noqa: E402

# diffrax takes another first step than Hairer's, so the losses agree to the solver's tolerance.
AGREEMENT = 2e-3
ADJOINTS = {
    "checkpoints": diffrax.RecursiveCheckpointAdjoint(),
    "8 checkpoints": diffrax.RecursiveCheckpointAdjoint(8),
    "backsolve": diffrax.BacksolveAdjoint(),
}


def time_jax(problem: dict[str, Any], loss: Loss, expected: float) -> float:
    """Seconds of a step, or infinity where this adjoint cannot take it."""
    dimension = problem["data"].shape[1]
    layers = unflatten(problem["parameters"], [dimension, 64, 64, dimension])
    indices = (problem[key].astype(int) for key in ("centres", "neighbors"))
    windows = gather_windows(problem["data"], *indices)
    optimiser = optax.adabelief(2e-3)
    moments = optimiser.init(layers)

    @jax.jit
    def step(layers: Layers, moments: Any, windows: jax.Array) -> Any:
        value, gradient = jax.value_and_grad(batch_loss)(layers, windows, loss)
        updates, moments = optimiser.update(gradient, moments)
        return value, optax.apply_updates(layers, updates), moments

    try:
        value = float(step(layers, moments, windows)[0])
    except NotImplementedError:
        return float("inf")
    if not abs(value - expected) <= AGREEMENT * abs(expected):
        sys.exit(f"the losses differ: {value} in JAX, and {expected} in nearflow")
    times: list[float] = []
    while len(times) < 3 or sum(times) < 1:
        began = time.perf_counter()
        jax.block_until_ready(step(layers, moments, windows))
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def rows(models: Models, export: Path) -> Iterator[list[object]]:
    for method in METHODS:
        # All adjoints are tried on the first system, and the fastest on the others.
        adjoints = list(ADJOINTS)
        for system in SYSTEMS:
            ours = models.time(system, method, 2, export)
            with h5py.File(export) as file:
                problem = {key: file[key][()] for key in file}
            weights = models.cells[system, method]["hyperparameters"]
            loss = Loss(
                float(problem["dt"]),
                lambda1=weights.get("lambda1", 0),
                lambda2=weights.get("lambda2", 0),
                neighborhood=weights.get("lambda", 0),
            )
            theirs, best = min(
                (
                    time_jax(
                        problem, dataclasses.replace(loss, adjoint=ADJOINTS[name]), ours["loss"]
                    ),
                    name,
                )
                for name in adjoints
            )
            adjoints = [best]
            step = ours["step"]
            yield [method, system, 1e3 * step, f"{1e3 * theirs:.0f}", best, theirs / step]


def steps(models: Models) -> None:
    head = ["Method", "System", "nearflow", "JAX", "Its adjoint", "Times as fast"]
    with tempfile.TemporaryDirectory() as folder:
        table("Milliseconds of a training step", head, rows(models, Path(folder) / "problem.h5"))
