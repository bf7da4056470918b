"""Which method wins across the systems. The program has the statistics."""

import json
import os
import subprocess
from collections import defaultdict
from typing import Any

from matplotlib.axes import Axes

from .page import Page
from .style import GREY, Picture, colour, panels, percent, plain, title

Comparison = dict[str, Any]
LEVEL = 0.05


def draw_ranks(axes: Axes, comparison: Comparison) -> None:
    """Demšar's critical-difference diagram, with a line for each method."""
    methods, width = comparison["methods"], comparison["critical_difference"]
    ranks = [method["mean_rank"] for method in methods]
    for row, own in enumerate([*methods, *comparison["baselines"]]):
        shade = colour(own["name"]) if row < len(methods) else GREY
        axes.plot([own["mean_rank"]] * 2, [-0.5, row], color=shade, lw=0.5)
        axes.plot(own["mean_rank"], row, "o" if row < len(methods) else "x", color=shade, ms=5)
        is_left = own["mean_rank"] > 0.7 * len(methods) + 0.5
        name = title(own["name"]) if row < len(methods) else own["name"]
        axes.annotate(
            plain(name),
            (own["mean_rank"], row),
            xytext=(-6 if is_left else 6, 0),
            textcoords="offset points",
            ha="right" if is_left else "left",
            va="center",
            size=8,
            bbox={"color": "white", "pad": 0.5},
        )
    reach, bars = 0, 0
    for first, low in enumerate(ranks):
        last = max(i for i, high in enumerate(ranks) if high - low < width)
        if last > max(first, reach):
            axes.plot([low, ranks[last]], [-0.8 - 0.3 * bars] * 2, color="black", lw=2)
            reach, bars = last, bars + 1
    axes.set(
        title=f"{comparison['heading']}, {comparison['systems']} systems",
        xlabel="mean rank",
        xlim=(0.4, len(methods) + 0.6),
        ylim=(row + 0.7, -1.2 - 0.3 * bars),
        xticks=range(1, len(methods) + 1),
        yticks=[],
    )
    axes.spines["left"].set_visible(False)


def diagram(comparisons: list[Comparison], place: str) -> Picture:
    rows = len(comparisons[0]["methods"]) + 4
    figure, axes = panels(len(comparisons), size=(3.3, 0.7 + 0.17 * rows))
    for panel, comparison in zip(axes, comparisons, strict=True):
        draw_ranks(panel, comparison)
    caption = (
        f"Mean ranks at {place}; 1 is the best. A bar joins methods that Nemenyi's test cannot "
        "tell apart. A cross is where a trivial rival would rank."
    )
    return Picture(f"ranks, at {place}", caption, figure)


def summary(comparison: Comparison) -> list[str]:
    best, *others = comparison["methods"]
    pairs = comparison["pairs"][: len(others)]
    close = [title(pair["second"]) for pair in pairs if not pair["p_holm"] < LEVEL]
    beats = best["beats_baselines"]
    return [
        comparison["heading"],
        comparison["systems"],
        f"{comparison['friedman']['p_value']:.2g}",
        title(best["name"]),
        f"{best['win_rate']:.0%}",
        "–" if beats is None else f"{beats:.0%}",
        ", ".join(close) or "none",
    ]


def pair_row(pair: dict[str, Any]) -> list[str]:
    ratio, low, high = (
        "–" if pair[k] is None else f"{pair[k]:.3g}" for k in ("ratio", "low", "high")
    )
    names = [title(pair["first"]), title(pair["second"])]
    return [
        *names,
        f"{pair['win_rate']:.0%}",
        f"{ratio} ({low} to {high})",
        f"{pair['p_holm']:.2g}",
    ]


def fill(page: Page, archives: list[str]) -> None:
    words = [os.environ["NEARFLOW_PROGRAM"], "results", "--compare", "--format=json", "--"]
    done = subprocess.run([*words, *archives], capture_output=True, text=True, check=False)
    page.section("Verdict across systems")
    if done.stderr:
        page.say(done.stderr.removeprefix("nearflow: "))
    by_place = defaultdict(list)
    for comparison in json.loads(done.stdout or "[]"):
        data = "".join(f", {key} {value}" for key, value in comparison["data"].items())
        by_place[f"{percent(comparison['noise'])} noise{data}"].append(comparison)
    for place, comparisons in by_place.items():
        page.table(
            [
                f"at {place}",
                "systems",
                "Friedman's p",
                "best mean rank",
                "best on",
                "beats the trivial rivals on",
                "not surely worse, by Wilcoxon and Holm",
            ],
            map(summary, comparisons),
        )
        page.pictures([diagram(comparisons, place)])
        for comparison in comparisons:
            page.table(
                [
                    "method",
                    "against",
                    "wins on",
                    "geometric mean ratio (95%)",
                    "Wilcoxon's p, by Holm",
                ],
                map(pair_row, comparison["pairs"]),
                folded=f"All pairs, by {comparison['heading']}",
            )
