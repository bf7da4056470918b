"""Equations from a recording: terms that are found, parameters that are fitted, and their use."""

import io
import json
import re

import numpy as np
import pytest
from harness import SOURCE, cells, nearflow, read_csv
from orbits import solved
from scipy.integrate import solve_ivp

LORENZ = {
    ("x", "x"): -10,
    ("x", "y"): 10,
    ("y", "x"): 28,
    ("y", "y"): -1,
    ("y", "x*z"): -1,
    ("z", "z"): -8 / 3,
    ("z", "x*y"): 1,
}
LORENZ_SIDES = ["sigma*(y - x)", "x*(rho - z) - y", "x*y - beta*z"]


def table(text):
    return np.loadtxt(io.StringIO(text), delimiter=",", skiprows=1, ndmin=2)


def simulate(system, *flags):
    return table(nearflow("simulate", system, *flags).stdout)


def integrate(field, start, dt, rows, noise):
    """By SciPy, with the times in the first column."""
    times = dt * np.arange(rows)
    states = solve_ivp(field, times[[0, -1]], start, "DOP853", times, rtol=1e-10, atol=1e-12).y.T
    return np.c_[times, noisy(states, noise)]


def noisy(states, level):
    return states + level * states.std(axis=0) * np.random.default_rng(0).normal(size=states.shape)


def fit(folder, rows, header, *flags, code=0):
    np.savetxt(folder / "a.csv", rows, delimiter=",", header=header, comments="")
    result = nearflow("fit", folder / "a.csv", "--out", folder / "fit", "--json", *flags, code=code)
    return result.stderr if code else json.loads(result.stdout)


def system(folder, variables, sides, extra="", **parameters):
    lines = [f"variables = {list(variables)}", f"equations = {sides}", extra, "[parameters]"]
    path = folder / "own.toml"
    path.write_text("\n".join(lines + [f"{name} = {value}" for name, value in parameters.items()]))
    return path


def assert_terms(result, truth, within):
    found = {(own["variable"], own["term"]): own for own in result["terms"] or []}
    assert found.keys() == truth.keys(), result["notes"]
    for place, value in truth.items():
        assert found[place]["coefficient"] == pytest.approx(value, rel=within)
        assert abs(found[place]["coefficient"] - value) < 2 * found[place]["error"]


def assert_parameters(result, within, **truth):
    assert result["explains_data"], result["reason"]
    for name, value in truth.items():
        own = result["parameters"][name]
        assert own["value"] == pytest.approx(value, rel=within)
        assert abs(own["value"] - value) < 2 * own["error"]


