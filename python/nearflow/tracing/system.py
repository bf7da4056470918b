"""From a right-hand side to the text of a system's file."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np
import sympy
from sympy.printing.str import StrPrinter

from .symbols import Array, Traced, run

Function = Callable[[Any, Any, Mapping[str, Any]], Any]
TIME = sympy.Symbol("t", real=True)
BURN_IN = 100  # time scales
SPREAD = 1e-3  # of the starts, as a share of their size


class Printer(StrPrinter):
    def _print_Float(self, number: Any) -> str:
        return repr(float(number))

    _print_Pi = _print_Exp1 = _print_Float

    def _print_Function(self, call: Any) -> str:
        return f"{type(call).__name__.lower()}({self.stringify(call.args, ', ')})"

    def _print_Heaviside(self, call: Any) -> str:
        return f"heaviside({self._print(call.args[0])})"

    def _print_Max(self, call: Any) -> str:
        name = type(call).__name__.lower()
        return str(reduce(lambda a, b: f"{name}({a}, {b})", map(self._print, call.args)))

    _print_Min = _print_Max


def period_in(symbol: Any, sides: Sequence[Any]) -> float | None:
    """None unless it only appears in sines and cosines with a common period."""
    waves = {
        wave: wave.args[0].diff(symbol)
        for side in sides
        for wave in side.atoms(sympy.sin, sympy.cos)
        if wave.has(symbol)
    }
    rates = {wave: abs(float(rate)) for wave, rate in waves.items() if rate.is_number}
    if not rates or any(
        side.xreplace(dict.fromkeys(rates, sympy.Dummy())).has(symbol) for side in sides
    ):
        return None
    slowest = min(rates.values())
    ratios = {rate: Fraction(rate / slowest).limit_denominator(16) for rate in rates.values()}
    if any(abs(rate / slowest - ratio) > 1e-9 for rate, ratio in ratios.items()):
        return None
    return 2 * math.pi / slowest * math.lcm(*(ratio.denominator for ratio in ratios.values()))


def check(
    function: Function,
    sides: list[Any],
    states: list[Any],
    start: np.ndarray,
    values: Mapping[str, float],
) -> None:
    """A function may do something else for numbers than it did for symbols."""
    traced = sympy.lambdify([states, TIME], sides, "numpy")
    random = np.random.default_rng(0)
    for time in random.random(4):
        state = start * (1 + 0.1 * random.random(len(start))) + 1e-3 * time
        with np.errstate(all="ignore"):
            ours, theirs = traced(state, time), np.ravel(function(state, time, values))
        size = np.abs(np.nan_to_num(theirs)).max()
        if not np.allclose(ours, theirs, rtol=0, atol=1e-9 * size, equal_nan=True):
            raise ValueError("its equations do not give the numbers that it gives itself")


def system_text(
    function: Function,
    start: np.ndarray,
    timescale: float,
    variables: Sequence[str],
    parameters: Mapping[str, float],
) -> str:
    """`function` takes a state, the time and the parameters.

    A variable that grows at a constant rate becomes the time of a drive, and one in which the
    equations repeat after 2 pi becomes an angle.
    """
    if len({*variables, *parameters, "t"}) <= len(start) + len(parameters) or len(variables) != len(
        start
    ):
        raise ValueError("each variable and parameter needs a name of its own, which is not t")
    states = [sympy.Symbol(name, real=True) for name in variables]
    symbols = {name: sympy.Symbol(name, real=True) for name in parameters}
    known = {symbols[name]: value for name, value in parameters.items()}
    try:
        sides = run(
            lambda: function(
                np.array(list(map(Traced, states)), object).view(Array),
                Traced(TIME),
                {name: Traced(symbol) for name, symbol in symbols.items()},
            )
        )
    except (TypeError, IndexError) as error:
        raise ValueError(f"the function cannot be traced: {error}") from error
    if len(sides) != len(states):
        raise ValueError(f"the function gives {len(sides)} rates for {len(states)} variables")
    check(function, [side.subs(known) for side in sides], states, start, parameters)

    clocks = {
        state: side * TIME
        for state, side in zip(states, sides, strict=True)
        if side != 0 and not side.has(TIME, *states)
    }
    own = [i for i, state in enumerate(states) if state not in clocks]
    sides = [sides[i].xreplace(clocks) for i in own]
    numeric = [side.xreplace(known) if known else side for side in sides]
    numeric = list(map(sympy.sympify, numeric))
    sizes = np.abs(start[own])
    keys: dict[str, Any] = {
        "variables": [variables[i] for i in own],
        "equations": [Printer().doprint(side).replace("**", "^") for side in sides],
        "angles": [
            variables[i]
            for i in own
            if (period := period_in(states[i], numeric))
            and abs(math.remainder(2 * math.pi / period, 1)) < 1e-9
        ],
        "drive_period": period_in(TIME, numeric),
        "timescale": timescale,
        "burn_in": BURN_IN * timescale,
        "initial_mean": start[own].tolist(),
        "initial_std": (SPREAD * np.where(sizes > 0, sizes, sizes.max() or 1)).tolist(),
    }
    if keys["drive_period"] is None and any(side.has(TIME) for side in numeric):
        raise ValueError("it depends on the time, and has no period in it")
    used = [name for name in parameters if any(side.has(symbols[name]) for side in sides)]
    lines = [f"{key} = {json.dumps(value)}" for key, value in keys.items() if value]
    lines += ["", "[parameters]", *(f"{name} = {parameters[name]!r}" for name in used)]
    return "\n".join(lines) + "\n"
