"""`fit --grid` on lattices and fields whose laws are known."""

import io
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import grid_systems as systems
import h5py
import numpy as np
from grid_systems import Movie
from measuring import NEARFLOW, ROOT, run, table

sys.path.insert(0, str(ROOT / "build/python"))
import nearflow  # noqa: E402

DRAWS = 5
Found = dict[str, Any]


def fitted(
    movie: Movie, data: np.ndarray, *flags: object, more: Callable[[Path], Found] | None = None
) -> Found:
    """The summary, with the state error and the time on one thread."""
    with tempfile.TemporaryDirectory() as folder:
        file, out = Path(folder, "data.npy"), Path(folder, "fit")
        np.save(file, data)
        done = run(
            NEARFLOW, "fit", file, *movie.flags, "--out", out, "--json", "--threads", 1, *flags
        )
        with h5py.File(out / "fit.h5") as stored:
            cleaned = stored["rows/cleaned"][()].reshape(data.shape)
        own = {"seconds": done.core_seconds, "megabytes": done.megabytes}
        own["state_error"] = np.sqrt(np.mean((cleaned - movie.clean[: len(data)]) ** 2))
        return dict(done.json()) | own | (more(out) if more else {})


def worst_error(terms: systems.Terms, true: systems.Terms) -> float:
    """Of a coefficient. It is infinite unless the terms are exactly the true ones."""
    return (
        max(abs(terms[key] / true[key] - 1) for key in true)
        if terms.keys() == true.keys()
        else np.inf
    )


def span(values: Any, form: str = ".3g") -> str:
    own = np.array(list(values), float)
    low, high = (f"{value:{form}}" for value in (own.min(), own.max()))
    return "–" if np.isnan(own).all() else low if low == high else f"{low} to {high}"


def draws(seed: int, one: Callable[[int], Any]) -> list[Any]:
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(one, range(DRAWS * seed, DRAWS * (seed + 1))))


HEAD = [
    "Case",
    "Exact",
    "Worst coefficient",
    "State error",
    "λ₁",
    "Positive",
    "Dimension",
    "Verdicts",
    "Seconds",
]


def row(name: str, movie: Movie, fits: list[Found]) -> list[object]:
    errors = [
        worst_error(
            {(t["variable"], t["term"]): t["coefficient"] for t in own["terms"] or []}, movie.terms
        )
        for own in fits
        if movie.terms and own["source"] == "terms"
    ]
    exact = [error for error in errors if error < np.inf]
    verdicts = [own["verdict"] for own in fits]
    return [
        name,
        f"{len(exact)}/{len(fits)}" if errors else "–",
        f"{max(exact):.1%}" if exact else "–",
        span(own["state_error"] for own in fits),
        span([*own["lyapunov"], np.nan][0] for own in fits),
        span(np.greater(own["lyapunov"], own["lyapunov_error"]).sum() for own in fits),
        span(own["kaplan_yorke"] for own in fits),
        ", ".join(f"{verdicts.count(word)} {word}" for word in sorted(set(verdicts))),
        float(np.median([own["seconds"] for own in fits])),
    ]


def case(name: str, movie: Movie, seed: int, share: float, seen: float = 1) -> list[object]:
    return row(name, movie, draws(seed, lambda own: fitted(movie, movie.noisy(share, own, seen))))


def valid_times(out: Path, movie: Movie, share: float) -> Found:
    """Of forecasts from another noisy run, and of the true law's from the same cleaned state."""
    past, ahead = 100, 120
    other = systems.lorenz96(seed=1, rows=1400)
    noisy, file = other.noisy(share, 0), out / "new.npy"

    def read(*words: object) -> np.ndarray:
        return np.loadtxt(io.StringIO(run(NEARFLOW, *words).text), delimiter=",", skiprows=1)[:, 1:]

    times = []
    for end in range(past, len(noisy) - ahead, past):
        np.save(file, noisy[end - past : end])
        ours = read("predict", out, "--after", file, "--steps", ahead)[:, ::3]
        advance = systems.runge_kutta(systems.lorenz96_law, movie.dt, 5)
        true = systems.orbit(advance, read("clean", out, file)[-1], ahead)
        errors = np.sqrt(np.mean((np.stack([ours, true]) - other.clean[end : end + ahead]) ** 2, 2))
        times.append((np.maximum.accumulate(errors, 1) < 0.3 * other.clean.std()).sum(1))
    return {"valid": movie.dt * np.mean(times, 0)}


