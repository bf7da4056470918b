"""Flows of the package dysts whose equations are polynomials, with their true terms."""

import itertools
import math
from pathlib import Path

import numpy as np
import public_flows

NAMES = [
    "AtmosphericRegime",
    "Bouali",
    "BurkeShaw",
    "Chen",
    "Coullet",
    "Finance",
    "GenesioTesi",
    "GuckenheimerHolmes",
    "HyperBao",
    "HyperLorenz",
    "HyperQi",
    "HyperYan",
    "IsothermalChemical",
    "Lorenz96",
    "LorenzStenflo",
]
PERIODS = 100
VARIABLES = "xyzw"
# The coefficient of each equation's index and term's name.
Terms = dict[tuple[int, str], float]


def monomials(size: int) -> dict[str, tuple[int, ...]]:
    """The powers of each term up to degree 3, under the name that `fit` gives it."""
    return {
        "*".join(v + f"^{p}" * (p > 1) for v, p in zip(VARIABLES, powers, strict=False) if p)
        or "1": powers
        for powers in itertools.product(range(4), repeat=size)
        if sum(powers) <= 3
    }


def true_terms(name: str) -> Terms:
    """From the field's values at random points, which a cubic matches to rounding."""
    import dysts.flows

    system = getattr(dysts.flows, name)()
    library = monomials(len(system.ic))
    points = np.random.default_rng(0).normal(size=(300, len(system.ic)))
    design = np.stack([np.prod(points**powers, axis=1) for powers in library.values()], axis=1)
    field = np.array([np.ravel(system.rhs(point, 0.0)) for point in points])
    weights = np.linalg.lstsq(design, field, rcond=None)[0]
    return {
        (i, term): float(weight)
        for term, row in zip(library, weights, strict=True)
        for i, weight in enumerate(row)
        if abs(weight) > 1e-9
    }


def orbit(name: str, cache: Path) -> public_flows.Orbit:
    whole = public_flows.orbit(name, cache)
    rows = PERIODS * public_flows.SAMPLES_PER_PERIOD
    return public_flows.Orbit(whole.states[:rows], whole.dt, whole.exponent, whole.spectrum)


def long_run_exponent(name: str, along: public_flows.Orbit) -> tuple[float, float]:
    """By Benettin's method, with its standard error, over 500 runs that start beside the orbit."""
    starts, apart, substeps, aligning = 500, 1e-7, 3, 30
    spread, step = along.states.std(axis=0)[:, None], along.dt / substeps
    library = monomials(len(spread))
    terms = [
        (i, weight, np.repeat(range(len(spread)), library[term]).tolist())
        for (i, term), weight in true_terms(name).items()
    ]

    def field(states: np.ndarray) -> np.ndarray:
        rates = np.zeros_like(states)
        for i, weight, factors in terms:
            rates[i] += math.prod((states[c] for c in factors), start=weight)
        return rates

    random = np.random.default_rng(0)
    first = random.choice(along.states, starts).T
    first = first + 1e-4 * spread * random.normal(size=first.shape)
    pairs, growth = np.ascontiguousarray(np.hstack([first, first + apart * spread])), []
    for _ in range(aligning + PERIODS):
        for _ in range(public_flows.SAMPLES_PER_PERIOD * substeps):
            a = field(pairs)
            b = field(pairs + step / 2 * a)
            c = field(pairs + step / 2 * b)
            pairs += step / 6 * (a + 2 * b + 2 * c + field(pairs + step * c))
        offset = pairs[:, starts:] - pairs[:, :starts]
        growth.append(np.linalg.norm(offset / spread, axis=0) / apart)
        pairs[:, starts:] = pairs[:, :starts] + offset / growth[-1]
    exponents = np.log(growth[aligning:]).mean(axis=0) / along.dt / public_flows.SAMPLES_PER_PERIOD
    return float(exponents.mean()), float(exponents.std() / np.sqrt(starts))
