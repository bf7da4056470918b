"""The scores of a sweep, as cells that can be picked and compared."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

METHOD_ORDER = ["vanilla", "dyslim", "neighborhood", "shadowing"]
TRIVIAL = {"standing_still": "standing still", "analogue": "most similar past"}


class Cell(dict[str, Any]):
    """The keys of `nearflow results --cells`."""

    @property
    def scored(self) -> bool:
        return self["status"] in ("done", "diverged")

    @property
    def has_sinkhorn(self) -> bool:
        return self.scored or self.get("stopped_at") is not None

    def number(self, key: str) -> float:
        return np.nan if self.get(key) is None else float(self[key])

    def trivial(self, rival: str) -> "Cell":
        """The scores of a rival that learns nothing, on this cell's data."""
        return Cell((self.get("baselines") or {}).get(rival, {}))

    @property
    def choices(self) -> str:
        return " ".join(f"{key}={value}" for key, value in self["hyperparameters"].items())


@dataclass(frozen=True)
class Estimate:
    """A score over seeds. It has no mean if one seed lacks the score."""

    values: tuple[float, ...]

    @property
    def mean(self) -> float:
        return float(np.mean(self.values)) if self.values else np.nan

    @property
    def spread(self) -> float:
        return float(np.std(self.values, ddof=1)) if len(self.values) > 1 else np.nan

    @property
    def known(self) -> bool:
        return bool(np.isfinite(self.mean))

    def __str__(self) -> str:
        if not self.known:
            return "–"
        return f"{self.mean:.3g}" + ("" if np.isnan(self.spread) else f" ± {self.spread:.2g}")


class Results:
    """`baselines` has the MMD² baseline of each system with equations. `papers` names the systems
    that the paper's claims are about, if not all are."""

    def __init__(
        self,
        cells: list[Cell],
        studies: list[dict[str, Any]],
        baselines: dict[str, float],
        papers: set[str] | None = None,
    ) -> None:
        self.papers = set(baselines) if papers is None else papers
        self.all_cells = cells
        self.studies = studies
        self.baselines = baselines
        self.cells = [cell for cell in cells if cell.scored]
        self.by_system: dict[str, list[Cell]] = {}
        for cell in self.cells:
            self.by_system.setdefault(cell["system"], []).append(cell)
        self.systems = list(self.by_system)
        self.methods = sorted(self.distinct("method", self.cells), key=method_rank)

    @staticmethod
    def distinct(key: str, cells: Iterable[Cell]) -> list[Any]:
        return list(dict.fromkeys(cell[key] for cell in cells))

    def pick(self, **wanted: Any) -> list[Cell]:
        cells = self.by_system.get(wanted["system"], []) if "system" in wanted else self.cells
        return [cell for cell in cells if all(cell[key] == wanted[key] for key in wanted)]

    def noises(self, system: str) -> list[float]:
        return sorted(self.distinct("noise", self.pick(system=system, selected=True)))

    def datasets(self) -> list[tuple[str, float]]:
        return [(system, noise) for system in self.systems for noise in self.noises(system)]

    def winners(self, system: str, noise: float) -> dict[str, list[Cell]]:
        """The selected cells of each method that has any."""
        found = {
            method: self.pick(system=system, noise=noise, method=method, selected=True)
            for method in self.methods
        }
        return {method: cells for method, cells in found.items() if cells}

    def estimate(self, key: str, system: str, noise: float, method: str) -> Estimate:
        cells = self.pick(system=system, noise=noise, method=method, selected=True)
        return Estimate(tuple(cell.number(key) for cell in cells))

    def trivial(self, key: str, system: str, noise: float) -> dict[str, float]:
        return trivial_scores(self.pick(system=system, noise=noise, selected=True), key)

    def searches(self) -> list[tuple[dict[str, Any], list[Cell]]]:
        """Each study that searches, with the scored cells of its first seed."""
        found = []
        for study in self.studies:
            where = {key: study[key] for key in ("system", "noise", "method")}
            own = self.pick(**where)
            if "source" in study:
                own = [c for c in self.all_cells if c["study"] is study and c.has_sinkhorn]
            if study["searched"] and (cells := [c for c in own if c["seed"] == study["seeds"][0]]):
                found.append((study, cells))
        return found

    def has_equations(self, system: str) -> bool:
        return system in self.baselines


def forecast_well(cells: list[Cell], kind: str = "") -> list[bool]:
    """As in a sweep: which candidates outlast standing still by half of what the best one does."""
    key = f"validation_vpt{kind}"
    leads = [
        np.fmax(0, cell.number(key) - np.fmax(0, cell.trivial("standing_still").number(key)))
        for cell in cells
    ]
    return [bool(2 * lead >= max(leads)) for lead in leads]


def trivial_scores(cells: list[Cell], key: str) -> dict[str, float]:
    """By each trivial rival's label, its mean on the data of the cells."""
    known = [cell for cell in cells if cell.get("baselines")]
    return {
        label: Estimate(tuple(cell.trivial(rival).number(key) for cell in known)).mean
        for rival, label in TRIVIAL.items()
    }


def method_rank(method: str) -> int:
    method = method.partition(" ")[0]
    return METHOD_ORDER.index(method) if method in METHOD_ORDER else len(METHOD_ORDER)