def lattices(seed: int) -> None:
    movie = systems.lorenz96()
    share = 1 / movie.clean.std()

    def field_error(out: Path) -> Found:
        true = systems.lorenz96_law(movie.clean)
        return {
            "field": np.linalg.norm(nearflow.load(out).field(movie.clean) - true)
            / np.linalg.norm(true)
        }

    terms = draws(
        seed,
        lambda own: fitted(
            movie, movie.noisy(share, own), more=lambda out: valid_times(out, movie, share)
        ),
    )
    networks = draws(
        seed,
        lambda own: fitted(movie, movie.noisy(share, own), "--models", "network", more=field_error),
    )
    other = systems.ring(systems.saturating_law)
    rows = [
        row("Lorenz96, noise 1", movie, terms),
        case("the same, half missing", movie, seed, share, 0.5),
        row("the same, by a network", movie, networks),
        case("a saturating wind, 15%", other, seed, 0.15),
        case("coupled maps, 5%", systems.coupled_maps(), seed, 0.05),
    ]
    table("Lattices", HEAD, rows)
    true = [
        systems.largest_exponent(systems.runge_kutta(law, 0.05, 3), own.clean[::20], 0.05, 4000)
        for law, own in ((systems.lorenz96_law, movie), (systems.saturating_law, other))
    ]
    print(f"\nThe true λ₁ is {true[0]:.3f}, and with a saturating wind {true[1]:.3f}.")
    print(f"The network's field error is {span(own['field'] for own in networks)}.")
    ratios = span(own["valid"][0] / own["valid"][1] for own in terms)
    print(f"Forecasts last {ratios} times as long as the true law's.")


def kuramoto_sivashinsky() -> dict[str, Movie]:
    return {
        f"Kuramoto–Sivashinsky, L = {length}, rows {dt} apart": systems.kuramoto_sivashinsky(
            0, length, sites, dt, rows
        )
        for length, sites, rows in ((22, 64, 1000), (100, 256, 400))
        for dt in (0.25, 0.5)
    }


def fields(seed: int) -> None:
    def rows() -> Iterator[list[object]]:
        for name, movie in kuramoto_sivashinsky().items():
            for share in (0.2, 0.5, 1):
                yield case(f"{name}, {share:.0%}", movie, seed, share)
        yield case("Burgers, 20%", systems.burgers(), seed, 0.2)
        yield case("Korteweg–de Vries, 20%", systems.korteweg_de_vries(), seed, 0.2)
        yield case("λ–ω reaction and diffusion, 64 × 64, 10%", systems.spirals(), seed, 0.1)

    table("Fields", HEAD, rows())


