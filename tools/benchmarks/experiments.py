"""Fits with many sensors, and of a driven rig, judged on recordings that they have not seen."""

import io
import tempfile
from pathlib import Path

import known_signals as known
import numpy as np
from measuring import NEARFLOW, Outcome, run, table


def printed(outcome: Outcome) -> np.ndarray:
    return np.loadtxt(io.StringIO(outcome.text), delimiter=",", skiprows=1)[:, 1:]


def sensors(seed: int) -> None:
    rows, dt, exponent = 10_000, 0.1, 0.0713
    random = np.random.default_rng(seed)
    states = known.flow(known.rossler(), [1, 2, 2], dt, 2 * rows, random)
    states = (states - states.mean(0)) / states.std(0)

    def measure(count: int, level: float) -> list[object]:
        clean = states @ random.normal(size=(3, count)) if count > 3 else states
        data = known.noisy(clean, level, random)
        with tempfile.TemporaryDirectory() as folder:
            np.save(first := f"{folder}/a.npy", data[:rows])
            np.save(second := f"{folder}/b.npy", data[rows:])
            fit = run(NEARFLOW, "fit", first, "--dt", dt, "--out", folder, "--json", "--threads", 1)
            again = run(NEARFLOW, "clean", folder, second)
        result, left = fit.json(), (printed(again) - clean[rows:]) / clean.std(0)
        value, error = result["lyapunov"][0] / exponent, result["lyapunov_error"][0] / exponent
        return [
            *(count, f"{level:.0%}", result["latent"] or "", f"{value:.2f} ± {error:.2f}"),
            *(fit.core_seconds, round(fit.megabytes)),
            *(f"{np.sqrt(np.mean(left**2)):.1%}", again.core_seconds),
        ]

    table(
        f"Rössler through sensors, {rows} rows",
        ["Columns", "Noise", "Latent", "λ₁ over the true", "Seconds", "Peak MB", "Left", "Seconds"],
        (measure(*case) for case in ((3, 0.05), (200, 0.5), (2000, 0.5))),
    )


def free_runs(train: np.ndarray, tests: list[np.ndarray], *flags: object) -> list[object]:
    """The columns are an input and an output. Gives the model, its time, and each test's error."""
    warm_up = 50
    with tempfile.TemporaryDirectory() as folder:

        def saved(name: str, rows: np.ndarray) -> str:
            header = ",".join(["V1", "V2"][: rows.shape[1]])
            np.savetxt(
                path := f"{folder}/{name}.csv", rows, "%.8g", ",", header=header, comments=""
            )
            return path

        flags += ("--inputs", "V1", "--out", folder, "--json", "--threads", 1)
        fit = run(NEARFLOW, "fit", saved("train", train), *flags)

        def error(test: np.ndarray) -> float:
            past, future = saved("past", test[:warm_up]), saved("future", test[warm_up:, :1])
            words = ["--after", past, "--inputs", future, "--steps", len(test) - warm_up]
            free = printed(run(NEARFLOW, "predict", folder, *words))[:, 0]
            return float(1000 * np.sqrt(np.mean((free - test[warm_up:, 1]) ** 2)))

        return [fit.json()["source"], fit.core_seconds, *map(error, tests)]


def silverbox(recording: Path) -> None:
    """By the benchmark's own split of SNLS80mV.csv."""
    data = np.loadtxt(recording, delimiter=",", skiprows=1, usecols=(0, 1))
    row = free_runs(data[40650:105712], [data[105712:127400], data[100:40575]])
    table("Free runs of the Silverbox", ["Model", "Seconds", "Multisine, mV", "Arrow, mV"], [row])


def tanks(recording: Path) -> None:
    """The columns of the cascaded tanks are the inputs to fit and to test, and then the outputs."""
    data = np.loadtxt(recording, delimiter=",", skiprows=1, usecols=range(4))
    rows = ([seed, *free_runs(data[:, ::2], [data[:, 1::2]], "--seed", seed)] for seed in range(5))
    table("Free runs of the cascaded tanks", ["Seed", "Model", "Seconds", "mV"], rows)
