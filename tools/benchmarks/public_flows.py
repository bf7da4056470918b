"""Trajectories of chaotic flows from the package dysts, each with its own largest exponent."""

import contextlib
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
from scipy.integrate import odeint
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


def spectrum_along(system: Any, states: np.ndarray, dt: float) -> np.ndarray:
    """By QR, with the Jacobian held at the middle of each part of a row's interval."""
    parts, size = 6, states.shape[1]
    times = np.r_[0, (np.arange(parts * SAMPLES_PER_PERIOD) + 0.5) * dt / parts]
    middles = np.concatenate(
        [
            odeint(
                lambda u, t: system.rhs(u, t), start, times, rtol=1e-9, atol=1e-12, mxstep=10**6
            )[1:]
            for start in states[::SAMPLES_PER_PERIOD]
        ]
    )

    def rhs(points: np.ndarray) -> np.ndarray:
        # Only a few systems cannot take many points at once.
        with contextlib.suppress(Exception):
            batch = np.stack(np.broadcast_arrays(*system.rhs(points, 0)), axis=1)
            if batch.shape == points.shape and np.allclose(batch[0], system.rhs(points[0], 0)):
                return batch
        return np.array([system.rhs(point, 0) for point in points])

    nudges = 1e-6 * np.diag(states.std(axis=0))
    slopes = [(rhs(middles + nudge) - rhs(middles - nudge)) / (2 * nudge.max()) for nudge in nudges]
    steps = expm(np.stack(slopes, -1) * dt / parts).reshape(-1, parts, size, size)
    frame, growth = np.eye(size), np.zeros(size)
    for step in reduce(np.matmul, steps.swapaxes(0, 1)[::-1]):
        frame, stretch = np.linalg.qr(step @ frame)
        growth += np.log(np.abs(np.diag(stretch)))
    return np.sort(growth)[::-1] / (dt * len(states))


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
    return Orbit(states, dt, exponent, spectrum_along(system, states, dt))


def orbit(name: str, cache: Path) -> Orbit:
    path = cache / f"{name}-spectrum.npz"
    if not path.exists():
        cache.mkdir(parents=True, exist_ok=True)
        np.savez(path, **vars(integrate(name)))
    with np.load(path) as stored:
        return Orbit(
            stored["states"], float(stored["dt"]), float(stored["exponent"]), stored["spectrum"]
        )
