"""Draws the report of a results.h5, a fit.h5 or a fits.h5, into report/ beside it."""

import sys
from pathlib import Path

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


def main(source: Path) -> int:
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
    except OSError as error:
        sys.exit(refuse(f"cannot report on {sys.argv[1]}: {error}"))
