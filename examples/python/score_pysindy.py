"""Fits PySINDy to the data of a sweep's cells, and gives it their scores.

With --quick the scores are coarser, and take a tenth of the calls.
"""

import sys

import nearflow
import pysindy

data = nearflow.dataset("lorenz63", noise=0.01)
model = pysindy.SINDy(
    optimizer=pysindy.STLSQ(threshold=0.3),
    differentiation_method=pysindy.SmoothedFiniteDifference(),
)
model.fit(list(data.train), t=data.dt, feature_names=data.variables)
model.print()

scores = nearflow.score(model.predict, "lorenz63", noise=0.01, quick="--quick" in sys.argv)
for key in ("field_error", "jacobian_error", "vpt", "mmd_plateau", "lyapunov"):
    print(key, scores[key])
