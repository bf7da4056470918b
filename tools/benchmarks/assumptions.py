"""Whether `fit` tells a flaw of the experiment from the physics, and sees a tipping point ahead."""

import io
import tempfile
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from flawed_experiments import JUDGING, TUNING, Law, Recording, has_true_terms, named_flaws, record
from measuring import NEARFLOW, run, table
from recordings import side_by_side

PER_SYSTEM = 10


def fit(program: Path, rows: np.ndarray, folder: str) -> Any:
    header = ",".join("txyzw"[: rows.shape[1]])
    np.savetxt(f"{folder}/a.csv", rows, "%.15g", ",", header=header, comments="")
    outcome = run(program, "fit", f"{folder}/a.csv", "--out", folder, "--json", "--threads", 1)
    return {**outcome.json(), "seconds": outcome.core_seconds}


def outcome_of(program: Path, own: Recording) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        result = fit(program, own.rows, folder)
    is_true, named = has_true_terms(own, result), named_flaws(result)
    return {
        "true": is_true,
        "right": is_true and named == set(own.flaws) - {"origin"},
        "wrong": bool(result["terms"]) and not is_true,
        "flaw": bool(named),
        "seconds": result["seconds"],
        "found": f"{len(result['terms'] or [])} terms " + " ".join(sorted(named)),
    }


def drawn(law: Law, index: int, is_flawed: bool, seed: int) -> Recording:
    """Each flaw alone, and then pairs of them."""
    random, kinds = np.random.default_rng([seed, index, round(1e3 * law.dt)]), law.flaws()
    flaws = kinds[index : index + 1] or [str(kind) for kind in random.choice(kinds, 2, False)]
    return record(law, flaws if is_flawed else [], random)


def flaws(seed: int, baseline: Path | None) -> None:
    programs = [NEARFLOW, *filter(None, [baseline])]
    for half, laws in (("tuning", TUNING), ("judging", JUDGING)):
        for is_flawed in (True, False):

            def both(case: tuple[str, int], laws: Any = laws, is_flawed: bool = is_flawed) -> Any:
                own = drawn(laws[case[0]], case[1], is_flawed, seed)
                return case[0], own.flaws, [outcome_of(program, own) for program in programs]

            cases = [(name, index) for name in laws for index in range(PER_SYSTEM)]
            fits = list(side_by_side(both, cases))
            title = f"{len(fits)} {'flawed' if is_flawed else 'flawless'} of the {half} half"
            misses = [
                [name, " ".join(own), ours["found"], ours["true"]]
                for name, own, (ours, *_) in fits
                if not ours["right"]
            ]
            table(f"{title}: the misses", ["System", "Flaws", "Found", "True terms"], misses)
            rows = []
            for k, program in enumerate(programs):
                all_of = [own[2][k] for own in fits]
                counts = [sum(own[key] for own in all_of) for key in ("right", "wrong", "flaw")]
                rows.append([program, *counts, median(own["seconds"] for own in all_of)])
            head = ["True terms and flaws", "Wrong and called exact", "Given a flaw", "Seconds"]
            table(title, ["Program", *head], rows)


def slow_approach(random: np.random.Generator, draws: int) -> tuple[np.ndarray, np.ndarray]:
    """Times, and paths of a double well that tilts until its left well is gone at t = 880."""
    times, state, paths = 0.2 * np.arange(4750), np.full(draws, -1.0), []
    for time in times:
        paths.append(state)
        for push in random.normal(0, 0.06 * np.sqrt(0.05), (4, draws)):
            half = state + push / 2 + 0.025 * (0.35 * time / 800 + state - state**3)
            state = state + push + 0.05 * (0.35 * time / 800 + half - half**3)
    return times, np.transpose(paths)


def tipping(seed: int) -> None:
    """Fits up to t = 800, and forecasts 150 further."""
    random, seen = np.random.default_rng(seed), 4000
    times, paths = slow_approach(random, 40)
    # A path that has tipped already has nothing ahead of it.
    paths = paths[paths[:, seen] < -0.5][:30]

    def row(both: tuple[np.ndarray, np.ndarray]) -> list[float]:
        truth, data = both
        with tempfile.TemporaryDirectory() as folder:
            result = fit(NEARFLOW, np.c_[times, data][:seen], folder)
            text = run(NEARFLOW, "predict", folder, "--steps", len(times) - seen).text
        _, _, low, high = np.loadtxt(io.StringIO(text), delimiter=",", skiprows=1).T
        held = (low <= truth[seen:]) & (truth[seen:] <= high)
        when = result["tipping"] or {"time": np.nan, "error": np.nan}
        covers = abs(when["time"] - 880) <= when["error"]
        return [*(part.mean() for part in np.split(held, 3)), covers, when["time"], when["error"]]

    rows = np.array(list(side_by_side(row, zip(paths, random.normal(paths, 0.01), strict=True))))
    held = [f"{share:.0%}" for share in rows[:, :3].mean(0)]
    table(
        f"{len(rows)} approaches to a fold at t = 880",
        ["Held to t = 850", "To 900", "To 950", "Named", "Covered", "Median time", "Its error"],
        [[*held, np.isfinite(rows[:, 4]).sum(), rows[:, 3].sum(), *np.nanmedian(rows[:, 4:], 0)]],
    )
