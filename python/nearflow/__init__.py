"""Learns chaotic dynamics from noisy data.

>>> series = nearflow.simulate("lorenz63", noise=0.05, rows=10_000)
>>> fit = nearflow.fit(series)
>>> fit.verdict, fit.lyapunov, fit.equations

Bad input raises ValueError, and Ctrl-C stops any long call.
"""

from . import _native
from ._fit import Fit, fit
from ._forecasters import write_forecasts
from ._model import Model, load
from ._sweeps import Dataset, dataset, results, score, simulate
from ._trace import trace

__all__ = [
    "Dataset",
    "Fit",
    "Model",
    "dataset",
    "fit",
    "load",
    "results",
    "score",
    "simulate",
    "trace",
    "write_forecasts",
]
__version__: str = _native.version
