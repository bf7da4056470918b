"""The report of a fit."""

import json
from typing import Any

import h5py
import numpy as np
from archive import text
from page import Page
from style import (
    GREY,
    Picture,
    Pictures,
    add_legend,
    colour,
    grid,
    histogram,
    label_plane,
    log_scale,
    panels,
    plain,
    plane,
)


def pictures(file: h5py.File, summary: dict[str, Any]) -> Pictures:
    names, shade = summary["variables"], colour(summary["method"])
    interval = summary["dt"] * summary["thin"]
    states = file["state"][()]

    figure, axes = panels(min(4, len(summary["columns"])), 1, size=(8, 1.4), sharex=True)
    time = file["time"][: int(8 * summary["timescale"] / interval) + 2]
    # Only as far as the first run goes.
    time = time[: 1 + np.argmin([*np.isclose(np.diff(time), time[1] - time[0], 0.1, 0), False])]
    for c, panel in enumerate(axes):
        panel.plot(time, file["data"][: len(time), c], ".", ms=2, color=GREY, label="data")
        panel.plot(time, states[: len(time), c], color=shade, label="cleaned states")
        panel.set_ylabel(plain(names[c]))
    axes[-1].set_xlabel("time")
    add_legend(figure)
    yield Picture(
        "states", "The start of the recording, and the model's estimate of its states.", figure
    )

    figure, axes = panels(3, sharex=True, sharey=True)
    histogram(axes[0], states, states, GREY)
    histogram(axes[1], file["free_run"][()], states, shade)
    stride = 1 + len(states) // 20000
    rates = file["local_exponents"][::stride, 0]
    limit = np.percentile(np.abs(rates), 95)
    dots = axes[2].scatter(
        *plane(states[::stride]),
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
    label_plane(axes[0], names)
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
            error = summary["lyapunov_error"][i] or 0
            panel.errorbar(1, summary["lyapunov"][i], error, fmt="o", color=shade, label="reported")
            panel.set(title=f"exponent {i + 1}", xticks=[], xlim=(-0.7, 1.7))
        axes[0].set_ylabel(summary["unit"])
        add_legend(figure)
        yield Picture("exponents", "The Lyapunov spectrum, with two standard deviations.", figure)

    figure, both = grid(1, 2, (3.8, 2.5))
    left, right = both.flat
    errors = file["forecast_error"][()]
    left.plot(interval * np.arange(1, len(errors) + 1), errors, color=shade)
    left.axvline(summary["horizon"], color=GREY, ls=":")
    left.set(xlabel="time ahead", ylabel="median NRMSE")
    history = {name: values[()] for name, values in file["history"].items()}
    right.plot(history["step"], history["trajectory_loss"], color=GREY, label="training")
    right.plot(history["step"], history["validation_loss"], color=shade, label="held out")
    right.set(xlabel="step", ylabel="loss")
    right.legend()
    log_scale(right)
    yield Picture("forecast", "Forecasts of held-out data, and the losses during training.", figure)


def fill(page: Page, file: h5py.File) -> None:
    def number(value: float | None) -> str:
        return "–" if value is None else f"{value:.4g}"

    summary = json.loads(text(file["summary"]))
    page.section("Verdict")
    page.say(f"{summary['verdict'].capitalize()}: {summary['reason']}.")
    spectrum = zip(summary["lyapunov"], summary["lyapunov_error"], strict=True)
    page.table(
        ["exponent", summary["unit"], "±"],
        ([i, number(value), number(error)] for i, (value, error) in enumerate(spectrum, 1)),
    )
    page.table(
        ["column", "noise"], zip(summary["columns"], map(number, summary["noise"]), strict=True)
    )
    for note in summary["notes"]:
        page.say(f"Note: {note}.")
    if "state" in file:
        bound = "at least " if summary["horizon_is_lower_bound"] else ""
        page.say(
            f"The Kaplan–Yorke dimension is {number(summary['kaplan_yorke'])}. Forecasts hold for "
            f"{bound}{summary['horizon']:.3g}, and the time scale is {summary['timescale']:.3g}."
        )
        page.section("Figures")
        page.pictures(pictures(file, summary))
    page.section("Provenance")
    keys = ["files", "version", "method", "seed", "refits", "dt", "thin", "dimension", "delay"]
    page.table(["setting", "value"], ([key, summary[key]] for key in keys))
    page.listing(
        "The resolved configuration", json.dumps(json.loads(text(file["settings"])), indent=1)
    )
