"""NumPy right-hand sides, and dysts's, as systems."""

import json
import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
import tomllib
from harness import BUILD, SOURCE, nearflow

sys.path.insert(0, str(BUILD / "python"))
package = __import__("nearflow")


def by_assignment(u):
    rates = np.zeros(3)
    rates[:2] = np.array([[-10, 10], [28, -1]]) @ u[:2]
    rates[1] -= u[0] * u[2]
    rates[2] = np.prod(u[:2]) - 8 / 3 * u[2]
    return rates


def with_steps(t, u):
    x, y, z = u
    ramp = 0.3 * x if abs(x) < 1 else 0.3 * np.sign(x)
    return [
        10 * (y - x) + ramp,
        28 * x - y - x * z + np.where(y > 0, 0.1, 0),
        x * y - 2.6 * z + np.heaviside(u, 0).sum() + max(x, y) / 9,
    ]


@pytest.mark.parametrize("function", [by_assignment, with_steps])
def test_a_traced_function_keeps_its_values(tmp_path, random, function):
    model = pickle.loads(pickle.dumps(package.trace(function, [1, 1, 20], 0.76)))
    model.save(tmp_path / "own.toml")
    states = random.normal(0, 2, (50, 3))
    true = [function(u) if function is by_assignment else function(0, u) for u in states]
    assert package.load(tmp_path / "own.toml").field(states) == pytest.approx(
        np.array(true), abs=1e-10
    )
    assert package.simulate(tmp_path / "own.toml", rows=500).std().min() > 1


def test_drives_angles_and_parameters_are_found(tmp_path):
    def pendulum(u, g):
        return u[1], -np.sin(u[0]) - u[1] / 2 + g * np.cos(u[2]), 2 / 3

    package.trace(pendulum, [0.1, 0, 0], 9, parameters={"g": 1.2}).save(tmp_path / "own.toml")
    keys = tomllib.loads((tmp_path / "own.toml").read_text())
    assert (keys["variables"], keys["angles"], keys["parameters"]) == (
        ["x0", "x1"],
        ["x0"],
        {"g": 1.2},
    )
    assert keys["drive_period"] == pytest.approx(3 * np.pi)


@pytest.mark.parametrize(
    "function,words",
    [
        (lambda u: [math.sin(u[0])], "NumPy's functions"),
        (lambda t, u: [t - u[0]], "no period"),
        (lambda u: [u[0], 1], "2 rates for 1"),
        (lambda u: -u if u.dtype == object else u, "do not give the numbers"),
    ],
)
def test_what_cannot_be_traced_is_refused(function, words):
    with pytest.raises(ValueError, match=words):
        package.trace(function, [1], 1)


DYSTS = SOURCE / ".venv/dysts/bin/python"


@pytest.mark.skipif(not DYSTS.exists(), reason="tools/test.sh installs dysts")
def test_dysts_systems_are_imported_with_their_drives_and_angles(tmp_path, monkeypatch):
    monkeypatch.setenv("NEARFLOW_PYTHON", str(DYSTS))
    names = ["Chua", "Duffing", "BeerRNN", "ArnoldBeltramiChildress"]
    done = nearflow("import", "dysts", tmp_path, *names, "Ikeda*")
    assert "IkedaDelay is left out: it has a delay" in done.stderr
    state = [1.3, -0.4, 0.7]
    script = "import numpy, dysts.flows as f\n"
    script += (
        f"for n in {names}: print(list(map(float, getattr(f, n)().rhs(numpy.array({state}), 0))))"
    )
    lines = subprocess.check_output([DYSTS, "-c", script], text=True).splitlines()
    for name, line in zip(names, lines, strict=True):
        model, theirs = package.load(tmp_path / f"{name}.toml"), json.loads(line)
        # Duffing's third variable is the phase of its drive.
        ours = model(state[2] / theirs[2], state[:2] if name == "Duffing" else state)
        assert ours == pytest.approx(theirs[: len(ours)], abs=1e-10)
    assert 'angles = ["x", "y", "z"]' in (tmp_path / f"{names[-1]}.toml").read_text()
    (tmp_path / "Chua.toml").write_text("mine")
    assert "stays as it is" in nearflow("import", "dysts", tmp_path, "Chua", code=2).stderr
    assert (tmp_path / "Chua.toml").read_text() == "mine"
