"""Prints tests/fixtures/jax.json: what diffrax, optax and ott-jax give on a small problem.

Run it as: tools/python.sh jax tools/make_jax_fixture.py > tests/fixtures/jax.json
"""

import json
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax_stack import Array, Loss, batch_loss, gather_windows, solve, unflatten
from ott.geometry.pointcloud import PointCloud
from ott.tools.sinkhorn_divergence import sinkhorn_divergence

SIZES = [3, 8, 8, 3]
VANILLA = Loss(dt=0.08, hairer_start=True)


def listed(values: Any) -> list[float]:
    return [float(f"{value:.13g}") for value in np.ravel(values)]


def train(parameters: Array, windows: Array, steps: int) -> Array:
    optimiser = optax.adabelief(2e-3)
    gradient = jax.jit(jax.grad(lambda flat: batch_loss(unflatten(flat, SIZES), windows, VANILLA)))
    state = optimiser.init(parameters)
    for _ in range(steps):
        updates, state = optimiser.update(gradient(parameters), state)
        parameters += updates
    return parameters


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    random = np.random.default_rng(4)
    parameters = jnp.asarray(random.normal(0, 0.8, 131).round(3))
    data = np.cumsum(random.normal(0, 0.1, (40, 3)), axis=0).round(3)
    centres = random.integers(0, 30, 6)
    neighbors = np.clip(centres[:, None] + [-2, -1, 1, 2], 0, 29).ravel()
    windows = gather_windows(data, centres, [])
    rollouts = jax.vmap(lambda u: solve(VANILLA, unflatten(parameters, SIZES), u))(windows[:, 0])

    fixture: dict[str, Any] = {
        "versions": {name: version(name) for name in ("jax", "diffrax", "optax", "ott-jax")},
        "dt": VANILLA.dt,
        "parameters": listed(parameters),
        "data": listed(data),
        "centres": centres.tolist(),
        "neighbors": neighbors.tolist(),
        "rollouts": listed(rollouts.ys),
        "rejected_steps": int(rollouts.stats["num_rejected_steps"].sum()),
        "trained": listed(train(parameters, windows, 100)),
    }
    for name, loss, members in (
        ("vanilla", VANILLA, windows),
        ("dyslim", replace(VANILLA, lambda1=1, lambda2=10), windows),
        (
            "neighborhood",
            replace(VANILLA, neighborhood=5),
            gather_windows(data, centres, neighbors),
        ),
    ):
        value, gradient = jax.value_and_grad(batch_loss)(
            unflatten(parameters, SIZES), members, loss
        )
        flat = np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(gradient)])
        fixture[name] = {"loss": float(value), "gradient": listed(flat)}

    x = random.normal(0, 1, (50, 3)).round(3)
    y = random.normal(0.3, 1.2, (60, 3)).round(3)
    divergence, _ = sinkhorn_divergence(PointCloud, jnp.asarray(x), jnp.asarray(y))
    fixture["sinkhorn"] = {"x": listed(x), "y": listed(y), "divergence": float(divergence)}
    print("{\n" + ",\n".join(f'"{key}": {json.dumps(fixture[key])}' for key in fixture) + "\n}")


if __name__ == "__main__":
    main()
