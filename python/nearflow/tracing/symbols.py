"""Numbers that remember how they were computed."""

import operator
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np
import sympy

MOST_BRANCHES = 64

UNARY: dict[str, Any] = {
    **{name: getattr(sympy, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: getattr(sympy, name) for name in ("exp", "log", "sqrt", "sign")},
    **{f"arc{name}": getattr(sympy, f"a{name}") for name in ("sin", "cos", "tan")},
    "log10": lambda x: sympy.log(x, 10),
    "log2": lambda x: sympy.log(x, 2),
    "log1p": lambda x: sympy.log(1 + x),
    "expm1": lambda x: sympy.exp(x) - 1,
    "fabs": abs,
}
BINARY: dict[str, Any] = {
    "maximum": sympy.Max,
    "minimum": sympy.Min,
    "heaviside": lambda x, _: sympy.Heaviside(x),
    "hypot": lambda x, y: sympy.sqrt(x**2 + y**2),
    "arctan2": sympy.atan2,
    "greater": lambda x, y: sympy.Heaviside(x - y),
    "less": lambda x, y: sympy.Heaviside(y - x),
}
BINARY |= {"greater_equal": BINARY["greater"], "less_equal": BINARY["less"]}


def formula(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        value = value.item()
    if isinstance(value, Traced):
        return value.formula
    number = float(value)
    return sympy.Integer(int(number)) if number.is_integer() else sympy.Float(number)


def lifted(function: Any) -> Callable[..., Any]:
    def call(*values: Any) -> Any:
        if any(np.ndim(value) > 0 for value in values):
            return np.frompyfunc(call, len(values), 1)(*map(as_objects, values)).view(Array)
        return Traced(function(*map(formula, values)))

    return call


def as_objects(value: Any) -> np.ndarray:
    return np.asarray(value).astype(object)


class TakesUfuncs:
    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if own := method == "__call__" and (UNARY | BINARY).get(ufunc.__name__):
            return lifted(own)(*inputs)
        # An array of floats cannot hold the result, so `a *= x` gives a new one.
        out = options.pop("out", (None,))[0]
        result = getattr(ufunc, method)(*map(as_objects, inputs), **options)
        if out is not None and out.dtype == object:
            out[...] = result
            return out
        return result.view(Array) if isinstance(result, np.ndarray) else result


class Array(TakesUfuncs, np.ndarray):
    pass


class Traced(TakesUfuncs):
    """A comparison is a step. An `if` on one is followed both ways, by `run`."""

    decisions: dict[Any, bool]

    def __init__(self, own: Any) -> None:
        self.formula = own

    def __float__(self) -> float:
        raise TypeError("a variable was made a plain number: use NumPy's functions, not math's")

    def __bool__(self) -> bool:
        if self.formula.is_number:
            return bool(self.formula)
        return Traced.decisions.setdefault(self.formula, True)

    def __getattr__(self, name: str) -> Any:
        # NumPy calls these for its own arrays of objects.
        if name not in UNARY | BINARY:
            raise AttributeError(name)
        return lambda *others: lifted((UNARY | BINARY)[name])(self, *others)


for name, own in {
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "truediv", "pow")},
    **{name: getattr(operator, name) for name in ("neg", "pos", "abs")},
    **{"gt": BINARY["greater"], "ge": BINARY["greater"], "and": operator.mul},
    **{"lt": BINARY["less"], "le": BINARY["less"], "or": lambda a, b: a + b - a * b},
}.items():
    setattr(Traced, f"__{name}__", lifted(own))
    setattr(Traced, f"__r{name}__", lifted(lambda a, b, own=own: own(b, a)))


def run(function: Callable[[], Any]) -> list[Any]:
    """The formulas of what `function` returns, over all of its branches."""
    zeros = np.zeros

    def blank(shape: Any, dtype: Any = float, **options: Any) -> np.ndarray:
        return (
            zeros(shape, object).view(Array) if dtype is float else zeros(shape, dtype, **options)
        )

    total: Any = 0
    open_paths: list[dict[Any, bool]] = [{}]
    for _ in range(MOST_BRANCHES):
        known = len(path := open_paths.pop())
        Traced.decisions = path
        with mock.patch.multiple(np, zeros=blank, empty=blank):
            values = function()
        taken = list(path.items())
        open_paths += [dict([*taken[:i], (taken[i][0], False)]) for i in range(known, len(taken))]
        weight = sympy.Mul(*(step if holds else 1 - step for step, holds in taken))
        sides = np.array([weight * formula(value) for value in values], object)
        total = total + sides
        if not open_paths:
            return list(total)
    raise TypeError(f"it has more than {MOST_BRANCHES} branches")
