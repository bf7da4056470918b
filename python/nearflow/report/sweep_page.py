"""The report of a sweep."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import compress

import numpy as np

from . import across_systems, verdict
from .against_axes import against_axes, against_systems
from .archive import Archive
from .by_system import SystemFigures
from .claims import Comparison, claims
from .page import Page
from .results import TRIVIAL, Cell, Estimate, Results, forecast_well
from .scores import heading, headlines
from .style import percent, title


def geometric_means(rows: list[list[float]]) -> list[float]:
    with np.errstate(all="ignore"):
        return list(np.exp(np.log(rows).mean(axis=0)))


def ratio_table(page: Page, head: list[str], rows: list[tuple[list[str], list[float]]]) -> None:
    """Ratios of the compared scores, with their geometric means below."""
    if len(rows) > 1:
        means = geometric_means([ratios for _, ratios in rows])
        rows = [*rows, (["geometric mean"] + [""] * (len(head) - 1), means)]
    page.table(
        [*head, *map(heading, headlines())],
        (
            labels + [f"{x:.2f}" if np.isfinite(x) else "–" for x in ratios]
            for labels, ratios in rows
        ),
    )


def ratio(above: float, below: float) -> float:
    return above / below if below else np.nan


def score_rows(results: Results, keys: list[str]) -> Iterator[list[object]]:
    for system, noise in results.datasets():
        for method, cells in results.winners(system, noise).items():
            scores = [results.estimate(key, system, noise, method) for key in keys]
            yield [system, percent(noise), title(method), cells[0].choices, len(cells), *scores]
        trivial = [results.trivial(key, system, noise) for key in keys]
        for label in TRIVIAL.values():
            scores = [Estimate((own[label],)) for own in trivial]
            if any(score.known for score in scores):
                yield [system, percent(noise), f"({label})", "", "", *scores]


def winners(page: Page, results: Results, drawn: list[str]) -> None:
    page.section("Results")
    states = Counter(cell["status"] for cell in results.all_cells)
    counts = ", ".join(f"{count} {state}" for state, count in states.items()) or "none"
    page.say(
        f"Cells: {counts}. Scores are mean ± standard deviation over the seeds of each winner."
    )
    keys = headlines()
    keys += ["escaped"] * any(cell.number("escaped") > 0 for cell in results.cells)
    keys += ["forecast_error"] * (not all(map(results.has_equations, results.systems)))
    page.table(
        ["system", "noise", "method", "hyperparameters", "seeds", *map(heading, keys)],
        score_rows(results, keys),
        folded="" if drawn == results.systems else "The scores on each system",
    )
    troubled = [cell for cell in results.all_cells if cell["reason"]]
    page.table(
        ["cell", "status", "reason"], ([c["id"], c["status"], c["reason"]] for c in troubled)
    )
    page.pictures(across_systems.scores(results, drawn))
    page.pictures(against_axes(results, with_noise=drawn != results.systems))
    if drawn != results.systems:
        page.pictures(against_systems(results))


def comparisons(page: Page, listed: list[Comparison], folded: str = "") -> None:
    page.table(
        ["dataset", "comparison", "left", "right", "outcome"],
        ([c.dataset, c.words, c.lower, c.upper, c.outcome] for c in listed),
        folded,
    )


def check_claims(page: Page, results: Results) -> None:
    page.section("The paper's claims")
    if others := [system for system in results.systems if system not in results.papers]:
        page.say(
            f"They are about the paper's own systems, so these are left out: {', '.join(others)}."
        )
    for number, claim in enumerate(claims(results), 1):
        line = f"Claim {number}. {claim.words}: {claim.verdict}."
        print(line)
        comparisons(page, claim.comparisons, folded=line)


def shadowing(page: Page, results: Results) -> None:
    by_noise = defaultdict(list)
    for system, noise in results.datasets():
        if {"shadowing", "neighborhood"} <= results.winners(system, noise).keys():
            ours, theirs = (
                [results.estimate(key, system, noise, method).mean for key in headlines()]
                for method in ("shadowing", "neighborhood")
            )
            by_noise[noise].append(([system], list(map(ratio, ours, theirs))))
    if by_noise:
        page.section("Shadowing")
        page.say(
            "Shadowing's scores over Neighborhood's. It is nearflow's method, not the paper's."
        )
    for noise, rows in sorted(by_noise.items()):
        ratio_table(page, [f"at {percent(noise)} noise"], rows)


def searches(page: Page, results: Results, drawn: list[str]) -> None:
    def best(cells: list[Cell], kind: str) -> Cell:
        able = compress(cells, forecast_well(cells, kind))
        return min(able, key=lambda c: np.nan_to_num(c.number(f"sinkhorn{kind}"), nan=np.inf))

    if not results.searches():
        return
    page.section("Searches")
    page.pictures(across_systems.searches(results, drawn))
    page.pictures(across_systems.against_keys(results, drawn))
    rows = []
    for study, tried in results.searches():
        cells = [cell for cell in tried if cell["status"] == "done"]
        by_sinkhorn = study["settings"].get("select_by", "sinkhorn") == "sinkhorn"
        if cells and by_sinkhorn and results.has_equations(study["system"]):
            clean, noisy = best(cells, ""), best(cells, "_noisy")
            labels = [study["system"], percent(study["noise"]), title(study["method"])]
            ratios = [ratio(noisy.number(key), clean.number(key)) for key in headlines()]
            rows.append(([*labels, clean.choices, noisy.choices], ratios))
    if rows:
        page.say(
            "What selection without clean data costs: the scores of the candidate that noisy data "
            "picks, over those of the one that clean data picks, in the first seed."
        )
        ratio_table(page, ["system", "noise", "method", "clean pick", "noisy pick"], rows)


def provenance(page: Page, archive: Archive) -> None:
    page.section("Provenance")
    keys = ["version", "commit", "backend", "variant", "ranks_per_cell", "hardware"]
    used = Counter(
        tuple(entry[key] for key in keys)
        for cell in archive.cells
        for entry in cell.get("provenance", [])
    )
    page.table([*keys, "cells"], ([*entry, count] for entry, count in used.items()))
    hours = sum(cell.number("train_seconds") for cell in archive.cells) / 3600
    page.say(f"Training took {hours:.3g} hours, summed over cells.")
    page.listing("The resolved configuration", json.dumps(archive.configurations, indent=1))


def fill(page: Page, archive: Archive, axes: list[str], drawn: list[str]) -> None:
    """Only the systems in `drawn` get figures of their own."""
    if len(archive.distinct("base", archive.cells)) > 1 and len(archive.methods) > 1:
        verdict.fill(page, archive.paths)
    winners(page, archive, drawn)
    check_claims(page, archive)
    shadowing(page, archive)
    searches(page, archive, drawn)
    if drawn != archive.systems:
        page.say("`nearflow report --systems A,B` draws single systems, and '*' all of them.")
    for system in drawn:
        if archive.noises(system):
            page.section(system)
            page.pictures(SystemFigures(archive, system, axes).all())
    provenance(page, archive)
