"""Lattices and fields whose laws are known, simulated without nearflow."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

Law = Callable[[np.ndarray], np.ndarray]
Terms = dict[tuple[str, str], float]


@dataclass
class Movie:
    clean: np.ndarray
    dt: float
    terms: Terms = field(default_factory=dict)  # By variable and term.
    dx: float | None = None
    axes: int = 1

    @property
    def flags(self) -> list[object]:
        shape = "x".join(map(str, self.clean.shape[1 : 1 + self.axes]))
        return ["--grid", shape, "--dt", self.dt, *(["--dx", self.dx] if self.dx else [])]

    def noisy(self, share: float, seed: int, seen: float = 1) -> np.ndarray:
        """With noise of a share of each component's spread, and only a share of the values."""
        random = np.random.default_rng([seed, 1])
        spread = self.clean.std(axis=tuple(range(1 + self.axes)))
        data = self.clean + share * spread * random.normal(size=self.clean.shape)
        return np.where(random.random(data.shape) < seen, data, np.nan)


def runge_kutta(law: Law, dt: float, steps: int) -> Law:
    def advance(u: np.ndarray) -> np.ndarray:
        h = dt / steps
        for _ in range(steps):
            a = law(u)
            b = law(u + h / 2 * a)
            c = law(u + h / 2 * b)
            u = u + h / 6 * (a + 2 * b + 2 * c + law(u + h * c))
        return u

    return advance


def orbit(advance: Law, u: np.ndarray, rows: int, skipped: int = 0) -> np.ndarray:
    return np.array([u := advance(u) for _ in range(skipped + rows)][skipped:])


