"""Python's values as the native code takes them."""

import io
import json
import operator
import os
import sys
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

StrPath = str | os.PathLike[str]
# A table's name, its bytes as a .npy file unless that name is a path, and its columns' names.
Source = tuple[str, bytes | None, list[str]]
Settings = Mapping[str, Any] | None


def numbers(values: Any, what: str) -> np.ndarray:
    """As contiguous doubles, in which masked values are NaN."""
    if hasattr(values, "detach"):
        values = values.detach().cpu().numpy()
    try:
        array = np.asanyarray(values)
        if array.dtype.kind not in "biufO" or values is None:
            raise TypeError(f"their type is {array.dtype}")
        if isinstance(array, np.ma.MaskedArray):
            array = np.ma.filled(array.astype(float), np.nan)
        with np.errstate(over="ignore"):
            return np.require(array, float, ["C", "A", "E"])
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{what} must be an array of real numbers: {error}") from None


def whole(value: Any, what: str) -> int:
    if not isinstance(value, int | np.integer) or not 0 <= value < 2**31:
        raise ValueError(f"{what} must be a whole number from 0 to {2**31 - 1}, not {value!r}")
    return operator.index(value)


def overrides(settings: Settings) -> list[str]:
    """As the command's --set takes them. Tables may be nested, or have dotted keys."""
    if not isinstance(settings, Mapping | None):
        raise ValueError("settings must be a dict, such as {'train.steps': 1000}")
    words = []
    for key, value in (settings or {}).items():
        if isinstance(value, Mapping):
            words += [f"{key}.{word}" for word in overrides(value)]
        else:
            words.append(f"{key}={json.dumps(np.asarray(value).tolist(), ensure_ascii=False)}")
    return words


def is_frame(data: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(data, pandas.DataFrame | pandas.Series)


def column_values(column: "pd.Series") -> np.ndarray:
    import pandas as pd

    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_convert(None)
    if column.dtype.kind in "Mm":
        return np.asarray(column)
    if column.dtype.kind == "c":
        raise ValueError(f"column {column.name!r} must hold real numbers")
    try:
        return np.asarray(pd.to_numeric(column).to_numpy(float, na_value=np.nan))
    except (TypeError, ValueError):
        return np.char.encode(np.asarray(column, str), "utf-8")


def unused(name: str, names: list[str]) -> str:
    return unused(name + "_", names) if name in names else name


def chosen(given: Any, sources: list[Source], what: str) -> list[Any]:
    """Text is a column's name, and an integer its number, even where the names are numbers."""
    names = sources[0][2]
    items = list(given) if np.ndim(given) > 0 else [given]
    for item in items:
        is_number = isinstance(item, int | np.integer) and 1 <= item <= len(names)
        if is_number and str(item) in names and names.index(str(item)) + 1 != item:
            raise ValueError(
                f"{what}={item} may mean column number {item}, or the one of that name. "
                f"Give the name as text, such as {what}='{item}'"
            )
    return [
        names.index(item) + 1
        if isinstance(item, str) and item.isdigit() and item in names
        else item
        for item in items
    ]


def runs_of(item: Any) -> list[Any]:
    """A table is cut where its count of rows starts again, as pandas.concat leaves it."""
    if not is_frame(item) or item.index.dtype.kind not in "iu" or item.index.name is not None:
        return [item]
    index = np.asarray(item.index, np.int64)
    starts = 1 + np.flatnonzero(np.diff(index) <= 0)
    if len(starts) == 0 or (index[starts] != index[0]).any() or 2 * len(starts) > len(index):
        return [item]
    return [item.iloc[rows] for rows in np.split(np.arange(len(index)), starts)]


def are_states(items: Sequence[Any], grid: Sequence[int] | None) -> bool:
    """Whether a list has an array for each row, and not one for each run."""
    most_variables, least_rows = 40, 12
    shapes = {getattr(item, "shape", None) for item in items}
    if len(shapes) > 1 or (shape := shapes.pop()) is None or is_frame(items[0]):
        return False
    if grid:
        return shape[: len(grid)] == tuple(grid) and np.prod(shape[len(grid) :]) <= 4
    if (
        len(shape) > 1
        or items[0].dtype.names
        or not shape[0] <= min(most_variables, len(items) - 1)
    ):
        return False
    if shape[0] >= least_rows:
        warnings.warn(
            "each array of the list is read as a run of one variable. If it is one state of "
            f"{shape[0]} variables, give np.array of the list",
            stacklevel=4,
        )
    return bool(shape[0] < least_rows)


def records_of(data: "pd.DataFrame | pd.Series") -> tuple[np.ndarray, list[str], str | None]:
    """With the columns' names, and that of the index if it is a time."""
    import pandas as pd

    frame = pd.DataFrame(data)
    index, time = frame.index, None
    if frame.empty:
        raise ValueError("the table is empty")
    if isinstance(index, pd.MultiIndex):
        raise ValueError("the index has several levels: give a list with a table for each run")
    names = [str(name) for name in frame.columns]
    columns = [frame.iloc[:, i] for i in range(len(names))]
    is_time = isinstance(index, pd.PeriodIndex) or index.dtype.kind in "Mmf"
    if is_time or (index.dtype.kind in "iu" and index.name is not None):
        time = unused("time" if index.name is None else str(index.name), names)
        names, columns = [time, *names], [index.to_series(), *columns]
    elif index.dtype.kind not in "iub":
        # Text, or objects such as dates. The reader makes of it what it would in a file.
        names.append(unused(str(index.name or "index"), names))
        columns.append(index.to_series().astype(str))
    elif index.dtype.kind in "iu" and len(set(steps := np.diff(index))) > 1 and steps.min() > 0:
        raise ValueError(
            "rows are missing from the index. Put NaN in their place, or name the index to make it "
            "the time, or drop it with reset_index(drop=True) if the rows are evenly spaced"
        )
    if len(set(names)) < len(names) or "" in names:
        raise ValueError("each column needs a name of its own")
    return np.rec.fromarrays(list(map(column_values, columns))), names, time


def tables(data: Any, grid: Sequence[int] | None = None) -> tuple[list[Source], str | None]:
    """With the name of their time column."""

    def is_table(item: Any) -> bool:
        return isinstance(item, str | os.PathLike) or getattr(item, "ndim", 0) > 0

    several = isinstance(data, list | tuple) and len(data) > 0 and all(map(is_table, data))
    if several and are_states(data, grid):
        data, several = np.stack([numbers(item, "the data") for item in data]), False
    items = [run for item in (data if several else [data]) for run in runs_of(item)]
    several = several or len(items) > 1
    sources: list[Source] = []
    times = set()
    for number, item in enumerate(items, 1):
        if isinstance(item, str | os.PathLike):
            sources.append((os.fspath(item), None, []))
            continue
        time = None
        names: list[str] = []
        if is_frame(item):
            item, names, time = records_of(item)
        elif not (isinstance(item, np.ndarray) and item.dtype.names):
            item = numbers(item, "the data")
        times.add(time)
        file = io.BytesIO()
        np.save(file, item, allow_pickle=False)
        sources.append((f"table {number}" if several else "the data", file.getvalue(), names))
    if len(times) > 1:
        raise ValueError("the tables must all have the same kind of index, under the same name")
    return sources, times.pop() if times else None