@pytest.fixture(scope="module")
def lorenz(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lorenz")
    rows = simulate("lorenz63", "--rows", 6000, "--noise", 0.1)
    return folder / "fit", fit(folder, rows, "t,x,y,z")


def test_plain_fit_ends_in_lorenzs_equations(lorenz):
    _, result = lorenz
    assert (result["verdict"], result["source"], result["determined"]) == ("chaotic", "terms", 3)
    assert_terms(result, LORENZ, 0.03)
    assert result["lyapunov"] == pytest.approx([0.906, 0, -14.57], rel=0.02, abs=0.02)
    assert {own["kind"] for own in result["candidates"]} == {"terms", "map"}
    folder = lorenz[0]
    assert result["model"] == str(folder / "model.h5") and not (folder / "network.h5").exists()
    assert (folder / "model.h5").read_bytes() == (folder / "terms.h5").read_bytes()
    assert {result[key] for key in ("dimension", "thin", "method", "refits", "runs")} == {None}
    assert re.fullmatch(r"-[\d.]+\*x \+ [\d.]+\*y", result["equations"][0])


def test_the_written_system_is_taken_as_it_is(lorenz, tmp_path):
    folder, _ = lorenz
    written = folder / "system.toml"
    rows = simulate(written, "--rows", 5000)
    assert rows[:, 1:].std(axis=0) == pytest.approx([7.92, 9.01, 8.63], rel=0.1)
    ahead = ["--from", "1,2,20", "--steps", 20, "--dt", 0.01]
    true, *learnt = (
        table(nearflow("predict", model, *ahead).stdout)
        for model in ("lorenz63", written, folder / "terms.h5")
    )
    assert learnt[0] == pytest.approx(learnt[1], abs=1e-5)
    assert learnt[0] == pytest.approx(true, abs=0.1)
    band = table(nearflow("predict", folder, "--steps", 100).stdout)
    future = simulate("lorenz63", "--rows", 6100)[6000:]
    assert band[:, 1] == pytest.approx(future[:, 1], abs=1.5)

    rows = simulate("lorenz63", "--rows", 2000, "--noise", 0.02)
    assert_parameters(fit(tmp_path, rows, "t,x,y,z", "--equations", written), 0.01, c1=-10, c3=28)
    job = tmp_path / "job.toml"
    job.write_text(
        f"systems = ['{written}']\nnoise = [0.05]\ndata = {{ trajectories = 6, length = 500 }}\n"
        "evaluate = { mmd_points = 60, mmd_length = 4, lyapunov_length = 12 }\n[methods.terms]\n"
        "degree = [1, 2]\n[methods.vanilla]\ntrain = { steps = 20, batch = 32 }"
    )
    nearflow("run", job, "--out", tmp_path / "run")
    *_, linear, quadratic = cells(tmp_path / "run")
    assert any("the library is not enough" in remark for remark in linear["remarks"])
    assert quadratic["selected"] and quadratic["jacobian_error"] < 0.01
    assert "x*z" in quadratic["equations"][1]
    nearflow("report", tmp_path / "run")


def test_the_report_sets_the_equations(lorenz):
    nearflow("report", lorenz[0])
    page = (lorenz[0] / "report/index.html").read_text()
    assert page.count("<math") == 3
    assert re.search(r"\\dot\{z\} &amp;= -2\.6\d+\\,z \+ [\d.]+\\,x\\,y", page)


@pytest.mark.parametrize(
    ("flags", "within"),
    [(["--rows", 600, "--dt", 0.1, "--noise", 0.02], 0.01), (["--rows", 1500], 1e-4)],
    ids=["coarse", "clean"],
)
def test_the_rules_own_error_adds_no_terms(tmp_path, flags, within):
    result = fit(tmp_path, simulate("lorenz63", *flags), "t,x,y,z", "--models", "terms")
    assert_terms(result, LORENZ, within)


def test_many_short_runs(tmp_path):
    rows = simulate("lorenz63", "--rows", 30000, "--noise", 0.03)
    rows = rows[np.arange(len(rows)) % 200 < 25]
    result = fit(tmp_path, rows, "t,x,y,z", "--models", "terms")
    assert_terms(result, LORENZ, 0.08)
    assert result["lyapunov"][0] == pytest.approx(0.906, rel=0.06)


def test_terms_are_sparse_in_the_users_units(tmp_path):
    rows = simulate("lorenz63", "--rows", 5000, "--noise", 0.03) * [1e-3, 1e-4, 1e3, 1]
    result = fit(tmp_path, rows + [0, 0, 0, 5000], "t,I (A),y,z", "--models", "terms")
    truth = {("I_A", "I_A"): -1e4, ("I_A", "y"): 1e-3, ("y", "I_A"): 5028e10, ("y", "y"): -1e3}
    truth |= {("y", "I_A*z"): -1e10, ("z", "1"): 4e7 / 3, ("z", "z"): -8e3 / 3, ("z", "I_A*y"): 1e4}
    assert_terms(result, truth, 0.03)


def test_a_map(tmp_path):
    states = [(0.1, 0.1)]
    for _ in range(699):
        x, y = states[-1]
        states.append((1 - 1.4 * x * x + y, 0.3 * x))
    result = fit(tmp_path, noisy(np.array(states[100:]), 0.03), "x,y", "--models", "terms")
    assert_terms(result, {("x", "1"): 1, ("x", "y"): 1, ("x", "x^2"): -1.4, ("y", "x"): 0.3}, 0.02)
    assert result["is_map"] and result["lyapunov"][0] == pytest.approx(0.419, abs=0.03)
    rows = simulate(tmp_path / "fit/system.toml", "--rows", 50)
    assert rows[1:, 2] == pytest.approx(0.3 * rows[:-1, 1], abs=0.01)
    analysis = json.loads(nearflow("analyze", tmp_path / "fit", "--json").stdout)
    assert analysis["fixed_points"][0]["state"] == pytest.approx([0.6314, 0.1894], abs=0.01)


def test_inputs_appear_in_terms(tmp_path):
    def drive(t):
        return 0.5 * np.cos(1.2 * t) + 0.2 * np.sin(0.37 * t)

    def duffing(t, u):
        return u[1], u[0] - u[0] ** 3 - 0.3 * u[1] + drive(t)

    clean = integrate(duffing, [1, 0], 0.1, 2930, 0)
    rows = np.c_[clean[:, 0], noisy(clean[:, 1:], 0.05), drive(clean[:, 0])]
    result = fit(tmp_path, rows[:2900], "t,x,v,f", "--models", "terms", "--inputs", "f")
    truth = {("x", "v"): 1, ("v", "x"): 1, ("v", "v"): -0.3, ("v", "f"): 1, ("v", "x^3"): -1}
    assert_terms(result, truth, 0.01)
    np.savetxt(tmp_path / "f.csv", rows[2900:, 3], header="f", comments="")
    ahead = nearflow("predict", tmp_path / "fit", "--steps", 30, "--inputs", tmp_path / "f.csv")
    assert table(ahead.stdout)[:, 1] == pytest.approx(clean[2900:, 1], abs=0.05)
    again = fit(tmp_path, rows[:2900], "t,x,v,f", "--equations", tmp_path / "fit/system.toml")
    assert_parameters(again, 0.01, c5=-1)


@pytest.mark.parametrize("name", ["thomas", "chua", "food_chain"])
def test_a_library_that_is_not_enough_gives_no_equations(tmp_path, name):
    rows = simulate(name, "--rows", 4000, "--noise", 0.05)
    result = fit(tmp_path, rows, "t,x,y,z", "--models", "terms", "--degree", 3)
    assert (result["verdict"], result["source"], result["equations"]) == (
        "undetermined",
        None,
        None,
    )
    assert "the library is not enough" in result["reason"]
    assert not (tmp_path / "fit/system.toml").exists()


def test_without_sines_thomas_is_left_to_the_network(tmp_path):
    rows = simulate("thomas", "--rows", 6000, "--noise", 0.05)
    result = fit(tmp_path, rows, "t,x,y,z", "--degree", 3)
    assert (result["verdict"], result["source"], result["equations"]) == (
        "chaotic",
        "network",
        None,
    )
    assert "the library is not enough" in " ".join(result["notes"])
    # The map is too vague to confirm the network, whose own error would be too small.
    assert abs(result["lyapunov"][0] - 0.036) < result["lyapunov_error"][0] < 0.025


@pytest.mark.parametrize("flags", [[], ["--library", "sin,min(x, y)"]])
def test_thomas_is_exact_with_sines(tmp_path, flags):
    rows = simulate("thomas", "--rows", 4000, "--noise", 0.05)
    result = fit(tmp_path, rows, "t,x,y,z", "--models", "terms", *flags)
    truth = {(a, f"sin({b})"): 1 for a, b in ("xy", "yz", "zx")} | {(a, a): -0.18 for a in "xyz"}
    assert_terms(result, truth, 0.01)


def test_lorenz_from_x_alone(tmp_path):
    rows = simulate("lorenz63", "--rows", 4000, "--noise", 0.1)
    own = system(tmp_path, "xyz", LORENZ_SIDES, sigma=13, rho=19.6, beta=1.87)
    result = fit(tmp_path, rows[:, :2], "t,x", "--equations", own)
    assert_parameters(result, 0.04, sigma=10, rho=28, beta=8 / 3)
    assert [candidate["kind"] for candidate in result["candidates"]] == ["equations"]
    assert result["correlations"]["rho"]["rho"] == pytest.approx(1)
    cleaned = table((tmp_path / "fit/cleaned.csv").read_text())
    assert np.median(abs(cleaned - simulate("lorenz63", "--rows", 4000))[:, 3]) < 0.5
    assert table(nearflow("predict", tmp_path / "fit", "--steps", 5).stdout).shape == (5, 4)
    nearflow("report", tmp_path / "fit")


def test_fitzhugh_nagumo_from_its_voltage(tmp_path):
    def field(_, u):
        return 3 * (u[0] - u[0] ** 3 / 3 + u[1]), -(u[0] - 0.2 + 0.2 * u[1]) / 3

    rows = integrate(field, [-1, 1], 0.05, 2000, 0.1)
    sides = ["-(v - a + b*w)/c", "c*(v - v^3/3 + w)"]
    own = system(tmp_path, "wv", sides, a=0.26, b=0.14, c=3.9)
    result = fit(tmp_path, rows[:, :2], "t,v", "--equations", own)
    assert_parameters(result, 0.15, a=0.2, b=0.2, c=3)
    assert result["verdict"] == "regular"


@pytest.fixture(scope="module")
def predators():
    def field(_, u):
        return u[0] * (0.55 - 0.028 * u[1]), u[1] * (0.026 * u[0] - 0.84)

    return integrate(field, [30, 4], 0.5, 60, 0.1)


def test_lotka_volterra_from_60_rows(tmp_path, predators):
    sides = ["hare*(a - b*lynx)", "lynx*(d*hare - c)"]
    own = system(tmp_path, ["hare", "lynx"], sides, a=0.72, b=0.02, c=0.59, d=0.034)
    result = fit(tmp_path, predators, "t,hare,lynx", "--equations", own)
    assert_parameters(result, 0.1, a=0.55, b=0.028, c=0.84, d=0.026)


def test_parameters_that_count_only_together_are_named(tmp_path, predators):
    sides = ["hare*(a - b*k*lynx)", "lynx*(d*hare - c)"]
    first = dict(a=0.6, b=0.02, c=0.7, d=0.03, k=1, unused=3)
    own = system(tmp_path, ["hare", "lynx"], sides, **first)
    result = fit(tmp_path, predators, "t,hare,lynx", "--equations", own)
    assert result["indistinct"] == [["b", "k"], ["unused"]]
    assert result["parameters"]["b"]["error"] is None
    assert_parameters(result, 0.1, a=0.55)
    own = system(tmp_path, ["hare", "lynx"], sides, "fixed = ['k', 'unused']", **first)
    result = fit(tmp_path, predators, "t,hare,lynx", "--equations", own)
    assert_parameters(result, 0.1, b=0.028)
    assert result["parameters"]["k"] == {"value": 1, "error": 0, "fixed": True}
    # The hidden lynxes' number has no unit, so their appetite has none either.
    result = fit(tmp_path, predators[:, :2], "t,hare", "--equations", own)
    assert result["indistinct"] == [["b"]]


def test_the_equation_that_falls_short_is_named(tmp_path):
    rows = simulate("lorenz63", "--rows", 3000, "--noise", 0.05)
    sides = [*LORENZ_SIDES[:2], "x*x - beta*z"]
    own = system(tmp_path, "xyz", sides, sigma=10, rho=28, beta=3)
    result = fit(tmp_path, rows, "t,x,y,z", "--equations", own)
    assert not result["explains_data"] and result["verdict"] == "undetermined"
    assert result["falls_short"][0] == "z"


def test_the_users_own_system_file_stays(tmp_path, predators):
    sides = ["x*(a - b*y)", "y*(d*x - c)"]
    (tmp_path / "fit").mkdir()
    own = system(tmp_path, "xy", sides, a=0.6, b=0.02, c=0.7, d=0.03)
    own = own.rename(tmp_path / "fit/system.toml")
    before = own.read_text()
    for _ in range(2):
        fit(tmp_path, predators, "t,x,y", "--equations", own)
    assert own.read_text() == before
    assert "a = 0.5" in (tmp_path / "fit/system-fitted.toml").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--library", "sin(q)"], "'q' is neither a variable nor a parameter"),
        (["--library", "x +"], "expected a number, a name or '('"),
        (["--models", "terms", "--library", "log(x - 50)"], "is not finite everywhere"),
        (["--degree", 7], "it has 36 terms, and 59 rows allow 19"),
        (["--degree", -1], "--degree: -1 is not between"),
        (["--models", "map", "--library", "sin"], "are for terms"),
        (["--equations", "lorenz63", "--models", "map"], "fitted alone"),
        (["--equations", "nothing.toml"], "neither a file nor one of"),
        (["--equations", "lorenz96"], "column 'x' is none of the equations' variables"),
    ],
)
def test_bad_requests_are_named(tmp_path, predators, flags, message):
    assert message in fit(tmp_path, predators, "t,x,y", *flags, code=2)


