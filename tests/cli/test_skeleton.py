"""Periodic orbits, branches and covariant vectors, against published and exact values."""

import json
import sys
from collections import Counter

import h5py
import numpy as np
import pytest
from harness import BUILD, nearflow
from scipy.integrate import solve_ivp

sys.path.insert(0, str(BUILD / "python"))
import nearflow as package

PERIOD, MULTIPLIER, HOPF = 1.5586522, 4.712947, 470 / 19


def analysis(*words):
    return json.loads(nearflow("analyze", *words, "--json").stdout)


def points(found, kind):
    return [own["value"] for own in found["bifurcation"]["points"] if own["kind"] == kind]


@pytest.fixture
def system(tmp_path):
    def write(equations, value, more=""):
        path = tmp_path / "a.toml"
        path.write_text(
            f"variables = {list(equations)}\nequations = {list(equations.values())}\n{more}\n"
            f"parameters = {{ m = {value} }}"
        )
        return path

    return write


def test_the_orbits_of_lorenz63():
    orbits = analysis("lorenz63", "--orbits=6")["periodic_orbits"]
    assert Counter(own["crossings"] for own in orbits) == {2: 1, 3: 2, 4: 3, 5: 6, 6: 9}
    first = orbits[0]
    assert (first["period"], first["period_error"]) == (pytest.approx(PERIOD, abs=1e-6), None)
    # Volumes shrink at a constant rate.
    smallest = np.exp(-41 / 3 * PERIOD) / MULTIPLIER
    assert [real for real, _ in first["multipliers"]] == pytest.approx(
        [MULTIPLIER, 1, smallest], rel=1e-4, abs=0
    )
    model, last = package.load("lorenz63"), orbits[-1]
    run = solve_ivp(model, (0, last["period"]), last["state"], "DOP853", rtol=1e-12, atol=1e-12)
    assert run.y[:, -1] == pytest.approx(last["state"], abs=0.01)


def test_the_branches_of_lorenz63(out):
    found = analysis("lorenz63", "--vary=rho=0.5:30", "--out", out)
    assert points(found, "pitchfork") == pytest.approx([1], abs=1e-5)
    assert points(found, "hopf") == pytest.approx([HOPF] * 2, abs=2e-5)
    cycles = [own for own in found["bifurcation"]["branches"] if own["kind"] == "cycle"]
    # The Hopf points are subcritical.
    assert len(cycles) == 2
    assert all(max(own["values"]) < HOPF + 1e-4 and not any(own["stable"][1:]) for own in cycles)
    assert "24.7368" in (out / "analysis/index.html").read_text()


def test_the_period_doublings_of_rossler():
    found = analysis("rossler", "--vary=c=2.5:4.3", "--orbits=0")
    assert points(found, "period_doubling")[:3] == pytest.approx([2.832, 3.837, 4.124], abs=1e-3)


def test_the_logistic_map(system):
    path = system({"x": "m*x*(1 - x)"}, 4, "step = 1\ninitial_mean = 0.4\ninitial_std = 0.05")
    doublings = points(analysis(path, "--vary=m=2.5:3.6"), "period_doubling")
    assert doublings[:3] == pytest.approx([3, 1 + 6**0.5, 3.544090], abs=1e-5)
    orbits = analysis(path, "--orbits=5")["periodic_orbits"]
    counts = Counter(own["crossings"] for own in orbits)
    assert [counts[length] for length in range(2, 6)] == [1, 2, 3, 6]
    for own in orbits[2:]:
        assert own["largest_multiplier"] == pytest.approx(2 ** own["period"])


def test_a_fold_of_cycles(system):
    growth = "(m + x^2 + y^2 - (x^2 + y^2)^2)"
    found = analysis(system({"x": f"x*{growth} - y", "y": f"y*{growth} + x"}, 0), "--vary=m=-0.5:1")
    assert points(found, "fold") == pytest.approx([-0.25], abs=1e-5)
    assert points(found, "hopf") == pytest.approx([0], abs=1e-5)


def test_a_torus(system):
    path = system(
        {"x": "m*x*(1 - y)", "y": "x"}, 2, "step = 1\ninitial_mean = 0.5\ninitial_std = 0.02"
    )
    assert points(analysis(path, "--vary=m=1.5:2.2"), "torus") == pytest.approx([2], abs=1e-5)


