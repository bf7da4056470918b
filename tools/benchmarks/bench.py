"""Prints nearflow's benchmarks as Markdown tables. Run nothing else meanwhile."""

import argparse
from collections.abc import Callable
from pathlib import Path

import assumptions
import beyond_polynomials
import cells
import equations
import experiments
import fields
import from_python
import given_equations
import many_variables
import noise_driven
import recordings
import scheduling
import scoring
import skeletons
from measuring import ROOT, Models

USUAL = ["steps", "threads", "kernels", "grid"]


def main() -> None:
    def steps() -> None:
        # JAX's threads are not started unless they are needed.
        import against_jax

        against_jax.steps(Models(options.models))

    def ring() -> None:
        import against_jax

        against_jax.ring()

    def rivals() -> None:
        import against_jax

        against_jax.rivals()

    def ode_bench() -> None:
        # So it is with PySINDy's.
        import odebench

        odebench.measure(options.systems, options.seed, options.drop)

    parts: dict[str, Callable[[], None]] = {
        "steps": steps,
        "ring": ring,
        "rivals": rivals,
        "threads": lambda: cells.threads(Models(options.models)),
        "kernels": cells.kernels,
        "grid": lambda: cells.grid(Models(options.models)),
        "scoring": lambda: scoring.beside(options.baseline),
        "python-fit": from_python.fit,
        "python-score": lambda: from_python.score(Models(options.models)),
        "growth": cells.growth,
        "sweep": scheduling.sweep,
        "host": scheduling.host,
        "fit-speed": recordings.growth,
        "fit-threads": lambda: recordings.threads(options.seed),
        "fit-noise-free": recordings.noise_free,
        "fit-accuracy": lambda: recordings.flows(options.seed, options.baseline),
        "fit-false-alarms": lambda: recordings.false_alarms(options.seed),
        "fit-short": lambda: recordings.short_series(options.seed),
        "fit-kinds": lambda: recordings.other_kinds(options.seed),
        "fit-bands": lambda: recordings.bands(options.seed, options.starts),
        "terms": lambda: equations.polynomial(options.seed, options.drop),
        "terms-errors": lambda: equations.coverage(options.seed),
        "terms-exponents": lambda: equations.exponents(options.seed),
        "terms-sweep": equations.sweep,
        "laws": lambda: beyond_polynomials.laws(options.seed),
        "functions": lambda: beyond_polynomials.functions(options.seed),
        "family": lambda: beyond_polynomials.family(options.seed),
        "odebench": ode_bench,
        "drift": lambda: noise_driven.drift(options.seed),
        "drift-peer": lambda: noise_driven.peer(options.seed),
        "flaws": lambda: assumptions.flaws(options.seed, options.baseline),
        "tipping": lambda: assumptions.tipping(options.seed),
        "sensors": lambda: experiments.sensors(options.seed),
        "silverbox": lambda: experiments.silverbox(options.recording),
        "tanks": lambda: experiments.tanks(options.recording),
        "lattices": lambda: fields.lattices(options.seed),
        "fields": lambda: fields.fields(options.seed),
        "fields-peer": lambda: fields.weak_form(options.seed),
        "fields-without-chaos": lambda: fields.without_chaos(options.seed),
        "fields-speed": fields.speed,
        "jacobians": lambda: many_variables.jacobians(options.seed),
        "links": lambda: many_variables.links(options.seed),
        "links-speed": lambda: many_variables.speed(options.seed),
        "directions": lambda: many_variables.directions(options.seed),
        "skeleton-errors": lambda: skeletons.errors(options.seed),
        "skeleton-speed": lambda: skeletons.speed(options.seed),
        "intervals": lambda: given_equations.intervals(options.seed),
        "least-squares": lambda: given_equations.peers(options.seed),
        "uneven-speed": lambda: equations.uneven_speed(options.seed),
        "parameters": lambda: equations.hidden(options.seed),
    }
    parser = argparse.ArgumentParser(prog="tools/bench", description=__doc__)
    parser.add_argument(
        "part", nargs="*", help=f"of {', '.join(parts)} (default: {' '.join(USUAL)})"
    )
    parser.add_argument(
        "--models",
        type=Path,
        default=ROOT / "runs/one-seed",
        help="a run folder of jobs/one-seed.toml; it is trained if it is not there",
    )
    parser.add_argument("--seed", type=int, default=1, help="of the recordings' noise")
    parser.add_argument(
        "--drop", type=float, default=0, help="the share of rows that terms and odebench lose"
    )
    parser.add_argument("--starts", type=int, default=100, help="forecasts of each system")
    parser.add_argument(
        "--baseline", type=Path, help="another build's program, to time fits or scoring beside"
    )
    parser.add_argument(
        "--recording", type=Path, default="SNLS80mV.csv", help="a rig's, which you bring"
    )
    parser.add_argument(
        "--systems", type=Path, default="odebench.json", help="ODEBench's, which you bring"
    )
    options = parser.parse_args()
    if unknown := set(options.part) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")
    for part in options.part or USUAL:
        parts[part]()


if __name__ == "__main__":
    main()
