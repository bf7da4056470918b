"""Systems that noise drives, and those that only look so."""

import json

import numpy as np
import pytest
from harness import known, nearflow, read_csv
from orbits import kicked, solved

WELL = 'variables = ["x"]\nequations = ["x - x^3"]\ndiffusion = ["s"]\n[parameters]\ns = 0.5\n'
INERTIA = """
variables = ["x", "v"]
equations = ["v", "a*x - b*x^3 - c*v"]
{}
[parameters]
a = 0.7
b = 1.3
c = 0.5
"""


def two_wells(random):
    return kicked(lambda x, v: x - x**3 - 0.3 * v, 0.3, (1, 0), 0.2, 4000, random)


def simulated(tmp_path, text, *flags):
    (tmp_path / "true.toml").write_text(text)
    return read_csv(nearflow("simulate", tmp_path / "true.toml", *flags).stdout)


def assert_has_terms(result, truth):
    assert result["noise_driven"] and result["source"] == "drift"
    found = {(own["variable"], own["term"]): own for own in result["terms"]}
    assert found.keys() == truth.keys()
    for place, value in truth.items():
        assert abs(found[place]["coefficient"] - value) < 1.6 * found[place]["error"]


def assert_has_diffusion(result, sizes):
    for own, size in zip(result["diffusion"], sizes, strict=True):
        assert abs(own["value"] - size) <= 1.6 * own["error"] < (0.2 * size or 0.1)
        assert (own["expression"] == "0") == (size == 0)


def test_hops_between_two_wells_have_their_drift_and_are_cleaned(fit, random, out):
    clean = two_wells(random)
    data = known.noisy(clean, 0.1, random)
    result = fit(data, "--dt", 0.2, header="x,v")
    assert_has_terms(result, {("x", "v"): 1, ("v", "x"): 1, ("v", "v"): -0.3, ("v", "x^3"): -1})
    assert_has_diffusion(result, [0, 0.3])
    assert result["verdict"] != "chaotic" and result["kaplan_yorke"] is None
    assert result["noise"] == pytest.approx(0.1 * clean.std(0), rel=0.2)
    # Both wells are spirals, and the kicks do not change the divergence.
    assert result["drift_lyapunov"] == pytest.approx(-0.15, abs=0.04)
    assert sum(result["lyapunov"]) == pytest.approx(-0.3, abs=0.06)
    cleaned = read_csv((out / "cleaned.csv").read_text())[:, 1:]
    assert np.all((cleaned - clean).std(0) / (data - clean).std(0) < [0.4, 0.95])


@pytest.mark.parametrize("columns", ["x,v", "x"])
def test_a_kicked_cycle_is_told_from_its_position_alone(fit, random, columns, out):
    clean = kicked(lambda x, v: 3 * (1 - x * x) * v - x, 0.5, (2, 0), 0.1, 4000, random)
    result = fit(known.noisy(clean, 0.1, random), "--dt=0.1", "--columns", columns, header="x,v")
    v = "v" if "v" in columns else "x_t"
    first = {("x", "v"): 1} if v == "v" else {}
    assert_has_terms(result, first | {(v, "x"): -1, (v, v): 3, (v, f"x^2*{v}"): -3})
    assert result["verdict"] == "regular" and "noise drives a cycle" in result["reason"]
    assert result["lyapunov"][0] == pytest.approx(-0.025, abs=0.025)
    assert abs(result["drift_lyapunov"]) < result["drift_lyapunov_error"] < 0.01
    assert (out / "cleaned.csv").read_text().startswith(f"t,{columns}\n")


@pytest.mark.parametrize("diffusion", ["", 'diffusion = ["0", "s"]'])
def test_given_equations_get_their_diffusion_with_a_hidden_velocity(
    fit, random, tmp_path, out, diffusion
):
    (tmp_path / "own.toml").write_text(INERTIA.format(diffusion) + "s = 0.6\n" * bool(diffusion))
    clean = two_wells(random)
    flags = ["--dt", 0.2, "--equations", tmp_path / "own.toml"]
    result = fit(known.noisy(clean[:, 0], 0.1, random), *flags, header="x")
    assert result["noise_driven"] and result["explains_data"]
    truth = {"a": 1, "b": 1, "c": 0.3} | ({"s": 0.3} if diffusion else {})
    assert result["parameters"].keys() == truth.keys()
    for name, own in result["parameters"].items():
        assert abs(own["value"] - truth[name]) < 1.6 * own["error"] < 0.15
    assert_has_diffusion(result, [0, 0.3])
    speed = read_csv((out / "cleaned.csv").read_text())[:, 2]
    assert (speed - clean[:, 1]).std() < 0.35 * clean[:, 1].std()


