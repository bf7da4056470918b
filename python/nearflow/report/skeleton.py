"""Periodic orbits, covariant vectors and branches, in the report of `nearflow analyze`."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .page import Page
from .rounding import number, with_error
from .style import GREY, SPARE_COLOURS, Picture, Pictures, grid, panels, plain

SHADE, ACCENT = SPARE_COLOURS
DOTS: dict[str, Any] = {"marker": ".", "ls": "", "ms": 2, "mew": 0, "rasterized": True}
MOST_ORBITS = 12


def in_plane(panel: Axes, analysis: dict[str, Any], rows: Any) -> np.ndarray:
    """Two coordinates of some states, whose names go on the panel."""
    names = analysis["variables"]
    shown = [0, min(2, len(names) - 1)]
    panel.set(xlabel=plain(names[shown[0]]), ylabel=plain(names[shown[1]]))
    return np.array(rows, float).reshape(-1, len(names))[:, shown].T


def estimate(value: float, error: float | None) -> str:
    return f"{value:.7g}" if error is None else with_error(value, error)


def share(own: dict[str, Any]) -> str:
    return "" if own["share"] is None else f"{own['share']:.0%}"


def orbits(analysis: dict[str, Any]) -> Pictures:
    some = analysis["periodic_orbits"][:MOST_ORBITS]
    figure, axes = panels(len(some), 4, size=(2.2, 2.1), sharex=True, sharey=True)
    for panel, own in zip(axes, some, strict=True):
        panel.plot(*in_plane(panel, analysis, analysis["attractor"]), color=GREY, alpha=0.3, **DOTS)
        look = "o" if analysis["is_map"] else "-"
        panel.plot(*in_plane(panel, analysis, own["path"]), look, color=ACCENT, lw=1, ms=3)
        panel.set_title(f"period {own['period']:.5g}")
    yield Picture("orbits", "The shortest periodic orbits, on the attractor.", figure)


def growth(analysis: dict[str, Any]) -> Pictures:
    own = analysis["covariant"]
    figure, axes = grid(1, 1, (5, 3.8))
    rates, panel = np.array(own["growth_ahead"], float), axes[0, 0]
    dots = panel.scatter(*in_plane(panel, analysis, own["states"]), c=rates, s=5, lw=0)
    figure.colorbar(dots, label="growth per unit of time")
    caption = (
        "The growth of the first covariant vector over the next time scale. Forecasts fail first "
        "from where it is largest."
    )
    yield Picture("growth", caption, figure)


def fill(page: Page, analysis: dict[str, Any]) -> None:
    if analysis.get("periodic_orbits"):
        page.section("Periodic orbits")
        page.table(
            ["crossings", "period", "largest multiplier", "of the draws", "distance from the data"],
            (
                [
                    own["crossings"],
                    estimate(own["period"], own["period_error"]),
                    estimate(own["largest_multiplier"], own["multiplier_error"]),
                    share(own),
                    number(own["distance"]),
                ]
                for own in analysis["periodic_orbits"]
            ),
        )
        page.pictures(orbits(analysis))
    if (own := analysis.get("covariant")) and own.get("states"):
        page.section("Covariant vectors")
        for key, where in (("", "a free run"), ("_along_data", "the cleaned data")):
            if (angle := own["smallest_angle" + key]) is not None:
                page.say(
                    f"Along {where}, the unstable and the stable directions come within "
                    f"{angle:.3g} radians of each other."
                )
        page.pictures(growth(analysis))


def draw_branches(panel: Axes, analysis: dict[str, Any]) -> None:
    diagram = analysis["bifurcation"]
    for branch in diagram.get("branches", []):
        shade = SHADE if branch["kind"] == "cycle" else ACCENT
        values, returns = branch["values"], branch["returns"]
        for k in range(1, len(values)):
            if len(returns[k - 1]) != len(returns[k]):
                continue
            # A bifurcation has the stability of one of its sides.
            is_stable = branch["stable"][k - 1] and branch["stable"][k]
            is_far = branch["far_from_data"][k]
            label = f"{'stable' if is_stable else 'unstable'} {branch['kind'].replace('_', ' ')}"
            panel.plot(
                values[k - 1 : k + 1],
                returns[k - 1 : k + 1],
                color=shade,
                lw=1.6 if is_stable else 0.6,
                alpha=0.3 if is_far else 1,
                solid_capstyle="butt",
                label="beyond the data" if is_far else label,
            )
    shown = analysis["variables"].index(analysis["section"]["variable"])
    for own in diagram.get("points", []):
        place = own["value"], own["state"][shown]
        panel.errorbar(*place, xerr=own["error"], fmt="o", color="black", mfc="white", ms=4)
        name = own["kind"].replace("_", " ").replace("hopf", "Hopf")
        panel.annotate(name, place, (3, 5), textcoords="offset points", fontsize=7, rotation=45)


def list_points(page: Page, diagram: dict[str, Any]) -> None:
    if diagram.get("points"):
        page.table(
            ["bifurcation", diagram["parameter"], "of the draws", "remark"],
            (
                [
                    own["kind"].replace("_", " "),
                    estimate(own["value"], own["error"]),
                    share(own),
                    "beyond the data" * own["far_from_data"],
                ]
                for own in diagram["points"]
            ),
        )
