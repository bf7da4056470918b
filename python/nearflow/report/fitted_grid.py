"""The figures of a lattice or a field."""

from collections.abc import Sequence
from typing import Any

import h5py
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .fitted_rows import SHADE
from .style import GREY, SPARE_COLOURS, Picture, Pictures, add_legend, grid, plain

MOST_ROWS, MOST_SITES = 300, 512


def frames(rows: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """As rows x N x M x components, where M is 1 on a line."""
    return np.asarray(rows, float).reshape(
        len(rows), *[*shape, 1][:2], rows.shape[1] // np.prod(shape)
    )


def limits_of(values: np.ndarray) -> dict[str, Any]:
    known = values[np.isfinite(values)]
    low, high = np.percentile(known, [0.5, 99.5]) if known.size else (0, 1)
    return {"vmin": low, "vmax": high, "cmap": "viridis"}


def space_time(
    axes: Axes, values: np.ndarray, start: float, dt: float, look: dict[str, Any]
) -> Any:
    """Of rows x N x M. A plane is cut along its middle."""
    line = values[:, :MOST_SITES, values.shape[2] // 2]
    extent = (start - dt / 2, start + dt * (len(line) - 0.5), -0.5, line.shape[1] - 0.5)
    return axes.imshow(
        line.T, aspect="auto", origin="lower", extent=extent, interpolation="nearest", **look
    )


def draw_run(
    figure: Figure, run: np.ndarray, dt: float, shape: Sequence[int], names: list[str]
) -> None:
    values = frames(run, shape)
    axes = figure.subplots(len(names), squeeze=False, sharex=True)[:, 0]
    for c, panel in enumerate(axes):
        image = space_time(panel, values[..., c], 0, dt, limits_of(values[..., c]))
        figure.colorbar(image, label=plain(names[c]))
        panel.set_ylabel("site")
    axes[-1].set_xlabel("time")


def draw_end(figure: Figure, file: h5py.File, summary: dict[str, Any]) -> None:
    """The last cleaned rows, the forecast from there, and the width of its band."""
    shape, dt, names = summary["grid"], summary["dt"], summary["columns"]
    centre, low, high = (
        frames(file[f"forecast/{key}"][()], shape) for key in ("centre", "low", "high")
    )
    past = frames(file["rows/cleaned"][-len(centre) :], shape)
    end = file["rows/time"][-1]
    axes = figure.subplots(len(names), 2, squeeze=False, sharey=True, width_ratios=[2, 1])
    for c, (left, right) in enumerate(axes):
        both = np.concatenate([past, centre])[..., c]
        image = space_time(left, both, end - dt * (len(past) - 1), dt, limits_of(past[..., c]))
        left.axvline(end + dt / 2, color="white")
        left.set(xlabel="time", ylabel="site")
        figure.colorbar(image, label=plain(names[c]))
        width = space_time(right, (high - low)[..., c], end + dt, dt, {"cmap": "Greys", "vmin": 0})
        right.set_xlabel("time")
        figure.colorbar(width, label="width of the band")


def cleaning(file: h5py.File, summary: dict[str, Any]) -> Pictures:
    shape, dt = summary["grid"], summary["dt"]
    count = int(np.clip(4e6 // file["rows/data"].shape[1], 10, MOST_ROWS))
    data, cleaned = (frames(file["rows"][key][:count], shape) for key in ("data", "cleaned"))
    for c, name in enumerate(summary["columns"]):
        residual = data[..., c] - cleaned[..., c]
        reach = max(abs(value) for value in list(limits_of(residual).values())[:2])
        parts = [
            ("data", data[..., c], limits_of(cleaned[..., c])),
            ("cleaned", cleaned[..., c], limits_of(cleaned[..., c])),
            ("residual", residual, {"vmin": -reach, "vmax": reach, "cmap": "PuOr_r"}),
        ]
        figure, axes = grid(3, len(shape), (8 / len(shape), 1.9), width_ratios=[3, 1][: len(shape)])
        for row, (label, values, look) in zip(axes, parts, strict=True):
            image = space_time(row[0], values, file["rows/time"][0], dt, look)
            row[0].set_ylabel("site")
            if len(shape) > 1:
                row[1].imshow(values[len(values) // 2], origin="lower", **look)
            figure.colorbar(image, ax=row[-1], label=label)
        axes[-1, 0].set_xlabel("time")
        caption = f"The first rows of {name}. The residual should look like noise."
        caption += " On the left is the middle line, and on the right one snapshot." * (
            len(shape) > 1
        )
        yield Picture(f"states-{c + 1}", caption, figure)
    if "forecast/centre" in file:
        figure = Figure((8, 0.4 + 2 * len(summary["columns"])), layout="constrained")
        draw_end(figure, file, summary)
        yield Picture(
            "forecast", "The end of the cleaned rows, and the forecast past the white line.", figure
        )


def spatial_spectrum(file: h5py.File, summary: dict[str, Any]) -> Pictures:
    figure, axes = grid(1, len(summary["columns"]), (3.5, 2.7))
    length = summary["grid"][0] * (summary["dx"] or [1])[0]
    shades = {"data": GREY, "cleaned": SHADE, "free_run": SPARE_COLOURS[1]}
    for c, panel in enumerate(axes.flat):
        for key, power in file["spatial_spectrum"].items():
            waves = 2 * np.pi / length * np.arange(1, len(power))
            panel.semilogy(waves, power[1:, c], color=shades[key], label=key.replace("_", " "))
        floor = np.min(file["spatial_spectrum/data"][1:, c])
        panel.set(xlabel="wavenumber", ylabel=f"power of {plain(summary['columns'][c])}")
        panel.set_ylim(bottom=max(panel.get_ylim()[0], 1e-4 * floor))
    add_legend(figure)
    yield Picture(
        "spatial-spectrum", "The spectrum along the first axis. Noise is the data's floor.", figure
    )


def exponents(summary: dict[str, Any]) -> Pictures:
    values, errors = (np.array(summary[key], float) for key in ("lyapunov", "lyapunov_error"))
    if len(values):
        figure, axes = grid(1, 1, (5, 2.7))
        axes[0, 0].errorbar(1 + np.arange(len(values)), values, errors, fmt=".", color=SHADE)
        axes[0, 0].axhline(0, color=GREY, lw=0.5)
        axes[0, 0].set(xlabel="number", ylabel=f"exponent {summary.get('unit', '')}")
        sites = " x ".join(map(str, summary["spectrum_grid"]))
        caption = f"The leading Lyapunov exponents on {sites} sites, with two standard deviations."
        yield Picture(
            "exponents",
            caption + " They are not determined." * (summary.get("determined") == 0),
            figure,
        )
