"""The program's table of scores. NEARFLOW_PROGRAM names the program."""

import functools
import json
import os
import subprocess
from typing import NamedTuple


class Score(NamedTuple):
    heading: str
    headline: bool
    higher_is_better: bool
    needs_grid: bool
    is_compared: bool


@functools.cache
def scores() -> dict[str, Score]:
    table = subprocess.check_output([os.environ["NEARFLOW_PROGRAM"], "internal-scores"])
    return {name: Score(*rest) for name, *rest in json.loads(table)}


def heading(key: str) -> str:
    return scores()[key].heading


def headlines() -> list[str]:
    return [key for key, score in scores().items() if score.headline]


def compared() -> list[str]:
    return [key for key, score in scores().items() if score.is_compared]
