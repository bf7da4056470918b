"""Systems with a periodic drive, or with angles."""

import io
import json

import h5py
import numpy as np
import pytest
from harness import SOURCE, TINY_JOB, cells, nearflow
from scipy.integrate import solve_ivp

PENDULUM = (SOURCE / "configs/systems/pendulum.toml").read_text()


def table(*arguments):
    return np.loadtxt(io.StringIO(nearflow(*arguments).stdout), delimiter=",", skiprows=1)


def pendulum(t, u):
    return u[1], -np.sin(u[0]) - u[1] / 2 + 1.2 * np.cos(2 * t / 3)


@pytest.mark.parametrize(("system", "divergence"), [("duffing", -0.3), ("pendulum", -0.5)])
def test_the_true_equations_score_at_the_baseline(system, divergence):
    flags = ["--system", system, "--json", "--set", "evaluate={mmd_points=500, mmd_length=20}"]
    scores = json.loads(nearflow("score", system, *flags).stdout)
    assert scores["mmd_plateau"] == pytest.approx(scores["mmd_baseline"], rel=0.6)
    assert scores["mmd_baseline"] < 0.02 and scores["escaped"] == 0
    assert scores["jacobian_error"] < 1e-9 and scores["lyapunov_mae"] < 0.005
    assert len(scores["lyapunov"]) == 2 and scores["lyapunov"][0] > 0.09
    assert sum(scores["lyapunov"]) == pytest.approx(divergence, abs=1e-3)


def test_the_printed_time_is_the_drives():
    rows = table("simulate", "pendulum", "--rows", 200)
    ahead = table("predict", "pendulum", "--from", "{1},{2},{0}".format(*rows[70]), "--steps", 129)
    true = solve_ivp(pendulum, rows[[0, -1], 0], rows[0, 1:], t_eval=rows[:, 0], rtol=1e-10).y.T
    for found, expected in ((rows, true), (ahead, true[70:])):
        assert np.exp(1j * found[:, 1:]) == pytest.approx(np.exp(1j * expected), abs=1e-3)
    assert ahead[:, 0] == pytest.approx(rows[70:, 0])


def test_a_sweep_sees_phases_as_periodic(tmp_path, out):
    job = tmp_path / "job.toml"
    job.write_text(TINY_JOB.replace("lorenz63", "pendulum") + "[methods.terms]\ndegree = 2")
    nearflow("run", job, "--out", out, "--set", "seeds=0", "--set", "noise=0.02")
    with h5py.File(out / "results.h5") as archive:
        assert np.ptp(archive["systems/pendulum/test"][:, 0, 2]) > 1
    assert {(cell["status"], len(cell["lyapunov"])) for cell in cells(out)} == {("done", 2)}
    assert cells(out)[-1]["field_error"] < 0.05
    model = cells(out)[0]["model"]
    here, turned = (
        table(
            "predict", model, "--from", f"{1 + 2 * np.pi * k},0.5,{2 + 3 * np.pi * k}", "--steps", 9
        )
        for k in (0, 3)
    )
    assert here[1:, 1:] == pytest.approx(turned[1:, 1:], abs=1e-6)
    nearflow("report", out)


def test_a_driven_systems_parameters_are_fitted(tmp_path):
    (tmp_path / "a.csv").write_text(
        nearflow("simulate", "pendulum", "--rows=3000", "--noise=0.03").stdout
    )
    (tmp_path / "own.toml").write_text(
        PENDULUM.replace("q = 2", "q = 2.6").replace("g = 1.2", "g = 0.88")
    )
    flags = ["--equations", tmp_path / "own.toml", "--out", tmp_path / "fit", "--json"]
    result = json.loads(nearflow("fit", tmp_path / "a.csv", *flags).stdout)
    assert result["explains_data"] and len(result["lyapunov"]) == 2
    assert [result["parameters"][name]["value"] for name in "qg"] == pytest.approx(
        [2, 1.2], rel=0.01
    )
    future = table("simulate", "pendulum", "--rows", 3030)[3000:]
    assert table("predict", tmp_path / "fit", "--steps", 30)[:, 4] == pytest.approx(
        future[:, 2], abs=0.05
    )
    analysis = json.loads(nearflow("analyze", tmp_path / "fit/system.toml", "--json").stdout)
    assert analysis["section"]["description"].startswith("t rising")


def test_the_pendulums_period_doubling():
    analysis = json.loads(nearflow("analyze", "pendulum", "--vary=g=1.04:1.075", "--json").stdout)
    assert analysis["bifurcation"]["period_doublings"][0]["value"] == pytest.approx(
        1.066, abs=0.005
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('angles = ["theta"]', "", 'declare it with angles = ["theta"]'),
        ('angles = ["theta"]', 'angles = ["omega"]', "changes when omega grows by 6.28"),
        ('angles = ["theta"]', 'angles = ["thet"]', "did you mean 'theta'"),
        ("drive_period = 9.42", "drive_period = 9.0", "changes when t grows by 9.0"),
        ("drive_period", "timescale", "'t' is neither"),
        ("q = 2", "t = 2", "'t' is the time"),
    ],
)
def test_what_is_not_declared_or_not_periodic_is_refused(tmp_path, old, new, message):
    (tmp_path / "own.toml").write_text(PENDULUM.replace(old, new))
    assert message in nearflow("simulate", tmp_path / "own.toml", code=2).stderr


def test_an_angle_that_wanders_both_ways_is_refused(tmp_path):
    sides = ["10*(y - x)", "x*(28 - z) - y", "x*y - 8/3*z", "x"]
    (tmp_path / "own.toml").write_text(f"variables = {list('xyzt')}\nequations = {sides}")
    assert "'t' drifts away" in nearflow("simulate", tmp_path / "own.toml", code=2).stderr
