"""Periodic orbits and bifurcations: whether their errors hold, and what they cost."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from measuring import NEARFLOW, run, table
from recordings import side_by_side

DRAWS = 40
# Viswanath (2003) gives the orbit. The Hopf point and the fold have closed forms.
PERIOD, MULTIPLIER, HOPF, FOLD = 1.5586522107, 4.712947, 470 / 19, 2 / 27**0.5


def fit_lorenz(folder: str, seed: int, *flags: str) -> Any:
    noisy = run(NEARFLOW, "simulate", "lorenz63", "--noise=0.1", "--rows=10000", "--seed", seed)
    Path(folder, "a.csv").write_text(noisy.text)
    return run(NEARFLOW, "fit", f"{folder}/a.csv", "--out", folder, "--json", *flags).json()


def analysis(*words: object) -> Any:
    return run(NEARFLOW, "analyze", *words, "--json").json()


def nearest(found: Any, kind: str, value: float) -> tuple[float, float]:
    points = [
        (own["value"], own["error"] or np.nan)
        for own in found["bifurcation"]["points"]
        if own["kind"] == kind
    ]
    return min(points, key=lambda own: abs(own[0] - value), default=(np.nan, np.nan))


def of_lorenz(seed: int) -> list[tuple[float, float]]:
    with tempfile.TemporaryDirectory() as folder:
        terms = fit_lorenz(folder, seed, "--models=terms", "--threads=1")["terms"]
        (rho,) = (own["parameter"] for own in terms if (own["variable"], own["term"]) == ("y", "x"))
        orbit = analysis(folder, "--orbits=2")["periodic_orbits"][0]
        hopf = nearest(analysis(folder, "--orbits=0", f"--vary={rho}=22:27"), "hopf", HOPF)
    keys = ("period", "period_error"), ("largest_multiplier", "multiplier_error")
    return [*((orbit[value], orbit[error]) for value, error in keys), hopf]


def tilting_well(random: np.random.Generator) -> np.ndarray:
    """Rows of t, x and the tilt, which stops short of the fold."""
    times, state, path = 0.1 * np.arange(10_000), -1.0, []
    tilts = np.linspace(-0.3, 0.3, len(times))
    for tilt, pushes in zip(tilts, random.normal(0, 0.5 * 0.1, (len(times), 10)), strict=True):
        path.append(state)
        for push in pushes:
            half = state + push / 2 + 0.005 * (tilt + state - state**3)
            state += push + 0.01 * (tilt + half - half**3)
    return np.c_[times, random.normal(path, 0.1 * np.std(path)), tilts]


def of_well(seed: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        rows = tilting_well(np.random.default_rng(seed))
        np.savetxt(f"{folder}/a.csv", rows, "%.7g", ",", header="t,x,a", comments="")
        run(NEARFLOW, "fit", f"{folder}/a.csv", "--out", folder, "--inputs=a", "--threads=1")
        return nearest(analysis(folder, "--vary=a=-0.8:0.8"), "fold", FOLD)


def errors(seed: int) -> None:
    seeds = range(DRAWS * seed, DRAWS * (seed + 1))
    found = np.array(list(side_by_side(lambda own: [*of_lorenz(own), of_well(own)], seeds)))
    truths = {"period": PERIOD, "multiplier": MULTIPLIER, "Hopf point": HOPF, "fold": FOLD}
    table(
        f"{DRAWS} recordings of Lorenz63, and of a double well that tilts",
        ["Quantity", "Truth", "Covered", "Median error", "Twice the scatter"],
        (
            [name, truth, (abs(values - truth) <= doubts).sum(), np.nanmedian(doubts)]
            + [2 * np.nanmean((values - truth) ** 2) ** 0.5]
            for (name, truth), (values, doubts) in zip(
                truths.items(), found.transpose(1, 2, 0), strict=True
            )
        ),
    )


def speed(seed: int) -> None:
    def row(name: str, *words: object) -> list[Any]:
        outcome = run(NEARFLOW, "analyze", *words, "--json")
        found = outcome.json()
        periods = [f"{own['period']:.6f}" for own in found["periodic_orbits"]]
        points = found.get("bifurcation", {}).get("points", [])
        return [name, len(periods), "".join(periods[:1]), len(points), outcome.core_seconds]

    with tempfile.TemporaryDirectory() as network, tempfile.TemporaryDirectory() as family:
        fit_lorenz(network, seed, "--models=network")
        for c in (2.5, 3, 3.5, 4, 5):
            words = "rossler", "--noise=0.02", "--rows=4000", f"--set=system.parameters.c={c}"
            head, *lines = run(NEARFLOW, "simulate", *words).text.split()
            rows = [f"{head},c", *(f"{line},{c}" for line in lines)]
            Path(family, f"c={c}.csv").write_text("\n".join(rows))
        files = sorted(Path(family).glob("c=*"))
        run(NEARFLOW, "fit", *files, "--inputs=c", "--models=graph", "--out", family)
        cases: list[tuple[Any, ...]] = [
            ("Lorenz63, orbits", "lorenz63", "--orbits=6"),
            ("its network, orbits", network, "--orbits=6"),
            ("Lorenz63, diagram", "lorenz63", "--vary=rho=0.5:30"),
            ("Rössler, diagram", "rossler", "--vary=c=2.5:6"),
            ("its networks, diagram", family, "--vary=c=2.5:5"),
        ]
        table(
            "Whole analyses",
            ["Model", "Orbits", "Shortest period", "Bifurcations", "Core-seconds"],
            (row(*case) for case in cases),
        )
