"""Each value at its own time, through its own instrument."""

import json
import sys

import h5py
import numpy as np
import pytest
from harness import BUILD, known, nearflow, read_csv
from scipy.optimize import minimize

sys.path.insert(0, str(BUILD / "python"))
import measured_systems as systems
import nearflow as package
from measured_systems import Experiment, with_noise

DECAY = {"x": "-k*x"}
SPRING = {"x": "v", "v": "-k*x - c*v"}


@pytest.fixture
def fit_given(tmp_path, out, random):
    def run(experiment, *flags, share=0.1, code=0):
        words = experiment.save(tmp_path, experiment.guess(random, share))
        done = nearflow("fit", *words, "--out", out, "--json", *flags, code=code)
        return done.stderr if code else json.loads(done.stdout)

    return run


def assert_covered(result, truth, width):
    """Within one and a half intervals, which are no wider than a share of the truth."""
    assert result["explains_data"], result["reason"]
    for name, value in truth.items():
        own = result["parameters"][name]
        centre, half = (own["high"] + own["low"]) / 2, (own["high"] - own["low"]) / 2
        assert abs(centre - value) < 1.5 * half < 1.5 * width * abs(value), name


def terms_of(result):
    return {(own["variable"], own["term"]): own["coefficient"] for own in result["terms"]}


@pytest.mark.parametrize(
    "make,width",
    [
        (systems.visits, 0.01),
        (systems.kinetics, 0.01),
        (systems.reports, 0.7),
        (systems.neuron, 0.04),
    ],
)
def test_given_equations_have_their_parameters(fit_given, random, out, make, width):
    own = make(random)
    result = fit_given(own)
    assert_covered(result, own.truth, width)
    values = len(own.columns["t"]) * len(result["columns"])
    assert (result["values_used"], result["values_left_out"]) == (values, 0)
    assert read_csv((out / "cleaned.csv").read_text())[:, 0] == pytest.approx(own.columns["t"])


def test_a_fast_variable_has_the_flows_exponent(fit_given, fit, random):
    result = fit_given(systems.fast_variable(random))
    assert result["lyapunov"] == pytest.approx([0, -1.06, -50], abs=0.03)
    times = 0.1 * np.arange(600)
    sides = {"x": "y", "y": "-x", "z": "30*(x - z)"}
    rows = Experiment(sides, {}).solve([1, 0, -2], times)
    result = fit(np.c_[times, with_noise(rows, 1e-3, random)], "--degree=1", header="t,x,y,z")
    assert result["lyapunov"][2] == pytest.approx(terms_of(result)["z", "z"], rel=1e-3)


def test_each_subject_has_its_own_rate_whether_or_not_that_is_said(fit_given, random, out):
    own = systems.doses(random)
    said = fit_given(own)
    rates = said["parameters"]["ke"]
    assert np.all(np.abs(rates["values"] - own.truth["ke"]) < 1.7 * np.array(rates["errors"]))
    ahead = read_csv(nearflow("predict", out, "--leads", "0.5,3").stdout)
    last, ke = read_csv((out / "cleaned.csv").read_text())[-1], rates["values"][-1]
    assert ahead[:, 0] == pytest.approx([24.5, 27])
    assert ahead[:, 1] == pytest.approx(last[1] * np.exp(-ke * np.array([0.5, 3])), rel=0.1)
    del own.keys["per_run"]
    unsaid = fit_given(own)
    assert "different values of ke" in " ".join(unsaid["notes"]) and not unsaid["noise_driven"]
    assert unsaid["parameters"]["ke"]["values"] == pytest.approx(rates["values"], rel=1e-2)


def test_a_line_has_the_likelihood_and_the_interval_of_regression(fit_given, random):
    times = np.sort(random.uniform(1, 10, 12))
    values = random.normal(2 * times - 8, 0.5)
    keys = {"start": {"x": "a"}, "start_time": 0}
    result = fit_given(Experiment({"x": "b"}, {"a": -8, "b": 2}, keys, {"t": times, "x": values}))
    (slope, _), covariance = np.polyfit(times, values, 1, cov=True)
    squares = np.polyfit(times, values, 1, full=True)[1][0]
    assert result["log_likelihood"] == pytest.approx(
        -6 * (np.log(2 * np.pi * squares / 12) + 1), abs=1e-4
    )
    # Student's point for ten degrees of freedom.
    half, own = 2.228 * covariance[0, 0] ** 0.5, result["parameters"]["b"]
    assert [own["low"], own["high"]] == pytest.approx([slope - half, slope + half], abs=0.02 * half)