@pytest.mark.parametrize(
    ("sides", "extra", "message"),
    [
        (["a*x*(", "y"], "", "own.toml:2: equations: equation 1, character 6"),
        (["a*x", "y"], "fixed = ['b']", "'b' is none of the parameters (a)"),
        (["a*x", "sqrt(-y)"], "", "equation 2 is not finite everywhere on the data"),
    ],
)
def test_bad_equations_are_named(tmp_path, predators, sides, extra, message):
    own = system(tmp_path, "xy", sides, extra, a=1)
    assert message in fit(tmp_path, predators, "t,x,y", "--equations", own, code=2)


@pytest.mark.parametrize(("source", "within"), [("system", 1e-6), ("fit", 0.03)])
def test_lorenzs_fixed_points(lorenz, source, within):
    model = lorenz[0] if source == "fit" else "lorenz63"
    analysis = json.loads(nearflow("analyze", model, "--json").stdout)
    points = sorted(analysis["fixed_points"], key=lambda point: point["state"][0])
    side = np.sqrt(8 / 3 * 27)
    states = [(-side, -side, 27), (0, 0, 0), (side, side, 27)]
    for point, (x, y, z) in zip(points, states, strict=True):
        assert point["state"] == pytest.approx([x, y, z], rel=within, abs=1e-6)
        true = np.linalg.eigvals([[-10, 10, 0], [28 - z, -1, -x], [y, x, -8 / 3]])
        found = np.array(point["eigenvalues"]) @ [1, 1j]
        assert np.sort_complex(found) == pytest.approx(np.sort_complex(true), rel=within)
        assert x == 0 or not point["far_from_data"]
    assert analysis["kaplan_yorke"] == pytest.approx(2.062, abs=0.005)
    # Lorenz's map of the maxima of z is a tent, with its peak near 38.5.
    assert analysis["section"]["variable"] == "z"
    assert max(analysis["section"]["return_map"], key=lambda pair: pair[1])[0] == pytest.approx(
        38.5, abs=0.5
    )


