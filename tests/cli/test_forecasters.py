"""Models with memory, in `score` and in a sweep."""

import json
import os
import sys

import numpy as np
import pytest
from harness import BUILD, TINY_JOB, cells
from harness import nearflow as command

sys.path.insert(0, str(BUILD / "python"))
import nearflow

SMALL = {
    "data": {"trajectories": 12, "length": 600},
    "evaluate": {"mmd_points": 100, "mmd_length": 4, "lyapunov_starts": 2, "lyapunov_length": 9},
}
# Lorenz63 with a wrong ρ, as a field and as a forecaster.
MODEL = """
import numpy as np

def field(u):
    x, y, z = u.T
    return np.stack([10 * (y - x), x * (28.1 - z) - y, x * y - 8 / 3 * z], axis=-1)

def forecaster(history, steps, h=0.0076):
    rows = [history[:, -1]]
    for _ in range(steps):
        u = rows[-1]
        a = field(u)
        b = field(u + h / 2 * a)
        c = field(u + h / 2 * b)
        rows.append(u + h / 6 * (a + 2 * b + 2 * c + field(u + h * c)))
    return np.stack(rows[1:], axis=1)
"""
exec(MODEL, own := {})


def score(**options):
    return nearflow.score(system="lorenz63", noise=0.1, settings=SMALL, **options)


def test_a_wrapped_field_gets_the_fields_own_scores():
    direct, wrapped = score(field=own["field"]), score(forecaster=own["forecaster"])
    assert 1 < direct["vpt"] < 4.5
    for key, share in (("vpt", 0.02), ("sinkhorn", 0.3), ("mmd_plateau", 0.3)):
        assert wrapped[key] == pytest.approx(direct[key], rel=share)
    assert [wrapped[key] for key in ("field_error", "jacobian_error", "lyapunov_mae")] == [None] * 3


@pytest.mark.parametrize("noisy", [False, True])
def test_a_history_is_a_run_of_the_system_with_the_noise_that_was_asked_for(noisy):
    seen = []

    def watching(history, steps):
        seen.append(history)
        return own["forecaster"](history, steps)

    score(forecaster=watching, history_rows=7, noisy_history=noisy)
    data = nearflow.dataset("lorenz63", 0.1, settings=SMALL)
    (history,) = (rows for rows in seen if rows.shape == (100, 7, 3))
    misses = (own["forecaster"](history[:, :1], 1)[:, 0] - history[:, 1]) / data.std
    assert misses.std() == pytest.approx(0.1 * 2**0.5 * noisy, abs=0.02 if noisy else 1e-3)


def test_a_fitted_delay_map_is_a_forecaster():
    data = nearflow.dataset("lorenz63", 0.02, settings=SMALL)
    fit = nearflow.fit(list(data.train), data.dt, models="map")
    scores = score(forecaster=fit)
    assert scores["vpt"] > 1.5 and scores["field_error"] is None


def test_a_wrong_shape_is_named():
    with pytest.raises(ValueError, match="must return the shape"):
        score(forecaster=lambda history, steps: history)


def test_a_trainer_may_leave_forecasts_in_place_of_a_model(tmp_path, out):
    ending = "import json, sys, nearflow\n"
    ending += "nearflow.write_forecasts(forecaster, json.load(open(sys.argv[1])))"
    (tmp_path / "train.py").write_text(MODEL + ending)
    words = json.dumps([sys.executable, "train.py"])
    head = TINY_JOB.partition("[methods.dyslim]")[0]
    (tmp_path / "job.toml").write_text(
        f"{head}[methods.mine]\ncommand = {words}\nhistory_rows = 5\n"
    )
    command(
        "run",
        tmp_path / "job.toml",
        "--out",
        out,
        env=os.environ | {"PYTHONPATH": str(BUILD / "python")},
    )
    settings = {
        "data": {"trajectories": 6, "length": 300, "test_trajectories": 6, "test_length": 300},
        "evaluate": {
            "mmd_points": 60,
            "mmd_length": 4,
            "lyapunov_starts": 4,
            "lyapunov_length": 12,
        },
    }
    direct = nearflow.score(
        None, "lorenz63", 0.05, forecaster=own["forecaster"], history_rows=5, settings=settings
    )
    cell = next(cell for cell in cells(out / "results.h5") if cell["method"] == "mine")
    assert [cell[key] for key in ("vpt", "mmd", "sinkhorn")] == pytest.approx(
        [direct[key] for key in ("vpt", "mmd", "sinkhorn")]
    )
    assert cell["jacobian_error"] is None and np.isfinite(cell["mmd"])
    command("report", out)
