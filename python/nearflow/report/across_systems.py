"""Figures that set all systems and noise levels side by side."""

from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.patches import Rectangle

from .results import Cell, Estimate, Results, trivial_scores
from .scores import heading, headlines
from .style import (
    GREY,
    Picture,
    Pictures,
    add_legend,
    colour,
    log_scale,
    mark_trivial,
    panels,
    percent,
    plain,
    title,
    trivial_look,
)


def draw_score(axes: Axes, results: Results, system: str, key: str) -> None:
    noises = results.noises(system)
    width = 0.8 / len(results.methods)
    for index, method in enumerate(results.methods):
        estimates = [results.estimate(key, system, noise, method) for noise in noises]
        means = [estimate.mean for estimate in estimates]
        look: dict[str, Any] = {"color": colour(method), "label": plain(title(method))}
        x = np.arange(len(noises), dtype=float)
        if key == "jacobian_error":
            axes.plot(x, means, "o-", **look)
        else:
            x += width * (index + 0.5) - 0.4
            axes.bar(x, means, width, **look)
        for place, estimate in zip(x, estimates, strict=True):
            if len(estimate.values) > 1:
                axes.plot([place] * len(estimate.values), estimate.values, ".", ms=3, color="black")
    for place, noise in enumerate(noises):
        for label, score in results.trivial(key, system, noise).items():
            if np.isfinite(score):
                axes.plot([place - 0.45, place + 0.45], [score] * 2, **trivial_look(label))
    if key == "mmd":
        axes.axhline(results.baselines[system], color=GREY, ls="--", label="baseline")
    if key != "vpt":
        log_scale(axes)
    axes.set_xticks(range(len(noises)), map(percent, noises))
    axes.set(
        title=plain(system), xlabel="noise", ylabel=heading(key), xlim=(-0.6, len(noises) - 0.4)
    )


def scores(results: Results, drawn: list[str]) -> Pictures:
    for key in ("vpt", "mmd", "jacobian_error", "lyapunov_mae"):
        cells = [cell for cell in results.pick(selected=True) if cell[key] is not None]
        cells = [cell for cell in cells if cell["system"] in drawn]
        if not (systems := results.distinct("system", cells)):
            continue
        figure, axes = panels(len(systems))
        for panel, system in zip(axes, systems, strict=True):
            draw_score(panel, results, system, key)
        add_legend(figure)
        yield Picture(
            key, f"Mean {heading(key)}. Where there are several seeds, each is a dot.", figure
        )


def rank(value: Any) -> tuple[str, Any]:
    """Orders a key's values, which may mix numbers, texts and booleans, and tells True from 1."""
    return "number" if type(value) in (int, float) else type(value).__name__, value


def draw_search(axes: Axes, study: dict[str, Any], cells: list[Cell]) -> None:
    """The last searched key runs across, and every combination of the others down."""
    *others, last = (key.removeprefix("method.") for key in study["searched"])
    across = [rank(value) for value in list(study["searched"].values())[-1]]

    def row_of(cell: Cell) -> tuple[Any, ...]:
        return tuple(rank(cell["hyperparameters"][key]) for key in others)

    down = sorted(set(map(row_of, cells)))
    score = study["settings"].get("select_by", "sinkhorn").replace("vpt", "validation_vpt")
    if score != "forecast_error" and (
        study["settings"]["selection"] == "noisy" or all(cell["sinkhorn"] is None for cell in cells)
    ):
        score += "_noisy"
    values = np.full((len(down), len(across)), np.nan)
    for cell in cells:
        y, x = down.index(row_of(cell)), across.index(rank(cell["hyperparameters"][last]))
        values[y, x] = cell.number(score)
        if cell["selected"] and study["settings"]["selection"] != "none":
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
    axes.set_xticks(range(len(across)), [plain(str(value)) for _, value in across])
    axes.set_yticks(range(len(down)), [plain(", ".join(str(v) for _, v in row)) for row in down])
    trivial = (f"{k} {v:.2g}" for k, v in trivial_scores(cells, score).items() if np.isfinite(v))
    axes.set_title(
        f"{study['system']}, {percent(study['noise'])}: {heading(score)}\n{', '.join(trivial)}",
        size=7,
    )
    axes.set(xlabel=last, ylabel=", ".join(others))


def searches(results: Results, drawn: list[str]) -> Pictures:
    shown = [pair for pair in results.searches() if pair[0]["system"] in drawn]
    for method in dict.fromkeys(study["method"] for study, _ in shown):
        own = [pair for pair in shown if pair[0]["method"] == method]
        figure, axes = panels(len(own), size=(3.1, 2.3))
        for panel, (study, cells) in zip(axes, own, strict=True):
            draw_search(panel, study, cells)
        caption = f"The scores that decide {title(method)}'s searches. Any winner is framed."
        if any(cell.get("stopped_at") for _, cells in own for cell in cells):
            caption += " Candidates that halving stopped show their last, early score."
        yield Picture(f"search_{method}", caption, figure)


def draw_against(axes: Axes, cells: list[Cell], key: str, score: str) -> None:
    """A line for each dataset and each choice of the other keys, with the spread over seeds."""
    values = sorted({rank(cell["hyperparameters"][key]) for cell in cells})
    lines: dict[tuple[Any, ...], dict[Any, list[float]]] = defaultdict(lambda: defaultdict(list))
    for cell in cells:
        others = [f"{k}={v}" for k, v in cell["hyperparameters"].items() if k != key]
        line = (f"{cell['system']}, {percent(cell['noise'])}", *others)
        lines[line][values.index(rank(cell["hyperparameters"][key]))].append(cell.number(score))
    datasets = list(dict.fromkeys(line[0] for line in lines))
    for line, points in lines.items():
        places = sorted(points)
        estimates = [Estimate(tuple(points[place])) for place in places]
        means, spreads = ([getattr(own, part) for own in estimates] for part in ("mean", "spread"))
        look: dict[str, Any] = {"color": f"C{datasets.index(line[0])}", "label": plain(line[0])}
        axes.errorbar(places, means, np.nan_to_num(spreads), fmt="o-", ms=3, lw=0.8, **look)
    mark_trivial(axes.axhline, trivial_scores(cells, score))
    axes.set_xticks(range(len(values)), [plain(str(value)) for _, value in values])
    axes.set(xlabel=plain(key), ylabel=heading(score))
    log_scale(axes)


def against_keys(results: Results, drawn: list[str]) -> Pictures:
    by_key: dict[tuple[str, str], list[Cell]] = defaultdict(list)
    for study, _ in results.searches():
        own = [
            cell for cell in results.cells if cell.get("study") is study and cell["system"] in drawn
        ]
        for key in study["searched"]:
            by_key[study["method"], key.removeprefix("method.")] += own
    for (method, key), cells in by_key.items():
        known = [
            s for s in ("sinkhorn_noisy", *headlines()) if any(c[s] is not None for c in cells)
        ]
        if not known:
            continue
        figure, axes = panels(len(known))
        for panel, score in zip(axes, known, strict=True):
            draw_against(panel, cells, key, score)
        add_legend(figure)
        caption = (
            f"{title(method)}'s scores against {key}, with a line for each choice of the other "
            "searched keys. A bar is the standard deviation over seeds."
        )
        yield Picture(f"scores_{method}_{key}", caption, figure)
