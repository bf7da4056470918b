"""SciPy's least squares, and pyPESTO's Fides on AMICI, from the starts in a pickled experiment."""

import contextlib
import json
import logging
import os
import pickle
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from measured_systems import FUNCTIONS, Experiment
from scipy.integrate import odeint
from scipy.optimize import least_squares

Search = Callable[[np.ndarray], float]
TOLERANCE = 1e-7


def data_of(own: Experiment) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The times, the values, and the noise of each column."""
    measured = own.keys["measured"]
    values = np.transpose([own.columns[name] for name in measured])
    return own.columns["t"], values, np.array([column["std"] for column in measured.values()])


def bounds_of(own: Experiment) -> np.ndarray:
    return np.log10([own.keys["bounds"][name] for name in own.truth]).T


def by_scipy(own: Experiment) -> Search:
    times, values, noise = data_of(own)

    def function(texts: list[str]) -> Any:
        lines = f"def f(_u, t, {','.join(own.truth)}):\n {','.join(own.equations)}, = _u\n"
        exec(lines + " return " + ",".join(texts).replace("^", "**") + ",", scope := {**FUNCTIONS})
        return scope["f"]

    rates = function([*own.equations.values()])
    seen = function([column["value"] for column in own.keys["measured"].values()])
    start, limits = (
        [*own.keys["start"].values()],
        {"rtol": TOLERANCE, "atol": 1e-12, "mxstep": 5000},
    )

    def residuals(logs: np.ndarray) -> np.ndarray:
        states = odeint(rates, start, np.r_[0, times], tuple(10**logs), **limits)[1:]
        scaled = (np.transpose(seen(states.T, times, *10**logs)) - values) / noise
        return np.asarray(np.nan_to_num(scaled, nan=1e6).clip(-1e6, 1e6).ravel())

    constant = len(times) * np.log(2 * np.pi * noise**2).sum() / 2
    # Its default differences would be finer than the solver's error.
    options = {"bounds": bounds_of(own), "diff_step": 1e-4, "ftol": 1e-6}
    return lambda first: float(-least_squares(residuals, first, **options).cost - constant)


def as_sbml(own: Experiment) -> str:
    import libsbml

    document = libsbml.SBMLDocument(3, 2)
    model = document.createModel("experiment")
    for name, value in (own.keys["start"] | own.truth).items():
        parameter = model.createParameter()
        parameter.setId(name), parameter.setValue(value), parameter.setConstant(name in own.truth)
    for name, side in own.equations.items():
        rule = model.createRateRule()
        rule.setVariable(name), rule.setMath(libsbml.parseL3Formula(side))
    return str(libsbml.writeSBMLToString(document))


def by_pypesto(own: Experiment, folder: str) -> Search:
    import amici
    import pypesto
    import pypesto.optimize
    from amici.importers.sbml import SbmlImporter
    from amici.sim import sundials

    times, values, noise = data_of(own)
    channels = [
        amici.MeasurementChannel(name, formula=column["value"], sigma=column["std"])
        for name, column in own.keys["measured"].items()
    ]
    importer = SbmlImporter(as_sbml(own), from_file=False)
    importer.sbml2amici("experiment", folder, observation_model=channels)
    model = amici.import_model_module("experiment", folder).get_model()
    model.set_timepoints(times)
    model.set_parameter_scale(sundials.ParameterScaling.log10)
    solver = model.create_solver()
    solver.set_relative_tolerance(TOLERANCE), solver.set_absolute_tolerance(1e-12)
    data = sundials.ExpData(model.get())
    for index, column in enumerate(values.T):
        data.set_measurements(column, index)
    names = (name.removeprefix("amici_") for name in model.get_free_parameter_ids())
    order = [list(own.truth).index(name) for name in names]
    objective = pypesto.AmiciObjective(model, solver, [data], guess_steadystate=False)
    problem = pypesto.Problem(objective, *bounds_of(own)[:, order])
    optimizer = pypesto.optimize.FidesOptimizer(None, {"fatol": 1e-3}, logging.CRITICAL)
    return lambda first: float(-optimizer.minimize(problem, first[order], "0").fval)


def timed(search: Search, starts: np.ndarray) -> dict[str, Any]:
    began, reached = time.process_time(), []
    for first in starts:
        try:
            reached.append(search(first))
        except (RuntimeError, ValueError):
            reached.append(-np.inf)
    return {"reached": reached, "seconds": time.process_time() - began}


def main() -> None:
    os.environ["PATH"] += os.pathsep + str(Path(sys.executable).parent)
    warnings.simplefilter("ignore")
    logging.disable()
    own, firsts = pickle.loads(Path(sys.argv[1]).read_bytes())
    low, high = bounds_of(own)
    starts = np.log10([[first[name] for name in own.truth] for first in firsts])
    starts = starts.clip(low + 1e-6, high - 1e-6)
    # Compilers and solvers print as they go.
    output = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(output):
        json.dump([timed(way, starts) for way in (by_scipy(own), by_pypesto(own, folder))], output)


if __name__ == "__main__":
    main()
