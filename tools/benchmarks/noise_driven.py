"""How well `fit` finds drift and diffusion, beside the package stochasticforceinference."""

import tempfile
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from equations import fit
from measuring import ROOT, run, table
from recordings import side_by_side
from stochastic_systems import JUDGING, TUNING, VARIABLES, Stochastic

ROWS, LEVELS = 10_000, (0.1, 0.3)


def recording(system: Stochastic, level: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    clean, sizes = system.path(ROWS, 1000 * seed + round(100 * level))
    noise = np.random.default_rng(seed).normal(size=clean.shape)
    return clean + level * clean.std(0) * noise, sizes


def is_near(found: Any, sizes: np.ndarray, spreads: np.ndarray) -> bool:
    """Within 10% in every variable. A diffusion that is zero may be 10% of the largest, where both
    are in units of their variables' spreads."""
    allowed = 0.1 * np.where(sizes > 0, sizes, spreads * np.max(sizes / spreads))
    return bool(np.all(np.abs(np.asarray(found, float) - sizes) <= allowed))


def ours(system: Stochastic, data: np.ndarray, sizes: np.ndarray, *flags: str) -> dict[str, Any]:
    result = fit(data, system.names, system.dt, *flags)
    own = {"exact": False, "near": False, "hits": [], "seconds": result["seconds"]}
    if not result["noise_driven"]:
        return own | {"remark": result["reason"]}
    terms = {(VARIABLES.find(t["variable"]), t["term"]): t for t in result["terms"]}
    hits = [
        place in terms and abs(terms[place]["coefficient"] - true) <= terms[place]["error"]
        for place, true in system.terms.items()
    ]
    diffusion = result["diffusion"][: len(sizes)]
    hits += [abs(d["value"] - true) <= d["error"] for d, true in zip(diffusion, sizes, strict=True)]
    odd = [
        f"{'+' if p in terms else '−'}{p[1]}" for p in sorted(terms.keys() ^ system.terms.keys())
    ]
    return own | {
        "exact": not odd,
        "near": is_near([d["value"] for d in diffusion], sizes, data.std(0)),
        "hits": hits,
        "remark": " ".join([*odd, "; ".join(d["expression"] for d in diffusion)]),
    }


def theirs(way: str, system: Stochastic, data: np.ndarray, sizes: np.ndarray) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "a.npy"), data)
        script = ROOT / "tools/benchmarks/by_sfi.py"
        result = run(ROOT / "tools/python.sh", "sfi", script, path, system.dt, way).json()
    return {
        "exact": {tuple(place) for place in result["terms"]} == system.terms.keys(),
        "near": is_near(result["diffusion"], sizes, data.std(0)),
        "seconds": result["seconds"],
    }


def cases(seed: int, systems: dict[str, Stochastic]) -> dict[str, Any]:
    return {
        f"{name}, {level:.0%}": (system, *recording(system, level, seed))
        for name, system in systems.items()
        for level in LEVELS
    }


def drift(seed: int) -> None:
    for half, systems in (("tuning", TUNING), ("judging", JUDGING)):
        given = cases(seed, systems)
        fits = list(side_by_side(lambda case: ours(*case, "--models", "drift"), given.values()))
        rows = [
            [name, own["exact"], own["near"], f"{sum(own['hits'])} of {len(own['hits'])}"]
            + [own["seconds"], own["remark"]]
            for name, own in zip(given, fits, strict=True)
        ]
        hits = [hit for own in fits for hit in own["hits"]]
        totals = [sum(own[key] for own in fits) for key in ("exact", "near")]
        seconds = median(own["seconds"] for own in fits)
        table(
            f"Drift and diffusion from {ROWS} rows: the {half} half",
            ["System, noise", "Exact terms", "Diffusion within 10%", "Covered", "Seconds", "Found"],
            [*rows, ["count or median", *totals, f"{sum(hits)} of {len(hits)}", seconds, ""]],
        )


def peer(seed: int) -> None:
    given = cases(seed, TUNING | JUDGING)
    ways = ("linear", "parametric")
    fits = list(side_by_side(lambda case: [theirs(way, *case) for way in ways], given.values()))
    keys = ("exact", "near", "seconds")
    values = [[own[key] for own in both for key in keys] for both in fits]
    totals = [
        (median if i % 3 == 2 else sum)(own) for i, own in enumerate(zip(*values, strict=True))
    ]
    table(
        "The same recordings, by stochasticforceinference",
        ["System, noise", *(f"{way}: {key}" for way in ways for key in keys)],
        [*([name, *own] for name, own in zip(given, values, strict=True)), ["all", *totals]],
    )
