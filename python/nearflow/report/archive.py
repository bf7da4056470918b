"""A sweep's results.h5: its scores, and the arrays behind them."""

import json
import os
from collections import defaultdict
from typing import Any

import h5py
import numpy as np

from .results import Cell, Results

PAPERS_SYSTEMS: dict[str, dict[str, float]] = {
    "lorenz63": {"parameters.sigma": 10, "parameters.rho": 28, "parameters.beta": 8 / 3},
    "chen": {f"parameters.{k}": v for k, v in dict(a=35, b=3, c=12, d=7, r=0.58).items()},
    "lorenz96": {"dimension": 6, "parameters.F": 10},
}


def text(dataset: h5py.Dataset) -> str:
    return bytes(dataset[()]).decode()


def is_the_papers(settings: dict[str, Any]) -> bool:
    """Whether it is one of the paper's systems, with the paper's parameters."""
    own = PAPERS_SYSTEMS.get(settings.get("system.builtin", ""))
    return own is not None and all(settings.get(f"system.{k}", v) == v for k, v in own.items())


def tell_apart(entries: list[dict[str, Any]], key: str, within: tuple[str, ...], by: str) -> None:
    """Adds `by` to each `key` that it would otherwise pool with another."""
    seen = defaultdict(set)
    for entry in entries:
        seen[tuple(entry[name] for name in (key, *within))].add(entry[by])
    mixed = {place[0] for place, kinds in seen.items() if len(kinds) > 1}
    for entry in entries:
        if entry[key] in mixed and entry[by]:
            entry[key] += f" {entry[by]}"


class Archive(Results):
    """Where several files have a system with other settings, or one method on the same data, the
    name gets that of the file's folder. A method without a selection gets its hyperparameters.
    A cell's `system` is its dataset here, and its `base` lacks its place on the axes."""

    def __init__(self, *files: h5py.File) -> None:
        self.configurations = [json.loads(text(file["configuration"])) for file in files]
        paths = [os.path.abspath(file.filename).removesuffix("/results.h5") for file in files]
        common = os.path.commonpath([os.path.dirname(path) for path in paths])
        self.paths = [file.filename for file in files]
        self.truths: dict[str, h5py.Group] = {}
        self.settings: dict[str, dict[str, Any]] = {}
        cells: list[Cell] = []
        studies: list[dict[str, Any]] = []
        papers = set()
        for file, plan, path in zip(files, self.configurations, paths, strict=True):
            source = f"({os.path.relpath(path, common)})"
            names = {}
            for name, settings in plan["systems"].items():
                others = (other["systems"].get(name, settings) for other in self.configurations)
                names[name] = name if all(own == settings for own in others) else f"{name} {source}"
                if name in file.get("systems", {}):
                    self.truths[names[name]] = file["systems"][name]
                self.settings[names[name]] = settings
                if is_the_papers(settings) and name not in plan.get("places", {}):
                    papers.add(names[name])
            own_studies = {}
            for study in plan["studies"]:
                place = study["system"], study["noise"], study["method"]
                own_studies[place] = {**study, "system": names[study["system"]], "source": source}
            studies += own_studies.values()
            for row, entry in enumerate(json.loads(text(file["summary"]))):
                study = own_studies[
                    entry.get("dataset", entry["system"]), entry["noise"], entry["method"]
                ]
                cell = Cell(entry, row=row, file=file, source=source, study=study)
                cell["base"], cell["system"] = entry["system"], study["system"]
                cell["form"] = cell.choices if study["settings"]["selection"] == "none" else ""
                cells.append(cell)
        tell_apart([*cells, *studies], "method", ("system", "noise"), "source")
        tell_apart([*cells], "method", ("system", "noise"), "form")
        baselines = {
            name: float(truth["mmd_baseline"][()])
            for name, truth in self.truths.items()
            if "mmd_times" in truth
        }
        super().__init__(cells, studies, baselines, papers)

    def has(self, name: str, cell: Cell) -> bool:
        shapes = cell["file"]["shapes"]
        return name in shapes and shapes[name][cell["row"]].all()

    def array(self, name: str, cell: Cell) -> np.ndarray:
        shape = cell["file"]["shapes"][name][cell["row"]]
        return np.asarray(cell["file"]["arrays"][name][(cell["row"], *map(slice, shape))], float)

    def truth(self, system: str, name: str) -> np.ndarray:
        return np.asarray(self.truths[system][name][()], float)

    def variables(self, system: str) -> list[str]:
        return text(self.truths[system]["variables"]).split("\n")

    def time_label(self, system: str) -> str:
        return "Lyapunov times" if self.truth(system, "chaotic") else "time scales"
