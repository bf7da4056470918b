"""Experiments with known parameters: uneven, stiff, partly measured, counted or driven."""

import json
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy.integrate import odeint

Random = np.random.Generator
FUNCTIONS = {name: getattr(np, name) for name in ("exp", "sin", "cos", "sqrt", "log")}


def toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {toml(v)}" for k, v in value.items()) + "}"
    return json.dumps(value).replace("Infinity", "inf")


@dataclass
class Experiment:
    """`truth` has the parameters to be fitted, and `keys` the rest of the system's file."""

    equations: dict[str, str]
    truth: dict[str, Any]
    keys: dict[str, Any] = field(default_factory=dict)
    columns: dict[str, np.ndarray] = field(default_factory=dict)

    def evaluate(self, texts: Sequence[str]) -> Callable[..., Any]:
        code = compile(",".join(texts).replace("^", "**") + ",", "equations", "eval")

        def at(state: Any, time: Any, **others: Any) -> Any:
            values = dict(zip(self.equations, state, strict=False), t=time)
            return eval(code, FUNCTIONS | self.truth | values | others)

        return at

    def solve(
        self, start: Sequence[float], times: np.ndarray, inputs: Callable[..., Any] = lambda _: {}
    ) -> np.ndarray:
        rates = self.evaluate(list(self.equations.values()))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            limits = {"rtol": 1e-10, "atol": 1e-15, "mxstep": 50_000}
            return np.asarray(odeint(lambda u, t: rates(u, t, **inputs(t)), start, times, **limits))

    def save(self, folder: Path, first: dict[str, float]) -> list[Any]:
        """Gives the arguments of `nearflow fit`."""
        rows, header = np.transpose([*self.columns.values()]), ",".join(self.columns)
        np.savetxt(folder / "a.csv", rows, "%.10g", ",", header=header, comments="")
        keys = {"variables": [*self.equations], "equations": [*self.equations.values()]}
        lines = (
            f"{k} = {toml(v)}\n" for k, v in (keys | self.keys | {"parameters": first}).items()
        )
        (folder / "a.toml").write_text("".join(lines))
        return [folder / "a.csv", "--equations", folder / "a.toml"]

    def guess(self, random: Random, share: float) -> dict[str, float]:
        """Each parameter is off by that share, one way or the other."""
        signs = random.choice([-share, share], len(self.truth))
        pairs = zip(self.truth.items(), signs, strict=True)
        return {name: float(np.mean(value) * (1 + sign)) for (name, value), sign in pairs}


def with_noise(values: np.ndarray, share: float, random: Random) -> np.ndarray:
    return np.asarray(random.normal(values, share * values.std(0)))


def visits(random: Random) -> Experiment:
    """Four runs of van der Pol's oscillator, at random times."""
    own = Experiment({"x": "y", "y": "mu*(1 - b*x^2)*y - k*x"}, {"mu": 1, "b": 1, "k": 1})
    runs = []
    for run, start in enumerate([(0.1, 0), (3, 0), (-1, 3), (0, -0.5)]):
        times = random.uniform(0.2, 0.8, 150).cumsum()
        runs.append(np.c_[[run] * 150, times, with_noise(own.solve(start, times), 0.03, random)])
    own.columns = dict(zip(["run", "t", "x", "y"], np.vstack(runs).T, strict=True))
    return own


ROBERTSON = {"a": "k3*b*c - k1*a", "b": "k1*a - k2*b^2 - k3*b*c", "c": "k2*b^2"}


def kinetics(random: Random) -> Experiment:
    """Robertson's reactions over eight decades of time."""
    own, times = Experiment(ROBERTSON, {"k1": 0.04, "k2": 3e7, "k3": 1e4}), np.logspace(-4, 4, 60)
    rows = own.solve([1, 0, 0], np.r_[0, times])[1:] * random.normal(1, 0.01, (60, 3))
    own.columns = {"t": times, **dict(zip("abc", rows.T, strict=True))}
    return own


