"""Draws the report of a results.h5, a fit.h5, a fits.h5 or an analysis.json, beside it."""

import argparse
import json
import sys
from contextlib import ExitStack
from fnmatch import fnmatchcase
from pathlib import Path

import h5py
import matplotlib

from . import analysis_page, fit_page, fits_page, sweep_page
from .archive import Archive
from .page import Page
from .style import LOOK

LATEST_VERSIONS = {"nearflow archive": 1, "nearflow fit": 2, "nearflow fits": 1}
MOST_DRAWN_UNASKED = 4


def refuse(cause: str) -> int:
    print(f"nearflow: {cause}", file=sys.stderr)
    return 2


def draw_analysis(source: Path, out: str) -> int:
    analysis = json.loads(source.read_text())
    if analysis.get("format") != "nearflow analysis" or analysis["format_version"] > 1:
        return refuse(f"{source} is no analysis of this release")
    # A fit's folder may have a report of its own.
    page = Page(Path(out or source.parent / "analysis"), f"nearflow: {analysis['source']}")
    analysis_page.fill(page, analysis)
    print(page.write())
    return 0


def draw(sources: list[Path], out: str, axes: list[str], patterns: list[str]) -> int:
    first = sources[0]
    if len(axes) not in (0, 2):
        return refuse("--axes takes two variables, such as x,y")
    if first.suffix == ".json" and len(sources) == 1:
        return draw_analysis(first, out)
    with ExitStack() as stack:
        files = [stack.enter_context(h5py.File(path, "r", locking=False)) for path in sources]
        for source, file in zip(sources, files, strict=True):
            kind = file.attrs.get("format", "")
            kind = kind.decode() if isinstance(kind, bytes) else kind
            if kind not in LATEST_VERSIONS:
                return refuse(f"{source} is neither a sweep's archive nor a fit")
            if file.attrs["format_version"] > LATEST_VERSIONS[kind]:
                return refuse(f"{source} is from a later release: upgrade nearflow")
            if kind != "nearflow archive" and (len(sources) > 1 or axes or patterns):
                return refuse(
                    f"{source} is a fit. Several folders, --axes and --systems are for sweeps"
                )
        folder = Path(out or first.parent / ("report" if len(files) == 1 else "report-joint"))
        heading = "nearflow: " + ", ".join(path.resolve().parent.name for path in sources)
        if kind == "nearflow archive":
            archive = Archive(*files)
            known = [archive.variables(system) for system in archive.systems]
            if axes and not any(set(axes) <= set(names) for names in known):
                return refuse(f"--axes: no system has both of the variables {' and '.join(axes)}")
            drawn = archive.systems * (len(archive.systems) <= MOST_DRAWN_UNASKED)
            if patterns:
                names = {cell["system"]: cell["base"] for cell in archive.cells}
                drawn = [
                    system
                    for system, base in names.items()
                    if any(fnmatchcase(name, own) for name in (system, base) for own in patterns)
                ]
                if not drawn:
                    return refuse(f"--systems: the sweep has results for {', '.join(names)}")
            sweep_page.fill(page := Page(folder, heading), archive, axes, drawn)
        else:
            (fit_page if kind == "nearflow fit" else fits_page).fill(
                page := Page(folder, heading), file
            )
    print(page.write())
    return 0


def main() -> int:
    parser = argparse.ArgumentParser()
    parser.add_argument("sources", nargs="+", type=Path)
    parser.add_argument("--out", default="")
    parser.add_argument("--axis", action="append", default=[])
    parser.add_argument("--system", action="append", default=[])
    options = parser.parse_args()
    matplotlib.rcParams.update(LOOK)
    try:
        return draw(options.sources, options.out, options.axis, options.system)
    except (OSError, json.JSONDecodeError) as error:
        return refuse(f"cannot report on {', '.join(map(str, options.sources))}: {error}")
