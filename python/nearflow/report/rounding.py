"""Numbers as text."""

import math


def with_error(value: float | None, error: float | None) -> str:
    """The error to two digits, and the value to the same place."""
    if value is None or not error or not math.isfinite(value + error):
        return "–" if value is None else f"{value:.3g}"
    places = 1 - math.floor(math.log10(error))
    value, error = round(value, places) + 0.0, round(error, places)
    return f"{value:.{max(0, places)}f} ± {error:.{max(0, places)}f}"


def number(value: float | None) -> str:
    return "–" if value is None else f"{value:.3g}"