def doses(random: Random) -> Experiment:
    """Blood samples of twelve subjects, each with a dose and a rate of elimination of their own."""
    rates, times = np.linspace(0.1, 0.32, 12), np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 24])
    keys = {"inputs": ["dose"], "start": {"gut": "dose", "blood": 0}, "start_time": 0}
    sides = {"gut": "-ka*gut", "blood": "ka*gut - ke*blood"}
    own = Experiment(sides, {"ka": 1.5, "ke": rates}, keys | {"per_run": ["ke"]})
    subject, t = np.repeat(np.arange(12), 11), np.tile(times, 12)
    dose, ke = random.uniform(5, 15, 12)[subject], rates[subject]
    blood = dose * 1.5 / (1.5 - ke) * (np.exp(-ke * t) - np.exp(-1.5 * t))
    own.columns = {"subject": subject, "dose": dose, "t": t, "blood": random.normal(blood, 0.15)}
    return own


def reports(random: Random) -> Experiment:
    """Weekly counts of new cases, of a disease against which immunity wanes."""
    sides = {"S": "w*(1 - S - I) - beta*S*I", "I": "beta*S*I - gamma*I"}
    truth = {"beta": 0.4, "gamma": 0.2, "w": 1 / 150, "K": 3e5, "I0": 1e-4}
    weeks = 7.0 * np.arange(87)
    total = Experiment(sides | {"all": "K*beta*S*I"}, truth).solve([1 - 1e-4, 1e-4, 0], weeks)[:, 2]
    cases = {"value": "K*beta*S*I", "over": "total", "noise": "negative_binomial"}
    keys = {"start": {"S": "1 - I0", "I": "I0"}, "start_time": 0, "bounds": {"I0": [0, 1]}}
    counts = random.negative_binomial(10, 10 / (10 + np.diff(total)))
    return Experiment(
        sides, truth, keys | {"measured": {"cases": cases}}, {"t": weeks[1:], "cases": counts}
    )


def neuron(random: Random) -> Experiment:
    """Hodgkin and Huxley's axon under a known current. Only its voltage is seen."""
    sides = {
        "V": "I - gNa*m^3*h*(V - ENa) - gK*n^4*(V - EK) - gL*(V - EL)",
        "m": "(1 - m)*0.1*(V + vm)/(1 - exp(-(V + vm)/10)) - 4*m*exp(-(V + 65)/18)",
        "h": "(1 - h)*0.07*exp(-(V + 65)/20) - h/(1 + exp(-(V + vh)/10))",
        "n": "(1 - n)*0.01*(V + vn)/(1 - exp(-(V + vn)/10)) - 0.125*n*exp(-(V + 65)/80)",
    }
    truth = {"gNa": 120, "gK": 36, "gL": 0.3, "ENa": 50, "EK": -77, "EL": -54.4}
    keys = {"initial_mean": [-60, 0.1, 0.5, 0.4], "initial_std": [20, 0.2, 0.2, 0.2]}
    own = Experiment(sides, truth | {"vm": 40, "vh": 35, "vn": 55}, keys | {"inputs": ["I"]})
    paces, phases = 2 * np.pi / np.array([13, 23, 37, 59, 97, 171]), random.uniform(0, 7, 6)

    def current(time: Any) -> dict[str, Any]:
        return {"I": 4 + 2.2 * np.sin(np.multiply.outer(time, paces) + phases).sum(-1)}

    times = 0.1 * np.arange(2500)
    voltage = own.solve([-65, 0.053, 0.596, 0.318], times, current)[:, 0]
    own.columns = {"t": times, "V": random.normal(voltage, 1), **current(times)}
    return own


def fast_variable(random: Random) -> Experiment:
    """An oscillator, of which only a variable that follows it at a rate of 50 is seen."""
    sides = {"x": "y", "y": "mu*(1 - x^2)*y - k*x", "z": "50*(x - z)"}
    own, times = Experiment(sides, {"mu": 1, "k": 1}), 0.2 * np.arange(500)
    own.columns = {"t": times, "z": with_noise(own.solve([2, 0, 2], times)[:, 2], 0.03, random)}
    return own


