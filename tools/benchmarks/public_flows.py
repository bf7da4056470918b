"""Trajectories of chaotic flows from the package dysts, each with its own largest exponent."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.integrate import odeint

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

    def noisy(self, level: float, seed: int = 0) -> np.ndarray:
        noise = np.random.default_rng(seed).normal(size=self.states.shape)
        return np.asarray(self.states + level * self.states.std(axis=0) * noise)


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
    return Orbit(np.concatenate(pieces[aligning:]), float(times[1]), exponent)


def orbit(name: str, cache: Path) -> Orbit:
    path = cache / f"{name}.npz"
    if not path.exists():
        cache.mkdir(parents=True, exist_ok=True)
        np.savez(path, **vars(integrate(name)))
    with np.load(path) as stored:
        return Orbit(stored["states"], float(stored["dt"]), float(stored["exponent"]))