def weak_form(seed: int) -> None:
    """PySINDy gets the best of several thresholds and windows, by hindsight."""
    import pysindy

    warnings.filterwarnings("ignore", module="pysindy")
    names = {"x0_11": "u_xx", "x0_1111": "u_xxxx", "x0x0_1": "u*u_x"}

    def best_error(movie: Movie, data: np.ndarray) -> float:
        axes = ((movie.dx or 1) * np.arange(data.shape[1]), movie.dt * np.arange(len(data)))
        errors = []
        for width in (6, 10):
            np.random.seed(0)
            library = pysindy.WeakPDELibrary(
                function_library=pysindy.PolynomialLibrary(2, include_bias=False),
                derivative_order=4,
                spatiotemporal_grid=np.stack(np.meshgrid(*axes, indexing="ij"), -1),
                K=500,
                H_xt=[width, width],
                p=6,
            )
            model = pysindy.SINDy(feature_library=library).fit(data.T[..., None], t=axes[1])
            design, rates = (
                model.optimizer.Theta_,
                library.convert_u_dot_integral(data.T[..., None]),
            )
            for threshold in (0.03, 0.1, 0.2, 0.4, 0.6):
                weights = pysindy.STLSQ(threshold, alpha=1e-12).fit(design, rates).coef_[0]
                found = zip(model.get_feature_names(), weights, strict=True)
                errors.append(
                    worst_error({("u", names.get(k, k)): w for k, w in found if w}, movie.terms)
                )
        return min(errors)

    def rows() -> Iterator[list[object]]:
        for name, movie in kuramoto_sivashinsky().items():
            errors = np.array(
                [best_error(movie, movie.noisy(1, DRAWS * seed + k)) for k in range(DRAWS)]
            )
            exact = errors[errors < np.inf]
            yield [name, f"{len(exact)}/{DRAWS}", f"{exact.max():.1%}" if len(exact) else "–"]

    table("PySINDy's weak form at 100% noise", HEAD[:3], rows())


def without_chaos(seed: int) -> None:
    makers: dict[str, Callable[[int], Movie]] = {
        "smooth noise": systems.correlated_noise,
        "smoother noise that drifts": lambda own: systems.correlated_noise(own, 0.95, 3, 0.4),
        "rough noise": lambda own: systems.correlated_noise(own, 0.5, 1),
        "a travelling wave": lambda own: systems.travelling_wave(
            1 + own % 4, 0.07 + 0.03 * (own % 5)
        ),
    }

    def verdict(make: Callable[[int], Movie], own: int, *flags: object) -> str:
        return str(fitted(movie := make(own), movie.noisy(0.1, own), *flags)["verdict"])

    def rows() -> Iterator[list[object]]:
        for name, make in makers.items():
            for kind, flags in (("lattice", []), ("field", ["--dx", 1])):
                words = draws(seed, lambda own: verdict(make, own, *flags))  # noqa: B023
                yield [name, kind, *map(words.count, ("chaotic", "regular", "undetermined"))]

    table("Without chaos", ["Case", "As a", "Chaotic", "Regular", "Undetermined"], rows())


def seconds_of_estimation(movie: Movie, threads: int) -> float:
    """From the start of the search for terms to its result, as the lines of progress show them."""
    stages: dict[str, float] = {}
    with tempfile.TemporaryDirectory() as folder:
        np.save(file := Path(folder, "data.npy"), movie.noisy(0.275, 0))
        words = [
            NEARFLOW,
            "fit",
            file,
            *movie.flags,
            "--out",
            Path(folder, "fit"),
            "--threads",
            threads,
        ]
        with subprocess.Popen(
            list(map(str, words)), stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
        ) as process:
            for line in process.stderr or []:
                stages.setdefault("terms" if "of 4 terms" in line else "read", time.perf_counter())
    return stages["terms"] - stages["read"]


def speed() -> None:
    times = np.median(
        [[seconds_of_estimation(systems.lorenz96(), n) for n in (1, 2)] for _ in range(9)], 0
    )
    table(
        "Seconds to estimate Lorenz96",
        ["One thread", "Two", "Gain"],
        [[*times, times[0] / times[1]]],
    )

    def rows() -> Iterator[list[object]]:
        for sites, count in ((40, 1000), (400, 1000), (4000, 1000), (65536, 381)):
            movie = systems.lorenz96(sites=sites, rows=count)
            own = fitted(movie, movie.noisy(0.275, 0))
            yield [
                sites,
                count,
                own["seconds"],
                round(own["megabytes"]),
                own["state_error"],
                own["dimension_density"],
            ]

    head = ["Sites", "Rows", "Core-seconds", "Peak MB", "State error", "Dimension for each site"]
    table("A whole fit of Lorenz96", head, rows())
