"""How often `fit` finds the right terms and parameters, beside PySINDy's weak form."""

import io
import tempfile
import warnings
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import polynomial_flows as flows
import public_flows
from measuring import NEARFLOW, ROOT, SYSTEMS, run, table
from polynomial_flows import Terms
from recordings import in_words, side_by_side
from scipy.integrate import odeint

LORENZ = {"sigma": 10, "rho": 28, "beta": 8 / 3}
LORENZ_TERMS = {(0, "x"): -10, (0, "y"): 10, (1, "x"): 28, (1, "y"): -1, (1, "x*z"): -1}
LORENZ_TERMS |= {(2, "z"): -LORENZ["beta"], (2, "x*y"): 1}  # type: ignore[dict-item]


def fit(data: np.ndarray, names: str, dt: float, *flags: object) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/a.csv"
        np.savetxt(path, data, delimiter=",", header=",".join(names), comments="")
        words = ["--dt", dt, "--time", "none", "--out", folder, "--json", "--threads", 1]
        outcome = run(NEARFLOW, "fit", path, *words, *flags)
        return {**outcome.json(), "seconds": outcome.seconds}


def dropped(rows: np.ndarray, share: float, seed: int) -> np.ndarray:
    return rows[np.random.default_rng([seed, len(rows), rows.shape[1]]).random(len(rows)) >= share]


def fit_at(times: np.ndarray, data: np.ndarray, *flags: object) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        path, header = f"{folder}/a.csv", ",".join(["time", *flows.VARIABLES[: data.shape[1]]])
        np.savetxt(path, np.c_[times, data], delimiter=",", header=header, comments="")
        outcome = run(NEARFLOW, "fit", path, "--out", folder, "--json", "--threads", 1, *flags)
        return {**outcome.json(), "seconds": outcome.seconds}


def uneven_speed(seed: int) -> None:
    """Lorenz63 with 5% noise, at even times and at as many that are drawn from a gamma process."""

    def row(count: int, flags: list[str]) -> list[object]:
        random, fits = np.random.default_rng(seed), []
        for steps in (np.full(count, 0.02), random.gamma(2, 0.01, count)):
            clean = odeint(lambda u, _: lorenz(u), [-5.7, -8.1, 19.9], steps.cumsum(), rtol=1e-9)
            fits.append(fit_at(steps.cumsum(), random.normal(clean, 0.05 * clean.std(0)), *flags))
        even, uneven = (own["seconds"] for own in fits)
        words = " ".join(map(str, flags)) or "none"
        return [count, words, even, uneven, uneven / even, fits[1]["explains_data"]]

    def lorenz(u: np.ndarray) -> list[float]:
        return [10 * (u[1] - u[0]), u[0] * (28 - u[2]) - u[1], u[0] * u[1] - 8 / 3 * u[2]]

    cases = [(n, flags) for n in (3000, 30000) for flags in ([], ["--equations", "lorenz63"])]
    head = ["Rows", "Flags", "Even", "Uneven", "Ratio", "Explained"]
    table("Seconds of a fit", head, side_by_side(lambda case: row(*case), cases))


def simulate(system: str, noise: float, rows: int, seed: int) -> tuple[np.ndarray, float]:
    text = run(NEARFLOW, "simulate", system, "--noise", noise, "--rows", rows, "--seed", seed).text
    values = np.loadtxt(io.StringIO(text), delimiter=",", skiprows=1)
    return values[:, 1:], float(values[1, 0])


def terms_of(result: Any, key: str = "coefficient") -> Terms:
    return {
        (flows.VARIABLES.index(own["variable"]), own["term"]): own[key]
        for own in result["terms"] or []
    }


def coefficient_error(found: Terms, truth: Terms) -> float:
    """The norm of the difference over that of the true coefficients."""
    misses = [found.get(place, 0) - truth.get(place, 0) for place in found.keys() | truth.keys()]
    return float(np.linalg.norm(misses) / np.linalg.norm(list(truth.values())))