def test_both_wells_of_a_pitchfork_are_followed(system):
    found = analysis(system({"x": "m*x - x^3"}, 1), "--vary=m=-1:2")
    ends = [
        (round(state[0], 4), is_stable)
        for own in found["bifurcation"]["branches"]
        for value, state, is_stable in zip(own["values"], own["states"], own["stable"], strict=True)
        if value == pytest.approx(2)
    ]
    assert sorted(ends) == [(-1.4142, True), (0, False), (1.4142, True)]


def test_covariant_vectors(out):
    found = analysis("lorenz63", "--covariant", "--out", out)
    model = package.load("lorenz63")
    with h5py.File(found["covariant"]["file"]) as file:
        states, vectors, growth, step, angles = (
            file["free_run"][key][()] for key in ("states", "vectors", "growth", "step", "angles")
        )

    def tangent_flow(_, u):
        return np.r_[model.field(u[:3]), (u[3:].reshape(3, 3) @ model.jacobian(u[:3]).T).ravel()]

    for i in range(0, len(states) - 1, 500):
        start = np.r_[states[i], vectors[i].ravel()]
        images = solve_ivp(tangent_flow, (0, step), start, rtol=1e-9).y[3:, -1].reshape(3, 3)
        assert images == pytest.approx(np.exp(step * growth[i, :, None]) * vectors[i + 1], abs=1e-4)
    assert growth.mean(0) == pytest.approx([0.906, 0, -14.572], abs=0.03)
    flow = model.field(states)
    assert abs((vectors[:, 1] * flow).sum(1)) == pytest.approx(np.linalg.norm(flow, axis=1), 1e-4)
    assert found["covariant"]["smallest_angle"] == angles.min() > 0.05
    assert np.array_equal(
        model.analyze(covariant=True)["covariant"]["free_run"]["growth"].shape, growth.shape
    )
    assert (out / "analysis/growth.png").exists()


@pytest.fixture(scope="module")
def fitted():
    return package.fit(package.simulate("lorenz63", noise=0.1, rows=5000), models="terms")


def test_a_fit_has_errors_on_its_skeleton(fitted):
    (rho,) = (own["parameter"] for own in fitted.terms if own["variable"] + own["term"] == "yx")
    found = fitted.analyze((rho, 22, 27), orbits=2, covariant=True)
    (orbit,) = found["periodic_orbits"]
    assert abs(orbit["period"] - PERIOD) < 1.5 * orbit["period_error"] < 0.02
    assert abs(orbit["largest_multiplier"] - MULTIPLIER) < 1.5 * orbit["multiplier_error"] < 0.2
    assert orbit["share"] == 1 and 0 < orbit["distance"] < 0.3
    hopf = next(own for own in found["bifurcation"]["points"] if own["kind"] == "hopf")
    assert abs(hopf["value"] - HOPF) < 1.5 * hopf["error"] < 1
    assert found["covariant"]["data"]["growth"].mean(0)[2] == pytest.approx(-14.57, abs=0.5)


def test_draws_follow_the_covariance(fitted):
    table = fitted.covariance
    for own in fitted.terms:
        assert 2 * table[own["parameter"]][own["parameter"]] ** 0.5 == pytest.approx(own["error"])
    drawn = np.array([[own.parameters[name] for name in table] for own in fitted.draws(1000)])
    spreads = np.outer(*[np.diag(table) ** 0.5] * 2)
    assert np.cov(drawn.T) / spreads == pytest.approx(table.to_numpy() / spreads, abs=0.15)


def test_the_folds_of_a_well_that_tilts(fit, random, out):
    tilts, state, path = np.linspace(-0.3, 0.3, 5000), -1.0, []
    for tilt in np.repeat(tilts, 10):
        state += 0.01 * (tilt + state - state**3) + 0.05 * random.normal()
        path.append(state)
    rows = np.c_[0.1 * np.arange(5000), random.normal(path[9::10], 0.1), tilts]
    fit(rows, "--inputs=a", header="t,x,a")
    folds = analysis(out, "--vary=a=-1:1")["bifurcation"]["points"]
    assert [own["kind"] for own in folds] == ["fold"] * 2
    for own in folds:
        assert abs(abs(own["value"]) - 2 / 27**0.5) < 1.5 * own["error"] < 0.3
        assert own["far_from_data"] == (abs(own["value"]) > 0.3)
