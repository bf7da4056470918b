"""A sweep's results.h5: its scores, and the arrays behind them."""

import json

import h5py
import numpy as np
from results import Cell, Results


def text(dataset: h5py.Dataset) -> str:
    return bytes(dataset[()]).decode()


class Archive(Results):
    def __init__(self, file: h5py.File) -> None:
        self.file = file
        self.configuration = json.loads(text(file["configuration"]))
        summary = json.loads(text(file["summary"]))
        super().__init__(
            [Cell(cell, row=row) for row, cell in enumerate(summary)],
            self.configuration["studies"],
            {
                name: float(system["mmd_baseline"][()])
                for name, system in file.get("systems", {}).items()
                if "mmd_times" in system
            },
        )

    def has(self, name: str, cell: Cell) -> bool:
        return name in self.file["shapes"] and self.file["shapes"][name][cell["row"]].all()

    def array(self, name: str, cell: Cell) -> np.ndarray:
        shape = self.file["shapes"][name][cell["row"]]
        return np.asarray(self.file["arrays"][name][(cell["row"], *map(slice, shape))], float)

    def truth(self, system: str, name: str) -> np.ndarray:
        return np.asarray(self.file["systems"][system][name][()], float)

    def variables(self, system: str) -> list[str]:
        return text(self.file["systems"][system]["variables"]).split("\n")

    def time_label(self, system: str) -> str:
        return "Lyapunov times" if self.truth(system, "chaotic") else "time scales"