def test_a_side_that_the_data_leaves_open_is_closed_by_a_prior(fit_given, random):
    times = np.arange(1.0, 30)
    keys = {"start": {"gut": 1, "x": 0}, "start_time": 0, "bounds": {"ka": [0, np.inf]}}
    own = Experiment({"gut": "-ka*gut", "x": "ka*gut - k*x"}, {"ka": 30, "k": 0.1}, keys)
    own.columns = {"t": times, "x": random.normal(own.solve([1, 0], np.r_[0, times])[1:, 1], 0.02)}
    found = fit_given(own)["parameters"]["ka"]
    assert 2 < found["low"] < 30 and found["high"] is None
    own.keys["priors"] = {"ka": "lognormal(log(30), 0.2)"}
    found = fit_given(own)["parameters"]["ka"]
    assert [found["low"], found["high"]] == pytest.approx([20, 45], rel=0.1)


def test_a_delay_a_lag_a_mean_and_a_ratio(fit_given, random, out, tmp_path):
    truth = {"k": 1, "c": 0.1, "d": 0.3, "tau": 0.7}
    times = np.r_[0, random.uniform(0.3, 0.9, 70).cumsum()]
    whole = Experiment(SPRING | {"sensor": "(x - sensor)/tau", "sum": "x^2"}, truth)
    states, later = (whole.solve([1, 0, 1, 0], np.r_[0, times[1:] + d]) for d in (0, 0.3))
    clean = {
        "late": later[1:, 0],
        "slow": states[1:, 2],
        "power": np.diff(states[:, 3]) / np.diff(times),
        "ratio": states[1:, 1] / (2 + states[1:, 0]),
    }
    measured = {
        "late": {"value": "x", "delay": "d"},
        "slow": {"value": "x", "lag": "tau"},
        "power": {"value": "x^2", "over": "mean", "noise": "lognormal"},
        "ratio": "v/(2 + x)",
    }
    noisy = {name: with_noise(values, 0.03, random) for name, values in clean.items()}
    noisy["power"] = clean["power"] * random.lognormal(0, 0.05, 70)
    noisy["slow"][::2] = np.nan
    keys = {"start": {"x": 1, "v": 0}, "start_time": 0, "measured": measured}
    own = Experiment(SPRING, truth, keys, {"t": times[1:], **noisy})
    result = fit_given(own)
    assert_covered(result, truth, 0.05)
    assert result["noise_models"][2] == {"kind": "lognormal", "level": pytest.approx(0.05, rel=0.2)}
    true = np.transpose([*clean.values()])
    assert read_csv((out / "cleaned.csv").read_text())[:, 1:5] == pytest.approx(true, abs=0.01)
    again = ["--equations", out / "system.toml", "--out", tmp_path / "again", "--json"]
    again = json.loads(nearflow("fit", tmp_path / "a.csv", *again).stdout)
    assert again["log_likelihood"] == pytest.approx(result["log_likelihood"], abs=0.01)
    (tmp_path / "b.csv").write_text("".join((tmp_path / "a.csv").read_text().splitlines(True)[:41]))
    leads = ",".join(map(str, times[41:45] - times[40]))
    ahead = read_csv(
        nearflow("predict", out, "--after", tmp_path / "b.csv", "--leads", leads).stdout
    )
    assert ahead[:, 1::3] == pytest.approx(true[40:44], abs=0.01)
    nearflow("report", out)
    assert "The profile likelihoods" in (out / "report/index.html").read_text()


def test_a_total_with_no_beginning_is_counted_as_left_out(fit_given, random):
    times = np.arange(40.0)
    totals = random.normal(10 * np.exp(-0.1 * times) * np.expm1(0.1), 0.01)
    keys = {"measured": {"y": {"value": "x", "over": "total"}, "z": "x"}, "initial_mean": 1}
    result = fit_given(Experiment(DECAY, {"k": 0.1}, keys, {"t": times, "y": totals}))
    assert_covered(result, {"k": 0.1}, 0.05)
    assert (result["values_used"], result["values_left_out"]) == (39, 1)
    assert "'z', which is none of the columns" in " ".join(result["notes"])


def test_known_noise_weighs_each_value_and_can_be_refuted(fit_given, random):
    times, sizes = np.arange(1.0, 61), np.tile([0.001, 0.3], 30)
    keys = {"start": {"x": 1}, "start_time": 0, "measured": {"x": {"std": "error"}}}
    columns = {"t": times, "x": random.normal(np.exp(-0.05 * times), sizes), "error": sizes}
    right = fit_given(Experiment(DECAY, {"k": 0.05}, keys, columns))
    assert_covered(right, {"k": 0.05}, 0.002)
    columns["error"] = sizes / 3
    wrong = fit_given(Experiment(DECAY, {"k": 0.05}, keys, columns))
    assert "times its known noise" in wrong["reason"]
    assert wrong["parameters"]["k"] == pytest.approx(right["parameters"]["k"], rel=0.25)