EXPERIMENTS = [visits, kinetics, doses, reports, neuron, fast_variable]


def textbook(random: Random) -> dict[str, Experiment]:
    """With known starts and known noise, as any tool for least squares can pose them."""

    def posed(
        sides: dict[str, str],
        truth: dict[str, float],
        start: list[float],
        times: np.ndarray,
        seen: list[str],
        share: float = 0.05,
    ) -> Experiment:
        own = Experiment(sides, truth, columns={"t": times})
        clean = own.evaluate(seen)(own.solve(start, np.r_[0, times])[1:].T, times)
        measured = {}
        for index, (text, values) in enumerate(zip(seen, clean, strict=True)):
            measured[f"y{index}"] = {"value": text, "std": share * values.std()}
            own.columns[f"y{index}"] = with_noise(values, share, random)
        bounds = {name: [value / 10, value * 10] for name, value in truth.items()}
        own.keys = {"start": dict(zip(sides, start, strict=True)), "start_time": 0}
        own.keys |= {"bounds": bounds, "measured": measured}
        return own

    def until(end: float, count: int) -> np.ndarray:
        return np.linspace(0, end, count + 1)[1:]

    pinene = {"a": "-(k1 + k2)*a", "b": "k1*a", "c": "k2*a - (k3 + k4)*c + k5*e"}
    enzyme = {"s": "k2*c - k1*s*(0.1 - c)", "c": "k1*s*(0.1 - c) - (k2 + k3)*c", "p": "k3*c"}
    oregonator = {"x": "s*(y + x*(1 - q*x - y))", "y": "(z - y*(1 + x))/s", "z": "w*(x - z)"}
    goodwin = {"x": "k/(1 + z^10) - a*x", "y": "x - b*y", "z": "y - c*z"}
    return {
        "predator and prey": posed(
            {"x": "a*x - b*x*y", "y": "d*x*y - c*y"},
            {"a": 1, "b": 0.5, "c": 0.8, "d": 0.25},
            [6, 1],
            until(30, 60),
            ["x", "y"],
        ),
        "FitzHugh–Nagumo, voltage alone": posed(
            {"v": "c*(v - v^3/3 + w)", "w": "-(v - a + b*w)/c"},
            {"a": 0.2, "b": 0.2, "c": 3},
            [-1, 1],
            until(20, 200),
            ["v"],
        ),
        "an epidemic, the ill alone": posed(
            {"s": "-b*s*i", "e": "b*s*i - a*e", "i": "a*e - g*i"},
            {"a": 0.3, "b": 0.6, "g": 0.15},
            [0.999, 0, 0.001],
            until(120, 60),
            ["i"],
        ),
        "α-pinene": posed(
            pinene | {"d": "k3*c", "e": "k4*c - k5*e"},
            {"k1": 5.9e-5, "k2": 3e-5, "k3": 2e-5, "k4": 2.7e-4, "k5": 4e-5},
            [100, 0, 0, 0, 0],
            np.geomspace(1200, 36000, 16),
            list("abcde"),
        ),
        "Goodwin's clock, one variable": posed(
            goodwin, {"k": 1, "a": 0.1, "b": 0.12, "c": 0.15}, [0, 0.2, 2], until(120, 80), ["z"]
        ),
        "an enzyme, stiff, product alone": posed(
            enzyme,
            {"k1": 300, "k2": 150, "k3": 8},
            [2, 0, 0],
            np.geomspace(0.01, 8, 40),
            ["p"],
            0.01,
        ),
        "Robertson, stiff, two of three": posed(
            ROBERTSON,
            {"k1": 0.04, "k2": 3e7, "k3": 1e4},
            [1, 0, 0],
            np.logspace(-4, 4, 40),
            ["a", "b"],
        ),
        "the Oregonator, stiff, a logarithm": posed(
            oregonator,
            {"s": 77.27, "q": 8.375e-6, "w": 0.161},
            [1, 2, 3],
            until(360, 90),
            ["log(z)"],
        ),
    }