def test_a_simulated_well_has_its_stationary_density_and_its_exponents(tmp_path):
    x = simulated(tmp_path, WELL, "--rows", 40000, "--dt", 0.5)[:, 1]
    grid = np.linspace(-3, 3, 601)
    square = np.average(grid**2, weights=np.exp(8 * (grid**2 / 2 - grid**4 / 4)))
    assert np.mean(x**2) == pytest.approx(square, rel=0.02)
    assert not np.array_equal(x[:9], simulated(tmp_path, WELL, "--rows=9", "--seed=1")[:, 1])
    analysis = json.loads(nearflow("analyze", tmp_path / "true.toml", "--json").stdout)
    assert analysis["lyapunov"] == pytest.approx([1 - 3 * square], abs=0.05)
    assert analysis["drift_lyapunov"] == pytest.approx([-2], abs=0.01)
    assert len(analysis["fixed_points"]) == 3


def test_a_fitted_well_forecasts_its_spread_and_is_drawn(fit, tmp_path, out):
    rows = simulated(tmp_path, WELL, "--rows", 8000, "--dt", 0.1, "--noise", 0.3)
    result = fit(rows, "--models", "drift", header="t,x")
    assert_has_terms(result, {("x", "x"): 1, ("x", "x^3"): -1})
    assert_has_diffusion(result, [0.5])
    assert "a stable system" in result["reason"]
    low, high = read_csv(nearflow("predict", out, "--steps", 3000).stdout)[-1000:, 2:].mean(0)
    truth = simulated(tmp_path, WELL, "--rows", 20000, "--dt", 0.5)[:, 1]
    assert [low, high] == pytest.approx(np.quantile(truth, [0.05, 0.95]), abs=0.08)
    again = read_csv(nearflow("simulate", out / "system.toml", "--rows=9000", "--dt=0.5").stdout)
    assert again[:, 1].std() == pytest.approx(truth.std(), rel=0.1)
    nearflow("report", out)
    page = (out / "report/index.html").read_text()
    assert "Noise that drives the system" in page and "potential" in page


def test_a_diffusion_that_grows_with_the_state_is_found(fit, tmp_path):
    text = 'variables = ["x"]\nequations = ["1 - x"]\ndiffusion = ["0.4*x"]\ninitial_mean = 1\n'
    rows = simulated(tmp_path, text, "--rows", 8000, "--dt", 0.1, "--noise", 0.1)
    result = fit(rows, "--models", "drift", header="t,x")
    assert_has_terms(result, {("x", "1"): 1, ("x", "x"): -1})
    factor, variable = result["diffusion"][0]["expression"].split("*")
    assert (float(factor), variable) == (pytest.approx(0.4, rel=0.05), "x")


@pytest.mark.parametrize(
    ("rate", "kick", "verdict", "words"),
    [
        (3.7, 0.01, "chaotic", "chaotic without it too"),
        (3.835, 0.004, "undetermined", "causes its chaos"),
        (2.8, 0.03, "regular", "a stable system"),
    ],
)
def test_three_kinds_of_a_kicked_map_are_told_apart(fit, random, rate, kick, verdict, words):
    x = [0.4]
    for push in random.normal(0, kick, 6000):
        x.append(rate * x[-1] * (1 - x[-1]) + push)
    result = fit(random.normal(x, kick / 2), "--models", "drift", header="x")
    assert_has_terms(result, {("x", "x"): rate, ("x", "x^2"): -rate})
    assert result["verdict"] == verdict and words in result["reason"]
    along = np.mean(np.log(np.abs(rate * (1 - 2 * np.array(x)))))
    assert result["lyapunov"][0] == pytest.approx(along, abs=0.05)


def test_what_a_library_or_a_column_lacks_is_not_called_noise(fit, random):
    time = 0.03 * np.arange(4000)
    lorenz = solved(known.lorenz, [1, 1, 20], time)
    thomas = solved(lambda u, _: np.sin(np.roll(u, -1)) - 0.18 * u, [1, 0.2, 0], 10 * time)
    red = known.autoregression([0.7], lorenz.size, random).reshape(3, -1).T
    for data in (lorenz[:, :2], lorenz[:, 2], thomas, lorenz + 0.1 * lorenz.std(0) * red):
        assert not fit(known.noisy(data, 0.05, random), "--models", "drift")["noise_driven"]
    assert fit(known.noisy(lorenz, 0.05, random), "--models", "drift")["noise_driven"] is False


def test_a_bad_diffusion_is_refused(tmp_path):
    path = tmp_path / "own.toml"
    for diffusion, words in (('"1"', "for each of the 2 variables"), ('"0", "q"', "diffusion 2")):
        path.write_text(INERTIA.format(f"diffusion = [{diffusion}]"))
        assert words in nearflow("simulate", path, code=2).stderr
    path.write_text(WELL)
    said = nearflow("dataset", path, "--out", tmp_path / "d.h5", code=2).stderr
    assert "a system that no noise drives" in said
