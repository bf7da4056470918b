from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np

version: str

class Model:
    is_map: bool
    is_driven: bool
    @staticmethod
    def of_parts(arrays: Mapping[str, np.ndarray], texts: Mapping[str, str], /) -> Model: ...
    @staticmethod
    def load(reference: str, /) -> Model: ...
    def parts(self) -> dict[str, Any]: ...
    def save(self, path: str | PathLike[str], /) -> None: ...
    def field(self, states: np.ndarray, /) -> np.ndarray: ...
    def jacobian(self, states: np.ndarray, /) -> np.ndarray: ...
    def forecast(
        self, start: Sequence[float], steps: int, dt: float, seed: int | None, /
    ) -> np.ndarray: ...

_Sources = Sequence[tuple[str, bytes | None, list[str]]]

def fit(flags: list[str], sources: _Sources, show: Callable[[str, float], None], /) -> Any: ...
def save_fit(folder: str | PathLike[str], files: Mapping[str, bytes | None], /) -> None: ...
def forecast(
    folder: str,
    steps: int,
    leads: list[float],
    inputs: _Sources,
    after: _Sources,
    flags: list[str],
    /,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[str], bool, list[str], list[str]]: ...
def clean(
    folder: str, sources: _Sources, flags: list[str], /
) -> tuple[np.ndarray, dict[str, np.ndarray], list[str]]: ...
def states_of_best_model(folder: str, /) -> np.ndarray: ...
def draws_of_best_model(folder: str, /) -> list[dict[str, float]]: ...
def analyze(
    source: str, vary: str, section: str, orbits: int, covariant: bool, /
) -> tuple[str, dict[str, Any]]: ...
def score(
    model: Model | Callable[[np.ndarray], np.ndarray],
    jacobian: Callable[[np.ndarray], np.ndarray] | None,
    system: str,
    noise: float,
    overrides: list[str],
    quick: bool,
    tick: Callable[[], None],
    /,
) -> str: ...
def score_forecaster(
    forecast: Callable[[np.ndarray, list[int]], np.ndarray],
    history_rows: int,
    is_noisy: bool,
    system: str,
    noise: float,
    overrides: list[str],
    quick: bool,
    tick: Callable[[], None],
    /,
) -> str: ...
def dataset(system: str, noise: float, overrides: list[str], /) -> dict[str, Any]: ...
def simulate(
    system: str, overrides: list[str], noise: float, dt: float, rows: int, seed: int, /
) -> tuple[np.ndarray, list[str], float]: ...
def results(paths: list[str], cells: bool, /) -> str: ...