def test_a_learnt_fixed_point_far_from_the_data_is_flagged(tmp_path):
    own = system(tmp_path, "xy", ["y*(1 + x/a)", "-x*(1 + y/a)"], "timescale = 6", a=2)
    rows = integrate(
        lambda _, u: (u[1] * (1 + u[0] / 2), -u[0] * (1 + u[1] / 2)), [1, 0], 0.1, 500, 0
    )
    fit(tmp_path, rows, "t,x,y", "--equations", own)
    points = json.loads(nearflow("analyze", tmp_path / "fit", "--json").stdout)["fixed_points"]
    assert points[-1]["state"] == pytest.approx([-2, -2], abs=0.01) and points[-1]["far_from_data"]


def test_rosslers_first_period_doubling(tmp_path):
    said = nearflow("analyze", "rossler", "--vary", "c=2.5:6", "--out", tmp_path).stdout
    assert "period 1 to 2" in said
    diagram = json.loads((tmp_path / "analysis.json").read_text())["bifurcation"]
    first, second, *_ = diagram["period_doublings"]
    assert (first["from"], first["value"]) == (1, pytest.approx(2.83, rel=0.01))
    assert (second["from"], second["value"]) == (2, pytest.approx(3.84, rel=0.01))
    exponent = np.interp([3, 5.7], diagram["values"], diagram["largest_exponent"])
    assert exponent == pytest.approx([0, 0.071], abs=0.015)
    assert (tmp_path / "analysis/bifurcation.png").exists()


