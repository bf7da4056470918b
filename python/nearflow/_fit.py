"""Fitting a recording."""

import io
import json
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _native
from ._analysis import Range, analysis_of
from ._arguments import Settings, Source, StrPath, chosen, overrides, tables, whole
from ._display import Progress, Rows, Tabular, new_figure
from ._model import Model, load

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

RIVALS = ("lines", "trend", "cycle")
Steps = int | Sequence[float] | np.ndarray
Names = str | int | Sequence[str | int] | None


def by_row(values: np.ndarray | None, width: int, where: dict[str, np.ndarray]) -> np.ndarray:
    """With a row for each of the tables' rows, unless they were resampled."""
    sizes, file, row = (where[key] for key in ("sizes", "file", "row"))
    if values is not None and where["resampled"]:
        return values
    rows = np.full((int(sizes.sum()), width), np.nan)
    if values is not None:
        places = (np.cumsum(sizes) - sizes)[file.astype(int)] + row
        known = np.flatnonzero(np.isfinite(places))
        # A gap that was bridged has rows of its own if the table had NaN there.
        for first, last in pairwise(known):
            if last - first > 1 and abs(places[last] - places[first]) == last - first:
                places[first : last + 1] = np.linspace(
                    places[first], places[last], last - first + 1
                )
        rows[places[np.isfinite(places)].astype(int)] = values[np.isfinite(places)]
    return rows


def as_flags(options: dict[str, Any], sources: list[Source], index: str | None) -> list[str]:
    """The command's flags for these keywords. `index` is the time that the tables have."""
    flags = [] if index is None or options.get("time") is not None else [f"--time={index}"]
    for name, value in options.items():
        if value is None or value is False:
            continue
        if sources and name in ("columns", "inputs", "angles", "time", "runs", "pivot", "holds"):
            value = chosen(value, sources, name)
        if not (text := ",".join(map(str, value if np.ndim(value) > 0 else [value]))):
            raise ValueError(f"{name} is empty")
        flags.append(f"--{name.replace('_', '-')}" + ("" if value is True else f"={text}"))
    return flags


def warn(notes: list[str], depth: int = 3) -> None:
    for note in notes:
        if note.startswith("warning: "):
            warnings.warn(note.removeprefix("warning: "), stacklevel=depth)


