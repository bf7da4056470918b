"""The figures of a fit that noise drives."""

from typing import Any

import h5py
import numpy as np

from .fitted_rows import SHADE
from .style import GREY, Picture, Pictures, add_legend, grid, plain


def curves(file: h5py.File, summary: dict[str, Any]) -> Pictures:
    points, names = file["drift/points"][()], summary["equation_variables"]
    count = len(points)
    for kind in ("drift", "diffusion"):
        values, errors = file[f"drift/{kind}"][()], file[f"drift/{kind}_error"][()]
        size = (4, 2.6) if count == 1 else (8 / count, 1.7)
        figure, axes = grid(count, count, size, sharex="col", sharey="row")
        for (of, along), panel in np.ndenumerate(axes):
            value, error = values[along, :, of], errors[along, :, of]
            panel.plot(points[along], value, color=SHADE, lw=1)
            panel.fill_between(points[along], value - error, value + error, color=SHADE, alpha=0.25)
            panel.axhline(0, color=GREY, lw=0.5)
            axes[-1, along].set_xlabel(plain(names[along]))
            axes[of, 0].set_ylabel(f"{kind} of {plain(names[of])}")
        others = " The other variables are at their medians." * (len(names) > 1)
        yield Picture(kind, f"The {kind}, with two standard deviations.{others}", figure)


def integral(values: np.ndarray, points: np.ndarray) -> np.ndarray:
    return np.asarray(np.r_[0, np.cumsum((values[1:] + values[:-1]) / 2 * np.diff(points))])


def potential(file: h5py.File, summary: dict[str, Any]) -> Pictures:
    """Of a flow in one variable."""
    points = file["drift/points"][0]
    drift, diffusion = (file[f"drift/{kind}"][0, :, 0] for kind in ("drift", "diffusion"))
    variance = np.maximum(diffusion, 1e-3 * diffusion.max()) ** 2
    logs = integral(2 * drift / variance, points) - np.log(variance)
    density = np.exp(logs - logs.max())
    density /= integral(density, points)[-1]
    figure, axes = grid(1, 2, (4, 2.6))
    left, right = axes.flat
    name = plain(summary["equation_variables"][0])
    heights = -integral(drift, points)
    left.plot(points, heights - heights.min(), color=SHADE)
    left.set(xlabel=name, ylabel="potential")
    is_reduced = "rows/latent" in file
    data = file["rows/latent" if is_reduced else "rows/data"][:, 0]
    data = data[np.isfinite(data)]
    right.hist(data, 60, density=True, color=GREY, alpha=0.5, label="data")
    right.plot(points, density, color=SHADE, ls=":", label="stationary density")
    if not is_reduced:
        noise = max(summary["noise"][0], points[1] - points[0])
        seen = np.linspace(data.min(), data.max(), 200)
        blur = np.exp(-(((seen[:, None] - points) / noise) ** 2) / 2) / (noise * np.sqrt(2 * np.pi))
        blurred = blur @ density * (points[1] - points[0])
        right.plot(seen, blurred, color=SHADE, label="with the measurement's noise")
    right.set(xlabel=name, ylabel="density")
    add_legend(figure)
    yield Picture(
        "potential", "The drift's potential, and where the system spends its time.", figure
    )