def by_pysindy(data: np.ndarray, dt: float, truth: Terms) -> Terms:
    """The best by hindsight of four widths of window and 60 thresholds, on raw or normalised
    columns. Exact terms count first, and then the coefficients' error."""
    import pysindy

    warnings.filterwarnings("ignore", module="pysindy")
    names = list(flows.VARIABLES[: data.shape[1]])
    times, tried = dt * np.arange(len(data)), []
    for half_width in (10, 25, 50, 100):
        np.random.seed(0)
        library = pysindy.WeakPDELibrary(
            pysindy.PolynomialLibrary(3), spatiotemporal_grid=times, K=2000, H_xt=half_width * dt
        )
        features = np.asarray(library.fit_transform([data])[0])
        rates = np.asarray(library.convert_u_dot_integral(data))
        terms = [name.replace(" ", "*") for name in library.get_feature_names(names)]
        for normalise, size in (
            (False, max(map(abs, truth.values()))),
            (True, np.linalg.norm(rates)),
        ):
            for threshold in size * np.geomspace(1e-5, 1, 60):
                solver = pysindy.STLSQ(threshold, alpha=1e-12, normalize_columns=normalise)
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    weights = solver.fit(features, rates).coef_
                tried.append({(int(i), terms[k]): weights[i, k] for i, k in np.argwhere(weights)})
    return min(tried, key=lambda own: (own.keys() != truth.keys(), coefficient_error(own, truth)))


def polynomial(seed: int, drop: float) -> None:
    """PySINDy takes part only where no row is dropped."""
    orbits = {name: flows.orbit(name, ROOT / "runs/flows") for name in flows.NAMES}
    truths = {name: flows.true_terms(name) for name in orbits}
    for level in (0.05, 0.2):

        def ours(name: str, level: float = level) -> Any:
            data = orbits[name].noisy(level, seed)
            if drop:
                kept = dropped(np.c_[orbits[name].dt * np.arange(len(data)), data], drop, seed)
                return fit_at(kept[:, 0], kept[:, 1:], "--models", "terms")
            return fit(data, flows.VARIABLES[: data.shape[1]], orbits[name].dt, "--models", "terms")

        fits = dict(zip(orbits, side_by_side(ours, orbits), strict=True))
        rows: list[list[Any]] = []
        for name, orbit in orbits.items():
            rows.append([name])
            theirs = {} if drop else by_pysindy(orbit.noisy(level, seed), orbit.dt, truths[name])
            for found in (terms_of(fits[name]), theirs):
                rows[-1] += [
                    found.keys() == truths[name].keys(),
                    coefficient_error(found, truths[name]),
                ]
            rows[-1] += [fits[name]["seconds"], " ".join(fits[name]["notes"])[:150]]
        columns = list(zip(*rows, strict=True))
        totals = [sum(columns[1]), median(columns[2]), sum(columns[3]), median(columns[4])]
        table(
            f"Terms at {level:.0%} noise",
            ["Flow", "Exact", "Error", "PySINDy: exact", "Error", "Seconds", "Notes"],
            [*rows, ["count or median", *totals, median(columns[5]), ""]],
        )
        print(
            f"\nSaid to be driven by noise: {sum(bool(f['noise_driven']) for f in fits.values())}."
        )


def coverage(seed: int) -> None:
    def covered(draw: int) -> list[bool]:
        data, dt = simulate("lorenz63", 0.1, 2000, 1000 * seed + draw)
        result = fit(data, "xyz", dt, "--models", "terms")
        values, errors = terms_of(result), terms_of(result, "error")
        hits = [
            abs(values.get(k, 0) - true) <= errors.get(k, 0) for k, true in LORENZ_TERMS.items()
        ]
        return [values.keys() == LORENZ_TERMS.keys(), *hits]

    draws = np.array(list(side_by_side(covered, range(100))))
    table(
        "100 draws of 10% noise on 2,000 rows of Lorenz63",
        ["Exact terms", "Coefficients within their errors"],
        [[draws[:, 0].sum(), f"{draws[:, 1:].mean():.1%}"]],
    )


