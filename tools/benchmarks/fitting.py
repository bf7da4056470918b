"""The accuracy of `fit` beside that of nolds, and its time and memory."""

import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import h5py
import nolds
import numpy as np
from measuring import NEARFLOW, SYSTEMS, run, table

FURTHER_SYSTEMS = ["rossler", "thomas", "chua", "food_chain"]
# nolds keeps a matrix of all distances, so it gets every third row.
NOLDS_STRIDE = 3


def simulate(folder: Path, system: str, rows: int = 30000, seed: int = 0) -> Path:
    path = folder / "recording.csv"
    path.write_text(
        run(NEARFLOW, "simulate", system, "--noise", 0.05, "--rows", rows, "--seed", seed).text
    )
    return path


def true_exponent(folder: Path, system: str) -> float:
    job = folder / "truth.toml"
    job.write_text(
        f"systems='{system}'\nnoise=0\ntrain.steps=1\nmodel.width=1\n[methods.vanilla]\n[evaluate]\n"
        "lyapunov_starts=96\nlyapunov_length=400\nmmd_points=2"
    )
    run(
        NEARFLOW,
        "run",
        job,
        "--out",
        folder / system,
        "--set",
        "model.depth=1",
        "--set",
        "data.rtol=1e-7",
    )
    with h5py.File(folder / system / "results.h5") as archive:
        return float(archive["systems"][system]["lyapunov"][0])


def by_nolds(path: Path) -> list[float]:
    """Rosenstein's and Eckmann's methods, on the first variable."""
    time, values = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 1))[::NOLDS_STRIDE].T
    dt = time[1] - time[0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        rosenstein = nolds.lyap_r(
            values, lag=3, min_tsep=33, trajectory_len=100, tau=dt, fit="poly"
        )
        eckmann = nolds.lyap_e(values, min_tsep=33, tau=dt)[0]
    return [float(rosenstein), float(eckmann)]


def accuracy_rows(folder: Path, seeds: int) -> Iterator[list[object]]:
    for system in SYSTEMS + FURTHER_SYSTEMS:
        truth = true_exponent(folder, system)
        for seed in range(seeds):
            path = simulate(folder, system, seed=seed)
            theirs = [f"{value / truth - 1:+.0%}" for value in by_nolds(path)]
            for flags in [[], ["--columns", "x"]] if system == "lorenz63" else [[]]:
                fit = run(NEARFLOW, "fit", path, "--json", "--out", folder / "fit", *flags).json()
                value, error = fit["lyapunov"][0], fit["lyapunov_error"][0]
                name = system + (", x alone" if flags else "")
                within = "yes" if abs(value - truth) <= error else "no"
                yield [
                    name,
                    truth,
                    fit["verdict"],
                    f"{value:.3g} ± {error:.2g}",
                    within,
                    f"{value / truth - 1:+.1%}",
                    *theirs,
                ]


def accuracy(seeds: int) -> None:
    head = ["System", "True λ₁", "Verdict", "Fitted", "Covers it", "Error", "lyap_r", "lyap_e"]
    with tempfile.TemporaryDirectory() as name:
        table("30,000 rows with 5% noise", head, accuracy_rows(Path(name), seeds))


def speed() -> None:
    def rows(folder: Path) -> Iterator[list[object]]:
        for count in (50000, 500000):
            outcome = run(NEARFLOW, "fit", simulate(folder, "lorenz63", count), "--out", folder)
            yield [count, outcome.seconds, round(outcome.megabytes)]

    with tempfile.TemporaryDirectory() as name:
        table("Fitting Lorenz63", ["Rows", "Seconds", "Peak MB"], rows(Path(name)))
