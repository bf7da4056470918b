"""The report of `fit --each` or `fit --by`."""

import json
from typing import Any

import h5py

from .archive import text
from .page import Page
from .rounding import with_error
from .style import GREY, SPARE_COLOURS, Picture, Pictures, add_legend, grid, plain

Fits = list[dict[str, Any]]
MOST_NAMES = 40


def positions(fits: Fits) -> tuple[str, list[float] | None]:
    """The groups' own values, or else those of a column that is constant in each file."""
    if all(fit["value"] is not None for fit in fits):
        return "group", [fit["value"] for fit in fits]
    for name in fits[0]["constants"]:
        values = [fit["constants"].get(name) for fit in fits]
        if None not in values and len(set(values)) > 1:
            return name, values
    return "group", None


def pictures(fits: Fits) -> Pictures:
    figure, axes = grid(1, 1, (7, 3.2))
    panel = axes[0, 0]
    label, values = positions(fits)
    places = values or list(range(len(fits)))
    for verdict, shade in zip(("regular", "chaotic"), SPARE_COLOURS, strict=True):
        points = [
            (place, fit["lyapunov"][0], fit["lyapunov_error"][0])
            for place, fit in zip(places, fits, strict=True)
            if fit["verdict"] == verdict and fit["determined"]
        ]
        if points:
            panel.errorbar(*zip(*points, strict=True), fmt="o", color=shade, label=verdict)
    unknown = [place for place, fit in zip(places, fits, strict=True) if not fit["determined"]]
    if unknown:
        along_axis = {"transform": panel.get_xaxis_transform(), "label": "not determined"}
        panel.plot(unknown, [0.03] * len(unknown), "x", color=GREY, **along_axis)
    if values is None and len(fits) <= MOST_NAMES:
        panel.set_xticks(places, [plain(fit["name"][-30:]) for fit in fits], rotation=90)
    panel.axhline(0, color=GREY, lw=0.5)
    panel.set(xlabel=plain(label), ylabel=f"largest exponent, {fits[0]['unit']}")
    add_legend(figure)
    yield Picture("exponents", "Each group's exponent, with two standard deviations.", figure)


def row(fit: dict[str, Any]) -> list[str]:
    if "error" in fit:
        return [fit["name"], "failed", "", "", fit["error"]]
    exponent = "not determined"
    if fit["determined"]:
        exponent = f"{with_error(fit['lyapunov'][0], fit['lyapunov_error'][0])} {fit['unit']}"
    return [fit["name"], fit["verdict"], exponent, fit["source"] or "", fit["reason"]]


def fill(page: Page, file: h5py.File) -> None:
    fits = json.loads(text(file["summary"]))
    page.section("Fits")
    fitted = [fit for fit in fits if "error" not in fit]
    for unit in dict.fromkeys(fit["unit"] for fit in fitted):
        page.pictures(pictures([fit for fit in fitted if fit["unit"] == unit]))
    page.table(["name", "verdict", "largest exponent", "model", "reason"], map(row, fits))
