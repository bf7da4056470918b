"""Jacobians, links and directions, where no grid says which variables are neighbours."""

import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import random_networks as systems
from measuring import NEARFLOW, ROOT, Outcome, run, table
from random_networks import Field, Network, Random, runs_of
from recordings import side_by_side

LEVELS = (0.01, 0.05, 0.1)
# Each system's period, and its errors in Table 1 of Eisen and others (2025).
RECORD = {
    "van der Pol": (8, (0.7, 0.72, 1.35)),
    "Lorenz63": (1.5008, (3.3, 5.1, 6.4)),
    "Lorenz96, 12": (1.7937, (1.2, 2.7, 4.6)),
    "Lorenz96, 32": (1.8322, (8.7, 7.8, 13.45)),
    "Lorenz96, 64": (1.8046, (30.9, 34.0, 36.0)),
}


def fit(runs: np.ndarray, dt: float, folder: str, *flags: object, threads: int = 1) -> Outcome:
    count, rows, size = runs.shape
    head = ",".join(["run", *(f"u{i}" for i in range(size))])
    labelled = np.c_[np.repeat(np.arange(count), rows), runs.reshape(-1, size)]
    np.savetxt(f"{folder}/a.csv", labelled, "%.6g", ",", header=head, comments="")
    flags += ("--dt", dt, "--runs", "run", "--out", folder, "--json", "--threads", threads)
    return run(NEARFLOW, "fit", f"{folder}/a.csv", *flags)


def van_der_pol(u: np.ndarray) -> np.ndarray:
    x, v = np.moveaxis(u, -1, 0)
    return np.stack([v, 2 * (1 - x * x) * v - x], -1)


def lorenz63(u: np.ndarray) -> np.ndarray:
    x, y, z = np.moveaxis(u, -1, 0)
    return np.stack([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z], -1)


def by_protocol(name: str, level: float, random: Random) -> tuple[Field, np.ndarray, np.ndarray]:
    """The field, 26 noisy runs with their transients, and clean states of six others."""
    flow, size = {"van der Pol": (van_der_pol, 2), "Lorenz63": (lorenz63, 3)}.get(name) or (
        systems.lorenz96(random, int(name[-2:])),
        int(name[-2:]),
    )
    runs = runs_of(flow, random.normal(0, 0.2, (32, size)), RECORD[name][0] / 100, 1200, 4)
    noise = level * np.linalg.norm(runs, axis=-1).mean() / np.sqrt(size)
    return flow, random.normal(runs[:26], noise), runs[26:, ::7].reshape(-1, size)


def jacobian_error(folder: str, flow: Field, states: np.ndarray) -> tuple[float, float]:
    """The model's, and that of a matrix of zeros."""
    sys.path.insert(0, str(ROOT / "build/python"))
    import nearflow

    truth = flow(states[:, None] + 1e-20j * np.eye(states.shape[1])).imag.swapaxes(1, 2) * 1e20
    model = nearflow.load(folder)
    fits = not model.is_map and len(model.variables) == states.shape[1]
    ours = model.jacobian(states) if fits else np.nan
    return np.linalg.norm(ours - truth, axis=(1, 2)).mean(), np.linalg.norm(
        truth, axis=(1, 2)
    ).mean()


def jacobian_row(name: str, level: float, seed: int) -> list[Any]:
    flow, data, states = by_protocol(name, level, np.random.default_rng(seed))
    row: list[Any] = [name, f"{level:.0%}", RECORD[name][1][LEVELS.index(level)]]
    # A few variables have no graph to find.
    kind = ["graph"] if data.shape[2] > 3 else ["network", "--dimension", str(data.shape[2])]
    for flags in (["--models", *kind], []):
        with tempfile.TemporaryDirectory() as folder:
            outcome = fit(data, RECORD[name][0] / 100, folder, *flags)
            error, of_zeros = jacobian_error(folder, flow, states)
        row += [error, outcome.core_seconds]
    return [*row, of_zeros]


def jacobians(seed: int) -> None:
    cases = [(name, level, seed) for name in RECORD for level in LEVELS]
    table(
        "Mean Frobenius errors of Jacobians",
        ["System", "Noise", "JacobianODE", "Networks", "Seconds", "No flag", "Seconds", "Zeros"],
        side_by_side(lambda case: jacobian_row(*case), cases),
    )


