"""The cost of kernels, of scoring, of the paper's grid, and of larger problems."""

import itertools
import json
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import tomllib
from measuring import BIN, METHODS, NEARFLOW, ROOT, SYSTEMS, Models, run, table


def kernels() -> None:
    flags = ["--benchmark_filter=kernel/avx", "--benchmark_format=json"]
    shares: dict[str, list[object]] = {}
    peaks = []
    for entry in run(BIN / "kernel_benchmarks", *flags).json()["benchmarks"]:
        name = " ".join(entry["name"].split("/")[1:3])
        shares.setdefault(name, []).append(f"{entry['of_peak']:.0%}")
        peaks.append(entry["peak_gflops"])
    heading = f"Share of a core's peak, which is up to {max(peaks):.0f} GFLOP/s"
    table(heading, ["Kernel", "d = 3", "d = 4", "d = 6"], ([k, *v] for k, v in shares.items()))


def threads(models: Models) -> None:
    def rows() -> Iterator[list[object]]:
        for method, system in itertools.product(METHODS, SYSTEMS):
            times = models.time(system, method, 2, "threads")
            yield [method, system, 1e3 * times["alone"], times["gain"], times["ceiling"]]

    head = ["Method", "System", "1 thread, ms", "Gain of 2 threads", "Gain of 2 cells at once"]
    table("Two threads on one cell", head, rows())


def grid(models: Models) -> None:
    job = tomllib.loads((ROOT / "jobs/paper.toml").read_text())

    def candidates(method: str) -> list[dict[str, int]]:
        searched = dict(sorted(job["methods"][method].items()))
        return [
            dict(zip(searched, values, strict=True))
            for values in itertools.product(*searched.values())
        ]

    def changes(choices: dict[str, int]) -> tuple[str, ...]:
        """Only these change the cost of a step."""
        if "lambda1" in choices:
            return (f"method.lambda1={min(choices['lambda1'], 1)}",)
        return (f"method.neighbors={choices['neighbors']}",) if choices else ()

    # Two at a time on a thread each, as a sweep on two cores runs them.
    pairs = list(itertools.product(SYSTEMS, METHODS))
    kinds = sorted({(*pair, changes(choices)) for pair in pairs for choices in candidates(pair[1])})
    with ThreadPoolExecutor(2) as pool:
        scored = pool.map(lambda pair: models.time(pair[0], pair[1], 1, "score"), pairs)
        stepped = pool.map(lambda kind: models.time(kind[0], kind[1], 1, "step", *kind[2]), kinds)
        scoring, steps = (
            dict(zip(pairs, scored, strict=True)),
            dict(zip(kinds, stepped, strict=True)),
        )
    rows = (
        [*pair, *(f"{s:.1f}" for s in (*times.values(), sum(times.values())))]
        for pair, times in scoring.items()
    )
    table("Core-seconds of scoring", ["System", "Method", *scoring[pairs[0]], "All"], rows)

    # Preparing a system is taken to last as long as scoring.
    seconds = {system: sum(scoring[system, "vanilla"].values()) for system in SYSTEMS}
    hours = dict.fromkeys([*METHODS, "scoring"], 0.0)
    for (system, method), times in scoring.items():
        # Each candidate is as likely to win, and so to be trained with the other seeds.
        runs = len(job["noise"]) * (1 + (len(job["seeds"]) - 1) / len(candidates(method)))
        for choices in candidates(method):
            step = steps[system, method, changes(choices)]
            training = (10000 if system == "lorenz96" else 5000) * (
                step["step"] + step["validation"] / 10
            )
            hours[method] += runs * training / 3600
            hours["scoring"] += runs * sum(times.values()) / 3600
            name = method + "".join(f"_{key}-{value}" for key, value in choices.items())
            for noise in job["noise"]:
                seconds[f"{system}_noise-{noise}_{name}_seed-0"] = training + sum(times.values())
    total = sum(hours.values())
    head = [*hours, "All", "Hours on two cores"]
    table("Core-hours of the paper's grid, projected", head, [[*hours.values(), total, total / 2]])
    with tempfile.NamedTemporaryFile("w", suffix=".json") as file:
        json.dump(seconds, file)
        file.flush()
        print(f"\nThe schedule on those times\n\n{run(BIN / 'simulate_schedule', file.name).text}")


def growth() -> None:
    small = [
        "train.steps=50",
        "evaluate.mmd_points=100",
        "evaluate.mmd_length=5",
        "evaluate.lyapunov_starts=4",
        "evaluate.lyapunov_length=10",
    ]

    def rows(folder: Path) -> Iterator[list[object]]:
        for dimension, trajectories in [(6, 50), (6, 500), (20, 50), (40, 50)]:
            changes = [
                *small,
                "systems=lorenz96",
                "methods.neighborhood.lambda=1",
                f"system.dimension={dimension}",
                f"data.trajectories={trajectories}",
            ]
            out = folder / f"{dimension}-{trajectories}"
            flags = [word for change in changes for word in ("--set", change)]
            outcome = run(
                NEARFLOW, "run", ROOT / "jobs/one-seed.toml", "--out", out, "--threads", 1, *flags
            )
            cells = run(NEARFLOW, "results", out, "--cells", "--format", "json").json()
            steps = (1e3 * cell["train_seconds"] / 50 for cell in cells)
            yield [
                dimension,
                1000 * trajectories,
                *steps,
                outcome.seconds,
                round(outcome.megabytes),
            ]

    with tempfile.TemporaryDirectory() as folder:
        head = ["d", "Points", *(f"{method}, ms" for method in METHODS), "Whole job, s", "Peak MB"]
        table("Lorenz96 on one thread, with 50 steps and short scoring", head, rows(Path(folder)))
