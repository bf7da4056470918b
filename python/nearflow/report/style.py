"""What all figures share."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

LOOK: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "pdf.fonttype": 42,
}

# Okabe and Ito's colours, which stay apart under colour blindness.
COLOURS = {
    "vanilla": "#E69F00",
    "dyslim": "#56B4E9",
    "neighborhood": "#009E73",
    "shadowing": "#CC79A7",
    "terms": "#000000",
    "weak": "#882255",
    "teacher_forcing": "#999933",
}
SPARE_COLOURS = ["#0072B2", "#D55E00"]
# For users' methods, and for a method that appears in several forms.
OTHER_COLOURS = [*SPARE_COLOURS, "#44AA99", "#332288", "#AA4499", "#661100"]
TAKEN: dict[str, str] = {}
GREY = "#666666"
NAMES = {"dyslim": "DySLIM", "teacher_forcing": "Teacher forcing"}


@dataclass
class Picture:
    name: str
    caption: str
    figure: Figure


Pictures = Iterator[Picture]


def colour(method: str) -> str:
    return COLOURS.get(method) or TAKEN.setdefault(
        method, OTHER_COLOURS[len(TAKEN) % len(OTHER_COLOURS)]
    )


def title(method: str) -> str:
    name, space, form = method.partition(" ")
    return NAMES.get(name, name.capitalize()) + space + form


def percent(noise: float) -> str:
    return f"{100 * noise:g}%"


def plain(text: str) -> str:
    """Keeps matplotlib from reading a user's text as mathematics."""
    return text.replace("$", r"\$")


def grid(
    rows: int, columns: int, size: tuple[float, float] = (2.8, 2.4), **options: Any
) -> tuple[Figure, np.ndarray]:
    figure = Figure((max(6.2, size[0] * columns), size[1] * rows + 0.3), layout="constrained")
    return figure, np.asarray(figure.subplots(rows, columns, squeeze=False, **options))


def panels(count: int, across: int = 3, **options: Any) -> tuple[Figure, list[Axes]]:
    figure, axes = grid(math.ceil(count / across), min(count, across), **options)
    for spare in axes.flat[count:]:
        spare.remove()
    return figure, list(axes.flat[:count])


def add_legend(figure: Figure) -> None:
    entries = {}
    for axes in figure.axes:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            entries[label] = handle
    if entries:
        figure.legend(entries.values(), entries, loc="lower center", ncols=min(5, len(entries)))
        # Older matplotlib cannot leave room for a figure's legend by itself.
        room = (0.1 + 0.2 * math.ceil(len(entries) / 5)) / figure.get_figheight()
        figure.set_layout_engine("constrained", rect=(0, room, 1, 1 - room))


def trivial_look(label: str) -> dict[str, Any]:
    return {"color": GREY, "ls": ":" if "still" in label else "-.", "lw": 1, "label": label}


def mark_trivial(draw_line: Callable[..., Any], scores: dict[str, float]) -> None:
    for label, score in scores.items():
        if np.isfinite(score):
            draw_line(score, **trivial_look(label))


def log_scale(axes: Axes) -> None:
    """Only where the values span more than a decade, or small differences would look large."""
    if axes.dataLim.ymax > 10 * axes.dataLim.minposy:
        axes.set_yscale("log")
    else:
        axes.set_ylim(bottom=min(0, axes.dataLim.ymin))


def histogram(axes: Axes, points: np.ndarray, like: np.ndarray, shade: str) -> None:
    """The density of `points` in a plane, on the bins and the colour scale that suit `like`."""
    limits = [(x.min() - 0.15 * np.ptp(x), x.max() + 0.15 * np.ptp(x)) for x in like.T]
    shades = matplotlib.colors.LinearSegmentedColormap.from_list("", ["white", shade, "black"])
    reference, across, up = np.histogram2d(like[:, 0], like[:, 1], bins=45, range=limits)
    x, y = points[np.isfinite(points).all(axis=1)].T
    counts = np.histogram2d(x, y, bins=[across, up])[0]
    norm = matplotlib.colors.PowerNorm(0.6, 0, reference.max() / len(like))
    axes.pcolormesh(
        across, up, counts.T / max(1, len(points)), cmap=shades, norm=norm, rasterized=True
    )
    outside = 1 - counts.sum() / max(1, len(points))
    if outside >= 0.005:
        axes.text(0.03, 0.93, f"{outside:.0%} outside", transform=axes.transAxes)
