"""Progress, and how results show themselves."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Rows = list[tuple[str, str]]


class Progress:
    """One line on standard error. Unasked, it shows only on a terminal or in a notebook."""

    def __init__(self, wanted: bool | None) -> None:
        is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self.wanted = is_watched if wanted is None else wanted
        self.began = time.monotonic()
        self.shown = ""

    def show(self, text: str) -> None:
        text += f", {time.monotonic() - self.began:.0f} s"
        if self.wanted and text != self.shown:
            print("\r" + text.ljust(len(self.shown)), end="", file=sys.stderr, flush=True)
            self.shown = text

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self.shown:
            print("\r" + " " * len(self.shown) + "\r", end="", file=sys.stderr, flush=True)


class Tabular:
    def _rows(self) -> Rows:
        raise NotImplementedError

    def __repr__(self) -> str:
        rows = self._rows()
        width = max(len(name) for name, _ in rows)
        return "\n".join([type(self).__name__, *(f"  {n:{width}}  {text}" for n, text in rows)])

    def _repr_html_(self) -> str:
        row = '<tr><th style="text-align:left">{}</th><td style="text-align:left">{}</td></tr>'
        lines = (row.format(escape(name), escape(text)) for name, text in self._rows())
        return f"<table><caption>{type(self).__name__}</caption>{''.join(lines)}</table>"


@contextmanager
def new_figure(width: float, height: float) -> Iterator["Figure"]:
    from matplotlib import pyplot, rc_context

    from .report.style import LOOK

    with rc_context(LOOK):
        figure = pyplot.figure(figsize=(width, height), layout="constrained")
        yield figure
    # A notebook would show it twice: as the cell's value, and as an open figure.
    if "inline" in pyplot.get_backend():
        pyplot.close(figure)
