"""Who drives whom, in a fit's report."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .fitted_rows import SHADE
from .page import Page
from .rounding import number, with_error
from .style import Picture, Pictures, grid, plain

Link = dict[str, Any]
# More variables fit neither in a square table nor around a circle.
FEW = 12


def in_words(link: Link | None) -> str:
    if link is None:
        return ""
    if link["present"]:
        strength, error = link["strength"], link.get("error")
        return number(strength) if error is None else with_error(strength, error)
    return "none found" if link["bound"] is None else f"under {link['bound']:.2g}"


def arrows(panel: Axes, names: list[str], present: list[Link]) -> None:
    turns = 2 * np.pi * np.arange(len(names)) / len(names)
    places = {name: (np.sin(turn), np.cos(turn)) for name, turn in zip(names, turns, strict=True)}
    for own in present:
        width = 0.5 + 2.5 * own["strength"] / max(other["strength"] for other in present)
        arrow = {"arrowstyle": "-|>", "connectionstyle": "arc3,rad=0.15", "color": SHADE}
        arrow_ends = {"shrinkA": 16, "shrinkB": 16, "lw": width}
        panel.annotate("", places[own["to"]], places[own["from"]], arrowprops=arrow | arrow_ends)
    for name, place in places.items():
        panel.text(*place, plain(name), ha="center", va="center")
    panel.set(xlim=(-1.3, 1.3), ylim=(-1.3, 1.3), aspect="equal")
    panel.axis("off")


def graph(names: list[str], present: list[Link]) -> Pictures:
    figure, axes = grid(1, 1, (3.6, 3.6) if len(names) <= FEW else (7, 6))
    panel = axes[0, 0]
    if len(names) <= FEW:
        arrows(panel, names, present)
        yield Picture("links", "Arrows point from a variable to those that it drives.", figure)
        return
    index = {name: k for k, name in enumerate(names)}
    strengths = np.full((len(names), len(names)), np.nan)
    for own in present:
        strengths[index[own["to"]], index[own["from"]]] = own["strength"]
    figure.colorbar(panel.imshow(strengths, vmin=0, interpolation="none"), label="strength")
    ticks = range(0, len(names), 1 + len(names) // 40)
    panel.set_xticks(ticks, [plain(names[k]) for k in ticks], rotation=90)
    panel.set_yticks(ticks, [plain(names[k]) for k in ticks])
    panel.set(xlabel="driver", ylabel="driven")
    yield Picture("links", "Each link, from a column's variable to a row's.", figure)


def fill(page: Page, summary: dict[str, Any]) -> None:
    if not (links := summary.get("links")):
        return
    ends = dict.fromkeys(own[end] for end in ("to", "from") for own in links)
    names = list(dict.fromkeys([*filter(ends.__contains__, summary["columns"]), *ends]))
    present = [own for own in links if own["present"] and own["strength"]]
    page.section("Who drives whom")
    page.say(
        "A strength is the share of the variance of a forecast's error that the driver's past "
        "removes."
        if summary.get("directions")
        else "A strength is the largest derivative, over the data, of the driven variable's "
        "equation in the driver. An absent link has the most that the data allows for its "
        "simplest term."
    )
    page.pictures(graph(names, present))
    if len(names) <= FEW:
        by_ends = {(own["from"], own["to"]): own for own in links}
        page.table(
            ["driven", *(f"by {name}" for name in names)],
            ([to, *(in_words(by_ends.get((by, to))) for by in names)] for to in names),
        )
    else:
        page.table(
            ["driven", "driver", "strength", "p"],
            (
                [own["to"], own["from"], in_words(own), number(own.get("p_value"))]
                for own in present
            ),
            f"The {len(present)} links",
        )