class Fit(Tabular):
    """What `fit` has found. Every error is two standard deviations.

    `summary` is what `nearflow fit --json` prints, less the paths. Its keys are attributes too.
    """

    verdict: str
    reason: str
    source: str | None
    determined: int
    equations: list[str] | None
    columns: list[str]
    notes: list[str]
    dt: float

    def __init__(self, files: dict[str, bytes | None], places: dict[str, np.ndarray]) -> None:
        self._files, self._places = files, places
        self.summary: dict[str, Any] = json.loads(self._read("summary"))
        self.lyapunov = np.array(self.summary["lyapunov"], float)
        self.lyapunov_error = np.array(self.summary["lyapunov_error"], float)
        self.noise = np.array(self.summary["noise"], float)

    def __reduce__(self) -> tuple[Any, ...]:
        return Fit, (self._files, self._places)

    def __getattr__(self, name: str) -> Any:
        if name in vars(self).get("summary", {}):
            return self.summary[name]
        raise AttributeError(f"a Fit has no attribute {name!r}")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.summary]

    def _read(self, name: str) -> Any:
        import h5py

        with h5py.File(io.BytesIO(self._files["fit.h5"] or b"")) as file:
            return file[name][()] if name in file else None

    def _shaped(self, rows: np.ndarray, grid: Sequence[int] | None = None) -> np.ndarray:
        if not (grid := grid or self.summary.get("grid")):
            return rows
        return rows.reshape(len(rows), *grid, *[len(self.columns)] * (len(self.columns) > 1))

    def _grid_of(self, data: Any) -> Sequence[int] | None:
        """Of new data: an array may have another size than the fitted one."""
        grid = self.summary.get("grid")
        if not grid or not isinstance(data, np.ndarray):
            return grid
        if data.ndim == 1 + len(grid) + (len(self.columns) > 1):
            return data.shape[1 : 1 + len(grid)]
        return grid

    @contextmanager
    def _folder(self) -> Iterator[str]:
        if self.source is None:
            raise ValueError(f"no model was fitted, since {self.reason}")
        with tempfile.TemporaryDirectory() as folder:
            for name, contents in self._files.items():
                if contents is not None:
                    Path(folder, name).write_bytes(contents)
            yield folder

    @cached_property
    def models(self) -> dict[str, Model]:
        """Each candidate's model by its kind, the best first. A rival of chaos has none."""
        if self.source is None:
            return {}
        own = (
            c for c in self.summary["candidates"] if c.get("explains_data", True) or c["lyapunov"]
        )
        with self._folder() as folder:
            return {
                c["kind"]: load(Path(folder, "model.h5" if c["is_model"] else c["kind"] + ".h5"))
                for c in own
                if c["kind"] not in RIVALS
            }

    @property
    def model(self) -> Model | None:
        """The first of `models`, or None if there is none."""
        return next(iter(self.models.values()), None)

    @cached_property
    def states(self) -> np.ndarray:
        """The data without its noise, with a row for each of its rows; NaN in those left out.

        Several tables follow one another. The columns are `columns`, or with given equations all of
        their variables, the hidden ones too. A map or a network has uneven data at even `times`.
        On a grid each row is a snapshot, with a last axis for the components if there are several.
        """
        if self.summary.get("grid"):
            cleaned = self._read("rows/cleaned")
            return self._shaped(by_row(cleaned, cleaned.shape[1], self._places))
        is_given = self.parameters is not None and self.source != "state_space"
        cleaned = self._read("rows/states" if is_given else "rows/cleaned")
        width = len(self.equation_variables if is_given else self.columns)
        return by_row(cleaned, width, self._places)

    @cached_property
    def times(self) -> np.ndarray:
        """The time of each row of `states`. Dates count in seconds."""
        times = self._read("rows/time")
        return by_row(None if times is None else times[:, None], 1, self._places)[:, 0]

    @cached_property
    def model_states(self) -> np.ndarray:
        """The cleaned data as states of `model`, which may be delay coordinates."""
        with self._folder() as folder:
            return _native.states_of_best_model(folder)

    def clean(self, data: Any, **reading: Any) -> np.ndarray:
        """Another recording without its noise, laid out like `states`.

        It has the fit's columns and inputs, by name or in that order. There is a warning if it does
        not fit the model. `reading` takes the flags of `nearflow clean`, such as `runs="id"`.
        """
        sources, time = tables(data, self.summary.get("grid"))
        with self._folder() as folder:
            cleaned, places, notes = _native.clean(
                folder, sources, as_flags(reading, sources, time)
            )
        warn(notes)
        return self._shaped(by_row(cleaned, cleaned.shape[1], places), self._grid_of(data))

    def _band(
        self, steps: Steps, inputs: Any, after: Any, reading: dict[str, Any]
    ) -> tuple[list[np.ndarray], np.ndarray, list[str]]:
        future = [] if inputs is None else tables(inputs)[0]
        past, time = ([], None) if after is None else tables(after, self.summary.get("grid"))
        leads = [float(lead) for lead in np.ravel(steps)] if np.ndim(steps) > 0 else []
        count = 0 if leads else whole(steps, "steps")
        with self._folder() as folder:
            centre, low, high, times, is_dated, columns, notes = _native.forecast(
                folder, count, leads, future, past, as_flags(reading, past, time)
            )
        warn(notes, 4)
        return [centre, low, high], np.array(times, "M8[us]" if is_dated else float), columns

    def forecast(
        self, steps: Steps, inputs: Any = None, *, after: Any = None, **reading: Any
    ) -> np.ndarray:
        """The next rows of the columns, as steps x columns. `inputs` has those inputs' next rows.

        They follow the fitted recording, or else `after`, which is as for `clean`. They are the
        median of many runs, and NaN from where most of those escape. A list in place of `steps` has
        the times after the end.
        """
        return self._shaped(self._band(steps, inputs, after, reading)[0][0], self._grid_of(after))

    def band(
        self, steps: Steps, inputs: Any = None, *, after: Any = None, **reading: Any
    ) -> "pd.DataFrame":
        """As `nearflow predict`: the forecast of each column x, with x_low and x_high at 90%."""
        import pandas as pd

        parts, times, columns = self._band(steps, inputs, after, reading)
        names = [name + end for name in columns for end in ("", "_low", "_high")]
        return pd.DataFrame(
            np.stack(parts, axis=2).reshape(len(times), -1), pd.Index(times, name="time"), names
        )

    def analyze(
        self,
        vary: Range = None,
        *,
        section: str | None = None,
        orbits: int | None = None,
        covariant: bool = False,
    ) -> dict[str, Any]:
        """As `Model.analyze` for the best model, with errors from the draws of its equations."""
        with self._folder() as folder:
            return analysis_of(folder, vary, section, orbits, covariant)

    @cached_property
    def covariance(self) -> "pd.DataFrame | None":
        """Between the parameters of `model`, by name. None unless it has fitted equations."""
        import pandas as pd

        if (values := self._read("covariance")) is None or self.model is None:
            return None
        names = sorted(self.model.parameters)
        return pd.DataFrame(values, names, names)

    def draws(self, count: int, seed: int = 0) -> list[Model]:
        """Models whose parameters are drawn from their posterior.

        The first are the forecast's own, which follow the valleys of terms with inner constants.
        """
        if self.covariance is None or self.model is None:
            raise ValueError("only fitted equations have draws")
        with self._folder() as folder:
            known = _native.draws_of_best_model(folder)[: whole(count, "count")] * (seed == 0)
        names, table = list(self.covariance), self.covariance.to_numpy()
        spreads = np.sqrt(table.diagonal()) + 1e-150
        shifts = spreads * np.random.default_rng(seed).multivariate_normal(
            0 * spreads, table / np.outer(spreads, spreads), count - len(known)
        )
        best = np.array([self.model.parameters[name] for name in names])
        known += [dict(zip(names, best + shift, strict=True)) for shift in shifts]
        return [self.model._with_parameters(values) for values in known]

    def save(self, folder: StrPath) -> None:
        """Writes the folder that `nearflow fit` would, for `report`, `predict` and `analyze`."""
        _native.save_fit(folder, self._files)

    def plot(self) -> "Figure":
        """Draws the end of the recording with its cleaned values, and the forecast from there."""
        from .report import fitted_grid, fitted_rows

        draw_end = (fitted_grid if self.summary.get("grid") else fitted_rows).draw_end
        count = len(self.columns[: fitted_rows.MOST_COLUMNS])
        with self._folder(), new_figure(8, 0.6 + 1.5 * count) as figure:
            import h5py

            with h5py.File(io.BytesIO(self._files["fit.h5"] or b"")) as file:
                draw_end(figure, file, self.summary)
        return figure

    def _rows(self) -> Rows:
        from .report.rounding import with_error

        rows = [("verdict", f"{self.verdict}: {self.reason}")]
        rows += [(own["file"], own["verdict"]) for own in self.summary.get("parts", [])]
        mark = "[next]" if self.is_map else "'"
        for name, side in zip(self.equation_variables or [], self.equations or [], strict=True):
            rows.append((name + mark, side))
        for own in self.summary.get("diffusion") or []:
            size = with_error(own["value"], own["error"])
            rows.append((f"diffusion of {own['variable']}", f"{own['expression']} ({size})"))
        for name, own in (self.parameters or {}).items():
            text = with_error(own["value"], own["error"])
            rows.append((name, f"not determined ({text})" if own["error"] is None else text))
        for i, pair in enumerate(zip(self.lyapunov, self.lyapunov_error, strict=True)):
            text = f"{with_error(*pair)} {self.unit}"
            rows.append(
                (f"exponent {i + 1}", text if i < self.determined else f"not determined ({text})")
            )
        return rows + [("best model", self.source or "none")] + [("note", n) for n in self.notes]


