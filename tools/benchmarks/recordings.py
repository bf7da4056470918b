"""How often `fit` is right on recordings whose answer is known, and what that costs."""

import io
import os
import tempfile
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median
from typing import Any, TypeVar

import flawed_signals as flawed
import known_signals as known
import nolds
import numpy as np
import public_flows
from measuring import NEARFLOW, ROOT, run, table
from scipy.integrate import odeint

Item = TypeVar("Item")
Fit = dict[str, Any]
# nolds keeps a matrix of all distances, so it gets every fifth row.
NOLDS_STRIDE = 5


def side_by_side(work: Callable[[Item], Any], items: Iterable[Item]) -> Iterator[Any]:
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        yield from pool.map(work, items)


def fit(
    data: np.ndarray, *flags: object, program: Path = NEARFLOW, steps: int = 0, threads: int = 1
) -> Fit:
    """With `steps`, it has a forecast too."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/a.npy", data)
        flags += ("--out", folder, "--json", "--threads", threads)
        outcome = run(program, "fit", f"{folder}/a.npy", *flags)
        result = {**outcome.json(), "seconds": outcome.core_seconds, "megabytes": outcome.megabytes}
        result["wall_seconds"] = outcome.seconds
        if steps:
            text = run(program, "predict", folder, "--steps", steps).text
            result["forecast"] = np.loadtxt(io.StringIO(text), delimiter=",", skiprows=1)[:, 1:]
        return result


def in_words(result: Fit, truth: float) -> str:
    if result["verdict"] != "chaotic":
        return str(result["verdict"])
    value, error = result["lyapunov"][0] / truth, result["lyapunov_error"][0] / truth
    return f"{value:.2f} ± {error:.2f} ({result['source']})"


def by_nolds(values: np.ndarray, dt: float) -> list[float]:
    """Rosenstein's and Eckmann's methods, with one setting for all systems."""
    values, dt = values[::NOLDS_STRIDE], dt * NOLDS_STRIDE
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        rosenstein = nolds.lyap_r(values, lag=2, min_tsep=20, trajectory_len=60, tau=dt, fit="poly")
        return [float(rosenstein), float(nolds.lyap_e(values, min_tsep=20, tau=dt)[0])]


def flows(seed: int, baseline: Path | None) -> None:
    orbits = {name: public_flows.orbit(name, ROOT / "runs/flows") for name in public_flows.NAMES}
    cases = [(name, seen) for name in orbits for seen in (slice(None), 0)]

    def fit_case(case: tuple[str, Any], program: Path = NEARFLOW) -> Fit:
        orbit = orbits[case[0]]
        result = fit(orbit.noisy(0.05, seed)[:, case[1]], "--dt", orbit.dt, program=program)
        return {**result, "truth": orbit.exponent, "spectrum": orbit.spectrum}

    fits = list(side_by_side(fit_case, cases))
    ratios = [
        np.array(by_nolds(orbit.noisy(0.05, seed)[:, 0], orbit.dt)) / orbit.exponent
        for orbit in orbits.values()
    ]
    table(
        "The largest exponent over the true one",
        ["Flow", "True λ₁", "All variables", "The first alone", "lyap_r", "lyap_e"],
        (
            [
                name,
                orbit.exponent,
                *(in_words(own, orbit.exponent) for own in fits[2 * i : 2 * i + 2]),
            ]
            + [f"{ratio:.2f}" for ratio in ratios[i]]
            for i, (name, orbit) in enumerate(orbits.items())
        ),
    )
    halves = {
        name: [own for i, own in enumerate(fits) if i // 2 % 2 in parities]
        for name, parities in (("tuning", {0}), ("judging", {1}), ("both", {0, 1}))
    }
    tallies = {name: tally(part) for name, part in halves.items()}
    table(
        "The first flow, the third and so on are for tuning",
        ["", *tallies],
        ([row, *(own[row] for own in tallies.values())] for row in tallies["both"]),
    )
    print(f"\nnolds within 10%: {np.sum(np.abs(np.array(ratios) - 1) < 0.1, axis=0)}.")
    if baseline:
        before = list(side_by_side(lambda case: fit_case(case, baseline), cases))
        seconds = np.array([[own["seconds"] for own in all_] for all_ in (fits, before)]).T
        parts = {"all variables": seconds[::2], "one": seconds[1::2], "both": seconds}
        table(
            "Median core-seconds",
            ["From", "This build", "Baseline", "Median ratio"],
            (
                [name, *np.median(own, axis=0), np.median(own[:, 0] / own[:, 1])]
                for name, own in parts.items()
            ),
        )


def threads(seed: int) -> None:
    """On every fourth flow."""

    def seconds(name: str, seen: Any) -> list[object]:
        orbit = public_flows.orbit(name, ROOT / "runs/flows")
        data = orbit.noisy(0.05, seed)[:, seen]
        one, two = (fit(data, "--dt", orbit.dt, threads=n)["wall_seconds"] for n in (1, 2))
        return [name, "one" if seen == 0 else "all", one, two, one / two]

    table(
        "Seconds of a default fit",
        ["Flow", "Variables", "One thread", "Two", "Gain"],
        (seconds(name, seen) for name in public_flows.NAMES[::4] for seen in (slice(None), 0)),
    )


def noise_free() -> None:
    """Exact data leaves every library short, so only the budget ends the search."""

    def spring_pendulum(state: np.ndarray, _: float) -> list[float]:
        length, angle, speed, turning = state
        pull = length * turning**2 + np.cos(angle) - 4 * (length - 1)
        return [speed, turning, pull, -(np.sin(angle) + 2 * speed * turning) / length]

    swings = odeint(
        spring_pendulum, [1.3, 1.4, 0, 0], 0.15 * np.arange(512), rtol=1e-10, atol=1e-14
    )
    cases = {"a spring pendulum": (swings, 0.15)}
    for name in public_flows.NAMES:
        orbit = public_flows.orbit(name, ROOT / "runs/flows")
        cases[name] = orbit.states[:512], orbit.dt
    fits = side_by_side(lambda case: fit(case[0], "--dt", case[1]), cases.values())
    table(
        "512 rows without noise",
        ["System", "Best candidate", "Core-seconds"],
        ([name, own["source"], own["seconds"]] for name, own in zip(cases, fits, strict=True)),
    )


def lower_exponents_covered(result: Fit) -> list[bool]:
    """For each that is shown as determined, where the true ones are known."""
    spectrum = result["spectrum"].copy()
    # Jacobians held over a step mislead on a stiff flow, which shows in the largest exponent.
    if abs(spectrum[0] / result["truth"] - 1) > 0.1:
        return []
    spectrum[1 + np.argmin(np.abs(spectrum[1:]))] = 0
    shown = zip(result["lyapunov"], result["lyapunov_error"], spectrum, strict=False)
    covered = [abs(value - true) <= error for value, error, true in shown]
    return covered[1 : result["determined"]] + [False] * (result["determined"] - len(spectrum))


def tally(fits: list[Fit]) -> dict[str, str]:
    """Of fits from all variables and from one, by turns."""

    def count(flags: Iterable[bool]) -> str:
        listed = list(flags)
        return f"{sum(listed)} of {len(listed)}"

    def miss(own: Fit) -> float:
        return abs(own["lyapunov"][0] - own["truth"]) if own["verdict"] == "chaotic" else np.inf

    chaotic = [own for own in fits if own["verdict"] == "chaotic"]
    rows = {}
    for name, part in (("all variables", fits[::2]), ("one variable", fits[1::2])):
        rows[f"chaotic, from {name}"] = count(own["verdict"] == "chaotic" for own in part)
        rows[f"within 10%, from {name}"] = count(miss(own) < 0.1 * own["truth"] for own in part)
    seconds = [own["seconds"] for own in fits]
    return {
        **rows,
        "regular": count(own["verdict"] == "regular" for own in fits),
        "driven by noise": count(bool(own["noise_driven"]) for own in fits),
        "the error covers λ₁": count(miss(own) <= own["lyapunov_error"][0] for own in chaotic),
        "median error": f"{median(c['lyapunov_error'][0] / c['lyapunov'][0] for c in chaotic):.0%}",
        "it covers a lower exponent": count(
            covered for own in chaotic for covered in lower_exponents_covered(own)
        ),
        "median and most core-seconds": f"{median(seconds):.1f}, {max(seconds):.1f}",
    }


def false_alarms(seed: int) -> None:
    each = 8
    for half, kinds in (("tuning", flawed.TUNING), ("judging", flawed.JUDGING)):
        random = np.random.default_rng([seed, len(half)])
        names = [name for name in kinds for _ in range(each)]
        fits = list(side_by_side(fit, [flawed.recording(kinds[name], random)[0] for name in names]))
        verdicts = Counter((name, own["verdict"]) for name, own in zip(names, fits, strict=True))
        verdicts.update(
            (name, "driven by noise")
            for name, own in zip(names, fits, strict=True)
            if own["noise_driven"]
        )
        words = ["regular", "undetermined", "chaotic", "driven by noise"]
        table(
            f"Verdicts on the kinds for {half}",
            ["Kind", *words],
            ([name, *(verdicts[name, word] for word in words)] for name in kinds),
        )
        cycles = [name for name, kind in kinds.items() if kind.is_cycle]
        print(
            f"\nChaotic: {sum(verdicts[name, 'chaotic'] for name in kinds)} of {len(names)}.",
            f"Regular: {sum(verdicts[name, 'regular'] for name in cycles)}",
            f"of {each * len(cycles)} noisy cycles.",
            f"Core-seconds: {median(own['seconds'] for own in fits):.1f} in the median, and",
            "{:.0f} at most, for {}.".format(
                *max(zip((own["seconds"] for own in fits), names, strict=True))
            ),
        )


def short_series(seed: int) -> None:
    random = np.random.default_rng(seed)
    levels, models = (0.01, 0.1, 0.2, 0.3), {**known.CHAOTIC, **known.OTHERS}
    cases = [(name, level) for name in models for level in levels for _ in range(5)]
    series = [known.noisy(models[name](100, random), level, random) for name, level in cases]
    fits = list(side_by_side(fit, series))
    called = Counter(
        case for case, own in zip(cases, fits, strict=True) if own["verdict"] == "chaotic"
    )
    table(
        "Of five series of 100 points, those that are called chaotic",
        ["Model", *(f"{level:.0%} noise" for level in levels)],
        ([name, *(called[name, level] for level in levels)] for name in models),
    )
    found = sum(count for (name, _), count in called.items() if name in known.CHAOTIC)
    print(
        f"\nFound: {found} of {20 * len(known.CHAOTIC)}.",
        f"False alarms: {called.total() - found} of {20 * len(known.OTHERS)}.",
        f"Median seconds: {median(own['seconds'] for own in fits):.2f}.",
    )


def other_kinds(seed: int) -> None:
    random = np.random.default_rng(seed)

    def first_of(step: known.Step) -> tuple[np.ndarray, float, tuple[()]]:
        series = known.iterate(step, [0.1, 0.1], 3000, random)[:, 0]
        return known.noisy(series, 0.05, random), known.exponent_of_map(step, [0.1, 0.1]), ()

    duffing, exponent = known.duffing_with_exponent(20000, 0.1, random)
    driven = np.c_[known.noisy(duffing, 0.05, random), np.cos(0.12 * np.arange(20000))]
    x = known.flow(known.lorenz, [1, 2, 20], 0.01, 30000, random)[:, 0]
    cases: dict[str, tuple[np.ndarray, float, tuple[object, ...]]] = {
        "Hénon's x, 3,000 rows": first_of(known.henon()),
        "Ikeda's x, 3,000 rows": first_of(known.ikeda),
        "Mackey–Glass, delay 17": (
            known.noisy(known.mackey_glass(15000), 0.05, random),
            0.0052,
            (),
        ),
        "forced Duffing's x": (driven[:, 0], exponent, ("--dt", 0.1)),
        "forced Duffing, drive as an input": (driven, exponent, ("--dt", 0.1, "--inputs", 3)),
        "forced Duffing, drive as a variable": (driven, exponent, ("--dt", 0.1)),
    }
    for memory in (0.5, 0.9):
        noise = 0.03 * x.std() * known.autoregression([memory], len(x), random)
        cases[f"Lorenz63's x, 3% AR(1) noise of {memory}"] = (x + noise, 0.906, ("--dt", 0.01))
    fits = side_by_side(lambda case: fit(case[0], *case[2]), cases.values())
    table(
        "The largest exponent over the true one",
        ["Recording", "True λ₁", "Fitted"],
        (
            [name, case[1], in_words(own, case[1])]
            for (name, case), own in zip(cases.items(), fits, strict=True)
        ),
    )
    series = [known.noisy(make(5000, random), 0.05, random) for make in known.OTHERS.values()]
    verdicts = Counter(own["verdict"] for own in side_by_side(fit, series))
    print(f"\nCycles and noise, 5,000 rows each: {dict(verdicts)}.")


def bands(seed: int, starts: int) -> None:
    """Each start has a recording and a fit of its own, of 60 cycles."""
    random = np.random.default_rng(seed)

    def rows() -> Iterator[list[object]]:
        for name, field, dt, exponent in (
            ("Lorenz63", known.lorenz, 0.025, 0.906),
            ("Rössler", known.rossler(), 0.2, 0.0713),
        ):
            steps = round(3 / exponent / dt)
            orbit = known.flow(field, [1, 2, 2], dt, starts * (1800 + steps), random)
            truths = orbit.reshape(starts, -1, 3)
            series = known.noisy(orbit, 0.05, random).reshape(truths.shape)[:, :-steps]
            fits = list(side_by_side(lambda data, n=steps: fit(data, steps=n), series))  # type: ignore[misc]
            band = np.array([own["forecast"] for own in fits])
            held = (band[..., 1::3] <= truths[:, -steps:]) & (truths[:, -steps:] <= band[..., 2::3])
            thirds = (f"{part.mean():.0%}" for part in np.array_split(held, 3, axis=1))
            yield [
                name,
                dict(Counter(own["source"] for own in fits)),
                f"{held.mean():.1%}",
                *thirds,
            ]

    head = ["System", "Best models", "Held", "First Lyapunov time", "Second", "Third"]
    table(f"True values in the 90% band, from {starts} starts", head, rows())


def growth() -> None:
    """Long and wide recordings, of which no cheap model makes sense at once."""
    random = np.random.default_rng(0)
    lorenz = known.flow(known.lorenz, [1, 2, 20], 0.0076, 300000, random)
    short = lorenz[:30000]

    def ring(size: int) -> np.ndarray:
        def field(u: np.ndarray, _: float) -> np.ndarray:
            return np.asarray((np.roll(u, -1) - np.roll(u, 2)) * np.roll(u, 1) - u + 8)

        return known.flow(field, list(8 + random.normal(size=size)), 0.02, 30000, random)

    def mixed(signals: np.ndarray, count: int) -> np.ndarray:
        signals = (signals - signals.mean(0)) / signals.std(0)
        return np.tanh(signals @ random.normal(size=(signals.shape[1], count)) / 2)

    phase = 2 * np.pi * flawed.turns(30000, random, 110)
    strides = np.stack([wave(k * phase) for k in (1, 2, 3) for wave in (np.sin, np.cos)], axis=1)
    cases = {
        "Lorenz63": short,
        "Lorenz63, ten times as long": lorenz,
        "Lorenz63 through 8 sensors": mixed(short, 8),
        "Lorenz63 through 32 sensors": mixed(short, 32),
        "Lorenz96 with 10 variables": ring(10),
        "Lorenz96 with 40 variables": ring(40),
        "a noisy cycle in 24 columns": mixed(strides, 24),
        "5 random walks": np.cumsum(random.standard_t(4, size=(30000, 5)), axis=0),
    }
    fits = side_by_side(fit, [known.noisy(data, 0.05, random) for data in cases.values()])
    table(
        "Fits on one core",
        ["Recording", "Rows", "Verdict", "Seconds", "Peak MB"],
        (
            [name, len(data), own["verdict"], own["seconds"], round(own["megabytes"])]
            for (name, data), own in zip(cases.items(), fits, strict=True)
        ),
    )
