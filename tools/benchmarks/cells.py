"""The cost of kernels, of scoring, of the paper's grid, and of larger problems."""

import itertools
import json
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path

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


def grid(models: Models) -> None:
    job = tomllib.loads((ROOT / "jobs/paper.toml").read_text())
    scoring = {pair: models.time(*pair, 1, "score") for pair in itertools.product(SYSTEMS, METHODS)}
    parts = list(scoring[SYSTEMS[0], METHODS[0]])
    rows = (
        [*pair, *(f"{s:.1f}" for s in (*times.values(), sum(times.values())))]
        for pair, times in scoring.items()
    )
    table("Core-seconds of scoring", ["System", "Method", *parts, "All"], rows)

    # Each system is prepared once, in about the time of scoring.
    seconds = {system: sum(scoring[system, "vanilla"].values()) for system in SYSTEMS}
    hours = dict.fromkeys([*METHODS, "scoring"], 0.0)
    for (system, method), times in scoring.items():
        steps = 10000 if system == "lorenz96" else 5000
        keys = sorted(job["methods"][method])
        candidates = list(itertools.product(*(job["methods"][method][key] for key in keys)))
        measured: dict[tuple[str, ...], float] = {}
        for values in candidates:
            # Only these change the cost of a step.
            changes = tuple(
                f"method.{key}={min(value, 1) if key == 'lambda1' else value}"
                for key, value in zip(keys, values, strict=True)
                if key in ("lambda1", "neighbors")
            )
            if changes not in measured:
                step = models.time(system, method, 1, "step", *changes)
                measured[changes] = steps * (step["step"] + step["validation"] / 10)
            share = len(job["noise"]) * (1 + (len(job["seeds"]) - 1) / len(candidates)) / 3600
            hours[method] += share * measured[changes]
            hours["scoring"] += share * sum(times.values())
            choices = "".join(f"_{key}-{value}" for key, value in zip(keys, values, strict=True))
            for noise in job["noise"]:
                cell = f"{system}_noise-{noise}_{method}{choices}_seed-0"
                seconds[cell] = measured[changes] + sum(times.values())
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
