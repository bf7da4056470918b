"""The part of a page of the manual that is drawn from reproduction.csv."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from report.page import Page
from report.style import Picture

BEGIN, END = "<!-- drawn from reproduction.csv -->", "<!-- end of the drawn part -->"


class MarkdownPage(Page):
    def __init__(self, path: Path) -> None:
        super().__init__(path.parent / "figures", "")
        self.path = path

    def section(self, name: str) -> None:
        self.say(f"## {name}")

    def say(self, text: str) -> None:
        self.parts.append(text)

    def table(
        self, head: Sequence[str], rows: Iterable[Sequence[object]], folded: str = ""
    ) -> None:
        lines = ["| " + " | ".join(map(str, row)) + " |" for row in (head, *rows)]
        if len(lines) > 1:
            self.say("\n".join([lines[0], "|" + " --- |" * len(head), *lines[1:]]))

    def pictures(self, pictures: Iterable[Picture]) -> None:
        for picture in pictures:
            picture.figure.savefig(self.folder / f"{picture.name}.png", dpi=110)
            self.say(f"![{picture.caption}]({self.folder.name}/{picture.name}.png)")

    def replace_drawn_part(self) -> None:
        before, rest = self.path.read_text().split(BEGIN)
        self.path.write_text(before + "\n\n".join([BEGIN, *self.parts, END]) + rest.split(END)[1])