def fit(
    data: Any,
    dt: float | None = None,
    *,
    columns: Names = None,
    inputs: Names = None,
    angles: Names = None,
    time: Names = None,
    time_format: str | None = None,
    runs: Names = None,
    models: Names = None,
    library: Names = None,
    degree: int | None = None,
    equations: StrPath | None = None,
    starts: int | None = None,
    holds: Names = None,
    timescale: float | None = None,
    noise: float | Sequence[float] | None = None,
    thin: int | None = None,
    dimension: int | None = None,
    delay: int | None = None,
    latent: int | None = None,
    holdout: float | None = None,
    method: str | None = None,
    refits: int | None = None,
    seed: int | None = None,
    settings: Settings = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    dataset: str | None = None,
    pivot: str | int | None = None,
    grid: int | Sequence[int] | None = None,
    dx: float | Sequence[float] | None = None,
    boundary: str | None = None,
    ends: Sequence[str] | None = None,
    radius: int | None = None,
    directions: bool = False,
    keep_spikes: bool = False,
    threads: int | None = None,
    out: StrPath | None = None,
    progress: bool | None = None,
) -> Fit:
    """Cleans a recording, learns its dynamics, and says whether it is chaotic.

    `data` is an array of rows x columns, a DataFrame, a path, or a list of them, which are runs of
    one system. A DataFrame's index is its time, unless it only counts the rows.

    The options are the flags of `nearflow fit`, and give the same numbers. Columns go by name or by
    number from 1. `settings` stands for --set, as in {"train.steps": 1000}. Nothing is written
    without `out`.
    """
    given = dict(locals())
    shape = None if grid is None else [whole(size, "grid") for size in np.ravel(grid)]
    given["grid"] = shape and "x".join(map(str, shape))
    sources, index = tables(data, shape)
    for name in ("data", "settings", "progress"):
        del given[name]
    given |= {"keep_spikes": bool(keep_spikes), "directions": bool(directions)}
    flags = [f"--set={word}" for word in overrides(settings)] + as_flags(given, sources, index)
    with Progress(progress) as line:
        files = _native.fit(flags, sources, lambda stage, done: line.show(f"{stage}: {done:.0%}"))
    places = files.pop("rows")
    result = Fit(files, places)
    warn(result.notes)
    if out is not None:
        result.save(out)
    return result
