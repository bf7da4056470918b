"""Figures of one system. Those of one noise level show its highest."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from .archive import Archive
from .results import Cell
from .scores import heading
from .style import (
    GREY,
    Picture,
    Pictures,
    add_legend,
    colour,
    grid,
    histogram,
    mark_trivial,
    panels,
    percent,
    plain,
    title,
)

LOCAL_ERRORS = ("field_error", "jacobian_error")


class SystemFigures:
    def __init__(self, archive: Archive, system: str, axes: list[str]) -> None:
        self.archive = archive
        self.system = system
        self.noises = archive.noises(system)
        self.winners = archive.winners(system, self.noises[-1])
        self.trained = self.having("history/step")
        self.variables = archive.variables(system)
        self.with_spectrum = self.having("lyapunov")
        # By default the first variable and the third, or the last where there are fewer.
        counts = (len(archive.array("lyapunov", own[0])) for own in self.with_spectrum.values())
        self.exponent_count = min(counts, default=len(self.variables))
        self.plane = [0, min(2, self.exponent_count - 1)]
        if axes and set(axes) <= set(self.variables):
            self.plane = [self.variables.index(name) for name in axes]
        self.where = f"{system} at {percent(self.noises[-1])} noise"

    def having(self, name: str) -> dict[str, list[Cell]]:
        return {m: cells for m, cells in self.winners.items() if self.archive.has(name, cells[0])}

    def all(self) -> Pictures:
        draws = [self.exponents] if self.with_spectrum else []
        draws += [self.training] if self.trained else []
        if self.archive.has_equations(self.system):
            # A map has no field to compare.
            if any(cells[0]["field_error"] is not None for cells in self.winners.values()):
                draws[:0] = [self.errors_on_attractor, self.violins]
            draws[:0] = [self.forecast, self.attractor]
            draws[:0] = [self.on_grid] if self.having("power") else []
            draws.append(self.baseline)
        for draw in draws:
            picture = draw()
            picture.name += f"_{self.system}"
            add_legend(picture.figure)
            yield picture

    def truth(self, name: str) -> np.ndarray:
        return self.archive.truth(self.system, name)

    def trivial(self, key: str) -> dict[str, float]:
        return self.archive.trivial(key, self.system, self.noises[-1])

    def label_plane(self, axes: Axes) -> None:
        across, up = (plain(self.variables[c]) for c in self.plane)
        axes.set(xlabel=across, ylabel=up)

    def over_seeds(self, axes: Axes, x: np.ndarray, name: str) -> None:
        for method, cells in self.winners.items():
            curves = np.array([self.archive.array(name, cell) for cell in cells])[:, -len(x) :]
            curves[~np.isfinite(curves)] = np.nan
            axes.plot(x, curves.mean(axis=0), color=colour(method), label=title(method))
            axes.fill_between(
                x, curves.min(axis=0), curves.max(axis=0), color=colour(method), alpha=0.2, lw=0
            )

    def forecast(self) -> Picture:
        figure, axes = grid(2, 1, (7, 1.9), sharex=True)
        test = self.truth("test")[0, :, self.plane[0]]
        time = np.arange(len(test)) * self.truth("dt") / self.truth("time_unit")
        upper, lower = axes.flat
        upper.plot(time, test, color=GREY, lw=3, alpha=0.5, label="truth")
        for method, cells in self.winners.items():
            upper.plot(
                time,
                self.archive.array("forecast", cells[0])[:, self.plane[0]],
                color=colour(method),
                lw=1,
            )
        margin = 0.3 * np.ptp(test)
        upper.set(
            ylabel=plain(self.variables[self.plane[0]]),
            ylim=(test.min() - margin, test.max() + margin),
        )
        self.over_seeds(lower, time, "nrmse")
        settings = self.archive.settings[self.system]
        lower.axhline(settings["evaluate.vpt_threshold"], color="black", lw=0.5)
        mark_trivial(lower.axvline, self.trivial("vpt"))
        lower.set(
            xlabel=self.archive.time_label(self.system),
            ylabel="NRMSE",
            ylim=(0, min(2, lower.get_ylim()[1])),
        )
        caption = "one standardised forecast, and the mean NRMSE with its range over seeds"
        return Picture(
            "forecast",
            f"{self.where}: {caption}. VPT ends at the thin line, and upright lines are rivals'.",
            figure,
        )

    def on_grid(self) -> Picture:
        figure, axes = grid(1, 3, (3, 2.7))
        power, spectrum, larger = axes.flat
        winners = self.having("power")
        true = self.archive.array("true_power", next(iter(winners.values()))[0])[:, 0]
        power.semilogy(true, color=GREY, lw=3, alpha=0.5, label="truth")
        spectrum.plot(
            1 + np.arange(len(self.truth("lyapunov"))),
            self.truth("lyapunov"),
            color=GREY,
            lw=3,
            alpha=0.5,
        )
        for method, cells in winners.items():
            look: dict[str, Any] = {"color": colour(method), "lw": 1}
            power.plot(self.archive.array("power", cells[0])[:, 0], label=title(method), **look)
            if method in self.with_spectrum:
                exponents = self.archive.array("lyapunov", cells[0])
                spectrum.plot(1 + np.arange(len(exponents)), exponents, **look)
            for cell in cells:
                larger.plot([cell.number("vpt"), cell.number("large_vpt")], marker="o", **look)
        power.set(
            xlabel="waves on the ring",
            ylabel="power",
            ylim=(max(true.min(), 1e-8 * true.max()) / 3, None),
        )
        spectrum.set(xlabel="number", ylabel="exponent")
        larger.set_xticks([0, 1], ["as trained", "four times the sites"])
        larger.set(ylabel=heading("vpt"), xlim=(-0.4, 1.4), ylim=(0, None))
        caption = "the spatial and Lyapunov spectra of the first seed, and VPT on a larger ring"
        return Picture("grid", f"{self.where}: {caption}.", figure)

    def attractor(self) -> Picture:
        figure, axes = grid(2, len(self.winners) + 1, (2, 2.1))
        true = self.truth("attractor_samples")[0, -1][:, self.plane]
        histogram(axes[0, 0], true, true, GREY)
        axes[0, 0].set_title("truth")
        self.label_plane(axes[0, 0])
        for panel, (method, cells) in zip(axes[0, 1:], self.winners.items(), strict=True):
            histogram(
                panel,
                self.archive.array("attractor_sample", cells[0])[:, self.plane],
                true,
                colour(method),
            )
            panel.set(title=title(method), yticklabels=[])
        lower = figure.add_subplot(axes[1, 0].get_gridspec()[1, :])
        for panel in axes[1]:
            panel.remove()
        self.over_seeds(lower, self.truth("mmd_times")[1:], "mmd_over_time")
        lower.axhline(float(self.truth("mmd_baseline")), color=GREY, ls="--", label="baseline")
        mark_trivial(lower.axhline, self.trivial("mmd_plateau"))
        lower.set(xlabel=self.archive.time_label(self.system), ylabel="MMD²", yscale="log")
        caption = "where the evolved samples end up, and their MMD² with its range over seeds"
        return Picture("attractor", f"{self.where}: {caption}.", figure)

    def errors_on_attractor(self) -> Picture:
        flows = list(self.having("field_error_by_point"))
        figure, axes = grid(2, len(flows), (2.2, 2.1), sharex=True, sharey=True)
        points = self.truth("test").reshape(-1, len(self.variables))
        # A large grid is scored at evenly spaced points.
        scored = len(self.archive.array("field_error_by_point", self.winners[flows[0]][0]))
        points = points[:: -(-len(points) // scored)]
        stride = 1 + len(points) // 20000
        for row, key in zip(axes, LOCAL_ERRORS, strict=True):
            errors = [
                self.archive.array(f"{key}_by_point", self.winners[m][0])[::stride] for m in flows
            ]
            pooled = np.nan_to_num(np.concatenate(errors), nan=1).clip(1e-8, 1e8)
            norm = LogNorm(*np.percentile(pooled, [1, 99]))
            for panel, values in zip(row, errors, strict=True):
                dots = panel.scatter(
                    *points[::stride, self.plane].T, c=values, s=1, lw=0, norm=norm, rasterized=True
                )
            figure.colorbar(dots, ax=row, label=heading(key), extend="both")
        for panel, method in zip(axes[0], flows, strict=True):
            panel.set_title(title(method))
        self.label_plane(axes[1, 0])
        return Picture("errors", f"{self.where}: relative errors at the test points.", figure)

    def violins(self) -> Picture:
        figure, axes = grid(1, 2, (4, 2.6))
        methods = self.archive.methods
        for panel, key in zip(axes.flat, LOCAL_ERRORS, strict=True):
            for place, noise in enumerate(self.noises):
                for method, cells in self.archive.winners(self.system, noise).items():
                    if not all(self.archive.has(f"{key}_by_point", c) for c in cells):
                        continue
                    errors = np.concatenate(
                        [self.archive.array(f"{key}_by_point", c) for c in cells]
                    )
                    logs = np.log10(errors[np.isfinite(errors) & (errors > 0)])
                    if len(np.unique(logs)) < 2:
                        continue
                    width = 0.8 / len(methods)
                    x = place - 0.4 + width * (methods.index(method) + 0.5)
                    shape = panel.violinplot(
                        logs[:: 1 + len(logs) // 5000], [x], widths=width, showextrema=False
                    )
                    shape["bodies"][0].set(facecolor=colour(method), alpha=1, label=title(method))
                    panel.plot(x, np.median(logs), "_", color="black")
            mark_trivial(panel.axhline, {k: np.log10(v) for k, v in self.trivial(key).items()})
            panel.set_xticks(range(len(self.noises)), map(percent, self.noises))
            panel.set(xlabel="noise", ylabel=f"log₁₀ {heading(key)}")
        return Picture(
            "violins", f"{self.system}: errors over test points and seeds, with medians.", figure
        )

    def exponents(self) -> Picture:
        count = self.exponent_count
        shown = range(count) if count <= 8 else [*range(4), *range(count - 4, count)]
        figure, axes = panels(len(shown), 3 if count == 6 else 4, size=(2.1, 2.1))
        for panel, i in zip(axes, shown, strict=True):
            for place, (method, cells) in enumerate(self.with_spectrum.items()):
                values = [self.archive.array("lyapunov", cell)[i] for cell in cells]
                panel.plot(
                    [place] * len(values), values, "o", color=colour(method), label=title(method)
                )
            if self.archive.has_equations(self.system):
                panel.axhline(self.truth("lyapunov")[i], color=GREY, ls="--", label="truth")
            panel.set(
                title=f"exponent {i + 1}", xticks=[], xlim=(-0.7, len(self.with_spectrum) - 0.3)
            )
        return Picture(
            "exponents", f"{self.where}: Lyapunov exponents, a dot for each seed.", figure
        )

    def training(self) -> Picture:
        def curve(cell: Cell, name: str) -> list[np.ndarray]:
            return [self.archive.array(f"history/{key}", cell) for key in ("step", name)]

        figure, axes = panels(len(self.trained), 4, size=(2.3, 2.2))
        for panel, (method, cells) in zip(axes, self.trained.items(), strict=True):
            for cell in cells:
                steps, losses = curve(cell, "trajectory_loss")
                panel.plot(steps, losses, color=GREY, lw=0.5, label="trajectory loss in training")
                panel.plot(*curve(cell, "validation_loss"), color=colour(method), lw=1)
            panel.set(title=title(method), xlabel="step", ylabel="loss")
            # The paper's estimator can be negative.
            if panel.dataLim.ymin > 0:
                panel.set_yscale("log")
            else:
                panel.set_yscale("symlog", linthresh=min(1, panel.dataLim.minposy))
        caption = "each seed's validation loss in colour, and trajectory loss in training in grey"
        return Picture("training", f"{self.where}: {caption}.", figure)

    def baseline(self) -> Picture:
        figure, axes = grid(2, 5, (1.9, 1.8))
        left = figure.add_subplot(axes[0, 0].get_gridspec()[:, :2])
        for panel in axes[:, :2].flat:
            panel.remove()
        times = self.truth("mmd_times")
        left.plot(times, self.truth("mmd_baseline_over_time"), color="black")
        left.axhline(float(self.truth("mmd_baseline")), color=GREY, ls="--", label="baseline")
        left.set(xlabel=self.archive.time_label(self.system), ylabel="MMD²", ylim=(0, None))
        samples = self.truth("attractor_samples")[..., self.plane]
        for (row, column), panel in np.ndenumerate(axes[:, 2:]):
            histogram(panel, samples[row, column], samples[0, 0], GREY)
            time = times[[0, (len(times) - 1) // 2, -1][column]]
            panel.set(title=f"sample {row + 1}, time {time:g}", xticks=[], yticks=[])
        caption = "the MMD² between two samples of the true attractor, and those samples"
        return Picture("baseline", f"{self.system}: {caption}.", figure)
