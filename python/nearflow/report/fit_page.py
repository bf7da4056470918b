"""The report of a fit."""

import json
from typing import Any

import h5py
import numpy as np

from . import drift_pictures, equations_section, fitted_grid, fitted_rows, links_section
from .archive import text
from .page import Page
from .rounding import number, with_error
from .style import (
    GREY,
    Picture,
    Pictures,
    add_legend,
    colour,
    grid,
    histogram,
    log_scale,
    panels,
    plain,
)


def first_states(file: h5py.File, summary: dict[str, Any]) -> Pictures:
    """For a fit of a network alone, as the first release wrote it."""
    names, shade = summary["variables"], colour(summary["method"])
    interval = summary["dt"] * summary["thin"]
    states = file["state"][()]
    figure, axes = panels(min(4, len(summary["columns"])), 1, size=(8, 1.4), sharex=True)
    time = file["time"][: int(8 * summary["timescale"] / interval) + 2]
    time = time[: fitted_rows.unbroken(time, interval)]
    for c, panel in enumerate(axes):
        panel.plot(time, file["data"][: len(time), c], ".", ms=2, color=GREY, label="data")
        panel.plot(time, states[: len(time), c], color=shade, label="cleaned states")
        panel.set_ylabel(plain(names[c]))
    axes[-1].set_xlabel("time")
    add_legend(figure)
    yield Picture(
        "states", "The start of the recording, and the model's estimate of its states.", figure
    )


def network_pictures(file: h5py.File, summary: dict[str, Any]) -> Pictures:
    names, shade = summary["variables"], colour(summary["method"])
    interval = summary["dt"] * summary["thin"]
    states = file["state"][()]
    figure, axes = panels(3, sharex=True, sharey=True)
    plane = [0, min(2, states.shape[1] - 1)]
    histogram(axes[0], states[:, plane], states[:, plane], GREY)
    histogram(axes[1], file["free_run"][()][:, plane], states[:, plane], shade)
    stride = 1 + len(states) // 20000
    rates = file["local_exponents"][::stride, 0]
    limit = np.percentile(np.abs(rates), 95)
    dots = axes[2].scatter(
        states[::stride, plane[0]],
        states[::stride, plane[1]],
        c=rates,
        s=1,
        lw=0,
        cmap="PuOr_r",
        vmin=-limit,
        vmax=limit,
        rasterized=True,
    )
    figure.colorbar(dots, label=summary["unit"], extend="both")
    for panel, name in zip(
        axes, ("cleaned states", "free run", "first local exponent"), strict=True
    ):
        panel.set_title(name)
    axes[0].set(xlabel=plain(names[0]), ylabel=plain(names[plane[1]]))
    yield Picture(
        "attractor", "The data's attractor, the model's own, and where it stretches.", figure
    )

    count = min(8, len(summary["lyapunov"]))
    if count:
        figure, axes = panels(count, 4, size=(2.1, 2.1))
        for i, panel in enumerate(axes):
            free, along = (file[f"refit_lyapunov{kind}"][:, i] for kind in ("", "_along_data"))
            panel.plot(np.zeros_like(free), free, "o", color=GREY, label="free runs")
            panel.plot(np.full_like(along, 0.5), along, "x", color=GREY, label="along the data")
            value, error = summary["lyapunov"][i] or 0, summary["lyapunov_error"][i] or 0
            panel.errorbar(1, value, error, fmt="o", color=shade, label="reported")
            panel.set(title=f"exponent {i + 1}", xticks=[], xlim=(-0.7, 1.7))
        axes[0].set_ylabel(summary["unit"])
        add_legend(figure)
        yield Picture("exponents", "The network's spectrum, with two standard deviations.", figure)

    figure, both = grid(1, 2, (3.8, 2.5))
    left, right = both.flat
    errors = file["forecast_error"][()]
    left.plot(interval * np.arange(1, len(errors) + 1), errors, color=shade)
    if summary["horizon"]:
        left.axvline(summary["horizon"], color=GREY, ls=":")
    left.set(xlabel="time ahead", ylabel="median NRMSE")
    history = {name: values[()] for name, values in file["history"].items()}
    right.plot(history["step"], history["trajectory_loss"], color=GREY, label="training")
    right.plot(history["step"], history["validation_loss"], color=shade, label="held out")
    right.set(xlabel="step", ylabel="loss")
    right.legend()
    log_scale(right)
    yield Picture("forecast", "Forecasts of held-out data, and the losses during training.", figure)


def exponent(of: dict[str, Any], index: int) -> str:
    if index >= len(of["lyapunov"]):
        return "–"
    words = with_error(of["lyapunov"][index], of["lyapunov_error"][index])
    # The first release did not count them.
    determined = of.get("determined", 0 if of.get("verdict") == "undetermined" else index + 1)
    return words if index < determined else f"not determined ({words})"


