"""Small systems that are no polynomials, each with a few starts."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy.integrate import odeint

Array = np.ndarray
MATHEMATICS = {
    name: getattr(np, name) for name in ["sin", "cos", "tanh", "exp", "log", "sqrt", "abs"]
}
MATHEMATICS |= {"Abs": np.abs, "max": np.maximum}


def function_of(names: list[str], text: str, **others: Any) -> Callable[..., Any]:
    """Of an expression in nearflow's syntax or in SymPy's."""
    code = compile(text.replace("^", "**"), "equation", "eval")
    return lambda *values: eval(code, MATHEMATICS | others | dict(zip(names, values, strict=True)))


def solve(names: list[str], sides: list[str], start: Any, times: Array, **others: Any) -> Array:
    rates = [function_of(names, side, **others) for side in sides]
    return np.asarray(
        odeint(lambda u, _: [f(*u) for f in rates], start, times, rtol=1e-10, atol=1e-12)
    )


@dataclass
class System:
    names: list[str]
    sides: list[str]
    starts: list[list[float]]
    duration: float
    rows: int = 200

    def runs(self, **others: Any) -> list[Array]:
        """With the times in the first column."""
        times = np.linspace(0, self.duration, self.rows)
        return [
            np.c_[times, solve(self.names, self.sides, start, times, **others)]
            for start in self.starts
        ]


def with_noise(runs: list[Array], level: float, random: np.random.Generator) -> list[Array]:
    """As a share of each variable's standard deviation over all runs."""
    spreads = np.r_[0, np.concatenate(runs)[:, 1:].std(0)]
    return [run + level * spreads * random.normal(size=run.shape) for run in runs]


def saved(folder: Path | str, names: list[str], runs: list[Array]) -> list[Path]:
    paths = [Path(folder, f"run{number}.csv") for number in range(len(runs))]
    for path, run in zip(paths, runs, strict=True):
        np.savetxt(path, run, "%.10g", ",", header=",".join(["t", *names]), comments="")
    return paths


@dataclass
class Law(System):
    """`terms` has each variable's terms as `fit` writes them, with k for any inner constant."""

    terms: dict[tuple[str, str], float] = field(default_factory=dict)
    constants: list[float] = field(default_factory=list)

    def worst_miss(self, result: Any) -> float:
        """Among the coefficients and constants. It is infinite unless the form is the law's."""
        terms = {
            (own["variable"], re.sub(r"abs\((\w+)\)|k\d+", lambda m: m[1] or "k", own["form"])): own
            for own in result["terms"] or []
        }
        if terms.keys() != self.terms.keys() or len(result["inner_constants"]) != len(
            self.constants
        ):
            return np.inf
        found = [terms[place]["coefficient"] for place in self.terms]
        found += [own["value"] for own in result["inner_constants"].values()]
        return float(np.max(np.abs(np.array(found) / [*self.terms.values(), *self.constants] - 1)))


LAWS = {
    "Michaelis–Menten": Law(
        ["s"],
        ["0.6 - 1.5*s/(0.8 + s)"],
        [[0.02], [2], [4], [6]],
        10,
        terms={("s", "1"): 0.6, ("s", "s/(k+s)"): -1.5},
        constants=[0.8],
    ),
    "Hill switch": Law(
        ["x"],
        ["0.2 + 3*x^4/(1.5^4 + x^4) - x"],
        [[0.01], [0.9], [1.15], [1.3], [5]],
        8,
        terms={("x", "1"): 0.2, ("x", "x"): -1, ("x", "x^k/(k^k+x^k)"): 3},
        constants=[1.5, 4],
    ),
    "saturating predator": Law(
        ["x", "y"],
        ["x - 0.25*x^2 - 1.2*x*y/(1 + x)", "0.9*x*y/(1 + x) - 0.45*y"],
        [[3.5, 0.3], [0.5, 2], [1.2, 1.2]],
        40,
        terms={("x", "x"): 1, ("x", "x^2"): -0.25, ("x", "y*x/(k+x)"): -1.2}
        | {("y", "y"): -0.45, ("y", "y*x/(k+x)"): 0.9},
        constants=[1],
    ),
    "damped pendulum": Law(
        ["a", "v"],
        ["v", "-9.8*sin(a) - 0.3*v"],
        [[2.8, 0], [-1.5, 1], [0, 5]],
        10,
        terms={("a", "v"): 1, ("v", "v"): -0.3, ("v", "sin(a)"): -9.8},
    ),
}