def test_poisson_counts_a_step_input_and_the_time(fit_given, random):
    times = np.arange(80.0)
    steps = np.repeat(random.uniform(0, 40, 8), 10)
    truth = {"k": 0.5, "r": 0.1}
    keys = {"inputs": ["u"], "measured": {"x": {"noise": "poisson"}}}
    own = Experiment({"x": "u - k*x + r*t"}, truth, keys)
    clean = own.solve([3], times, lambda t: {"u": steps[min(int(t), 79)]})[:, 0]
    own.columns = {"t": times, "x": random.poisson(clean), "u": steps}
    result = fit_given(own, "--holds", "u")
    assert_covered(result, truth, 0.5)
    assert result["log_likelihood"] > fit_given(own)["log_likelihood"] + 3


def test_chaos_is_fitted_through_a_formula(fit_given, random):
    sides = {"x": "s*(y - x)", "y": "x*(r - z) - y", "z": "x*y - b*z"}
    keys = {"measured": {"q": "x + z/2"}, "initial_mean": [0, 0, 25], "initial_std": 8}
    own, times = Experiment(sides, {"s": 10, "r": 28, "b": 8 / 3}, keys), 0.02 * np.arange(1500)
    states = own.solve([-5.7, -8.1, 19.9], times)
    own.columns = {"t": times, "q": with_noise(states[:, 0] + states[:, 2] / 2, 0.03, random)}
    result = fit_given(own)
    assert_covered(result, own.truth, 0.02)
    assert result["verdict"] == "chaotic" and result["lyapunov"][0] == pytest.approx(0.9, abs=0.05)


def test_starts_give_the_same_fit_on_any_number_of_threads(fit_given, random):
    own = systems.reports(random)
    one, two = (fit_given(own, "--starts=5", "--threads", n, share=0) for n in (1, 2))
    assert one["parameters"] == two["parameters"] and one["starts"] == len(one["tried"]) == 5
    reached = np.array([start["log_likelihood"] for start in one["tried"]])
    assert one["starts_agreeing"] == np.sum(reached > reached.max() - 0.5) > 1
    assert one["tried"][0]["first"] == pytest.approx(own.truth)


@pytest.mark.parametrize(
    "keys,message",
    [
        ({"start": {"y": 1}}, "'y' is none of the variables"),
        ({"bounds": {"k": [2, 3]}}, "lies outside these bounds"),
        ({"priors": {"k": "gamma(1, 2)"}}, "lognormal(mean, sd)"),
        ({"per_run": ["q"]}, "'q' is none of the parameters"),
        ({"start_time": 5}, "there is a row before that"),
        ({"measured": {"x": "x +"}}, "a.toml:3"),
        ({"measured": {"x": {"ovre": "mean"}}}, "did you mean 'over'"),
        ({"measured": {"x": {"noise": "lognormal"}}}, "which lognormal noise cannot give"),
        ({"measured": {"x": {"delay": "x"}}}, "a formula of parameters"),
    ],
)
def test_a_wrong_key_is_named(fit_given, keys, message):
    columns = {"t": np.arange(30.0), "x": np.exp(-np.arange(30) / 9) - 0.1}
    assert message in fit_given(Experiment(DECAY, {"k": 1}, keys, columns), code=2)


def test_terms_are_found_at_uneven_times(fit, random, out, tmp_path):
    rows = np.transpose([*systems.visits(random).columns.values()])
    result = fit(rows, header="run,t,x,y")
    truth = {("x", "y"): 1, ("y", "x"): -1, ("y", "y"): 1, ("y", "x^2*y"): -1}
    assert terms_of(result) == pytest.approx(truth, rel=0.02)
    assert result["dt"] == pytest.approx(np.median(np.diff(rows[:, 1])), rel=0.01)
    assert read_csv((out / "cleaned.csv").read_text())[:, 0] == pytest.approx(rows[:, 1])
    times = np.sort(random.uniform(0, 20, 80))
    clean = Experiment({"x": "y", "y": "(1 - x^2)*y - x"}, {}).solve([1, 1], times)
    asked = with_noise(clean, 0.03, random)
    asked[1::2] = np.nan
    np.savetxt(tmp_path / "b.csv", np.c_[times, asked], delimiter=",", header="t,x,y", comments="")
    cleaned = read_csv(nearflow("clean", out, tmp_path / "b.csv").stdout)
    assert cleaned == pytest.approx(np.c_[times, clean], abs=0.08)


def test_channels_at_two_rates_or_in_turns_are_one_run(fit, random):
    times = 0.2 * np.arange(1000)
    clean = Experiment({"x": "x - x*y/2", "y": "x*y/4 - 0.8*y"}, {}).solve([6, 1], times)
    truth = {("x", "x"): 1, ("x", "x*y"): -0.5, ("y", "y"): -0.8, ("y", "x*y"): 0.25}
    row = np.arange(1000)[:, None]
    for is_empty in (row % [1, 5] > 0, row % 2 == [0, 1]):
        data = np.where(is_empty, np.nan, with_noise(clean, 0.05, random))
        result = fit(np.c_[times, data], header="t,x,y")
        assert terms_of(result) == pytest.approx(truth, rel=0.02)
        assert (result["values_used"], result["values_left_out"]) == ((~is_empty).sum(), 0)


