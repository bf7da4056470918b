"""Systems of many variables, each driven by a few others, and pairs of coupled oscillators."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

Field = Callable[[np.ndarray], np.ndarray]
Random = np.random.Generator


def runs_of(flow: Field, starts: np.ndarray, dt: float, rows: int, parts: int = 2) -> np.ndarray:
    """Runs x rows x variables, by the classical Runge-Kutta rule."""
    state, kept, step = starts, [], dt / parts
    for _ in range(rows):
        kept.append(state)
        for _ in range(parts):
            first = flow(state)
            second = flow(state + step / 2 * first)
            third = flow(state + step / 2 * second)
            state = state + step / 6 * (first + 2 * (second + third) + flow(state + step * third))
    return np.stack(kept, 1)


@dataclass
class Network:
    runs: np.ndarray
    dt: float
    links: np.ndarray  # [to, from]
    flags: list[str] = field(default_factory=list)

    def measured(self, random: Random, level: float) -> np.ndarray:
        # An angle's spread is that of one turn.
        return random.normal(self.runs, level * (1.8 if self.flags else self.runs.std((0, 1))))


def wiring(random: Random, size: int, low: float, high: float, signs: list[int]) -> np.ndarray:
    """Each variable has two to four parents."""
    weights = np.zeros((size, size))
    for to in range(size):
        parents = random.choice(np.delete(np.arange(size), to), random.integers(2, 5), False)
        weights[to, parents] = random.choice(signs, len(parents))
    return weights * random.uniform(low, high, weights.shape)


def neurons(random: Random, size: int) -> Network:
    weights = wiring(random, size, 1, 2.5, [-1, 1])
    starts = random.normal(0, 2, (20, size))
    return Network(runs_of(lambda u: np.tanh(u) @ weights.T - u, starts, 0.1, 500), 0.1, weights)


def species(random: Random, size: int) -> Network:
    """Lotka and Volterra's competition, in short experiments from random abundances."""
    weights, rates = wiring(random, size, 0.3, 0.8, [1]), random.uniform(0.8, 1.2, size)
    starts = random.uniform(0.1, 1.5, (120, size))
    runs = runs_of(lambda u: rates * u * (1 - u / 2 - u @ weights.T / 2), starts, 0.05, 80)
    return Network(runs, 0.05, weights)


def genes(random: Random, size: int) -> Network:
    """Hill functions that activate or repress."""
    weights, halves = wiring(random, size, 0.8, 1.5, [-1, 1]), random.uniform(0.8, 2, size)

    def flow(u: np.ndarray) -> np.ndarray:
        return np.maximum(-weights, 0).sum(1) + (u**3 / (halves**3 + u**3)) @ weights.T - u

    return Network(runs_of(flow, random.uniform(0, 4, (120, size)), 0.05, 80), 0.05, weights)


def phases(random: Random, size: int) -> Network:
    """Kuramoto's oscillators."""
    weights, rates = wiring(random, size, 0.2, 0.5, [1]), random.uniform(1, 4, size)

    def flow(u: np.ndarray) -> np.ndarray:
        return rates + np.cos(u) * (np.sin(u) @ weights.T) - np.sin(u) * (np.cos(u) @ weights.T)

    runs = runs_of(flow, random.uniform(0, 2 * np.pi, (20, size)), 0.1, 500)
    return Network(runs, 0.1, weights, ["--angles", ",".join(f"u{i}" for i in range(size))])


TUNING, JUDGING = [neurons, species], [genes, phases]


def lorenz96(random: Random, size: int) -> Field:
    """With its variables shuffled."""
    order = random.permutation(size)
    ahead, behind, far = (np.argsort(order)[(order + k) % size] for k in (1, -1, -2))
    return lambda u: (u[..., ahead] - u[..., far]) * u[..., behind] - u + 8


def oscillators(random: Random, count: int, coupling: float, season: float) -> np.ndarray:
    """Pairs x rows x 2: one channel each of two Rössler systems, of which the first drives."""
    rates = random.uniform(0.8, 0.95, (count, 2))
    rates[np.arange(count), random.integers(0, 2, count)] += 0.25
    pulls = coupling * random.uniform(0.5, 1, (count, 1)) * [0, 1]

    def flow(u: np.ndarray) -> np.ndarray:
        x, y, z, time = np.moveaxis(u, -1, 0)
        pushed = pulls * (x[:, ::-1] - x) + season * np.sin(0.37 * time)
        return np.stack(
            [pushed - rates * y - z, rates * x + 0.15 * y, 0.2 + z * (x - 10), 1 + 0 * x], -1
        )

    starts = random.uniform(0, 3, (count, 2, 4)) * [1, 1, 0.1, 0]
    seen = runs_of(flow, starts, 0.25, 6400, 8)[:, 400:, :, 0]
    return random.normal(seen, 0.05 * seen.std(1, keepdims=True))
