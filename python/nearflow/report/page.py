"""One self-contained HTML page, and the figures beside it."""

import base64
import os
import re
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from . import mathematics
from .style import Picture

STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 70rem; margin: 2rem auto; padding: 0 1rem;
       color: #222; background: white }
h2 { margin-top: 2.5rem } nav a { margin-right: 1rem; white-space: nowrap }
.table { overflow-x: auto } table { border-collapse: collapse; font-size: 13px; margin: .8rem 0 }
th, td { text-align: left; padding: .2rem .7rem; border-bottom: 1px solid #ddd }
figure { margin: 1.5rem 0 } img { max-width: 100% } figcaption { color: #555 }
summary { cursor: pointer; margin: .4rem 0 } pre { overflow-x: auto; font-size: 12px }
"""
DPI = 150


class Page:
    """Every method takes plain text, and escapes it."""

    def __init__(self, folder: Path, heading: str) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self.heading = escape(heading)
        self.sections: list[str] = []
        self.parts: list[str] = []

    def section(self, name: str) -> None:
        self.parts.append(f'<h2 id="s{len(self.sections)}">{escape(name)}</h2>')
        self.sections.append(name)

    def say(self, text: str) -> None:
        self.parts.append(f"<p>{escape(text)}</p>")

    def table(
        self, head: Sequence[str], rows: Iterable[Sequence[object]], folded: str = ""
    ) -> None:
        def line(cells: Sequence[object], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(str(c))}</{tag}>" for c in cells) + "</tr>"

        body = "\n".join(line(row, "td") for row in rows)
        table = f'<div class="table"><table>{line(head, "th")}{body}</table></div>' if body else ""
        self.parts.append(self.fold(folded, table) if folded else table)

    def equations(self, variables: list[str], sides: list[str], is_map: bool) -> None:
        try:
            formula = mathematics.equations(variables, sides, is_map)
        except (SyntaxError, RecursionError):
            self.listing("The equations", "\n".join(sides))
            return
        self.parts.append(formula.mathml)
        self.listing("As LaTeX", formula.latex)

    def listing(self, folded: str, text: str) -> None:
        self.parts.append(self.fold(folded, f"<pre>{escape(text)}</pre>"))

    @staticmethod
    def fold(summary: str, markup: str) -> str:
        return f"<details><summary>{escape(summary)}</summary>{markup}</details>"

    def pictures(self, pictures: Iterable[Picture]) -> None:
        for picture in pictures:
            name = re.sub(r"[^\w.-]+", "_", picture.name)
            png = self.folder / f"{name}.png"
            picture.figure.savefig(png, dpi=DPI)
            picture.figure.set_layout_engine("none")
            picture.figure.savefig(self.folder / f"{name}.pdf", dpi=2 * DPI)
            data = base64.b64encode(png.read_bytes()).decode()
            caption = escape(picture.caption)
            self.parts.append(
                f'<figure><img alt="{caption}" width="{110 * picture.figure.get_figwidth():.0f}" '
                f'src="data:image/png;base64,{data}"><figcaption>{caption}</figcaption></figure>'
            )

    def write(self) -> Path:
        links = (f'<a href="#s{i}">{escape(name)}</a>' for i, name in enumerate(self.sections))
        lines = [
            '<!doctype html><html lang="en"><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{self.heading}</title><style>{STYLE}</style><h1>{self.heading}</h1>",
            f"<nav>{' '.join(links)}</nav>",
            *self.parts,
        ]
        draft = self.folder / f".writing-{os.getpid()}"
        draft.write_text("\n".join(lines), encoding="utf-8", errors="replace")
        return draft.replace(self.folder / "index.html")