# The strength with which the second phase of each pair drives the first.
LINKS = {(0, 1): 0.4, (1, 2): 0.3, (2, 0): 0.25, (3, 2): 0.35, (3, 4): 0.2, (4, 3): 0.3}
PHASES = System(
    [f"p{i}" for i in range(5)],
    [
        " + ".join(
            [str(pace), *(f"{k}*sin(p{j} - p{i})" for (to, j), k in LINKS.items() if to == i)]
        )
        for i, pace in enumerate([1.0, 1.9, 2.9, 4.1, 5.3])
    ],
    [[0, 1, 2, 3, 4]],
    100,
    1000,
)


def wrapped_phases(noise: float, random: np.random.Generator) -> Array:
    """`noise` is in radians."""
    run = PHASES.runs()[0]
    run[:, 1:] = random.normal(run[:, 1:], noise) % (2 * np.pi)
    return run


@dataclass
class PartlyKnown(System):
    """Equations that call a function f, of which only the `seen` variables are measured."""

    function: str = ""
    arguments: list[str] = field(default_factory=list)
    parameters: dict[str, float] = field(default_factory=dict)
    seen: list[str] = field(default_factory=list)

    def truth(self) -> Callable[..., Any]:
        return function_of(self.arguments, self.function)

    def measured(self, level: float, random: np.random.Generator) -> list[Array]:
        columns = [0, *(1 + self.names.index(name) for name in self.seen)]
        runs = self.runs(f=self.truth(), **self.parameters)
        return with_noise([run[:, columns] for run in runs], level, random)

    def saved(self, folder: Path | str) -> Path:
        """Its parameters are 20% off."""
        lines = [f"variables = {self.names}", f"equations = {self.sides}", "unknown = ['f']"]
        lines += ["[parameters]", *(f"{k} = {1.2 * value}" for k, value in self.parameters.items())]
        (path := Path(folder, "given.toml")).write_text("\n".join(lines))
        return path


PARTLY_KNOWN = {
    "friction of a pendulum": PartlyKnown(
        ["a", "v"],
        ["v", "-g*sin(a) - f(v)"],
        [[2.8, 0], [-2, 1], [0, 5]],
        12,
        400,
        "0.15*v + 0.4*tanh(2*v)",
        ["v"],
        {"g": 9.8},
        ["a", "v"],
    ),
    "appetite of a predator": PartlyKnown(
        ["x", "y"],
        ["x*(1 - x/K) - y*f(x)", "e*y*f(x) - m*y"],
        [[3.5, 0.3], [0.5, 2], [1.2, 1.2]],
        60,
        400,
        "1.1*(1 - exp(-0.9*x))",
        ["x"],
        {"K": 4, "e": 0.7, "m": 0.45},
        ["x", "y"],
    ),
    "a spring's force, from its position alone": PartlyKnown(
        ["x", "v"],
        ["v", "-c*v - f(x)"],
        [[2.5, 0], [-2, 1], [0, 3]],
        25,
        400,
        "x + 2*tanh(2*x) + 0.3*x^2/(1 + x^2)",
        ["x"],
        {"c": 0.2},
        ["x"],
    ),
    "a damping in two arguments": PartlyKnown(
        ["x", "v"],
        ["v", "-w*x + v*f(x, v)"],
        [[0.2, 0], [3, 0], [0, -3], [-2, 2]],
        25,
        400,
        "0.8*exp(-x^2) - 0.3 - 0.02*v^2",
        ["x", "v"],
        {"w": 1.5},
        ["x", "v"],
    ),
}


def rossler_family(values: list[float], rows: int, random: np.random.Generator) -> list[Array]:
    """A run of t, x, y, z and c for each value of c, with 3% noise."""
    times, runs = 0.1 * np.arange(-2000, rows), []
    for c in values:
        states = solve(
            list("xyz"), ["-y - z", "x + 0.2*y", "0.2 + z*(x - c)"], [1, 2, 2], times, c=c
        )
        runs.append(np.c_[times, states][2000:])
    noisy = with_noise(runs, 0.03, random)
    return [np.c_[run, np.full(rows, c)] for run, c in zip(noisy, values, strict=True)]
