"""The report of `nearflow analyze`."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from . import fitted_grid, skeleton
from .page import Page
from .rounding import with_error
from .skeleton import ACCENT, DOTS, SHADE
from .style import GREY, Picture, Pictures, add_legend, grid, plain


def sections(analysis: dict[str, Any]) -> Pictures:
    names, section = analysis["variables"], analysis["section"]
    shown = [0, min(2, len(names) - 1)]

    def planar(rows: Any, axes: Any = shown) -> np.ndarray:
        return np.array(rows, float).reshape(-1, len(names))[:, axes].T

    figure, axes = grid(1, 3, (3, 2.9))
    whole, cut, returns = axes.flat
    whole.plot(*planar(analysis["attractor"]), color=GREY, alpha=0.5, **DOTS)
    whole.plot(*planar(section["points"]), color=SHADE, **DOTS)
    for far, label in ((False, "fixed point"), (True, "fixed point far from the data")):
        if own := [p["state"] for p in analysis["fixed_points"] if p["far_from_data"] == far]:
            whole.plot(*planar(own), "x" if far else "o", color=ACCENT, label=label)
    whole.set(title="attractor", xlabel=plain(names[shown[0]]), ylabel=plain(names[shown[1]]))
    # A coordinate that is the same all over the section shows nothing.
    spreads = np.ptp(planar(section["points"] or [[0] * len(names)], slice(None)), axis=1)
    varying = np.flatnonzero(spreads > 1e-9 * np.ptp(planar(analysis["attractor"], slice(None)), 1))
    pair = [*varying, 0, len(names) - 1][:2]
    cut.plot(*planar(section["points"], pair), color=SHADE, **DOTS)
    cut.set(title="Poincaré section", xlabel=plain(names[pair[0]]), ylabel=plain(names[pair[1]]))
    returns.plot(*np.reshape(section["return_map"], (-1, 2)).T, color=SHADE, **DOTS)
    returns.plot(*[returns.get_xlim()] * 2, color=GREY, lw=0.5)
    name = plain(section["variable"])
    returns.set(title="return map", xlabel=name, ylabel=f"the next {name}")
    add_legend(figure)
    yield Picture("section", f"The section is at {section['description']}.", figure)


def bifurcations(analysis: dict[str, Any]) -> Pictures:
    own = analysis["bifurcation"]
    figure, axes = grid(2, 1, (8, 2.4), sharex=True, height_ratios=[2.5, 1])
    above, below = axes.flat
    for runs in filter(None, (own, own.get("coexisting"))):
        places = np.repeat(runs["values"], [len(returns) for returns in runs["returns"]])
        above.plot(places, np.concatenate(runs["returns"]), color="black", **DOTS | {"ms": 1.3})
    skeleton.draw_branches(above, analysis)
    above.set_ylabel(plain(analysis["section"]["variable"]))
    below.plot(own["values"], np.array(own["largest_exponent"], float), color=SHADE, lw=1)
    below.axhline(0, color=GREY, lw=0.5)
    below.set(xlabel=plain(own["parameter"]), ylabel="λ₁")
    caption = "The section after a long transient, and the largest exponent. A gap is an escape."
    for run in own.get("recordings", []):
        above.axvline(run["value"], color=GREY, lw=0.5, ls=":")
        above.plot([run["value"]] * len(run["returns"]), run["returns"], "_", color=SHADE, ms=7)
    caption += " Dashes mark the cleaned recordings." * bool(own.get("recordings"))
    add_legend(figure)
    yield Picture("bifurcation", caption, figure)


def on_grid(page: Page, analysis: dict[str, Any]) -> None:
    page.pictures(fitted_grid.exponents(analysis))
    names = list(
        dict.fromkeys(name.rsplit("_", len(analysis["grid"]))[0] for name in analysis["variables"])
    )
    figure = Figure((8, 0.4 + 2 * len(names)), layout="constrained")
    fitted_grid.draw_run(
        figure, np.array(analysis["attractor"], float), analysis["dt"], analysis["grid"], names
    )
    page.pictures([Picture("run", "A free run.", figure)])


def fixed_points(page: Page, analysis: dict[str, Any]) -> None:
    page.section("Fixed points")
    page.table(
        [*analysis["variables"], "multipliers" if analysis["is_map"] else "eigenvalues", "remark"],
        (
            [
                *(f"{value:.5g}" for value in point["state"]),
                ", ".join(
                    f"{real:.5g}" + f" ± {imaginary:.5g}i" * (imaginary > 0)
                    for real, imaginary in point["eigenvalues"]
                    if imaginary >= 0
                ),
                "far from any data" * point["far_from_data"],
            ]
            for point in analysis["fixed_points"]
        ),
    )


def fill(page: Page, analysis: dict[str, Any]) -> None:
    if "grid" not in analysis:
        fixed_points(page, analysis)
    page.section("Spectrum")
    spectrum = map(with_error, analysis["lyapunov"], analysis["lyapunov_error"])
    page.table(["exponent", "value"], enumerate(spectrum, 1))
    if analysis["kaplan_yorke"] is not None:
        page.say(f"The Kaplan–Yorke dimension is {analysis['kaplan_yorke']:.3f}.")
    for note in analysis["notes"]:
        page.say(f"Note: {note}.")
    if "grid" in analysis:
        on_grid(page, analysis)
        return
    page.section("Section")
    page.pictures(sections(analysis))
    skeleton.fill(page, analysis)
    if "bifurcation" in analysis:
        page.section("Bifurcations")
        page.pictures(bifurcations(analysis))
        skeleton.list_points(page, analysis["bifurcation"])
