"""Figures that set all systems and noise levels side by side."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.patches import Rectangle
from results import Cell, Results
from scores import heading
from style import (
    GREY,
    Picture,
    Pictures,
    add_legend,
    colour,
    log_scale,
    panels,
    percent,
    title,
)


def draw_score(axes: Axes, results: Results, system: str, key: str) -> None:
    noises = results.noises(system)
    width = 0.8 / len(results.methods)
    for index, method in enumerate(results.methods):
        estimates = [results.estimate(key, system, noise, method) for noise in noises]
        means = [estimate.mean for estimate in estimates]
        look: dict[str, Any] = {"color": colour(method), "label": title(method)}
        x = np.arange(len(noises), dtype=float)
        if key == "jacobian_error":
            axes.plot(x, means, "o-", **look)
        else:
            x += width * (index + 0.5) - 0.4
            axes.bar(x, means, width, **look)
        for place, estimate in zip(x, estimates, strict=True):
            if len(estimate.values) > 1:
                axes.plot([place] * len(estimate.values), estimate.values, ".", ms=3, color="black")
    if key == "mmd":
        axes.axhline(results.baselines[system], color=GREY, ls="--", label="baseline")
    if key != "vpt":
        log_scale(axes)
    axes.set_xticks(range(len(noises)), map(percent, noises))
    axes.set(title=system, xlabel="noise", ylabel=heading(key), xlim=(-0.6, len(noises) - 0.4))


def scores(results: Results) -> Pictures:
    for key in ("vpt", "mmd", "jacobian_error", "lyapunov_mae"):
        cells = [cell for cell in results.pick(selected=True) if cell[key] is not None]
        if not (systems := results.distinct("system", cells)):
            continue
        figure, axes = panels(len(systems))
        for panel, system in zip(axes, systems, strict=True):
            draw_score(panel, results, system, key)
        add_legend(figure)
        yield Picture(
            key, f"Mean {heading(key)}. Where there are several seeds, each is a dot.", figure
        )


def draw_search(axes: Axes, study: dict[str, Any], cells: list[Cell]) -> None:
    """The last searched key runs across, and every combination of the others down."""
    *others, last = (key.removeprefix("method.") for key in study["searched"])
    across = list(study["searched"].values())[-1]

    def row_of(cell: Cell) -> tuple[Any, ...]:
        return tuple(cell["hyperparameters"][key] for key in others)

    down = sorted(set(map(row_of, cells)))
    score = "sinkhorn_noisy" if study["settings"]["selection"] == "noisy" else "sinkhorn"
    values = np.full((len(down), len(across)), np.nan)
    for cell in cells:
        y, x = down.index(row_of(cell)), across.index(cell["hyperparameters"][last])
        values[y, x] = cell.number(score)
        if cell["selected"]:
            axes.add_patch(
                Rectangle((x - 0.46, y - 0.46), 0.92, 0.92, fill=False, ec="#D55E00", lw=2.5)
            )
    positive = values[values > 0] if (values > 0).any() else np.ones(1)
    norm = LogNorm(positive.min(), positive.max() * 1.001, clip=True)
    axes.imshow(values, norm=norm, cmap="Blues", aspect="auto")
    for (y, x), value in np.ndenumerate(values):
        if np.isfinite(value) and values.size <= 64:
            ink = "white" if value > 0 and norm(value) > 0.6 else "black"
            axes.text(x, y, f"{value:.2g}", ha="center", va="center", size=7, color=ink)
    axes.set_xticks(range(len(across)), map(str, across))
    axes.set_yticks(range(len(down)), [", ".join(map(str, row)) for row in down])
    axes.set(
        title=f"{study['system']}, {percent(study['noise'])}", xlabel=last, ylabel=", ".join(others)
    )


def searches(results: Results) -> Pictures:
    for method in results.methods:
        if not (own := [pair for pair in results.searches() if pair[0]["method"] == method]):
            continue
        figure, axes = panels(len(own), size=(3.1, 2.3))
        for panel, (study, cells) in zip(axes, own, strict=True):
            draw_search(panel, study, cells)
        caption = f"The Sinkhorn divergences of {title(method)}'s searches. The winner is framed."
        yield Picture(f"search_{method}", caption, figure)
