"""Simple laws seen through flawed experiments, and the same laws without a flaw."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import odeint
from scipy.signal import lfilter

Random = np.random.Generator
ROWS, FINE = 3000, 12
OF_FLOWS = ["delay", "lag", "exposure", "drift", "drive", "origin"]
UNDER_NOISE = ["correlation", "exposure", "memory", "drift", "drive", "origin"]


@dataclass
class Law:
    """Each equation is a dictionary of terms. The first term of the last may drift."""

    terms: list[dict[str, float]]
    start: Sequence[float]
    dt: float
    diffusion: float = 0

    @property
    def names(self) -> str:
        return "xyzw"[: len(self.terms)]

    def flaws(self) -> list[str]:
        kinds = UNDER_NOISE if self.diffusion else OF_FLOWS
        return [kind for kind in kinds if len(self.terms) > 1 or kind != "correlation"]

    def rates(self) -> Any:
        """A function of the state, of a factor on the term that drifts, and of a force."""
        sides = [" + ".join(f"{c}*{term}" for term, c in own.items()) for own in self.terms]
        text = "force + " + ", ".join([*sides[:-1], f"factor*{sides[-1]}"]).replace("^", "**")
        return eval(f"lambda {', '.join(self.names)}, factor=1, force=0: np.array([{text}])")


def lorenz(sigma: float, rho: float, own: float, beta: float) -> list[dict[str, float]]:
    return [{"x": -sigma, "y": sigma}, {"x": rho, "y": own, "x*z": -1}, {"z": -beta, "x*y": 1}]


TUNING = {
    "Lorenz63": Law(lorenz(10, 28, -1, 8 / 3), [-5.7, -8.1, 19.9], 0.02),
    "Rössler": Law(
        [{"y": -1, "z": -1}, {"x": 1, "y": 0.2}, {"z": -5.7, "1": 0.2, "x*z": 1}], [5, -4, 0], 0.1
    ),
    "van der Pol": Law([{"y": 1}, {"x": -1, "y": 1.5, "x^2*y": -1.5}], [0.1, 0], 0.1),
    "Halvorsen": Law(
        [
            {"x": -1.4, "y": -4, "z": -4, "y^2": -1},
            {"y": -1.4, "z": -4, "x": -4, "z^2": -1},
            {"z": -1.4, "x": -4, "y": -4, "x^2": -1},
        ],
        [-5, 0, 0],
        0.025,
    ),
    "Burke–Shaw": Law(
        [{"x": -10, "y": -10}, {"y": -1, "x*z": -10}, {"1": 13, "x*y": 10}], [0.6, 0, 0], 0.012
    ),
    "two wells": Law([{"x": 1, "x^3": -1}], [1], 0.15, 0.6),
    "a pair of wells": Law([{"x": 1, "x^3": -1}, {"y": 1, "y^3": -1}], [1, -1], 0.15, 0.6),
    "a driven relaxation": Law([{"x": -1}, {"y": -1, "x": 1}], [0, 0], 0.15, 0.5),
}
JUDGING = {
    "Chen": Law(lorenz(35, -7, 28, 3), [-7, -8, 21], 0.008),
    "Genesio–Tesi": Law(
        [{"y": 1}, {"z": 1}, {"z": -0.46, "x": -1, "y": -1.1, "x^2": 1}], [0.3, -0.2, 0.1], 0.1
    ),
    "Brusselator": Law(
        [{"1": 1, "x": -3.6, "x^2*y": 1}, {"x": 2.6, "x^2*y": -1}], [1.05, 2.6], 0.08
    ),
    "Hadley": Law(
        [
            {"y^2": -1, "z^2": -1, "x": -0.25, "1": 2},
            {"x*y": 1, "x*z": -4, "y": -1, "1": 1},
            {"z": -1, "x*y": 4, "x*z": 1},
        ],
        [1, 0.5, 0.5],
        0.03,
    ),
    "a food cycle": Law([{"x": 1, "x*y": -0.5}, {"y": -0.8, "x*y": 0.25}], [7, 1], 0.12),
    "a quartic well": Law([{"x^3": -1}], [0], 0.15, 0.7),
    "a Hopf cycle": Law(
        [{"x": 1, "y": -2, "x^3": -1, "x*y^2": -1}, {"x": 2, "y": 1, "x^2*y": -1, "y^3": -1}],
        [1, 0],
        0.1,
        0.4,
    ),
    "three relaxations": Law([{"x": -1}, {"y": -0.5}, {"z": -1.5, "y": 1}], [0, 0, 0], 0.15, 0.5),
}


@dataclass
class Recording:
    law: Law
    flaws: list[str]
    rows: np.ndarray  # With the time first.
    states: np.ndarray
    rates: np.ndarray
    origin: np.ndarray


def in_time(law: Law, end: float, drift: float = 0, drive: float = 0, rate: float = 0) -> Any:
    rates = law.rates()
    return lambda state, t: rates(*state, 1 + drift * t / end, drive * np.cos(rate * t + 1))


def path(law: Law, flaws: list[str], times: np.ndarray, random: Random, **sizes: float) -> Any:
    field, step, d = in_time(law, times[-1], **sizes), times[1], len(law.terms)

    if not law.diffusion:
        return odeint(field, law.start, times, rtol=1e-9, atol=1e-11)
    shared = random.uniform(0.5, 0.85) * ("correlation" in flaws)
    noise = np.sqrt(1 - shared) * random.normal(size=(len(times), d))
    noise += np.sqrt(shared) * random.normal(size=(len(times), 1))
    if "memory" in flaws:
        kept = np.exp(-1 / (FINE * random.uniform(1, 2)))
        noise = lfilter([1 - kept], [1, -kept], noise, axis=0)
    states = [np.array(law.start, float)]
    for time, push in zip(times[:-1], law.diffusion * np.sqrt(step) * noise, strict=False):
        slope = field(states[-1], time)
        ahead = field(states[-1] + step * slope + push, time + step)
        states.append(states[-1] + step / 2 * (slope + ahead) + push)
    return np.array(states)


def record(law: Law, flaws: list[str], random: Random) -> Recording:
    """3,000 rows with 3% noise. Each flaw has a size that an experimenter might overlook."""
    times, d = law.dt / FINE * np.arange(FINE * (ROWS + 10)), len(law.terms)
    sizes = {"rate": random.uniform(0.03, 0.12) / law.dt}
    if "drift" in flaws:
        sizes["drift"] = random.uniform(1, 1.5) if law.diffusion else random.uniform(0.02, 0.06)
    if "drive" in flaws:
        plain = [law.start] if law.diffusion else path(law, [], times[::FINE], random)
        speed = law.diffusion or 0.05 * law.rates()(*np.transpose(plain))[0].std()
        sizes["drive"] = random.uniform(0.6, 1) * speed
    states = path(law, flaws, times, random, **sizes)
    shown = states.copy()
    if "lag" in flaws:
        kept, c = np.exp(-1 / (FINE * random.uniform(0.5, 1.5))), random.integers(d)
        shown[:, c] = lfilter([(1 - kept) / 2] * 2, [1, -kept], shown[:, c] - shown[0, c])
        shown[:, c] += states[0, c]
    if "exposure" in flaws:
        shown = lfilter(np.r_[0.5, np.ones(FINE - 1), 0.5] / FINE, 1, shown, axis=0)
    at = FINE * np.arange(8, ROWS + 8)
    late = FINE * np.arange(d) // d * ("delay" in flaws)
    rows = np.transpose([shown[at + late[c], c] for c in range(d)])
    origin = ("origin" in flaws) * rows.std(0) * 10 ** random.uniform(1.5, 4, d)
    rows = random.normal(rows + origin, 0.03 * rows.std(0))
    rates = in_time(law, times[-1], **sizes)(states[at].T, times[at])
    return Recording(law, flaws, np.c_[times[at], rows], states[at], rates, origin)


def named_flaws(result: Any) -> set[str]:
    terms = " ".join(own["form"] for own in result["terms"] or [])
    found = {kind for own in (result.get("instrument") or {}).values() for kind in own}
    keys = {"drift": "drifting", "correlation": "diffusion_correlation", "memory": "noise_memory"}
    found |= {kind for kind, key in keys.items() if result.get(key)}
    return found | ({"drive"} if "*t)" in terms or "*(t" in terms else set())


def has_true_terms(own: Recording, result: Any) -> bool:
    """Apart from those in the time. Around other origins the terms have other names, so there they
    must be at most one more for each origin, and must give the true rates."""
    law, names = own.law, own.law.names
    everything = result["terms"] or []
    terms = [one for one in everything if "t" not in one["form"].replace("sqrt", "")]
    if "origin" not in own.flaws:
        true = {(name, term) for name, one in zip(names, law.terms, strict=True) for term in one}
        return {(one["variable"], one["term"]) for one in terms} == true
    if not 0 < len(terms) <= len(names) + sum(map(len, law.terms)):
        return False
    values = dict(zip(names, (own.states + own.origin).T, strict=True)) | vars(np)
    values["t"] = own.rows[:, 0]
    found, true_rates = np.zeros(own.states.T.shape), own.rates
    for one in everything:
        if one["variable"] not in list(names):
            return False
        term = eval(one["term"].replace("^", "**"), values)
        found[names.index(one["variable"])] += one["coefficient"] * term
    misses = np.sqrt(((found - true_rates) ** 2).mean(1)) / true_rates.std(1)
    return bool(misses.max() < (0.35 if law.diffusion else 0.1))
