"""ODEBench (d'Ascoli and others): equations from one short run, beside PySINDy."""

import json
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import pysindy
from beyond_polynomials import fit
from equations import dropped
from measuring import table
from recordings import side_by_side
from scipy.integrate import solve_ivp
from textbook_systems import function_of, solve

TIMES = np.linspace(0, 10, 150)
PASS = 0.9


def r_squared(names: list[str], sides: list[str], truth: np.ndarray) -> float:
    """Weighted by variance, of a run from the true start."""
    rates, calls = [function_of(names, side) for side in sides], iter(range(20_000))

    def field(_: float, state: np.ndarray) -> list[float]:
        next(calls)
        return [rate(*state) for rate in rates]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            run = solve_ivp(field, (0, 10), truth[0], "LSODA", TIMES, rtol=1e-7, atol=1e-9).y
        except StopIteration:
            return -np.inf
        if np.shape(run) != truth.T.shape or not np.isfinite(run).all():
            return -np.inf
        return float(1 - np.sum((run.T - truth) ** 2) / np.sum((truth - truth.mean(0)) ** 2))


def libraries(names: list[str], data: np.ndarray) -> Iterator[list[str]]:
    """Polynomials, and then with the functions that nearflow may take on. Their inner constants are
    one, since PySINDy fits none."""
    for degree in (2, 3):
        own = pysindy.PolynomialLibrary(degree).fit(data).get_feature_names(names)
        yield (polynomials := [term.replace(" ", "*") for term in own])
    forms = "sin(#) cos(#) exp(#) log(#) abs(#) tanh(#) 1/# #/(1+#) #^2/(1+#^2) 1/(1+exp(-#))"
    yield polynomials + [form.replace("#", name) for name in names for form in forms.split()]


def by_pysindy(names: list[str], data: np.ndarray) -> list[str]:
    """Among three libraries, two smoothings and eight thresholds, the equations whose run follows
    the data best, and of those within 0.01 of that the shortest."""
    tried = []
    for terms in libraries(names, data):
        for window in (7, 21):
            method = pysindy.SmoothedFiniteDifference(smoother_kws={"window_length": window})
            rates, smooth = method(data, TIMES), method.smoothed_x_
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                columns = {t: function_of(names, t)(*smooth.T) + 0 * TIMES for t in terms}
                columns = {t: own for t, own in columns.items() if np.abs(own).max() < 1e30}
                for share in np.geomspace(0.01, 1, 8):
                    sides = []
                    for rate in rates.T:
                        threshold = share * np.linalg.norm(rate)
                        solver = pysindy.STLSQ(threshold, alpha=1e-4, normalize_columns=True)
                        weights = solver.fit(np.array([*columns.values()]).T, rate).coef_.ravel()
                        parts = (f"{w}*{t}" for w, t in zip(weights, columns, strict=True) if w)
                        sides.append(" + ".join(parts) or "0")
                    tried.append((r_squared(names, sides, np.r_[smooth[:1], data[1:]]), sides))
    best = max(score for score, _ in tried)
    close = (sides for score, sides in tried if score >= best - 0.01)
    return min(close, key=lambda sides: sum(side.count(" + ") for side in sides))


def measure(systems: Path, seed: int, drop: float) -> None:
    """PySINDy takes part only where no row is dropped."""

    def recording(system: dict[str, Any]) -> tuple[list[str], np.ndarray, list[np.ndarray]]:
        names = [f"x_{i}" for i in range(len(system["equations"]))]
        truths = [solve(names, system["equations"], start, TIMES) for start in system["starts"]]
        random = np.random.default_rng([seed, system["id"]])
        return names, truths[0] * random.normal(1, 0.03, truths[0].shape), truths

    def ours(case: Any) -> Any:
        with tempfile.TemporaryDirectory() as folder:
            return fit(folder, case[0], [dropped(np.c_[TIMES, case[1]], drop, seed)])

    cases = {system["id"]: recording(system) for system in json.loads(systems.read_text())}
    rows: list[list[Any]] = []
    for (number, (names, data, truths)), result in zip(
        cases.items(), list(side_by_side(ours, cases.values())), strict=True
    ):
        found = result if result["equations"] else result["approximation"]
        is_flow = found and not found["is_map"] and found["equation_variables"] == names
        theirs = ["0"] * len(names) if drop else by_pysindy(names, data)
        rows.append(
            [number, "equations" if found is result else "approximation" if found else "none"]
            + [r_squared(names, found["equations"], own) if is_flow else -np.inf for own in truths]
            + [result["seconds"], *(r_squared(names, theirs, own) for own in truths)]
        )
    head = ["System", "Gives", "R², fitted run", "Second start", "Seconds", "PySINDy", "Second"]
    table("ODEBench with 3% noise", head, rows)
    exact = [own for own in rows if own[1] == "equations"]
    table(
        f"Of {len(rows)}, with R² over {PASS}",
        ["", "The fitted run", "The second start"],
        (
            [name, *(sum(own[column] > PASS for own in part) for column in (first, first + 1))]
            for name, part, first in (
                ("equations", exact, 2),
                ("with approximations", rows, 2),
                ("PySINDy", rows, 5),
            )[: 2 if drop else 3]
        ),
    )
    print(f"\nThe median fit takes {median(own[4] for own in rows):.2g} core-seconds.")
