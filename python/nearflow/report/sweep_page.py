"""The report of a sweep."""

import json
from collections import Counter, defaultdict

import numpy as np

from . import across_systems
from .archive import Archive
from .by_system import SystemFigures
from .claims import Comparison, claims
from .page import Page
from .results import Cell, Results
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


def winners(page: Page, results: Results) -> None:
    page.section("Results")
    states = Counter(cell["status"] for cell in results.all_cells)
    counts = ", ".join(f"{count} {state}" for state, count in states.items()) or "none"
    page.say(
        f"Cells: {counts}. Scores are mean ± standard deviation over the seeds of each winner."
    )
    page.table(
        ["system", "noise", "method", "hyperparameters", "seeds", *map(heading, headlines())],
        (
            [system, percent(noise), title(method), cells[0].choices, len(cells)]
            + [results.estimate(key, system, noise, method) for key in headlines()]
            for system, noise in results.datasets()
            for method, cells in results.winners(system, noise).items()
        ),
    )
    troubled = [cell for cell in results.all_cells if cell["reason"]]
    page.table(
        ["cell", "status", "reason"], ([c["id"], c["status"], c["reason"]] for c in troubled)
    )
    page.pictures(across_systems.scores(results))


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
        verdict = f"Claim {number}. {claim.words}: {claim.verdict}."
        print(verdict)
        comparisons(page, claim.comparisons, folded=verdict)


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


def searches(page: Page, results: Results) -> None:
    def best(cells: list[Cell], key: str) -> Cell:
        return min(cells, key=lambda cell: np.nan_to_num(cell.number(key), nan=np.inf))

    if not results.searches():
        return
    page.section("Searches")
    page.pictures(across_systems.searches(results))
    page.pictures(across_systems.against_keys(results))
    rows = []
    for study, tried in results.searches():
        cells = [cell for cell in tried if cell.scored]
        if cells and results.has_equations(study["system"]):
            clean, noisy = best(cells, "sinkhorn"), best(cells, "sinkhorn_noisy")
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


def fill(page: Page, archive: Archive, axes: list[str]) -> None:
    winners(page, archive)
    check_claims(page, archive)
    shadowing(page, archive)
    searches(page, archive)
    for system in archive.systems:
        if archive.noises(system):
            page.section(system)
            page.pictures(SystemFigures(archive, system, axes).all())
    provenance(page, archive)