def test_a_period_shorter_than_the_steps(random):
    times = (np.arange(1500) + random.uniform(-0.125, 0.125, 1500))[random.random(1500) > 0.35]

    def light(when):
        return np.sin(2 * np.pi * when / 0.71) + 0.4 * np.sin(4 * np.pi * when / 0.71 + 1)

    data = np.c_[times, with_noise(light(times), 0.03, random)]
    found = package.fit(data, time=1)
    assert (found.verdict, found.source) == ("regular", "lines")
    assert found.candidates[0]["period"] == pytest.approx(0.71, rel=1e-4)
    assert found.states[:, 0] == pytest.approx(light(times), abs=0.01)
    leads = np.array([0.1, 0.25, 7.3])
    assert found.forecast(leads)[:, 0] == pytest.approx(light(times[-1] + leads), abs=0.02)
    with pytest.raises(ValueError, match="would distort"):
        package.fit(data, time=1, models="map")


def test_drift_and_diffusion_at_uneven_times(fit, random):
    steps, states = random.gamma(2, 0.5, 3000), [0.0]
    for kept in np.exp(-0.2 * steps[1:]):
        states.append(random.normal(kept * states[-1], np.sqrt((1 - kept**2) / 0.4)))
    seen = random.normal(states, 0.4)

    def deviance(point):
        """By Kalman's filter, which is exact here."""
        rate, diffusion, noise = point
        mean, total, variance = 0, 0, (steady := diffusion**2 / 2 / rate)
        for kept, value in zip(np.exp(-rate * steps), seen, strict=True):
            mean, variance = kept * mean, steady + kept**2 * (variance - steady)
            whole = variance + noise**2
            total += (value - mean) ** 2 / whole + np.log(whole)
            mean, variance = mean + variance / whole * (value - mean), variance * noise**2 / whole
        return total

    rate, diffusion, noise = minimize(deviance, [0.2, 1, 0.4], bounds=[(0.05, 2)] * 3, tol=1e-6).x
    result = fit(np.c_[steps.cumsum(), seen], header="t,x")
    assert terms_of(result) == pytest.approx({("x", "x"): -rate}, rel=0.03)
    assert result["diffusion"][0]["value"] == pytest.approx(diffusion, rel=0.02)
    assert result["noise"] == pytest.approx([noise], rel=0.03) and result["verdict"] != "chaotic"


def test_a_map_of_uneven_rows_is_written_at_their_times(fit, random, out):
    fine = known.flow(known.lorenz, [1, 2, 20], 0.004, 20000, random)[:, 0]
    rows = np.sort(random.choice(20000, 6000, replace=False))
    data = np.c_[0.004 * rows + random.uniform(0, 1e-3, 6000), with_noise(fine[rows], 0.03, random)]
    assert fit(data, "--models=map", header="t,x")["verdict"] == "chaotic"
    cleaned = read_csv((out / "cleaned.csv").read_text())
    assert cleaned[:, 0] == pytest.approx(data[:, 0])
    assert (cleaned[:, 1] - fine[rows]).std() < (data[:, 1] - fine[rows]).std()
    with h5py.File(out / "fit.h5") as file:
        assert np.median(np.diff(file["rows/time"])) == pytest.approx(0.0133, rel=0.1)


def test_a_rig_that_overflows_is_a_chain_of_hidden_states(fit, random, out, tmp_path):
    sides = {"a": "(u - a - 6*log(1 + exp(9*(a - 0.6)))/9)/12", "b": "(a - b)/20"}
    knots, times = random.normal(0, 1, 80), np.arange(1500.0)
    drive = np.interp(times, 20 * np.arange(80), knots)
    level = Experiment(sides, {}).solve([0, 0], times, lambda t: {"u": np.interp(t, times, drive)})
    rows = np.c_[times, drive, with_noise(level[:, 1], 0.02, random)]
    result = fit(rows[:1000], "--inputs=u", "--models=state_space", header="t,u,y")
    assert result["candidates"][0]["description"].endswith("states that saturate, as a free run")
    np.savetxt(tmp_path / "u.csv", rows[1000:, :2], delimiter=",", header="t,u", comments="")
    ahead = read_csv(nearflow("predict", out, "--steps=500", "--inputs", tmp_path / "u.csv").stdout)
    assert np.std(ahead[:, 1] - level[1000:, 1]) < 0.05 * level[:, 1].std()
    nearflow("report", out)
