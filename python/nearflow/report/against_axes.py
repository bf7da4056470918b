"""Each score against each axis of the data, and against the systems."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .across_systems import rank
from .results import TRIVIAL, Cell, Results
from .scores import compared, heading, scores
from .style import (
    Picture,
    Pictures,
    add_legend,
    colour,
    grid,
    log_scale,
    panels,
    plain,
    title,
    trivial_look,
)


def place_of(cell: Cell) -> dict[str, Any]:
    return {"noise": cell["noise"], **cell.get("data", {})}


def known_scores(cells: list[Cell], keys: list[str]) -> list[str]:
    return [key for key in keys if any(np.isfinite(cell.number(key)) for cell in cells)]


def draw_lines(
    axes: Axes, cells: list[Cell], key: str, x_of: Callable[[Cell], Any], **look: Any
) -> None:
    """For each method and trivial rival, the median over systems of the mean over seeds."""
    lines: dict[str, Any] = defaultdict(lambda: defaultdict(lambda: defaultdict(list)))
    scored = {cell["base"] for cell in cells if np.isfinite(cell.number(key))}
    for cell in cells:
        owners = {label: cell.trivial(rival) for rival, label in TRIVIAL.items()}
        for name, own in {cell["method"]: cell, **owners}.items():
            if cell["base"] in scored and own:
                lines[name][x_of(cell)][cell["base"]].append(own.number(key))
    # A model without the score counts as the worst, and is not left out.
    worst = -np.inf if scores()[key].higher_is_better else np.inf
    for name, points in lines.items():
        means = ([np.mean(seeds) for seeds in points[x].values()] for x in sorted(points))
        y = [np.median(np.where(np.isnan(own), worst, own)) for own in means]
        own_look = {
            "color": colour(name),
            "label": plain(title(name)),
            "marker": "o",
            "ms": 3,
            **look,
        }
        if np.isfinite(y).any():
            axes.plot(
                sorted(points), y, **(trivial_look(name) if name in TRIVIAL.values() else own_look)
            )
    log_scale(axes)


def draw_axis(axes: Axes, cells: list[Cell], axis: str, key: str) -> None:
    values = [value for _, value in sorted({rank(place_of(cell)[axis]) for cell in cells})]
    is_scale = all(type(value) in (int, float) and value > 0 for value in values)
    draw_lines(
        axes,
        cells,
        key,
        lambda cell: place_of(cell)[axis] if is_scale else values.index(place_of(cell)[axis]),
    )
    if is_scale and values[-1] >= 4 * values[0]:
        axes.set_xscale("log")
        axes.tick_params("x", which="minor", bottom=False, labelbottom=False)
    labels = [plain(value) if isinstance(value, str) else f"{value:g}" for value in values]
    axes.set_xticks(values if is_scale else range(len(values)), labels)
    axes.set(xlabel=plain(axis), ylabel=heading(key))


def against_axes(results: Results, with_noise: bool) -> Pictures:
    """A figure for each axis, at each place on the others."""
    groups: dict[tuple[str, str], list[Cell]] = defaultdict(list)
    for cell in results.pick(selected=True):
        place = place_of(cell)
        for axis in place if with_noise or len(place) > 1 else []:
            others = ", ".join(f"{name} {value}" for name, value in place.items() if name != axis)
            groups[axis, others].append(cell)
    for (axis, others), cells in groups.items():
        keys = known_scores(cells, compared())
        if not keys or len({place_of(cell)[axis] for cell in cells}) < 2:
            continue
        figure, axes = panels(len(keys), 4, size=(2.5, 2))
        for panel, key in zip(axes, keys, strict=True):
            draw_axis(panel, cells, axis, key)
        add_legend(figure)
        where = f", at {others}" if others else ""
        caption = f"Each score against {axis}{where}. With several systems, it is their median."
        yield Picture(f"against_{axis}{where}", caption, figure)


def against_systems(results: Results) -> Pictures:
    by_place: dict[str, list[Cell]] = defaultdict(list)
    for cell in results.pick(selected=True):
        by_place[", ".join(f"{k} {v}" for k, v in place_of(cell).items())].append(cell)
    for place, cells in by_place.items():
        systems = {name: i for i, name in enumerate(results.distinct("base", cells))}
        keys = known_scores(cells, ["vpt", "jacobian_error", "state_divergence", "forecast_error"])
        if not keys or len(systems) < 2:
            continue
        figure, axes = grid(len(keys), 1, (2 + 0.14 * len(systems), 1.9), sharex=True)
        for panel, key in zip(axes.flat, keys, strict=True):
            draw_lines(panel, cells, key, lambda cell, own=systems: own[cell["base"]], ls="")  # type: ignore[misc]
            panel.set_ylabel(heading(key))
        panel.set_xticks(range(len(systems)), map(plain, systems), rotation=90, size=6)
        add_legend(figure)
        yield Picture(f"systems, at {place}", f"Scores on each system, at {place}.", figure)
