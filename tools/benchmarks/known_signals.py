"""Series whose nature is known: maps, small flows, cycles and noise."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import odeint
from scipy.signal import lfilter

Array = np.ndarray
Random = np.random.Generator
Step = Callable[[Any], Any]


def iterate(step: Step, start: list[float], rows: int, random: Random) -> Array:
    state = np.array(start) * (1 + 0.01 * random.random(len(start)))
    states = []
    for _ in range(500 + rows):
        states.append(state := np.array(step(state), float))
    return np.array(states[500:])


def exponent_of_map(step: Step, start: list[float], rows: int = 50000) -> float:
    state, offset, growth = np.array(start), np.full(len(start), 1e-8), 0.0
    for row in range(-500, rows):
        offset = np.array(step(state + offset)) - (state := np.array(step(state)))
        size = float(np.linalg.norm(offset)) / 1e-8
        offset /= size
        growth += np.log(size) * (row >= 0)
    return growth / rows


def flow(field: Any, start: list[float], dt: float, rows: int, random: Random) -> Array:
    start = list(np.array(start) * (1 + 0.01 * random.random(len(start))))
    times = dt * np.arange(-1000, rows)
    return np.asarray(odeint(field, start, times, rtol=1e-9, atol=1e-11, mxstep=10**6)[1000:])


def logistic(rate: float) -> Step:
    return lambda u: rate * u * (1 - u)


def ricker(rate: float) -> Step:
    return lambda u: u * np.exp(rate * (1 - u))


def henon(a: float = 1.4) -> Step:
    return lambda u: [1 - a * u[0] ** 2 + u[1], 0.3 * u[0]]


def ikeda(u: Array) -> list[float]:
    turn = 0.4 - 6 / (1 + u @ u)
    cos, sin = np.cos(turn), np.sin(turn)
    return [1 + 0.9 * (u[0] * cos - u[1] * sin), 0.9 * (u[0] * sin + u[1] * cos)]


def lorenz(u: Array, _: float) -> list[float]:
    return [10 * (u[1] - u[0]), u[0] * (28 - u[2]) - u[1], u[0] * u[1] - 8 / 3 * u[2]]


def rossler(c: float = 5.7) -> Any:
    return lambda u, _: [-u[1] - u[2], u[0] + 0.2 * u[1], 0.2 + u[2] * (u[0] - c)]


def duffing(u: Array, time: float) -> list[float]:
    return [u[1], u[0] - u[0] ** 3 - 0.3 * u[1] + 0.5 * np.cos(1.2 * time)]


def duffing_with_exponent(rows: int, dt: float, random: Random) -> tuple[Array, float]:
    """The exponent is that along this very orbit."""

    def with_tangent(u: Array, time: float) -> list[float]:
        change = np.array([u[3], (1 - 3 * u[0] ** 2) * u[2] - 0.3 * u[3]])
        rate = change @ u[2:4] / (u[2:4] @ u[2:4])
        return [*duffing(u, time), *(change - rate * u[2:4]), rate]

    orbit = flow(with_tangent, [1, 0, 1, 0, 0], dt, rows, random)
    return orbit[:, :2], float(orbit[-1, 4] - orbit[0, 4]) / (dt * (rows - 1))


def van_der_pol(u: Array, _: float) -> list[float]:
    return [u[1], 2 * (1 - u[0] ** 2) * u[1] - u[0]]


def mackey_glass(rows: int) -> Array:
    """With a delay of 17, at each unit of time, by Heun's method."""
    x, h, lag = [1.2] * 341, 0.05, 340
    for _ in range(20 * (1000 + rows)):
        before, after = (0.2 * past / (1 + past**10) for past in x[-1 - lag : 1 - lag])
        guess = x[-1] + h * (before - 0.1 * x[-1])
        x.append(x[-1] + h / 2 * (before + after - 0.1 * (x[-1] + guess)))
    return np.array(x[::20][-rows:])


def autoregression(weights: list[float], rows: int, random: Random) -> Array:
    series = lfilter([1], [1, *(-np.array(weights))], random.normal(size=500 + rows))[500:]
    return np.asarray(series / series.std())


def noisy(series: Array, level: float, random: Random) -> Array:
    return np.asarray(series + level * series.std(axis=0) * random.normal(size=series.shape))


Maker = Callable[[int, Random], Array]


def of_map(step: Step, start: list[float]) -> Maker:
    return lambda rows, random: iterate(step, start, rows, random)[:, 0]


def of_flow(field: Any, start: list[float], dt: float) -> Maker:
    return lambda rows, random: flow(field, start, dt, rows, random)[:, 0]


def torus(rows: int, random: Random) -> Array:
    phase = 0.6 * np.arange(rows) + 6 * random.random()
    return np.asarray(np.sin(phase) + 0.7 * np.sin(np.sqrt(2) * phase + 6 * random.random()))


def shaken(step: Callable[[float, float], float]) -> Maker:
    """A map of one variable that gets a normal draw at each step."""
    return lambda rows, random: iterate(
        lambda u: [step(u[0], random.normal())], [0.5], rows, random
    )[:, 0]


CHAOTIC: dict[str, Maker] = {
    "logistic map, 3.9": of_map(logistic(3.9), [0.3]),
    "Ricker map, 3.4": of_map(ricker(3.4), [0.5]),
    "Hénon map": of_map(henon(), [0.1, 0.1]),
    "Ikeda map": of_map(ikeda, [0.1, 0.1]),
    "Lorenz63": of_flow(lorenz, [1, 2, 20], 0.15),
    "Gauss map": of_map(lambda u: np.exp(-6.2 * u**2) - 0.5, [0.1]),
}
OTHERS: dict[str, Maker] = {
    "logistic map, 3.55": of_map(logistic(3.55), [0.3]),
    "Ricker map, 2.6": of_map(ricker(2.6), [0.5]),
    "Hénon map, 0.95": of_map(henon(0.95), [0.1, 0.1]),
    "van der Pol": of_flow(van_der_pol, [1, 1], 0.7),
    "Rössler, 3.5": of_flow(rossler(3.5), [1, 1, 1], 0.8),
    "torus": torus,
    "white noise": lambda rows, random: random.normal(size=rows),
    "AR(1)": lambda rows, random: autoregression([0.8], rows, random),
    "AR(2)": lambda rows, random: autoregression([1.5, -0.9], rows, random),
    "exp of AR(1)": lambda rows, random: np.exp(autoregression([0.7], rows, random)),
    "cube of AR(2)": lambda rows, random: autoregression([1.5, -0.9], rows, random) ** 3,
    "Ricker map, 1.5, with process noise": shaken(lambda x, e: x * np.exp(1.5 * (1 - x) + 0.2 * e)),
    "Ricker map, 2.3, with process noise": shaken(lambda x, e: x * np.exp(2.3 * (1 - x) + 0.1 * e)),
    "threshold AR": shaken(lambda x, e: (0.7 * x + 1 if x < 0 else -0.6 * x) + 0.5 * e),
    "season and AR(1)": lambda rows, random: (
        np.sin(np.arange(rows) * np.pi / 6) + 0.5 * autoregression([0.7], rows, random)
    ),
    "random walk": lambda rows, random: np.cumsum(random.normal(size=rows)),
}
