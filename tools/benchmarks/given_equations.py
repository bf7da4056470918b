"""The parameters of given equations: their intervals, and the search beside other tools."""

import pickle
import tempfile
from pathlib import Path
from typing import Any

import measured_systems as systems
import numpy as np
from measuring import NEARFLOW, ROOT, run, table
from recordings import side_by_side

STARTS = 20
# In the log likelihood.
SAME = 0.5


def fit(experiment: systems.Experiment, first: dict[str, float], *flags: object) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        words = [*experiment.save(Path(folder), first), "--out", f"{folder}/out", *flags]
        outcome = run(NEARFLOW, "fit", *words, "--json", "--threads", 1)
        return {**outcome.json(), "seconds": outcome.core_seconds}


def covered(result: Any, truth: dict[str, Any]) -> list[bool]:
    """A side that is open counts as a miss."""
    flags = []
    for name, value in truth.items():
        own = result["parameters"][name]
        if "values" in own:
            flags += list(np.abs(own["values"] - value) <= own["errors"])
        else:
            flags.append(
                None not in (own["low"], own["high"]) and own["low"] <= value <= own["high"]
            )
    return flags


def intervals(seed: int, draws: int = 40) -> None:
    """The first values are 10% off."""

    def draw(case: tuple[Any, int, float]) -> tuple[list[bool], float, float]:
        random = np.random.default_rng([seed, case[1]])
        own = case[0](random)
        result = fit(own, own.guess(random, case[2]))
        found = result["parameters"]
        worst = max(abs(found[k]["value"] / np.mean(v) - 1) for k, v in own.truth.items())
        return covered(result, own.truth), worst, result["seconds"]

    def row(make: Any, count: int, share: float) -> list[object]:
        flags, worst, seconds = zip(
            *side_by_side(draw, [(make, i, share) for i in range(count)]), strict=True
        )
        held, near = np.concatenate(flags), np.array(worst) < 0.02
        name = make.__name__ + ("" if share else ", from the truth")
        return [
            name,
            f"{held.sum()} of {held.size}",
            f"{near.sum()} of {count}",
            np.median(seconds),
        ]

    cases = [(make, draws, 0.1) for make in systems.EXPERIMENTS] + [(systems.neuron, 10, 0)]
    head = ["Experiment", "The intervals cover", "All within 2%", "Median core-seconds"]
    table("Given equations", head, (row(*case) for case in cases))


def peers(seed: int) -> None:
    """nearflow's time is that of the whole command, and the peers' that of their searches alone."""
    random, rows = np.random.default_rng(seed), []
    for name, own in systems.textbook(random).items():
        ours = fit(own, own.guess(random, 0.5), "--starts", STARTS)
        with tempfile.NamedTemporaryFile() as file:
            Path(file.name).write_bytes(pickle.dumps((own, [s["first"] for s in ours["tried"]])))
            script = Path(__file__).with_name("by_least_squares.py")
            theirs = run(ROOT / "tools/python.sh", "pesto", script, file.name).json()
        reached = [[s["log_likelihood"] for s in ours["tried"]], *(p["reached"] for p in theirs)]
        values = np.nan_to_num(np.array(reached, float), nan=-np.inf)
        counts = (values > values.max() - SAME).sum(axis=1)
        rows.append([name, *counts, ours["seconds"], *(peer["seconds"] for peer in theirs)])
    rows.append(["all", *(sum(column) for column in [*zip(*rows, strict=True)][1:])])
    tools = ["nearflow", "SciPy", "pyPESTO"]
    head = ["Problem", *(f"{tool} reaches" for tool in tools), *(f"{tool}, s" for tool in tools)]
    table(f"The best likelihood, from the same {STARTS} starts", head, rows)
