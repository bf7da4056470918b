"""The figures of a fit that hold for every kind of model."""

from itertools import pairwise
from typing import Any

import h5py
import numpy as np
from matplotlib.figure import Figure

from .style import GREY, SPARE_COLOURS, Picture, Pictures, add_legend, grid, log_scale, plain

MOST_COLUMNS = MOST_RUNS = 4
MOST_MEASURED = 12
MOST_POINTS = 20000
SHADE = SPARE_COLOURS[0]


def jumps_in(time: np.ndarray, dt: float) -> np.ndarray:
    """The steps that end a run. Uneven times run on across all but the longest."""
    steps = np.diff(time)
    off = ~np.isclose(np.abs(steps), dt, 0.1, 0)
    if np.mean(off) < 0.2:
        return off
    return np.asarray(steps * np.sign(np.median(steps)) <= 0)


def unbroken(time: np.ndarray, dt: float) -> int:
    """How many of the first rows are of one run."""
    return 1 + int(np.argmax([*jumps_in(time, dt), True])) if len(time) > 1 else len(time)


def runs_of(file: h5py.File, summary: dict[str, Any]) -> list[slice]:
    """Of the rows: those between which the time jumps."""
    time = file["rows/time"][()]
    jumps = 1 + np.flatnonzero(jumps_in(time, summary["dt"]))
    return [slice(*ends) for ends in pairwise([0, *jumps, len(time)])]


def rows(file: h5py.File, summary: dict[str, Any]) -> Pictures:
    names = summary["columns"][: MOST_MEASURED if summary.get("parameters") else MOST_COLUMNS]
    time, data, cleaned = (file["rows"][key][()] for key in ("time", "data", "cleaned"))
    cycle = summary["timescale"] / summary["dt"]
    runs = runs_of(file, summary)
    chosen = np.unique(np.linspace(0, len(runs) - 1, MOST_RUNS).round().astype(int))
    figure, axes = grid(len(names), len(chosen), (8 / len(chosen), 1.5), sharex="col", sharey="row")
    errors = file["rows/cleaned_error"][()] if "rows/cleaned_error" in file else None
    for number, own in zip(chosen, axes.T, strict=True):
        shown = np.r_[runs[number]][: int(max(100, 10 * cycle / len(chosen)))]
        for c, panel in enumerate(own):
            panel.plot(time[shown], data[shown, c], ".", ms=3, color=GREY, label="data")
            panel.plot(time[shown], cleaned[shown, c], color=SHADE, lw=1, label="cleaned")
            if errors is not None:
                low, high = (cleaned[shown, c] + side * errors[shown, c] for side in (-1, 1))
                panel.fill_between(time[shown], low, high, color=SHADE, alpha=0.25, lw=0)
            axes[c, 0].set_ylabel(plain(names[c]))
        # A clock that spans decades.
        if len(shown) > 1 and 0 < 100 * time[shown[0]] < np.median(time[shown]):
            own[0].set_xscale(
                "log" if np.ptp(time[shown]) > 10 * np.median(time[shown]) else "linear"
            )
        own[0].set_title(f"run {number + 1} of {len(runs)}" * (len(runs) > 1))
        own[-1].set_xlabel("time")
    add_legend(figure)
    band = "" if errors is None else " with two standard deviations"
    yield Picture("states", f"The start of the recording, and its cleaned values{band}.", figure)

    figure, axes = grid(len(names), 2, (4, 1.5), sharex="col")
    stride, lags = 1 + len(time) // 5000, np.arange(1, min(len(time) // 4, int(max(20, cycle))))
    for c, (left, right) in enumerate(axes):
        residuals = np.nan_to_num(data[:, c] - cleaned[:, c])
        left.plot(np.arange(0, len(time), stride), residuals[::stride], ".", ms=1, color=GREY)
        left.set_ylabel(plain(names[c]))
        power = residuals @ residuals or 1
        right.plot(lags, [residuals[lag:] @ residuals[:-lag] / power for lag in lags], color=SHADE)
        right.axhspan(*np.array([-2, 2]) / np.sqrt(len(time)), color=GREY, alpha=0.2, lw=0)
        right.set_ylabel("correlation")
    axes[-1, 0].set_xlabel("row")
    axes[-1, 1].set_xlabel("lag in rows")
    caption = "The data less its cleaned values. White noise stays mostly within the grey band."
    yield Picture("residuals", caption, figure)


