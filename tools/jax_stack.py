"""The paper's model and losses in its own libraries: JAX, diffrax and optax.

`make_jax_fixture.py` checks nearflow's numbers against this, and `bench` its speed.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
from jax import Array

Layers = list[tuple[Array, Array]]

BANDWIDTHS = (0.2, 0.5, 0.9, 1.3)


@dataclass(frozen=True)
class Loss:
    dt: float
    horizon: int = 10
    lambda1: float = 0.0
    lambda2: float = 0.0
    neighborhood: float = 0.0
    forcing: float = 0.0
    bump: tuple[float, ...] = ()
    bump_slope: tuple[float, ...] = ()
    guard: float = 10.0
    max_steps: int = 256
    # Left to itself, diffrax 0.7 starts with a step of 0.01 and never reaches its Hairer rule.
    hairer_start: bool = False
    adjoint: Any = field(default_factory=diffrax.RecursiveCheckpointAdjoint)


def mlp(layers: Layers, u: Array) -> Array:
    for weight, bias in layers[:-1]:
        u = jax.nn.gelu(weight @ u + bias, approximate=True)
    return layers[-1][0] @ u + layers[-1][1]


def plain_field(_: Any, u: Array, layers: Layers) -> Array:
    if (window := layers[0][0].shape[1]) == len(u):
        return mlp(layers, u)
    # The sites of a ring share the network.
    windows = jnp.stack([jnp.roll(u, window // 2 - k) for k in range(window)], axis=1)
    return jax.vmap(mlp, (None, 0))(layers, windows)[:, 0]


def neighborhood_field(_: Any, state: Array, layers: Layers) -> Array:
    """The first row of `state` is the centre, and the others are its perturbations."""

    def taylor(w: Array) -> Array:
        def along(u: Array) -> Array:
            return jax.jvp(lambda v: mlp(layers, v), (u,), (w,))[1]

        first, second = jax.jvp(along, (state[0],), (w,))
        return first + second / 2

    return jnp.vstack([mlp(layers, state[0]), jax.vmap(taylor)(state[1:])])


def solve(loss: Loss, layers: Layers, start: Array) -> diffrax.Solution:
    times = loss.dt * jnp.arange(1, loss.horizon + 1)

    def blew_up(t: Any, y: Array, args: Any, **kwargs: Any) -> Array:
        return jnp.max(jnp.sum(y[1:] ** 2, axis=1)) > loss.guard**2

    term: Any = diffrax.ODETerm(plain_field if start.ndim == 1 else neighborhood_field)
    solver = diffrax.Tsit5()
    controller: Any = diffrax.PIDController(rtol=1e-4, atol=1e-6)
    first_step = None
    if loss.hairer_start:
        first_step, _ = controller.init(term, 0.0, times[-1], start, None, layers, solver.func, 5)
    return diffrax.diffeqsolve(
        term,
        solver,
        t0=0.0,
        t1=times[-1],
        dt0=first_step,
        y0=start,
        args=layers,
        saveat=diffrax.SaveAt(ts=times),
        stepsize_controller=controller,
        adjoint=loss.adjoint,
        max_steps=loss.max_steps,
        event=None if start.ndim == 1 or loss.guard == jnp.inf else diffrax.Event(blew_up),
        throw=False,
    )


def kernel_sum(x: Array, y: Array) -> Array:
    squared = jnp.sum(x**2, axis=1)[:, None] + jnp.sum(y**2, axis=1) - 2 * x @ y.T
    return jnp.sum(sum(s**2 / (s**2 + squared) for s in BANDWIDTHS))


def printed_mmd(x: Array, y: Array) -> Array:
    count = len(x)
    within = kernel_sum(x, x) + kernel_sum(y, y) - 2 * count * len(BANDWIDTHS)
    return within / (count * (count - 1)) - 2 * kernel_sum(x, y) / count**2


def window_loss(layers: Layers, windows: Array, loss: Loss) -> Array:
    """Vanilla and DySLIM. `windows` is samples x (horizon + 1) x dimension."""
    predicted = jax.vmap(lambda start: solve(loss, layers, start).ys)(windows[:, 0])
    total = jnp.mean(jnp.sum((predicted - windows[:, 1:]) ** 2, axis=-1))
    if loss.lambda1 == loss.lambda2 == 0:
        return total

    def terms(pair: tuple[Array, Array]) -> Array:
        x, target = pair
        value = (loss.lambda1 + loss.lambda2) * kernel_sum(x, x)
        for weight, y in ((loss.lambda1, windows[:, 0]), (loss.lambda2, target)):
            if weight != 0:
                value += weight * (kernel_sum(y, y) - 2 * kernel_sum(x, y))
        return value / len(x) ** 2

    by_time = (predicted.swapaxes(0, 1), windows[:, 1:].swapaxes(0, 1))
    if jax.default_backend() != "cpu":
        return total + jnp.mean(jax.vmap(terms)(by_time))
    # One time after another, and recomputed in the backward pass: on a CPU that is quicker than
    # holding every kernel matrix.
    return total + jnp.mean(jax.lax.map(jax.checkpoint(terms), by_time))


def neighborhood_loss(layers: Layers, windows: Array, loss: Loss) -> Array:
    """`windows` is centres x (horizon + 1) x (1 + neighbours) x dimension."""

    def one(window: Array) -> tuple[Array, Array]:
        states = solve(loss, layers, window[0].at[1:].add(-window[0, 0])).ys
        kept = jnp.all(jnp.isfinite(states))
        states = jnp.where(kept, states, 0)
        centres = states[:, :1]
        miss = jnp.mean(jnp.sum((centres[:, 0] - window[1:, 0]) ** 2, axis=-1))
        spread = jnp.mean(jax.vmap(printed_mmd)(centres + states[:, 1:], window[1:, 1:]))
        return kept * (miss + loss.neighborhood * spread), kept

    values, kept = jax.vmap(one)(windows)
    return jnp.sum(values) / jnp.sum(kept)


def forced_loss(layers: Layers, windows: Array, loss: Loss) -> Array:
    interval = replace(loss, horizon=1)

    def step(starts: Array, targets: Array) -> tuple[Array, Array]:
        misses = jax.vmap(lambda start: solve(interval, layers, start).ys[0])(starts) - targets
        return targets + (1 - loss.forcing) * misses, jnp.mean(jnp.sum(misses**2, axis=-1))

    return jnp.mean(jax.lax.scan(step, windows[:, 0], windows[:, 1:].swapaxes(0, 1))[1])


def weak_loss(layers: Layers, stretches: Array, loss: Loss) -> Array:
    def banded(weights: tuple[float, ...]) -> Array:
        rows = range(loss.horizon)
        return jnp.array([[0.0] * s + list(weights) + [0.0] * (loss.horizon - 1 - s) for s in rows])

    velocities = jax.vmap(jax.vmap(lambda u: plain_field(None, u, layers)))(stretches)
    misses = banded(loss.bump) @ velocities + banded(loss.bump_slope) @ stretches
    return jnp.mean(jnp.sum(misses**2, axis=-1))


def batch_loss(layers: Layers, windows: Array, loss: Loss) -> Array:
    if loss.bump or loss.forcing:
        return (weak_loss if loss.bump else forced_loss)(layers, windows, loss)
    return (window_loss if windows.ndim == 3 else neighborhood_loss)(layers, windows, loss)


def gather_windows(data: Any, centres: Any, neighbors: Any, horizon: int = 10) -> Array:
    """The windows of a batch that is given, as nearflow gives it, by indices into `data`."""
    steps = jnp.arange(horizon + 1)
    if len(neighbors) == 0:
        return jnp.asarray(data)[jnp.asarray(centres)[:, None] + steps]
    members = jnp.column_stack([centres, jnp.reshape(neighbors, (len(centres), -1))])
    return jnp.asarray(data)[members[:, None, :] + steps[:, None]]


def unflatten(flat: Any, sizes: list[int]) -> Layers:
    """From nearflow's order: for each layer its weights by rows, and then its bias."""
    layers = []
    for inputs, outputs in zip(sizes, sizes[1:], strict=False):
        weight, bias, flat = jnp.split(
            jnp.asarray(flat), [inputs * outputs, (inputs + 1) * outputs]
        )
        layers.append((weight.reshape(outputs, inputs), bias))
    return layers
