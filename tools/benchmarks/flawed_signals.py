"""Recordings that are not chaotic, with the flaws of measured ones."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import known_signals as known
import numpy as np
from known_signals import Array, Maker, Random
from scipy.integrate import odeint
from scipy.signal import butter, lfilter


def wandering(rows: int, memory: float, random: Random) -> Array:
    """Red noise of unit size, which forgets in `memory` rows."""
    decay = math.exp(-1 / memory)
    kicks = random.normal(size=rows) * math.sqrt(1 - decay**2)
    return np.asarray(lfilter([1], [1, -decay], kicks, zi=[decay * random.normal()])[0])


def turns(rows: int, random: Random, period: float = 0) -> Array:
    """The phase of a cycle, in turns. Its pace jitters and drifts."""
    period = period or random.uniform(12, min(90, rows / 12))
    jitter = random.uniform(0.005, 0.06) * wandering(rows, period * random.uniform(0.3, 8), random)
    drift = random.uniform(-0.05, 0.05) * np.linspace(-1, 1, rows)
    return np.asarray(random.random() + np.cumsum(1 + jitter + drift) / period)


def shaped(shape: Callable[[Array], Array]) -> Maker:
    """A waveform over one turn, whose size wanders too."""

    def make(rows: int, random: Random) -> Array:
        size = 1 + random.uniform(0, 0.1) * wandering(rows, rows / 8, random)
        return np.asarray((size * shape(turns(rows, random) % 1).T).T)

    return make


def bump(phase: Array, centre: float, width: float) -> Array:
    return np.asarray(np.exp(-((((phase - centre + 0.5) % 1 - 0.5) / width) ** 2) / 2))


def with_jitter(field: object, start: list[float], period: float, columns: slice | int) -> Maker:
    """A limit cycle whose clock runs unevenly."""

    def make(rows: int, random: Random) -> Array:
        times = np.r_[0, period * (60 + turns(rows, random, random.uniform(25, 60)))]
        return np.asarray(odeint(field, start, times, rtol=1e-8, mxstep=10**6)[1:, columns])

    return make


def kicked(
    drift: Callable[[float, float], tuple[float, float]],
    kicks: Sequence[float],
    start: Sequence[float],
    dt: float,
) -> Maker:
    """A flow in the plane that noise drives. Half of the recordings show one variable alone."""

    def make(rows: int, random: Random) -> Array:
        (x, y), h, states = start, dt / 10, []
        sizes = math.sqrt(h) * random.uniform(0.6, 1.3) * np.array(kicks)
        for step, (a, b) in enumerate((sizes * random.normal(size=(10 * rows, 2))).tolist()):
            f, g = drift(x, y)
            p, q = drift(x + h * f + a, y + h * g + b)
            x, y = x + h * (f + p) / 2 + a, y + h * (g + q) / 2 + b
            if step % 10 == 0:
                states.append((x, y))
        return np.array(states)[:, : random.integers(1, 3)]

    return make


def gait(rows: int, random: Random) -> Array:
    phase, channels = 2 * np.pi * turns(rows, random), random.integers(3, 13)
    weights = random.normal(size=(8, channels)) / np.repeat([1, 2, 4, 8], 2)[:, None]
    waves = np.stack([f(k * phase) for k in range(1, 5) for f in (np.cos, np.sin)], axis=1)
    sway = np.stack([wandering(rows, 30, random) for _ in range(channels)], axis=1)
    return np.asarray(waves @ weights + 0.1 * sway)


def chirp(rows: int, random: Random) -> Array:
    pace = np.geomspace(1, random.choice([0.5, 1.5, 2.5]), rows) / random.uniform(30, 50)
    return np.asarray(np.sin(2 * np.pi * np.cumsum(pace)))


def on_a_trend(rows: int, random: Random) -> Array:
    trend = random.uniform(1, 8) * np.linspace(0, 1, rows) ** random.uniform(0.5, 2)
    return np.asarray(np.sin(2 * np.pi * turns(rows, random)) + trend)


def season(rows: int, random: Random) -> Array:
    phase = 2 * np.pi * np.arange(rows) / random.choice([12, 24, 52.18])
    return np.asarray(
        np.sin(phase) + 0.3 * np.sin(2 * phase + 1) + 0.2 * wandering(rows, 4, random)
    )


def ring_down(rows: int, random: Random) -> Array:
    decay = np.exp(-random.uniform(1, 4) * np.linspace(0, 1, rows))
    phase = 2 * np.pi * np.arange(rows) / random.uniform(10, 60)
    return np.asarray(decay * np.sin(phase) + 0.3 * decay**2 * np.sin(2.76 * phase))


def free_pendulum(rows: int, random: Random) -> Array:
    drag, rub = random.uniform(0.002, 0.02, 2)
    states = odeint(
        lambda u, _: [u[1], -math.sin(u[0]) - drag * u[1] - rub * u[1] * abs(u[1])],
        [random.uniform(1, 3), 0],
        np.linspace(0, random.uniform(70, 250), rows),
    )
    return np.asarray(states[:, : random.integers(1, 3)])


def share_price(rows: int, random: Random) -> Array:
    variance, returns = 1.0, []
    for draw in random.standard_t(5, rows) * math.sqrt(0.6):
        returns.append(math.sqrt(variance) * draw)
        variance = 0.03 + 0.1 * returns[-1] ** 2 + 0.87 * variance
    return np.asarray(np.exp(np.cumsum(0.012 * np.array(returns) + 3e-4)))


def step_response(rows: int, random: Random) -> Array:
    time = np.linspace(0, random.uniform(4, 12), rows)
    return np.asarray(
        1 / (1 + 30 * np.exp(-2 * time)) + time * np.exp(-time) * random.uniform(-1, 1)
    )


def shot_noise(rows: int, random: Random) -> Array:
    events = (random.random(rows) < 0.02) * random.uniform(0.5, 1.5, rows)
    return np.asarray(lfilter([1], np.poly([0.8, 0.6]), events))


def integrate_and_fire(rows: int, random: Random) -> Array:
    voltage, trace = 0.0, []
    for draw in random.normal(size=rows):
        voltage = 0 if voltage > 1 else voltage + 0.05 * (1.1 - voltage) + 0.015 * draw
        trace.append(voltage)
    return np.array(trace)


def flicker(rows: int, random: Random) -> Array:
    spectrum = np.fft.rfft(random.normal(size=2 * rows))
    return np.fft.irfft(spectrum / np.arange(1, rows + 2) ** random.uniform(0.5, 1.2))[:rows]


def two_cycles(rows: int, random: Random) -> Array:
    fast = np.sin(2 * np.pi * turns(rows, random, random.uniform(12, 20)))
    slow = np.sin(2 * np.pi * turns(rows, random, random.uniform(45, 80)))
    return np.asarray(fast * (1 + 0.3 * slow) + 0.7 * slow)


def narrow_band(rows: int, random: Random) -> Array:
    centre = random.uniform(0.05, 0.2)
    filtered = lfilter(
        *butter(2, [0.85 * centre, 1.15 * centre], "band"), random.normal(size=2 * rows)
    )
    return np.asarray(filtered[rows:])


def burster(u: Array, _: float) -> list[float]:
    x, y, z = u
    return [y + 3 * x**2 - x**3 - z + 2, 1 - 5 * x**2 - y, 0.006 * (4 * (x + 1.6) - z)]


def brusselator(u: Array, _: float) -> list[float]:
    return [1 + u[0] ** 2 * u[1] - 4.2 * u[0], 3.2 * u[0] - u[0] ** 2 * u[1]]


@dataclass(frozen=True)
class Kind:
    make: Maker
    is_cycle: bool = False


# The thresholds of `fit` are set on the first group, and judged on the second.
TUNING = {
    "pulses": Kind(shaped(lambda p: bump(p, 0.5, 0.05)), True),
    "sawtooth": Kind(shaped(lambda p: p - np.maximum(0, p - 0.9) * 10), True),
    "van der Pol": Kind(with_jitter(known.van_der_pol, [1, 1], 7.6, slice(2)), True),
    "Rössler, period 2": Kind(with_jitter(known.rossler(3.5), [1, 1, 1], 5.8, 0), True),
    "gait": Kind(gait, True),
    "chirp": Kind(chirp, True),
    "kicked van der Pol": Kind(
        kicked(lambda x, v: (v, 3 * (1 - x * x) * v - x), (0, 0.5), (2, 0), 0.15), True
    ),
    "season": Kind(season, True),
    "free pendulum": Kind(free_pendulum),
    "excitable cell": Kind(
        kicked(lambda v, w: (10 * (v - v**3 / 3 - w), v + 1.05), (0, 0.08), (-1, -0.7), 0.1)
    ),
    "two wells": Kind(kicked(lambda x, v: (v, x - x**3 - 0.3 * v), (0, 0.3), (1, 0), 0.25)),
    "narrow-band noise": Kind(narrow_band),
    "share price": Kind(share_price),
    "shot noise": Kind(shot_noise),
    "two cycles": Kind(two_cycles),
}
JUDGING = {
    "heartbeat": Kind(
        shaped(
            lambda p: bump(p, 0.3, 0.03) - 0.3 * bump(p, 0.38, 0.04) + 0.3 * bump(p, 0.65, 0.08)
        ),
        True,
    ),
    "square wave": Kind(shaped(lambda p: np.tanh(6 * np.sin(2 * np.pi * p) + 1.5)), True),
    "Brusselator": Kind(with_jitter(brusselator, [1, 1], 7.5, slice(2)), True),
    "bursting neuron": Kind(with_jitter(burster, [-1, -5, 2], 30, 0), True),
    "cycle on a trend": Kind(on_a_trend, True),
    "kicked Hopf cycle": Kind(
        kicked(
            lambda x, y: (x - 3 * y - x * (x * x + y * y), 3 * x + y - y * (x * x + y * y)),
            (0.15, 0.15),
            (1, 0),
            0.1,
        ),
        True,
    ),
    "integrate and fire": Kind(integrate_and_fire, True),
    "ring-down": Kind(ring_down),
    "kicked predators": Kind(
        kicked(
            lambda h, p: (1 - 0.05 * math.exp(h) - math.exp(p), math.exp(h) - 1),
            (0.08, 0.08),
            (0.5, 0),
            0.25,
        )
    ),
    "kicked stiff spring": Kind(
        kicked(lambda x, v: (v, -x - x**3 - 0.1 * v), (0, 0.5), (1, 0), 0.2)
    ),
    "kicked Ricker map": Kind(known.shaken(lambda x, e: x * np.exp(2.1 * (1 - x) + 0.12 * e))),
    "step response": Kind(step_response),
    "flicker noise": Kind(flicker),
    "bent red noise": Kind(lambda rows, random: np.exp(0.7 * wandering(rows, 10, random))),
}


def with_glitches(x: Array, random: Random) -> Array:
    x = x.copy()
    for row in random.integers(0, len(x) - 4, 2 + len(x) // 400):
        part = x[row : row + random.integers(1, 5)]
        part += random.uniform(0.3, 1.5) * random.normal(size=part.shape)
    return x


def with_drift(x: Array, random: Random) -> Array:
    time = np.linspace(-1, 1, len(x))[:, None]
    level = 0.2 * wandering(len(x), len(x) / 4, random)[:, None]
    return np.asarray(x * (1 + random.uniform(-0.15, 0.15) * time) + level)


FLAWS: dict[str, Callable[[Array, Random], Array]] = {
    "drift": with_drift,
    "filtering": lambda x, random: lfilter(*butter(2, random.uniform(0.2, 0.5)), x - x[0], axis=0),
    "glitches": with_glitches,
    "clipping": lambda x, random: np.minimum(x, np.quantile(x, random.uniform(0.9, 0.98), axis=0)),
    "quantisation": lambda x, random: np.round(x * 2 ** random.integers(2, 6)),
}


def recording(kind: Kind, random: Random) -> tuple[Array, list[str]]:
    """With 0.3 to 10% noise, and each flaw one time in three."""
    rows = int(np.exp(random.uniform(np.log(400), np.log(5000))))
    x = kind.make(rows, random).reshape(rows, -1)
    x = known.noisy((x - x.mean(0)) / x.std(0), np.exp(random.uniform(-5.8, -2.3)), random)
    flaws = [name for name in FLAWS if random.random() < 1 / 3]
    for name in flaws:
        x = FLAWS[name](x, random)
    return x, flaws
