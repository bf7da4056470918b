"""Draws the report of a results.h5, a fit.h5, a fits.h5 or an analysis.json, beside it."""

import json
import sys
from pathlib import Path

import analysis_page
import fit_page
import fits_page
import h5py
import sweep_page
from archive import Archive
from page import Page

LATEST_VERSIONS = {"nearflow archive": 1, "nearflow fit": 1, "nearflow fits": 1}


def refuse(cause: str) -> int:
    print(f"nearflow: {cause}", file=sys.stderr)
    return 2


def draw_analysis(source: Path) -> int:
    analysis = json.loads(source.read_text())
    if analysis.get("format") != "nearflow analysis" or analysis["format_version"] > 1:
        return refuse(f"{source} is no analysis of this release")
    # A fit's folder may have a report of its own.
    page = Page(source.parent / "analysis", f"nearflow: {analysis['source']}")
    analysis_page.fill(page, analysis)
    print(page.write())
    return 0


def main(source: Path) -> int:
    if source.suffix == ".json":
        return draw_analysis(source)
    with h5py.File(source, "r", locking=False) as file:
        kind = file.attrs.get("format", "")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        if kind not in LATEST_VERSIONS:
            return refuse(f"{source} is neither a sweep's archive nor a fit")
        if file.attrs["format_version"] > LATEST_VERSIONS[kind]:
            return refuse(f"{source} is from a later release: upgrade nearflow")
        page = Page(source.parent / "report", f"nearflow: {source.resolve().parent.name}")
        if kind == "nearflow fit":
            fit_page.fill(page, file)
        elif kind == "nearflow fits":
            fits_page.fill(page, file)
        else:
            sweep_page.fill(page, Archive(file))
    print(page.write())
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main(Path(sys.argv[1])))
    except (OSError, json.JSONDecodeError) as error:
        sys.exit(refuse(f"cannot report on {sys.argv[1]}: {error}"))
