"""Flows of the package dysts whose equations are polynomials, with their true terms."""

import itertools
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
    return public_flows.Orbit(whole.states[:rows], whole.dt, whole.exponent)