def hidden(seed: int) -> None:
    cases = [
        ("lorenz63", "x", ["sigma*(y - x)", "x*(rho - z) - y", "x*y - beta*z"], LORENZ),
        ("rossler", "y", ["-y - z", "x + a*y", "b + z*(x - c)"], {"a": 0.2, "b": 0.2, "c": 5.7}),
    ]
    rows = []
    for system, seen, sides, truth in cases:

        def attempt(start: int, case: Any = (system, seen, sides, truth)) -> list[float]:
            system, seen, sides, truth = case
            data, dt = simulate(system, 0.1, 10_000, 1000 * seed + start)
            # Each parameter is 30% too high or too low, in all eight ways in turn.
            first = [
                f"{name} = {value * (0.7 if start >> i & 1 else 1.3)}"
                for i, (name, value) in enumerate(truth.items())
            ]
            with tempfile.NamedTemporaryFile("w", suffix=".toml") as file:
                head = ['variables = ["x", "y", "z"]', f"equations = {sides}", "[parameters]"]
                print(*head, *first, sep="\n", file=file, flush=True)
                result = fit(data[:, "xyz".index(seen)], seen, dt, "--equations", file.name)
            found = result["parameters"]
            misses = [abs(found[name]["value"] / value - 1) for name, value in truth.items()]
            return [max(misses), result["explains_data"], result["seconds"]]

        worst, explains, seconds = np.array(list(side_by_side(attempt, range(20)))).T
        counts = [(worst < 0.03).sum(), int(explains.sum())]
        rows.append([f"{system}'s {seen}", *counts, median(worst), median(seconds)])
    table(
        "20 starts, 30% off, on 10,000 rows with 10% noise",
        ["Seen", "All within 3%", "Said to explain the data", "Median worst error", "Seconds"],
        rows,
    )


def sweep() -> None:
    folder = ROOT / "runs/terms"
    run(NEARFLOW, "run", ROOT / "jobs/terms.toml", "--out", folder)
    cells = run(NEARFLOW, "results", folder, "--cells", "--format", "json").json()
    found = {(cell["system"], cell["method"]): cell for cell in cells}
    rows = []
    for system in SYSTEMS:
        terms, network = found[system, "terms"], found[system, "shadowing"]
        errors = [terms["jacobian_error"], network["jacobian_error"]]
        truth = true_spectrum(folder, system)
        allowed = np.maximum(0.02, 0.02 * abs(truth))
        worst = float(np.max(abs(terms["lyapunov"] - truth) / allowed))
        rows.append([system, *errors, errors[1] / errors[0], worst, terms["train_seconds"]])
    head = ["System", "Jacobian error", "shadowing's", "Ratio", "Worst exponent over 2% or 0.02"]
    table("Terms in a sweep, at 10% noise", [*head, "Seconds"], rows)


def true_spectrum(folder: Path, system: str) -> np.ndarray:
    import h5py

    with h5py.File(folder / "results.h5") as archive:
        return np.asarray(archive["systems"][system]["lyapunov"][()])


def exponents(seed: int) -> None:
    """Equations give the system's own exponent, from which that of one recording may differ."""

    def row(name: str) -> list[object] | None:
        orbit = public_flows.orbit(name, ROOT / "runs/flows")
        names = flows.VARIABLES[: orbit.states.shape[1]]
        result = fit(orbit.noisy(0.05, seed), names, orbit.dt, "--models", "terms")
        if not result["terms"]:
            return None
        truth, error = flows.long_run_exponent(name, orbit)
        ratios = [f"{orbit.exponent / truth:.2f}", in_words(result, truth)]
        covers = abs(result["lyapunov"][0] - truth) <= result["lyapunov_error"][0]
        return [name, f"{truth:.4g} ± {2 * error:.1g}", *ratios, "yes" if covers else "no"]

    table(
        "The largest exponent over the mean of many runs of the true equations",
        ["Flow", "Long-run λ₁", "Along the recording", "From the terms", "Covered"],
        filter(None, map(row, sorted({*flows.NAMES} & {*public_flows.NAMES}))),
    )
