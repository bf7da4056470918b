"""Times a training step in the paper's own stack, on a problem that nearflow has written.

`python3 jax_step.py PROBLEM.h5...` prints each problem's name and its milliseconds on a GPU.
"""

import statistics
import sys
import time
from pathlib import Path
from typing import Any

import diffrax
import h5py
import jax
import optax
from jax_stack import Layers, Loss, batch_loss, gather_windows, unflatten

# diffrax takes another first step than Hairer's, so the losses agree to the solver's tolerance.
AGREEMENT = 2e-3
ADJOINTS = {
    "checkpoints": diffrax.RecursiveCheckpointAdjoint(),
    "8 checkpoints": diffrax.RecursiveCheckpointAdjoint(8),
    "2 checkpoints": diffrax.RecursiveCheckpointAdjoint(2),
    "backsolve": diffrax.BacksolveAdjoint(),
}


def time_step(path: Path, adjoint: str) -> float:
    """Seconds of a step, or infinity where this adjoint cannot take it."""
    with h5py.File(path) as file:
        problem = {key: file[key][()] for key in file}
    lambda1, lambda2, neighborhood = map(float, problem["weights"])
    horizon = int(problem["horizon"])
    bump, slope = (tuple(problem[key].tolist()) for key in ("bump", "bump_slope"))
    weights = lambda1, lambda2, neighborhood, float(problem["forcing"])
    loss = Loss(float(problem["dt"]), horizon, *weights, bump, slope, adjoint=ADJOINTS[adjoint])
    layers = unflatten(problem["parameters"], list(map(int, problem["sizes"])))
    centres, neighbors = (problem[key].astype(int) for key in ("centres", "neighbors"))
    windows = gather_windows(problem["data"], centres, neighbors, horizon + max(0, len(bump) - 2))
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
    if not abs(value - problem["loss"]) <= AGREEMENT * abs(problem["loss"]):
        sys.exit(f"the losses differ: {value} in JAX, and {problem['loss']} in nearflow")
    times: list[float] = []
    while len(times) < 3 or sum(times) < 1:
        began = time.perf_counter()
        jax.block_until_ready(step(layers, moments, windows))
        times.append(time.perf_counter() - began)
    return statistics.median(times)


if __name__ == "__main__":
    if jax.default_backend() != "gpu":
        sys.exit("JAX has no GPU")
    # Float32, as in nearflow. A GPU would otherwise round the factors to 10 bits.
    jax.config.update("jax_default_matmul_precision", "highest")
    for path in map(Path, sys.argv[1:]):
        print(path.stem, f"{1e3 * time_step(path, '8 checkpoints'):.3g}", flush=True)
