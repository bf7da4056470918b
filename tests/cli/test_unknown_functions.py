"""Given equations in which a function is unknown."""

import dataclasses
import io
import json

import h5py
import numpy as np
import pytest
import textbook_systems as textbook
from harness import nearflow

PENDULUM, _, SPRING, SURFACE = textbook.PARTLY_KNOWN.values()


def learn(system, folder, random):
    files = textbook.saved(folder, system.seen, system.measured(0.03, random))
    flags = ["--equations", system.saved(folder), "--out", folder / "fit", "--json"]
    return json.loads(nearflow("fit", *files, *flags).stdout)


def table(done):
    return np.loadtxt(io.StringIO(done.stdout), delimiter=",", skiprows=1)


@pytest.mark.parametrize("system", [PENDULUM, SPRING, SURFACE])
def test_the_band_covers_the_function(tmp_path, random, system):
    result = learn(system, tmp_path, random)
    assert result["explains_data"] and result["indistinct"] == []
    assert result["parameters"].keys() == system.parameters.keys()
    for name, value in system.parameters.items():
        assert result["parameters"][name]["value"] == pytest.approx(value, rel=0.02)
    with h5py.File(tmp_path / "fit/fit.h5") as file:
        points, values, errors = (
            file["functions/f"][k][()] for k in ("points", "values", "errors")
        )
    assert np.mean(abs(values - system.truth()(*points.T)) <= errors) >= 0.85
    assert np.median(errors) < 0.06 * np.ptp(values)
    own = result["functions"]["f"]
    assert own.get("values") == (values.tolist() if points.shape[1] == 1 else None)
    nearflow("report", tmp_path / "fit")
    assert list((tmp_path / "fit").rglob("function-1.*"))


def test_the_model_is_used_like_any_other(tmp_path, random):
    system = dataclasses.replace(PENDULUM, function="0.1*v + 0.05*v*abs(v)")
    own = learn(system, tmp_path, random)["functions"]["f"]
    points = np.array(own["points"])
    in_terms = textbook.function_of(["v"], own["expression"])(points)
    assert in_terms == pytest.approx(system.truth()(points), abs=0.06)

    other = dataclasses.replace(system, starts=[[1, 1]], duration=12)
    truth = other.runs(f=system.truth(), g=9.8)[0]
    for model in ("equations.h5", "system.toml"):
        flags = ["--from", "1,1", "--steps", 100, "--dt", truth[1, 0]]
        ahead = table(nearflow("predict", tmp_path / "fit" / model, *flags))
        assert ahead == pytest.approx(truth[:101], abs=0.05)
    new = textbook.saved(tmp_path, ["a", "v"], other.measured(0.05, random))[0]
    assert table(nearflow("clean", tmp_path / "fit", new)) == pytest.approx(truth, abs=0.05)
    analysis = json.loads(nearflow("analyze", tmp_path / "fit", "--json").stdout)
    rest = min(analysis["fixed_points"], key=lambda point: abs(point["state"][0]))
    assert abs(rest["eigenvalues"][0][1]) == pytest.approx(9.8**0.5, rel=0.01)
    flags = ["--equations", tmp_path / "fit/system.toml", "--out", tmp_path / "again", "--json"]
    again = json.loads(nearflow("fit", new, *flags).stdout)
    assert list(again["correlations"]) == ["g"]


def test_a_parameter_that_the_function_can_stand_in_for_is_not_determined(tmp_path, random):
    sides, parameters = ["v", "-g*sin(a) - c*v - f(a)"], {"g": 9.8, "c": 0.3}
    system = dataclasses.replace(
        PENDULUM, sides=sides, parameters=parameters, function="0.3*a^3", arguments=["a"]
    )
    result = learn(system, tmp_path, random)
    assert result["indistinct"] == [["g", "f"]] and result["parameters"]["g"]["error"] is None
    assert set(result["functions"]["f"]["errors"]) == {None}
    assert result["functions"]["f"]["expression"] is None
    assert result["parameters"]["c"]["value"] == pytest.approx(0.3, rel=0.02)


@pytest.mark.parametrize(
    ("side", "more", "words"),
    [
        ("-f(x)", "unknown = ['f']", "f is still unknown"),
        ("-x", "unknown = ['f']", "no equation calls a function 'f'"),
        ("f(x) + f(x, x)", "unknown = ['f']", "the same one to 3 arguments"),
        ("f(x, x, x, x)", "unknown = ['f']", "the same one to 3 arguments"),
        ("sin(x)", "unknown = ['sin']", "already a function 'sin'"),
        ("f(x)", "unknown = ['f']\ndiffusion = ['1']", "without diffusion"),
        ("f(x)", "functions = ['f = 2']", "as in f(u, v) = u*v"),
        ("f(x)", "functions = ['f(u) = x']", "'x' is neither"),
        ("f(x)", "functions = ['f(u) = f(u)']", "'f' is not a function"),
        ("f(x, x)", "functions = ['f(u) = u']", "expected ')'"),
        ("spline(x, 0, 1, 1, 2)", "", "at least four coefficients"),
    ],
)
def test_a_bad_function_is_refused(tmp_path, side, more, words):
    (path := tmp_path / "a.toml").write_text(f"variables = ['x']\nequations = ['{side}']\n{more}")
    assert words in nearflow("simulate", path, code=2).stderr
