"""How well `fit` finds laws that are no polynomials, unknown functions, links and bifurcations."""

import tempfile
from collections.abc import Sequence
from statistics import median
from typing import Any

import h5py
import numpy as np
import textbook_systems as textbook
from measuring import NEARFLOW, run, table
from recordings import side_by_side

DRAWS = 10


def fit(folder: str, names: list[str], runs: list[np.ndarray], *flags: object) -> Any:
    files = textbook.saved(folder, names, runs)
    outcome = run(NEARFLOW, "fit", *files, "--out", folder, "--json", "--threads", 1, *flags)
    return {**outcome.json(), "seconds": outcome.core_seconds}


def laws(seed: int) -> None:
    random = np.random.default_rng(seed)

    def row(name: str, law: textbook.Law) -> Sequence[object]:
        def attempt(runs: list[np.ndarray]) -> tuple[float, float]:
            with tempfile.TemporaryDirectory() as folder:
                result = fit(folder, law.names, runs)
            return law.worst_miss(result), result["seconds"]

        draws = [textbook.with_noise(law.runs(), 0.03, random) for _ in range(DRAWS)]
        misses, seconds = np.array(list(side_by_side(attempt, draws))).T
        counts = np.isfinite(misses).sum(), (misses < 0.05).sum()
        return [name, *counts, f"{median(misses):.1%}", median(seconds)]

    table(
        f"{DRAWS} draws of 3% noise, with no flag",
        ["Law", "The right form", "And all within 5%", "Median worst miss", "Seconds"],
        (row(*item) for item in textbook.LAWS.items()),
    )

    def links(phases: np.ndarray) -> list[float]:
        with tempfile.TemporaryDirectory() as folder:
            names = textbook.PHASES.names
            result = fit(folder, names, [phases], "--angles", ",".join(names))
        own = {(int(link["to"][1]), int(link["from"][1])): link for link in result["links"] or []}
        present = {ends for ends, link in own.items() if link["present"]}
        bound = max((link["bound"] for link in own.values() if not link["present"]), default=np.nan)
        return [present == textbook.LINKS.keys(), bound, result["seconds"]]

    draws = [textbook.wrapped_phases(0.055, random) for _ in range(DRAWS)]
    exact, bounds, seconds = np.array(list(side_by_side(links, draws))).T
    table(
        f"{DRAWS} draws of 3% noise on five wrapped phases",
        ["Exactly the links", "Largest bound on an absent one", "Seconds"],
        [[int(exact.sum()), bounds.max(), median(seconds)]],
    )


def functions(seed: int) -> None:
    random = np.random.default_rng(seed)

    def row(name: str, system: textbook.PartlyKnown) -> Sequence[object]:
        def attempt(runs: list[np.ndarray]) -> list[float]:
            with tempfile.TemporaryDirectory() as folder:
                result = fit(folder, system.seen, runs, "--equations", system.saved(folder))
                with h5py.File(f"{folder}/fit.h5") as file:
                    points, values, errors = (
                        file["functions/f"][key][()] for key in ("points", "values", "errors")
                    )
            misses = np.abs(values - system.truth()(*points.T))
            found = result["parameters"]
            worst = max(abs(found[k]["value"] / true - 1) for k, true in system.parameters.items())
            has_terms = result["functions"]["f"]["expression"] is not None
            width = np.median(errors) / np.ptp(values)
            return [np.mean(misses <= errors), width, worst, has_terms, result["seconds"]]

        draws = [system.measured(0.03, random) for _ in range(DRAWS)]
        covered, widths, worst, terms, seconds = np.array(list(side_by_side(attempt, draws))).T
        shares = covered.mean(), covered.min(), median(widths), worst.max()
        return [name, *(f"{share:.1%}" for share in shares), int(terms.sum()), median(seconds)]

    head = ["Function", "Covered", "In the worst draw", "Error over range", "Worst parameter"]
    table(
        f"Unknown functions, in {DRAWS} draws of 3% noise",
        [*head, "Given in terms", "Seconds"],
        (row(*item) for item in textbook.PARTLY_KNOWN.items()),
    )


def family(seed: int) -> None:
    runs = textbook.rossler_family([2.5, 3.5, 4, 5, 5.7], 3000, np.random.default_rng(seed))
    with tempfile.TemporaryDirectory() as folder:
        result = fit(folder, list("xyzc"), runs, "--inputs", "c")
        diagram = run(NEARFLOW, "analyze", folder, "--vary", "c=2.5:6", "--json")
    first = diagram.json()["bifurcation"]["period_doublings"][0]
    table(
        "Rössler at five values of c, which doubles its period at 2.83",
        ["Model", "First doubling", "Seconds to fit", "To analyse"],
        [[result["source"], f"{first['value']:.3f}", result["seconds"], diagram.core_seconds]],
    )
