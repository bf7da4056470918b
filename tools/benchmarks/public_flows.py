"""Trajectories of chaotic flows from the package dysts, each with its own largest exponent."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.integrate import odeint
from scipy.interpolate import CubicSpline
from scipy.linalg import expm

NAMES = [
    "Chen",
    "Finance",
    "HyperYan",
    "Blasius",
    "JerkCircuit",
    "CellCycle",
    "AtmosphericRegime",
    "BeerRNN",
    "BelousovZhabotinsky",
    "Bouali",
    "BurkeShaw",
    "CaTwoPlus",
    "CellularNeuralNetwork",
    "Coullet",
    "ExcitableCell",
    "GenesioTesi",
    "GlycolyticOscillation",
    "HastingsPowell",
    "HyperBao",
    "HyperLorenz",
    "HyperQi",
    "HyperRossler",
    "Lorenz96",
    "LorenzStenflo",
]
PERIODS = 300
SAMPLES_PER_PERIOD = 100


@dataclass
class Orbit:
    states: np.ndarray
    dt: float
    exponent: float
    spectrum: np.ndarray

    def noisy(self, level: float, seed: int = 0) -> np.ndarray:
        noise = np.random.default_rng(seed).normal(size=self.states.shape)
        return np.asarray(self.states + level * self.states.std(axis=0) * noise)


def spectrum_along(rhs: Callable[..., Any], states: np.ndarray, dt: float) -> np.ndarray:
    """By QR, with the Jacobian held at the middle of each third of a row's interval."""
    size, nudges = states.shape[1], 1e-6 * np.diag(states.std(axis=0))
    places = (np.arange(3 * (len(states) - 1)) + 0.5) / 3
    middles = CubicSpline(np.arange(len(states)), states)(places)
    jacobians = np.stack(
        [(rhs(middles + nudge) - rhs(middles - nudge)) / (2 * nudge.max()) for nudge in nudges], -1
    )
    parts = expm(jacobians * dt / 3)
    frame, growth = np.eye(size), np.zeros(size)
    for step in parts[2::3] @ parts[1::3] @ parts[::3]:
        frame, stretch = np.linalg.qr(step @ frame)
        growth += np.log(np.abs(np.diag(stretch)))
    return np.sort(growth)[::-1] / (dt * (len(states) - 1))


def integrate(name: str) -> Orbit:
    """Benettin's method: a twin trajectory is pulled back to the first after each period."""
    import dysts.flows

    system = getattr(dysts.flows, name)()
    start = np.array(system.ic, float)
    size, apart, aligning = len(start), 1e-7 * np.linalg.norm(start), 10

    def both(pair: np.ndarray, time: float) -> np.ndarray:
        return np.concatenate([system.rhs(pair[:size], time), system.rhs(pair[size:], time)])

    times = np.linspace(0, system.period, SAMPLES_PER_PERIOD + 1)
    offset, pieces, growth = np.full(size, apart / np.sqrt(size)), [], []
    for _ in range(aligning + PERIODS):
        pair = odeint(
            both, [*start, *(start + offset)], times, rtol=1e-10, atol=1e-13, mxstep=10**6
        )
        start, offset = pair[-1, :size], pair[-1, size:] - pair[-1, :size]
        growth.append(np.log(np.linalg.norm(offset) / apart))
        offset /= np.exp(growth[-1])
        pieces.append(pair[:-1, :size])
    exponent = float(np.mean(growth[aligning:]) / system.period)
    states, dt = np.concatenate(pieces[aligning:]), float(times[1])

    def rhs(points: np.ndarray) -> np.ndarray:
        return np.stack(np.broadcast_arrays(*system.rhs(points, 0)), axis=1)

    return Orbit(states, dt, exponent, spectrum_along(rhs, states, dt))


def orbit(name: str, cache: Path) -> Orbit:
    path = cache / f"{name}-spectrum.npz"
    if not path.exists():
        cache.mkdir(parents=True, exist_ok=True)
        np.savez(path, **vars(integrate(name)))
    with np.load(path) as stored:
        return Orbit(stored["states"], float(stored["dt"]), float(stored["exponent"]), stored["spectrum"])
