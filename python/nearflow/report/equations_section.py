"""A fit's equations in its report, with their constants, links and learnt functions."""

from typing import Any

import h5py
import numpy as np

from .fitted_rows import SHADE
from .page import Page
from .rounding import number, with_error
from .style import GREY, Picture, Pictures, grid, panels, plain


def terms(page: Page, found: dict[str, Any]) -> None:
    page.table(
        ["equation", "term", "coefficient"],
        (
            [
                own["variable"],
                own.get("form", own["term"]),
                with_error(own["coefficient"], own["error"]),
            ]
            for own in found["terms"]
        ),
    )
    if constants := found.get("inner_constants"):
        page.table(
            ["constant", "value"],
            ([name, with_error(own["value"], own["error"])] for name, own in constants.items()),
        )


def interval(own: dict[str, Any]) -> str:
    if own["fixed"] or "low" not in own:
        return ""
    return " to ".join("open" if own[end] is None else f"{own[end]:.5g}" for end in ("low", "high"))


def profiles(curves: h5py.Group, found: dict[str, Any]) -> Pictures:
    figure, axes = panels(len(curves), 4, size=(2.2, 1.9))
    for panel, (name, curve) in zip(axes, curves.items(), strict=False):
        values, rises = curve[()].T
        # The root of the rise is nearly straight between the points that were fitted.
        best, fine = found[name]["value"], np.linspace(values[0], values[-1], 200)
        roots = np.interp(fine, values, np.sign(values - best) * np.sqrt(rises.clip(0)))
        panel.plot(fine, roots**2, color=SHADE, lw=1)
        panel.plot(values, rises, ".", color=SHADE)
        for end in ("low", "high"):
            if found[name][end] is not None:
                panel.axvline(found[name][end], color=GREY, ls=":")
        panel.set(xlabel=plain(name), ylim=(-0.3, 7))
        panel.locator_params("x", nbins=3)
        if values[0] > 0 and values[-1] > 30 * values[0]:
            panel.set_xscale("log")
    axes[0].set_ylabel("rise in deviance")
    caption = "The profile likelihoods. Dotted lines are the ends of the 95% intervals."
    yield Picture("profiles", caption, figure)


def parameters(page: Page, summary: dict[str, Any]) -> None:
    free = list(summary["correlations"])
    page.table(
        ["parameter", "value", "95% interval", *(f"correlation with {name}" for name in free)],
        (
            [
                name,
                with_error(own["value"], own["error"])
                + (" (fixed)" if own["fixed"] else " (not determined)" * (own["error"] is None)),
                interval(own),
                *(number(summary["correlations"].get(name, {}).get(other)) for other in free),
            ]
            for name, own in summary["parameters"].items()
        ),
    )
    if by_run := {name: own for name, own in summary["parameters"].items() if "values" in own}:
        columns = (map(with_error, own["values"], own["errors"]) for own in by_run.values())
        rows = enumerate(zip(*columns, strict=True), 1)
        page.table(["run", *by_run], ([run, *cells] for run, cells in rows))
    if summary.get("starts"):
        page.say(
            f"The log likelihood is {summary['log_likelihood']:.2f}, which "
            f"{summary['starts_agreeing']} of {summary['starts']} starts came to."
        )


def link_in_words(link: dict[str, Any] | None) -> str:
    if link is None:
        return ""
    if link["present"]:
        return number(link["strength"])
    return "none found" if link["bound"] is None else f"under {link['bound']:.2g}"


def links(page: Page, summary: dict[str, Any]) -> None:
    names = summary["equation_variables"]
    by_ends = {(own["from"], own["to"]): own for own in summary["links"]}
    page.section("Who drives whom")
    page.say(
        "Each entry is the largest derivative, over the data, of the row's equation in the "
        "column's variable. Where the equation has no such term, it is the most that the data "
        "allows for the simplest one."
    )
    page.table(
        ["equation", *(f"by {name}" for name in names)],
        ([to, *(link_in_words(by_ends.get((by, to))) for by in names)] for to in names),
    )
    page.pictures(network(names, summary["links"]))


def network(names: list[str], all_links: list[dict[str, Any]]) -> Pictures:
    figure, axes = grid(1, 1, (3.6, 3.6))
    panel = axes[0, 0]
    turns = 2 * np.pi * np.arange(len(names)) / len(names)
    places = {name: (np.sin(turn), np.cos(turn)) for name, turn in zip(names, turns, strict=True)}
    present = [own for own in all_links if own["present"] and own["strength"]]
    for own in present:
        width = 0.5 + 2.5 * own["strength"] / max(other["strength"] for other in present)
        arrow = {"arrowstyle": "-|>", "connectionstyle": "arc3,rad=0.15", "color": SHADE}
        arrow_ends = {"shrinkA": 16, "shrinkB": 16, "lw": width}
        panel.annotate("", places[own["to"]], places[own["from"]], arrowprops=arrow | arrow_ends)
    for name, place in places.items():
        panel.text(*place, plain(name), ha="center", va="center")
    panel.set(xlim=(-1.3, 1.3), ylim=(-1.3, 1.3), aspect="equal")
    panel.axis("off")
    yield Picture("links", "Arrows point from a variable to those that it drives.", figure)


def function(index: int, name: str, arguments: list[str], arrays: h5py.Group) -> Pictures:
    points, values, errors = (arrays[key][()] for key in ("points", "values", "errors"))
    if len(arguments) == 1:
        figure, axes = grid(1, 1, (4.5, 2.8))
        panel, along = axes[0, 0], points[:, 0]
        panel.plot(along, values, color=SHADE, lw=1)
        panel.fill_between(along, values - errors, values + errors, color=SHADE, alpha=0.25)
        panel.axhline(0, color=GREY, lw=0.5)
        panel.set(xlabel=plain(arguments[0]), ylabel=plain(name))
        caption = f"{name} over the range that the data visits, with two standard deviations."
    else:
        figure, axes = grid(len(arguments) - 1, 2, (4, 2.8))
        for (row, column), panel in np.ndenumerate(axes):
            shown, label = ((values, plain(name)), (errors, "its error"))[column]
            dots = panel.scatter(points[:, 0], points[:, row + 1], c=shown, s=6, lw=0)
            figure.colorbar(dots, label=label)
            panel.set(xlabel=plain(arguments[0]), ylabel=plain(arguments[row + 1]))
        caption = f"{name} at places that the data visits, and two standard deviations of it."
    yield Picture(f"function-{index}", caption, figure)


def fill(page: Page, file: h5py.File, summary: dict[str, Any]) -> None:
    found = summary if summary.get("equations") else summary.get("approximation")
    if not found:
        return
    page.section("Equations" if found is summary else "Terms that fall short")
    if found is not summary:
        page.say(f"These only approximate the data, and nothing rests on them: {found['leaves']}.")
    page.equations(found["equation_variables"], found["equations"], found["is_map"])
    (parameters if found["terms"] is None else terms)(page, found)
    if "profiles" in file:
        page.pictures(profiles(file["profiles"], found["parameters"]))
    for index, (name, own) in enumerate((found.get("functions") or {}).items(), 1):
        if own["expression"]:
            page.say(f"{name}({', '.join(own['arguments'])}) agrees with {own['expression']}.")
        page.pictures(function(index, name, own["arguments"], file["functions"][name]))
    if found.get("links"):
        links(page, summary)
