"""Adds runs' cells to docs/reproduction.csv, and redraws the manual's pages from that table.

The grid takes days on a small machine. Since the table alone gives the pages, its parts may come
from different run folders, and a search may be split among them.
"""

import argparse
import os
import subprocess
import sys
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
sys.path.insert(0, str(ROOT / "python/nearflow"))

import best_candidates  # noqa: E402
from grid import Grid  # noqa: E402
from markdown_page import MarkdownPage  # noqa: E402
from report import sweep_page  # noqa: E402
from report.claims import claims  # noqa: E402
from report.page import Page  # noqa: E402
from report.results import Results  # noqa: E402
from report.style import title  # noqa: E402


def progress(page: Page, grid: Grid) -> None:
    def entry(system: str, method: str) -> str:
        own = [s for s in grid.studies if (s["system"], s["method"]) == (system, method)]
        cells = [cell for study in own for cell in study.cells()]
        count = f"{len(cells)} of {sum(study.size for study in own)}"
        return f"{count}, {sum(c['seconds'] for c in cells) / 3600:.2f} h" if cells else count

    systems, methods = (
        list(dict.fromkeys(study[key] for study in grid.studies)) for key in ("system", "method")
    )
    hours = sum(cell["seconds"] for cell in grid.cells()) / 3600
    done, planned = len(grid.cells()), sum(study.size for study in grid.studies)
    page.section("What has run")
    page.say(
        f"{done} of {planned} cells, whose training and scoring took {hours:.1f} core-hours."
        + (" A search appears below once it has a winner." if done < planned else "")
    )
    page.table(
        ["system", *map(title, methods)],
        ([system, *(entry(system, method) for method in methods)] for system in systems),
    )
    machines = Counter((cell["hardware"], cell["variant"]) for cell in grid.cells())
    page.table(["processor", "instructions", "cells"], ([*own, n] for own, n in machines.items()))


def exceptions(page: Page, results: Results) -> None:
    page.section("The paper's claims")
    page.say("Each table lists the comparisons that fail, or lie within the spread over seeds.")
    for number, claim in enumerate(claims(results), 1):
        page.say(f"**Claim {number}.** {claim.words}: **{claim.verdict}**.")
        sweep_page.comparisons(page, [c for c in claim.comparisons if c.outcome != "holds"])


def redraw(grid: Grid, docs: Path) -> None:
    decided = [study for study in grid.studies if study.winner() is not None]
    cells = [cell for study in decided for cell in study.cells()]
    results = Results(cells, list(decided), {c["system"]: c["mmd_baseline"] for c in cells})
    page = MarkdownPage(docs / "reproduction.md")
    progress(page, grid)
    sweep_page.winners(page, results, results.systems)
    exceptions(page, results)
    sweep_page.shadowing(page, results)
    sweep_page.searches(page, results, results.systems)
    page.replace_drawn_part()

    page = MarkdownPage(docs / "shadowing.md")
    best_candidates.draw(page, results)
    page.replace_drawn_part()


def main() -> None:
    shipped = [ROOT / "jobs/paper.toml", ROOT / "jobs/shadowing.toml"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="*", type=Path, help="folders with cells of the jobs")
    parser.add_argument("--jobs", nargs="+", type=Path, default=shipped)
    parser.add_argument("--program", type=Path, default=ROOT / "build/bin/nearflow")
    parser.add_argument("--docs", type=Path, default=ROOT / "docs")
    options = parser.parse_args()
    os.environ["NEARFLOW_PROGRAM"] = str(options.program)

    table = options.docs / "reproduction.csv"
    grid = Grid(options.jobs)
    if table.exists():
        grid.read(table)
    for folder in options.runs:
        grid.add_run(folder, options.program)
    grid.write(table)
    # Drawn from the rounded numbers, so that anyone gets the same page from the table.
    grid.read(table)
    redraw(grid, options.docs)


if __name__ == "__main__":
    try:
        main()
    except subprocess.CalledProcessError as refusal:
        sys.exit(refusal.returncode)
