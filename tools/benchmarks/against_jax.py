"""A training step in nearflow and in the paper's own stack, on the same weights and batch."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from measuring import METHODS, NEARFLOW, ROOT, SYSTEMS, Models, run, table

sys.path.append(str(ROOT / "tools"))
from jax_step import ADJOINTS, time_step  # noqa: E402


def rows(models: Models, export: Path) -> Iterator[list[object]]:
    for method in METHODS:
        # All adjoints are tried on the first system, and the fastest on the others.
        adjoints = list(ADJOINTS)
        for system in SYSTEMS:
            step = models.time(system, method, 2, export)["step"]
            theirs, best = min((time_step(export, name), name) for name in adjoints)
            adjoints = [best]
            yield [method, system, 1e3 * step, f"{1e3 * theirs:.0f}", best, theirs / step]


def steps(models: Models) -> None:
    head = ["Method", "System", "nearflow", "JAX", "Its adjoint", "Times as fast"]
    with tempfile.TemporaryDirectory() as folder:
        table("Milliseconds of a training step", head, rows(models, Path(folder) / "problem.h5"))


def ring() -> None:
    with tempfile.TemporaryDirectory() as folder:
        job, out, export = (Path(folder, name) for name in ("job.toml", "run", "problem.h5"))
        job.write_text('systems = ["lorenz96_ring"]\nnoise = [0.1]\n[methods.vanilla]\n')
        run(NEARFLOW, "run", job, "--out", out, "--backend", "cpu")
        models = Models(out)
        step = models.time("lorenz96_ring", "vanilla", 2, export)["step"]
        theirs, best = min((time_step(export, name), name) for name in ADJOINTS)
        alone = models.time("lorenz96_ring", "vanilla", 1, "sites")
    head = ["nearflow, ms", "JAX, ms", "Its adjoint", "Times as fast", "Of a core's peak"]
    row = [1e3 * step, 1e3 * theirs, best, theirs / step, f"{alone['of_peak']:.0%}"]
    table("A Vanilla step on the ring", head, [row])
    costs = ([sites, 1e6 * seconds] for sites, seconds in alone["seconds"].items())
    table("The cost of a site in a gradient", ["Sites", "Microseconds"], costs)


def rivals() -> None:
    def rows(models: Models, export: Path) -> Iterator[list[object]]:
        for system in systems:
            vanilla = models.time(system, "vanilla", 2, "step")["step"]
            for method, adjoints in (("weak", ["checkpoints"]), ("teacher_forcing", ADJOINTS)):
                step = models.time(system, method, 2, export)["step"]
                theirs = min(time_step(export, name) for name in adjoints)
                yield [method, system, 1e3 * step, step / vanilla, 1e3 * theirs, theirs / step]

    systems = ["lorenz63", "lorenz96"]
    with tempfile.TemporaryDirectory() as folder:
        job, out, export = (Path(folder, name) for name in ("job.toml", "run", "problem.h5"))
        job.write_text(
            f"systems = {systems}\nnoise = [0.1]\ntrain.steps = 500\n"
            "evaluate = { mmd_points = 20, mmd_length = 2, lyapunov_starts = 4 }\n"
            "methods = { vanilla = {}, weak = {}, teacher_forcing = {} }\n"
        )
        run(NEARFLOW, "run", job, "--out", out, "--backend", "cpu")
        head = ["Method", "System", "nearflow", "Of Vanilla's", "JAX", "Times as fast"]
        table("Milliseconds of a rival's step", head, rows(Models(out), export))