def test_analyze_takes_networks_and_maps(lorenz):
    network = SOURCE / "tests/fixtures/version-2/lost-network/network.h5"
    for model in (network, lorenz[0] / "map.h5"):
        result = nearflow("analyze", model, "--json")
        assert len(json.loads(result.stdout)["section"]["return_map"]) > 80
    for flags, message in [
        ([network, "--vary", "a=1:2"], "--vary needs equations"),
        (["lorenz63", "--vary", "r=1:2"], "'r' is none of the parameters"),
        (["lorenz63", "--vary", "rho=1"], "is not NAME=FROM:TO"),
        (["lorenz63", "--section", "q=1"], "'q' is none of x, y, z"),
        ([SOURCE / "README.md"], "is not a model"),
    ]:
        assert message in nearflow("analyze", *flags, "--json", code=2).stderr


LOTKA_VOLTERRA = """
variables = ["H", "L"]
equations = ["a*H - b*H*L", "d*H*L - c*L"]
parameters = { a = 1, b = 0.05, c = 1, d = 0.05 }
"""


def counts(times, random, noise):
    def field(u, _):
        return u * [0.55 - 0.028 * u[1], 0.024 * u[0] - 0.8]

    clean = solved(field, [33, 6], times)
    return clean, np.c_[times, clean * np.exp(random.normal(0, noise, clean.shape))]


