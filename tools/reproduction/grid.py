"""The cells that some jobs ask for, gathered from any number of run folders."""

import csv
import json
import math
import subprocess
import sys
from datetime import datetime
from itertools import pairwise, product
from pathlib import Path
from typing import Any

import h5py
import tomllib
from report.archive import Archive
from report.results import Cell, forecast_well
from report.scores import scores

ORIGIN = ["commit", "variant", "hardware"]
LABELS = ["system", "noise", "method", "hyperparameters", "seed", "selected", "status", *ORIGIN]


def numbers() -> list[str]:
    names = [name for name, score in scores().items() if not score.needs_grid]
    names += ["train_seconds", "seconds"]
    names.insert(names.index("mmd_plateau") + 1, "mmd_baseline")
    return names


class Study(dict[str, Any]):
    """One method on one dataset, with the keys that an archive gives it, and its cells so far."""

    def __init__(self, **keys: Any) -> None:
        super().__init__(keys)
        self.candidates = list(product(*self["searched"].values()))
        self.found: dict[tuple[int, int], Cell] = {}  # by the places of seed and candidate

    @property
    def size(self) -> int:
        return len(self.candidates) + len(self["seeds"]) - 1

    def offer(self, cell: Cell) -> None:
        if any(cell[key] != self[key] for key in ("system", "noise", "method")):
            return
        choice = tuple(cell["hyperparameters"][key] for key in self["searched"])
        if choice in self.candidates and cell["seed"] in self["seeds"]:
            self.found[self["seeds"].index(cell["seed"]), self.candidates.index(choice)] = cell

    def winner(self) -> int | None:
        """As in a sweep, there is none until every candidate has its score."""
        if len(self.candidates) == 1:
            return 0
        if any((0, place) not in self.found for place in range(len(self.candidates))):
            return None
        tried = [self.found[0, place] for place in range(len(self.candidates))]
        scores = [
            cell.number("sinkhorn") if cell["status"] == "done" and able else math.nan
            for cell, able in zip(tried, forecast_well(tried), strict=True)
        ]
        return min(range(len(scores)), key=lambda place: (math.isnan(scores[place]), scores[place]))

    def cells(self) -> list[Cell]:
        winner = self.winner()
        return [
            Cell(cell, selected=candidate == winner)
            for (seed, candidate), cell in sorted(self.found.items())
            if seed == 0 or candidate == winner
        ]


def seconds_in(log: Path) -> float:
    """Of training and scoring, over all attempts that ended in order."""
    lines = [line.split("Z ", 1) for line in log.read_text().splitlines()]
    events = [
        (datetime.fromisoformat(time), text.startswith("claim"))
        for time, text in lines
        if text.startswith(("claim", "stopped", "finished"))
    ]
    return sum(
        (end - start).total_seconds()
        for (start, began), (end, began_again) in pairwise(events)
        if began and not began_again
    )


class Grid:
    def __init__(self, jobs: list[Path]) -> None:
        self.jobs = jobs
        self.studies = [
            Study(
                job=path,
                system=system,
                noise=noise,
                method=method,
                seeds=job["seeds"],
                searched={key: value for key, value in keys.items() if isinstance(value, list)},
                settings={"selection": "clean"},
            )
            for path in jobs
            for job in [tomllib.loads(path.read_text())]
            for system, noise in product(job["systems"], job["noise"])
            for method, keys in job["methods"].items()
        ]

    def cells(self) -> list[Cell]:
        return [cell for study in self.studies for cell in study.cells()]

    def offer(self, cell: Cell) -> None:
        for study in self.studies:
            study.offer(cell)

    def require_same_settings(self, folder: Path, archive: Archive, program: Path) -> None:
        """A folder may hold a part of a search. A dry run names any other key that differs."""
        for job, system in dict.fromkeys((own["job"], own["system"]) for own in self.studies):
            searched = {
                (own["method"], key)
                for own in self.studies
                if own["job"] == job
                for key in own["searched"]
            }
            changes = {
                f"methods.{method}.{key}": ran["searched"].get(f"method.{key}")
                or ran["settings"][f"method.{key}"]
                for ran, (method, key) in product(archive.studies, searched)
                if (ran["system"], ran["method"]) == (system, method)
            }
            command: list[str | Path] = [program, "run", job, "--out", folder, "--dry-run"]
            for key, value in {"systems": [system], **changes}.items():
                command += ["--set", f"{key}={json.dumps(value)}"]
            said = subprocess.run(command, capture_output=True, text=True)
            if said.returncode != 0 or "scored again" in said.stderr:
                print(said.stderr, end="", file=sys.stderr)
                sys.exit(2)

    def add_run(self, folder: Path, program: Path) -> None:
        subprocess.run([program, "archive", folder], check=True)
        with h5py.File(folder / "results.h5", "r") as file:
            archive = Archive(file)
        self.require_same_settings(folder, archive, program)
        for cell in archive.cells:
            origin = {
                key: "+".join(dict.fromkeys(entry[key] for entry in cell["provenance"]))
                for key in ORIGIN
            }
            self.offer(
                Cell(
                    cell,
                    **origin,
                    mmd_baseline=archive.baselines.get(cell["system"]),
                    seconds=seconds_in(folder / "cells" / cell["id"] / "log.txt"),
                )
            )

    def read(self, table: Path) -> None:
        with table.open(newline="") as file:
            for row in csv.DictReader(file):
                choices = (choice.split("=") for choice in row["hyperparameters"].split())
                self.offer(
                    Cell(
                        {
                            **row,
                            **{key: float(row[key]) if row.get(key) else None for key in numbers()},
                        },
                        noise=float(row["noise"]),
                        seed=int(row["seed"]),
                        hyperparameters={key: json.loads(value) for key, value in choices},
                        lyapunov=[float(value) for value in row["lyapunov"].split()],
                        reason=None,
                    )
                )

    def write(self, table: Path) -> None:
        def rounded(value: float | None) -> str:
            return "" if value is None else f"{value:.5g}"

        draft = table.with_suffix(".draft")
        with draft.open("w", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow([*LABELS, *numbers(), "lyapunov"])
            for cell in self.cells():
                labels = Cell(cell, hyperparameters=cell.choices, selected=int(cell["selected"]))
                writer.writerow(
                    [labels[key] for key in LABELS]
                    + [rounded(cell.get(key)) for key in numbers()]
                    + [" ".join(rounded(value) or "nan" for value in cell["lyapunov"] or [])]
                )
        draft.replace(table)