def noise_driven(page: Page, file: h5py.File, summary: dict[str, Any]) -> None:
    page.section("Noise that drives the system")
    page.say("The equations above are the drift. The variables also have process noise.")
    page.table(
        ["variable", "diffusion", "its root mean square"],
        (
            [own["variable"], own["expression"], with_error(own["value"], own["error"])]
            for own in summary["diffusion"]
        ),
    )
    if correlations := summary.get("diffusion_correlation"):
        names = [own["variable"] for own in summary["diffusion"]]
        rows = zip(names, correlations, strict=True)
        page.table(["correlation", *names], ([name, *map(number, row)] for name, row in rows))
    if summary["drift_lyapunov"] is not None:
        alone = with_error(summary["drift_lyapunov"], summary["drift_lyapunov_error"])
        page.say(f"Without the noise, the largest exponent is {alone} {summary['unit']}.")
    if "drift" in file:
        page.pictures(drift_pictures.curves(file, summary))
        if len(summary["diffusion"]) == 1 and not summary["is_map"]:
            page.pictures(drift_pictures.potential(file, summary))


def fill(page: Page, file: h5py.File) -> None:
    summary = json.loads(text(file["summary"]))
    page.section("Verdict")
    page.say(f"{summary['verdict'].capitalize()}: {summary['reason']}.")
    if summary.get("parts"):
        page.table(
            ["run", "verdict", f"largest exponent, {summary['unit']}"],
            (
                [
                    ", ".join([own["file"], *(f"{k} = {v:g}" for k, v in own["inputs"].items())]),
                    f"{own['verdict']}: {own['reason']}",
                    with_error(own["lyapunov"], own["lyapunov_error"]),
                ]
                for own in summary["parts"]
            ),
        )
    spectrum = ([i + 1, exponent(summary, i)] for i in range(len(summary["lyapunov"])))
    is_on_grid = bool(summary.get("grid"))
    if is_on_grid:
        page.pictures(fitted_grid.exponents(summary))
    page.table(["exponent", summary["unit"]], spectrum, "The exponents" * is_on_grid)
    noises = zip(summary["columns"], map(number, summary["noise"]), strict=True)
    page.table(["column", "noise"], noises)
    if summary["kaplan_yorke"] is not None and summary["verdict"] != "undetermined":
        page.say(f"The Kaplan–Yorke dimension is {number(summary['kaplan_yorke'])}.")
    if summary["horizon"]:
        bound = "at least " if summary["horizon_is_lower_bound"] else ""
        page.say(
            f"Forecasts of held-out data hold for {bound}{number(summary['horizon'])}, and the "
            f"time scale is {number(summary['timescale'])}."
        )
    for note in summary["notes"]:
        page.say(f"Note: {note}.")
    equations_section.fill(page, file, summary)
    links_section.fill(page, summary)
    if summary.get("diffusion"):
        noise_driven(page, file, summary)
    if "rows" in file:
        page.section("Data")
        for draw in (
            (fitted_grid.cleaning, fitted_grid.spatial_spectrum)
            if is_on_grid
            else (fitted_rows.rows, fitted_rows.portrait, fitted_rows.forecast)
        ):
            page.pictures(draw(file, summary))
        page.section("Candidates")
        page.table(
            ["kind", "model", "skill", "largest exponent", "held-out error"],
            (
                [own["kind"], own["description"], number(own.get("skill")), exponent(own, 0)]
                + [number(own["held_out_error"])]
                for own in summary["candidates"]
            ),
        )
        if not is_on_grid:
            page.pictures(fitted_rows.candidates(file, summary))
    if summary.get("rivals"):
        page.section("Rivals of chaos")
        page.table(
            ["kind", "model", "skill"],
            ([own["kind"], own["description"], number(own["skill"])] for own in summary["rivals"]),
        )
    keys = ["files", "version", "source", "seed", "dt", "holdout"]
    keys += ["grid", "dx", "boundary", "radius"] * is_on_grid
    # The first release had no other kind.
    if summary.setdefault("source", "network") == "network" and not is_on_grid:
        page.section("The network")
        if "rows" not in file:
            page.pictures(first_states(file, summary))
        page.pictures(network_pictures(file, summary))
        keys += ["method", "refits", "thin", "dimension", "delay"]
    page.section("Provenance")
    page.table(["setting", "value"], ([key, summary[key]] for key in keys if key in summary))
    page.listing(
        "The resolved configuration", json.dumps(json.loads(text(file["settings"])), indent=1)
    )