def test_four_parameters_come_from_21_yearly_counts(fit, random, tmp_path):
    (system := tmp_path / "own.toml").write_text(LOTKA_VOLTERRA)
    truth, covered = {"a": 0.55, "b": 0.028, "c": 0.8, "d": 0.024}, []
    for _ in range(15):
        result = fit(counts(np.arange(21), random, 0.1)[1], "--equations", system, header="t,H,L")
        assert result["explains_data"]
        for name, own in result["parameters"].items():
            assert own["error"] < 0.4 * truth[name]
            covered.append(abs(own["value"] - truth[name]) < own["error"])
    assert np.mean(covered) > 0.85
    (tmp_path / "a.csv").write_text("\n".join((tmp_path / "a.csv").read_text().split()[:6]))
    said = nearflow("fit", tmp_path / "a.csv", "--equations", system, code=2).stderr
    assert "need at least 12 values, and there are 10" in said


def test_noise_that_is_proportional_to_the_signal_is_weighed_so(fit, random, out):
    clean, rows = counts(np.arange(600) / 10, random, 0.1)
    result = fit(rows, "--models", "terms", header="t,H,L")
    assert sorted(own["term"] for own in result["terms"]) == ["H", "H*L", "H*L", "L"]
    assert sum("grows with its value" in note for note in result["notes"]) == 2
    assert result["noise"] == pytest.approx(0.1 * np.sqrt(np.mean(clean**2, 0)), rel=0.1)
    assert np.abs(read_csv((out / "cleaned.csv").read_text())[:, 1:] / clean - 1).max() < 0.03
