"""Polynomial systems that noise drives, with paths by an integrator of their own."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

VARIABLES = "xyzw"


@dataclass
class Stochastic:
    drift: list[dict[str, float]]  # For each variable, the coefficient of each term.
    diffusion: list[str]
    start: list[float]
    dt: float

    @property
    def names(self) -> str:
        return VARIABLES[: len(self.drift)]

    @cached_property
    def terms(self) -> dict[tuple[int, str], float]:
        return {(i, term): c for i, side in enumerate(self.drift) for term, c in side.items()}

    def path(self, rows: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """By Heun's rule with Ito's kicks, and each diffusion's root mean square along it."""
        import numba

        sides = (" + ".join(f"{c} * {term}" for term, c in side.items()) for side in self.drift)

        def compiled(texts: list[str]) -> object:
            source = f"lambda u: np.array([{', '.join(f'1.0 * ({text})' for text in texts)}])"
            for i, name in enumerate(self.names):
                source = re.sub(rf"\b{name}\b", f"u[{i}]", source)
            return numba.njit(eval(source.replace("^", "**"), {"np": np, "sqrt": np.sqrt}))

        def walk(drift: Any, size: Any, u: np.ndarray, h: float, draws: np.ndarray) -> np.ndarray:
            out = np.empty((len(draws), 2, len(u)))
            for row in range(len(draws)):
                for draw in draws[row]:
                    rate, kick = drift(u), size(u) * draw * np.sqrt(h)
                    u = u + h / 2 * (rate + drift(u + h * rate + kick)) + kick
                out[row, 0], out[row, 1] = u, size(u)
            return out

        steps, skipped = 40, 500
        draws = np.random.default_rng(seed).normal(size=(skipped + rows, steps, len(self.start)))
        fields = compiled(list(sides)), compiled(self.diffusion)
        out = numba.njit(walk)(*fields, np.array(self.start, float), self.dt / steps, draws)
        return out[skipped:, 0], np.sqrt(np.mean(out[skipped:, 1] ** 2, 0))


TUNING = {
    "double well": Stochastic([{"x": 1, "x^3": -1}], ["0.5"], [1], 0.1),
    "logistic growth": Stochastic([{"x": 1, "x^2": -1}], ["0.5 * x"], [1], 0.1),
    "van der Pol": Stochastic(
        [{"y": 1}, {"x": -1, "y": 1, "x^2*y": -1}], ["0.2", "0.5"], [1, 0], 0.1
    ),
    "two wells with inertia": Stochastic(
        [{"y": 1}, {"x": 1, "y": -0.3, "x^3": -1}], ["0", "0.3"], [1, 0], 0.2
    ),
    "Lorenz63": Stochastic(
        [{"x": -10, "y": 10}, {"x": 28, "y": -1, "x*z": -1}, {"z": -8 / 3, "x*y": 1}],
        ["3", "3", "3"],
        [1, 1, 20],
        0.02,
    ),
    "two coupled springs": Stochastic(
        [
            {"y": 1},
            {"x": -2, "y": -0.3, "z": 1, "x^3": -0.5},
            {"w": 1},
            {"x": 1, "z": -3, "w": -0.4},
        ],
        ["0", "0.8", "0", "0.6"],
        [0, 0, 0, 0],
        0.2,
    ),
}
JUDGING = {
    "Ornstein–Uhlenbeck": Stochastic([{"1": 2, "x": -1}], ["0.7"], [2], 0.1),
    "Cox–Ingersoll–Ross": Stochastic([{"1": 1, "x": -1}], ["0.7 * sqrt(max(0.0, x))"], [1], 0.1),
    "FitzHugh–Nagumo": Stochastic(
        [{"x": 1, "y": -1, "x^3": -1 / 3}, {"1": 0.14, "x": 0.2, "y": -0.16}],
        ["0.4", "0.1"],
        [0, 0],
        0.25,
    ),
    "Hopf": Stochastic(
        [{"x": 1, "y": -2, "x^3": -1, "x*y^2": -1}, {"x": 2, "y": 1, "x^2*y": -1, "y^3": -1}],
        ["0.5", "0.5"],
        [1, 0],
        0.1,
    ),
    "predator and prey": Stochastic(
        [{"x": 1, "x^2": -0.2, "x*y": -0.5}, {"y": -0.8, "x*y": 0.6}],
        ["0.25 * x", "0.25 * y"],
        [1, 1],
        0.2,
    ),
    "Shimizu–Morioka": Stochastic(
        [{"y": 1}, {"x": 1, "y": -0.75, "x*z": -1}, {"z": -0.45, "x^2": 1}],
        ["0.1", "0.1", "0.1"],
        [0.5, 0, 1],
        0.2,
    ),
    "Lorenz–Stenflo": Stochastic(
        [
            {"x": -2, "y": 2, "w": 1.5},
            {"x": 26, "y": -1, "x*z": -1},
            {"z": -0.7, "x*y": 1},
            {"x": -1, "w": -2},
        ],
        ["1.5", "3", "3", "0.6"],
        [1, 1, 20, 0],
        0.05,
    ),
}