def largest_exponent(advance: Law, u: np.ndarray, dt: float, rows: int) -> float:
    """From two nearby runs of each state in `u`, whose last axis is a ring."""
    away = np.random.default_rng(0).normal(size=u.shape)
    logs = []
    for _ in range(rows):
        away *= 1e-7 / np.linalg.norm(away, axis=-1, keepdims=True)
        u, other = advance(np.stack([u, u + away]))
        away = other - u
        logs.append(np.log(np.linalg.norm(away, axis=-1) / 1e-7))
    return float(np.mean(logs[rows // 10 :]) / dt)


def near(u: np.ndarray, shift: int) -> np.ndarray:
    return np.roll(u, -shift, -1)


def lorenz96_law(u: np.ndarray) -> np.ndarray:
    return (near(u, 1) - near(u, -2)) * near(u, -1) - u + 8


def saturating_law(u: np.ndarray) -> np.ndarray:
    """Lorenz96 with a wind that levels off, so that it is no polynomial."""
    return (near(u, 1) - near(u, -2)) * 5 * np.tanh(near(u, -1) / 5) - u + 10


def ring(law: Law, seed: int = 0, sites: int = 40, rows: int = 1000) -> Movie:
    start = 8 + np.random.default_rng(seed).normal(size=sites)
    return Movie(orbit(runge_kutta(law, 0.05, 5), start, rows, 300), 0.05)


def lorenz96(seed: int = 0, sites: int = 40, rows: int = 1000) -> Movie:
    movie = ring(lorenz96_law, seed, sites, rows)
    terms = {"1": 8, "u": -1, "u[-1]*u[1]": 1, "u[-2]*u[-1]": -1}
    movie.terms = {("u", term): value for term, value in terms.items()}
    return movie


def coupled_maps_law(u: np.ndarray) -> np.ndarray:
    own = 1 - 1.9 * u**2
    return 0.8 * own + 0.1 * (near(own, 1) + near(own, -1))


def coupled_maps(seed: int = 0, sites: int = 30, rows: int = 600) -> Movie:
    start = np.random.default_rng(seed).uniform(-0.5, 0.5, sites)
    terms = {"1": 1, "u^2": -1.52, "u[-1]^2": -0.19, "u[1]^2": -0.19}
    clean = orbit(coupled_maps_law, start, rows, 100)
    return Movie(clean, 1, {("u", term): value for term, value in terms.items()})


def advected(
    start: np.ndarray, length: float, linear: dict[int, float], dt: float, rows: int, skipped: int
) -> Movie:
    """u_t = -u u_x plus derivatives of some orders, by an integrating factor on twice the grid."""
    size, steps = 2 * len(start), 20
    k = 2j * np.pi / length * np.arange(size // 2 + 1)
    h = dt / steps
    half = np.exp(h / 2 * sum(weight * k**order for order, weight in linear.items()))

    def push(v: np.ndarray) -> np.ndarray:
        return -h * k / 2 * np.fft.rfft(np.fft.irfft(v) ** 2) * (np.arange(len(k)) < size / 3)

    def advance(v: np.ndarray) -> np.ndarray:
        for _ in range(steps):
            a = push(v)
            b = push(half * (v + a / 2))
            c = push(half * v + b / 2)
            d = push(half * (half * v + c))
            v = half * (half * (v + a / 6) + (b + c) / 3) + d / 6
        return v

    first = 2 * np.pad(np.fft.rfft(start), (0, len(start) // 2))
    clean = np.fft.irfft(orbit(advance, first, rows, skipped))[:, ::2]
    terms = {("u", "u_" + "x" * order): weight for order, weight in linear.items()}
    return Movie(clean, dt, terms | {("u", "u*u_x"): -1}, length / len(start))


def kuramoto_sivashinsky(
    seed: int = 0, length: float = 22, sites: int = 64, dt: float = 0.25, rows: int = 1000
) -> Movie:
    start = 0.1 * np.random.default_rng(seed).normal(size=sites)
    return advected(start - start.mean(), length, {2: -1, 4: -1}, dt, rows, int(150 / dt))


def burgers() -> Movie:
    x = np.linspace(-8, 8, 256, endpoint=False)
    return advected(np.exp(-((x + 2) ** 2)), 16, {2: 0.1}, 0.1, 100, 0)


def korteweg_de_vries() -> Movie:
    """Two solitons, of which the faster overtakes the other."""
    x = np.linspace(-30, 30, 256, endpoint=False)
    start = sum(3 * c / np.cosh(np.sqrt(c) / 2 * (x - at)) ** 2 for c, at in [(1, -15), (0.4, -5)])
    return advected(np.asarray(start), 60, {3: -1}, 0.1, 300, 0)


def patches(seed: int, sites: int, width: float) -> np.ndarray:
    """Two smooth random fields of unit spread, as the parts of a complex one."""
    k = 2 * np.pi * np.fft.fftfreq(sites)
    white = np.random.default_rng(seed).normal(size=(sites, sites, 2)) @ [1, 1j]
    z = np.fft.ifft2(np.fft.fft2(white) * np.exp(-(k[:, None] ** 2 + k**2) * width**2 / 2))
    return z / z.real.std()


def spirals(seed: int = 0, sites: int = 64, rows: int = 100) -> Movie:
    """The lambda-omega system from a random start, with exact derivatives."""
    dx, dt = 20 / 64, 0.1
    k = 2 * np.pi * np.fft.fftfreq(sites, dx)

    def law(z: np.ndarray) -> np.ndarray:
        spread = np.fft.ifft2(-(k[:, None] ** 2 + k**2) * np.fft.fft2(z))
        return 0.1 * spread + z - (1 + 1j) * abs(z) ** 2 * z

    z = orbit(runge_kutta(law, dt, 4), 0.5 * patches(seed, sites, 4), rows)
    terms = {("u", "u^3"): -1.0, ("u", "u*v^2"): -1, ("u", "u^2*v"): 1, ("u", "v^3"): 1}
    terms |= {("v", "v^3"): -1, ("v", "u^2*v"): -1, ("v", "u*v^2"): -1, ("v", "u^3"): -1}
    for name in "uv":
        terms |= {(name, name): 1, (name, f"{name}_xx"): 0.1, (name, f"{name}_yy"): 0.1}
    return Movie(np.stack([z.real, z.imag], -1), dt, terms, dx, 2)


def brusselator(seed: int = 0, sites: int = 64, rows: int = 100) -> Movie:
    """Oscillating and forming spots, with the five-point stencil that most simulations use."""

    def law(state: np.ndarray) -> np.ndarray:
        u, v = state[..., 0], state[..., 1]
        spread = sum(np.roll(state, by, axis) for by in (-1, 1) for axis in (0, 1)) - 4 * state
        return spread * [0.4, 1.6] + np.stack([1 - 4 * u + u * u * v, 3 * u - u * u * v], -1)

    z = patches(seed, sites, 3)
    start = np.stack([1 + 0.25 * z.real, 3 + 0.6 * z.imag], -1)
    terms = {("u", "1"): 1.0, ("u", "u"): -4, ("u", "u^2*v"): 1, ("v", "u"): 3, ("v", "u^2*v"): -1}
    for name, weight in (("u", 0.4), ("v", 1.6)):
        terms |= {(name, f"{name}_xx"): weight, (name, f"{name}_yy"): weight}
    return Movie(orbit(runge_kutta(law, 0.1, 8), start, rows), 0.1, terms, 1, 2)


def correlated_noise(seed: int, memory: float = 0.9, width: float = 2, drift: float = 0) -> Movie:
    """Normal noise that is smooth in space and in time, and drifts by some sites in a row."""
    k = 2 * np.pi * np.fft.rfftfreq(48)
    kicks = np.fft.rfft(np.random.default_rng(seed).normal(size=(700, 48)))
    kicks *= np.exp(-((k * width) ** 2) / 2)
    for _ in range(2):
        for row in range(1, len(kicks)):
            kicks[row] += memory * np.exp(-1j * k * drift) * kicks[row - 1]
    clean = np.fft.irfft(kicks[100:])
    return Movie(clean / clean.std(), 1)


def travelling_wave(waves: int = 3, speed: float = 0.13, steepness: float = 1.5) -> Movie:
    phase = 2 * np.pi * waves * np.arange(48) / 48 - speed * np.arange(600)[:, None]
    return Movie(np.exp(steepness * np.sin(phase + 0.3 * np.sin(phase))), 1)