def portrait(file: h5py.File, summary: dict[str, Any]) -> Pictures:
    """The cleaned rows of every run, beside the best model's run without data."""
    names, cycle = summary["columns"], summary["timescale"] / summary["dt"]
    lag, is_map = max(1, round(cycle / 4)), cycle < 6
    cleaned = file["rows/cleaned"][()]
    sides = {"cleaned data": [cleaned[run] for run in runs_of(file, summary)]}
    if "rows/free_run" in file:
        sides["free run"] = [file["rows/free_run"][()]]
    figure, axes = grid(1, len(sides), (3.6, 3.2), sharex=True, sharey=True)
    last = min(2, len(names) - 1)
    for panel, (title, runs), shade in zip(axes[0], sides.items(), (GREY, SHADE), strict=False):
        for run in runs:
            shown = run[: 1 + MOST_POINTS // len(runs)]
            plane = (shown[:, 0], shown[:, last]) if last else (shown[:-lag, 0], shown[lag:, 0])
            panel.plot(*plane, "." if is_map else "-", ms=2, lw=0.4, color=shade, rasterized=True)
        panel.set(title=title, xlabel=plain(names[0]))
    axes[0, 0].set_ylabel(plain(names[last]) + ("" if last else f", {lag} row(s) later"))
    yield Picture(
        "portrait", f"The phase portrait, by the best model: {summary['source']}.", figure
    )


def candidates(file: h5py.File, summary: dict[str, Any]) -> Pictures:
    figure, axes = grid(1, 2, (3.8, 2.5))
    left, right = axes.flat
    for i, candidate in enumerate(summary["candidates"]):
        kind, shade = candidate["kind"], f"C{i}"
        if candidate["lyapunov"] and candidate["lyapunov"][0] is not None:
            style = {
                "fmt": "o",
                "color": shade,
                "mfc": shade if candidate["determined"] else "none",
            }
            left.errorbar(i, candidate["lyapunov"][0], candidate["lyapunov_error"][0], **style)
        if (errors := file.get(f"candidates/{kind}/held_out_error")) is not None:
            ahead = summary["dt"] * np.arange(1, len(errors) + 1)
            right.plot(ahead, errors[()], color=shade, label=kind)
    kinds = [candidate["kind"] for candidate in summary["candidates"]]
    left.set_xticks(range(len(kinds)), kinds)
    left.set(xlim=(-0.7, len(kinds) - 0.3), ylabel=f"λ₁, {summary['unit']}")
    if right.lines:
        right.set(xlabel="time ahead", ylabel="median error on held-out rows")
        log_scale(right)
    else:
        right.remove()
    add_legend(figure)
    caption = "The candidates, the best first. An open circle is not determined."
    yield Picture("candidates", caption, figure)


def draw_end(figure: Figure, file: h5py.File, summary: dict[str, Any]) -> None:
    """The last rows with their cleaned values, and any forecast from there."""
    dt, has_forecast = summary["dt"], "forecast/centre" in file
    end = int(file["forecast/row"][()]) + 1 if has_forecast else len(file["rows/time"])
    count = (
        len(file["forecast/centre"]) if has_forecast else max(100, 10 * summary["timescale"] / dt)
    )
    time = file["rows/time"][max(0, end - int(count)) : end]
    past = slice(end - unbroken(time[::-1], dt), end)
    names = summary["columns"][:MOST_COLUMNS]
    axes = np.ravel(np.asarray(figure.subplots(len(names), sharex=True)))
    for c, panel in enumerate(axes):
        seen = file["rows/time"][past]
        panel.plot(seen, file["rows/data"][past, c], ".", ms=3, color=GREY, label="data")
        panel.plot(seen, file["rows/cleaned"][past, c], color="black", lw=0.8, label="cleaned")
        panel.set_ylabel(plain(names[c]))
        if has_forecast:
            centre, low, high = (file["forecast"][key][:, c] for key in ("centre", "low", "high"))
            ahead = time[-1] + dt * np.arange(1, len(centre) + 1)
            panel.plot(ahead, centre, color=SHADE, lw=1, label="forecast")
            # A side that is open reaches the panel's edge.
            known = np.r_[panel.get_ylim(), low[np.isfinite(low)], high[np.isfinite(high)]]
            low, high = np.clip([low, high], known.min(), known.max())
            panel.fill_between(ahead, low, high, color=SHADE, alpha=0.25, lw=0, label="90% band")
    axes[-1].set_xlabel("time")
    add_legend(figure)


def forecast(file: h5py.File, summary: dict[str, Any]) -> Pictures:
    if "forecast/centre" in file:
        figure = Figure((8, 0.3 + 1.5 * len(summary["columns"][:MOST_COLUMNS])))
        draw_end(figure, file, summary)
        yield Picture("prediction", "The forecast from the end of the recording.", figure)
