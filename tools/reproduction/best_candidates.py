"""Shadowing against the best that any candidate of a search reaches, score by score."""

from collections import defaultdict

import numpy as np
from report.page import Page
from report.results import Cell, Results
from report.scores import heading, headlines, scores
from report.style import percent, title
from report.sweep_page import geometric_means, ratio


def over_best(ours: Cell, candidates: list[Cell], key: str) -> float:
    best = np.nanmax if scores()[key].higher_is_better else np.nanmin
    return ratio(ours.number(key), float(best([cell.number(key) for cell in candidates])))


def bold_if_lost(key: str, value: float) -> str:
    lost = value < 1 if scores()[key].higher_is_better else value > 1
    return f"**{value:.2f}**" if lost else f"{value:.2f}"


def draw(page: Page, results: Results) -> None:
    ratios: dict[str, dict[float, dict[str, list[float]]]] = defaultdict(lambda: defaultdict(dict))
    for study, candidates in results.searches():
        system, noise = study["system"], study["noise"]
        seed = study["seeds"][0]
        for ours in results.pick(system=system, noise=noise, method="shadowing", seed=seed):
            own = [over_best(ours, candidates, key) for key in headlines()]
            ratios[study["method"]][noise][system] = own

    for rival, by_noise in sorted(ratios.items(), reverse=True):
        rows = []
        for noise, by_system in sorted(by_noise.items()):
            if len(by_system) > 1:
                by_system["geometric mean"] = geometric_means(list(by_system.values()))
            rows += [
                [percent(noise), name, *map(bold_if_lost, headlines(), own)]
                for name, own in by_system.items()
            ]
        page.say(f"Over the best of {title(rival)}'s candidates:")
        page.table(["noise", "system", *map(heading, headlines())], rows)
