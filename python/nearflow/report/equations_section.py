"""A fit's equations in its report, with their constants and learnt functions."""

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


def findings(page: Page, summary: dict[str, Any]) -> None:
    rows = [
        [f"{kind} of {column}", with_error(own["value"], own["error"])]
        for column, kinds in (summary.get("instrument") or {}).items()
        for kind, own in kinds.items()
    ]
    rows += [
        [
            f"drift of {own['term']} in the equation of {own['variable']}, per unit of time",
            with_error(own["rate"], own["error"]),
        ]
        for own in summary.get("drifting") or []
    ]
    if own := summary.get("noise_memory"):
        rows.append(["memory of the process noise", with_error(own["value"], own["error"])])
    if own := summary.get("tipping"):
        rows.append(["time of tipping", with_error(own["time"], own["error"])])
    if rows:
        page.table(["also found", "value"], rows)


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
    findings(page, summary)
    if "profiles" in file:
        page.pictures(profiles(file["profiles"], found["parameters"]))
    for index, (name, own) in enumerate((found.get("functions") or {}).items(), 1):
        if own["expression"]:
            page.say(f"{name}({', '.join(own['arguments'])}) agrees with {own['expression']}.")
        page.pictures(function(index, name, own["arguments"], file["functions"][name]))