def by_peer(name: str, data: np.ndarray) -> Any:
    with tempfile.NamedTemporaryFile(suffix=".npy") as file:
        np.save(file.name, data)
        script = Path(__file__).with_name("by_causal_peers.py")
        return run(ROOT / "tools/python.sh", "causal", script, name, file.name).json()


def present(outcome: Outcome, size: int) -> np.ndarray:
    found = np.zeros((size, size), bool)
    for link in outcome.json()["links"] or []:
        found[int(link["to"][1:]), int(link["from"][1:])] = link["present"]
    return found


def rates(found: np.ndarray, network: Network) -> tuple[float, float]:
    """The share of the true links that were found, and of those found that are false."""
    truth, found = network.links != 0, found & ~np.eye(len(found), dtype=bool)
    return found[truth].mean(), (found & ~truth).sum() / max(1, found.sum())


def shares(found: np.ndarray, network: Network) -> list[str]:
    return [f"{rate:.1%}" for rate in rates(found, network)]


def mistakes(found: np.ndarray, network: Network) -> float:
    right, false = rates(found, network)
    return 1 - right + false


def link_row(kind: Any, size: int, seed: int, with_peer: bool = False) -> list[Any]:
    random = np.random.default_rng([seed, size])
    network = kind(random, size)
    data = network.measured(random, 0.05)
    with tempfile.TemporaryDirectory() as folder:
        ours = fit(data, network.dt, folder, *network.flags)
    row = [kind.__name__, size, *shares(present(ours, size), network), ours.core_seconds]
    if not with_peer:
        return [*row, "", "", ""]
    seen = np.sin(data) if network.flags else data
    # One row ahead is mostly noise, so it gets means of several too, and keeps the best.
    trials = [
        by_peer("pcmci", seen.reshape(len(seen), -1, rows, size).mean(2)) for rows in (1, 5, 10)
    ]
    theirs = min(trials, key=lambda own: mistakes(np.array(own["links"]), network))
    return [*row, *shares(np.array(theirs["links"]), network), theirs["seconds"]]


def links(seed: int) -> None:
    kinds = systems.TUNING + systems.JUDGING
    cases = [(kind, size, seed, size == 50) for kind in kinds for size in (50, 100, 200)]
    table(
        "Links of random networks with 5% noise",
        ["Kind", "Variables", "Found", "False", "Seconds", "PCMCI found", "False", "Seconds"],
        side_by_side(lambda case: link_row(*case), cases),
    )


def speed(seed: int) -> None:
    def row(size: int, threads: int) -> list[Any]:
        random = np.random.default_rng(seed)
        starts = random.normal(0, 0.2, (26, size))
        data = random.normal(runs_of(systems.lorenz96(random, size), starts, 0.018, 1200), 0.43)
        with tempfile.TemporaryDirectory() as folder:
            own = fit(data, 0.018, folder, threads=threads)
        return [size, threads, own.seconds, own.core_seconds, round(own.megabytes)]

    table(
        "Default fits of 31,200 rows of Lorenz96, shuffled",
        ["Variables", "Threads", "Seconds", "Core-seconds", "Megabytes"],
        (row(*case) for case in ((64, 1), (64, 2), (640, 2))),
    )


def directions(seed: int, with_peer: bool = True) -> None:
    def ours(pair: np.ndarray) -> list[bool]:
        with tempfile.TemporaryDirectory() as folder:
            found = present(fit(pair[None], 0.25, folder, "--directions", "--models", "lines"), 2)
        return [found[1, 0], found[0, 1]]

    def counts(found: Any) -> list[int]:
        forward, backward = np.transpose(found)
        return [(forward & ~backward).sum(), (forward | backward).sum()]

    def row(name: str, coupling: float, season: float) -> list[Any]:
        pairs = systems.oscillators(np.random.default_rng(seed), 40, coupling, season)
        theirs = counts(by_peer("ccm", pairs)["links"]) if with_peer else []
        return [name, *counts(list(side_by_side(ours, pairs))), *theirs]

    cases = (("coupled", 0.12, 0), ("uncoupled", 0, 0), ("uncoupled, in one season", 0, 3))
    table(
        "40 pairs of Rössler systems, with one channel of each",
        ["Pairs", "First drives second", "Any link", "pyEDM: first drives second", "Any link"],
        (row(*case) for case in cases),
    )
