"""The Python package, as the build has it."""

import io
import json
import os
import pickle
import signal
import subprocess
import sys
import threading
import time

import h5py
import numpy as np
import pandas as pd
import pytest
import sympy
from harness import BUILD, TINY_JOB, cells
from harness import nearflow as command
from scipy.integrate import solve_ivp

sys.path.insert(0, str(BUILD / "python"))
import nearflow

SMALL = {
    "data": {"trajectories": 6, "length": 300, "test_trajectories": 6, "test_length": 300},
    "evaluate": {"mmd_points": 60, "mmd_length": 4, "lyapunov_starts": 4, "lyapunov_length": 12},
}
DTYPES = [*"?bBhHiIlLefdg", ">f8", ">i4", "O"]


def lorenz(u):
    x, y, z = u.T
    return np.stack([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z], axis=-1)


def lorenz_jacobian(u):
    return np.array([[[-10, 10, 0], [28 - z, -1, -x], [y, x, -8 / 3]] for x, y, z in u])


def logistic(rows=120):
    x = [0.3]
    while len(x) < rows:
        x.append(3.9 * x[-1] * (1 - x[-1]))
    return np.array(x) + 0.005 * np.random.default_rng(0).normal(size=rows)


def layouts(array):
    wide = np.zeros((2 * len(array), 3 * array.shape[1]), array.dtype)
    wide[::2, 1::3] = array
    frozen = array.copy()
    frozen.flags.writeable = False
    yield from (np.asfortranarray(array), wide[::2, 1::3], array[::-1].copy()[::-1], frozen)
    if array.dtype != object:
        yield np.frombuffer(b"." + array.tobytes(), array.dtype, offset=1).reshape(array.shape)


@pytest.fixture(scope="module")
def series():
    return nearflow.simulate("lorenz63", noise=0.05, rows=2000)


@pytest.fixture(scope="module")
def fit(series):
    return nearflow.fit(series, models="terms")


def test_simulate_and_fit_give_the_commands_numbers(series, tmp_path):
    printed = command("simulate", "lorenz63", "--noise", 0.05, "--rows", 2000).stdout
    assert np.allclose(pd.read_csv(io.StringIO(printed), index_col=0), series, rtol=1e-8)
    series.to_csv(path := tmp_path / "a.csv")
    flags = ["--set", "methods.shadowing.train.steps=60", "--seed", 3, "--columns", "x,z"]
    theirs = json.loads(command("fit", path, "--out", tmp_path, "--json", *flags).stdout)
    for data in (series, path):
        steps = {"methods.shadowing.train.steps": 60}
        ours = nearflow.fit(data, columns=["x", "z"], seed=3, settings=steps)
        for mine, other in zip(ours.candidates, theirs["candidates"], strict=True):
            assert (mine["kind"], mine["lyapunov"]) == (other["kind"], other["lyapunov"])
    assert ours.model.jacobian(ours.model_states).shape[1] == len(ours.model.variables)


def test_a_fit_has_arrays_and_survives_pickling_and_saving(fit, tmp_path):
    clean = nearflow.simulate("lorenz63", rows=2020)
    for own in (fit, pickle.loads(pickle.dumps(fit))):
        assert (own.verdict, own.lyapunov[0]) == ("chaotic", pytest.approx(0.906, abs=0.03))
        assert own.states == pytest.approx(clean[:2000].to_numpy(), abs=0.4)
        assert own.forecast(20) == pytest.approx(clean[2000:].to_numpy(), abs=0.6)
        assert own.model.jacobian(own.states) == pytest.approx(lorenz_jacobian(own.states), abs=0.2)
    fit.save(tmp_path)
    printed = pd.read_csv(io.StringIO(command("predict", tmp_path, "--steps", 5).stdout))
    assert printed.to_numpy() == pytest.approx(fit.band(5).reset_index().to_numpy())
    assert "x' " in repr(fit) and "<th" in fit._repr_html_()
    assert len(fit.plot().axes) == 3 and len(fit.model.plot().axes) == 2


def test_dates_gaps_and_awkward_names():
    name = 'it\'s "µ" <b>\\'
    frame = pd.DataFrame({name: logistic(), "site": "lake"})
    frame.index = pd.date_range("2001-01-01", periods=120, freq="D", tz="Asia/Tokyo")
    frame.iloc[50, 0] = np.nan
    fit = nearflow.fit(frame, models="terms")
    assert (fit.dt, fit.columns, fit.verdict) == (86400, [name], "chaotic")
    assert fit.states[:, 0] == pytest.approx(logistic(), abs=0.03)
    assert np.diff(fit.times) == pytest.approx(86400)
    assert "<b>" not in fit.model._repr_html_() + fit._repr_html_()
    halves = nearflow.fit([logistic()[:70], logistic()[70:]], models="terms")
    assert halves.times[70] < halves.times[69] and halves.states[:, 0] == pytest.approx(
        logistic(), abs=0.03
    )
    with pytest.raises(ValueError, match="rows are missing"):
        nearflow.fit(pd.Series(logistic()).drop([5, 6]))


def test_a_model_goes_into_scipy_and_sympy():
    sides = {"x": "s*(y - x)", "y": "x*(lambda - z) - y", "z": "x*y - 8/3*abs(z)^1 + 0*sin(pi*x)"}
    model = nearflow.Model.from_equations(sides, {"s": 10, "lambda": 28}, std=10, dt=0.1)
    model = pickle.loads(pickle.dumps(model))
    options = {"t_span": (0, 1), "y0": [1, 2, 20], "rtol": 1e-9, "atol": 1e-9}
    true = solve_ivp(lambda _, u: lorenz(u), **options).y[:, -1]
    for more in ({"method": "Radau", "jac": model.jac}, {"method": "BDF", "vectorized": True}):
        assert solve_ivp(model, **options, **more).y[:, -1] == pytest.approx(true, rel=1e-5)
    assert model.forecast([1, 2, 20], 10)[-1] == pytest.approx(true, rel=1e-5)
    field = sympy.lambdify(sympy.symbols("x y z"), model.to_sympy())
    assert field(*true).ravel() == pytest.approx(lorenz(true))
    driven = nearflow.load("duffing")
    assert driven(2.0, [0, 0]) == pytest.approx([0, 0.5 * np.cos(2.4)])


def test_hidden_layers_of_unequal_widths():
    random = np.random.default_rng(0)
    layers = [
        (random.normal(size=(o, i)), random.normal(size=o)) for o, i in [(3, 2), (7, 3), (2, 7)]
    ]
    u = values = random.normal(size=(5, 2))
    for i, (weight, bias) in enumerate(layers):
        values = (np.logaddexp(0, values) if i else (u - 1) / [2, 3]) @ weight.T + bias
    model = nearflow.Model.from_layers(layers, "softplus", mean=1, std=[2, 3])
    assert model.field(u) == pytest.approx(values * [2, 3])


@pytest.mark.parametrize("dtype", DTYPES)
def test_every_dtype_order_and_stride_gives_the_same(fit, dtype):
    states = np.random.default_rng(0).uniform(0, 100, (37, 3)).astype(dtype)
    expected = fit.model.jacobian(states.astype(float))
    data = (100 * logistic(60)[:, None]).astype(dtype)
    for array in layouts(states):
        assert np.array_equal(fit.model.jacobian(array), expected)
    if dtype != "?":
        exponents = nearflow.fit(data.astype(float), models="terms", degree=2).lyapunov
        for array in layouts(data):
            assert np.array_equal(nearflow.fit(array, models="terms", degree=2).lyapunov, exponents)


@pytest.mark.filterwarnings("ignore")
def test_hostile_arrays_raise_value_errors_or_give_no_verdict(fit):
    random = np.random.default_rng(1)
    for _ in range(150):
        array = random.normal(size=random.choice([0, 1, 2, 3, 9, 70], random.integers(0, 4)))
        spoilt = random.random(np.shape(array)) < random.choice([0.02, 0.5, 1])
        array = np.where(spoilt, random.choice([np.nan, np.inf, -np.inf, 1e308, 5e-324, 0]), array)
        array = array.astype(random.choice(["d", "d", "d", "f", "D", "U5", "O"]))
        for call in (fit.model.field, fit.model.jacobian, lambda a: fit.model.forecast(a, 3)):
            try:
                assert call(array).shape[-1] == 3
            except ValueError as error:
                assert str(error)
        try:
            assert nearflow.fit(array, models=["map", "terms"]).verdict != "chaotic"
        except ValueError as error:
            assert str(error)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: nearflow.fit(logistic(), dt=-1), "--dt: -1 is not between"),
        (lambda: nearflow.fit(logistic(), models="mop"), "there is no kind of model 'mop'"),
        (lambda: nearflow.fit(logistic(), settings={"train.stesp": 1}), "did you mean 'steps'"),
        (lambda: nearflow.fit("/no/such.csv"), "cannot read"),
        (lambda: nearflow.fit(None), "real numbers"),
        (lambda: nearflow.fit([[1, 2], [3]]), "real numbers"),
        (lambda: nearflow.fit(pd.DataFrame()), "empty"),
        (lambda: nearflow.simulate("lorenz"), "did you mean"),
        (lambda: nearflow.simulate("lorenz63", rows=-5), "whole number"),
        (lambda: nearflow.dataset("lorenz63", np.nan), "not between"),
        (lambda: nearflow.load("/no/such.h5"), "is not a model"),
        (lambda: nearflow.results("/no/such"), "not a run folder"),
        (lambda: nearflow.score("chen", "lorenz63"), "the model's variables are"),
        (lambda: nearflow.Model.from_equations({"x": "y"}), "'y' is neither"),
        (lambda: nearflow.Model.from_equations({}), "no model"),
    ],
)
def test_bad_input_has_the_commands_message(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("quick", [False, True])
def test_callbacks_that_raise_or_return_nonsense(quick):
    def score(field, **more):
        return nearflow.score(field, "lorenz63", settings=SMALL, quick=quick, **more)

    for last in (1, 2, 30, 400):
        calls = iter(range(last - 1))
        with pytest.raises(StopIteration):
            score(lambda u, calls=calls: 0 * next(calls) + lorenz(u))
    for wrong in (
        lambda u: u[:, :2],
        lambda u: u[0],
        lambda u: None,
        lambda u: "a",
        lambda u: 1j * u,
    ):
        with pytest.raises(ValueError, match="field"):
            score(wrong)
    with pytest.raises(ValueError, match=r"jacobian must return the shape \(\d+, 3, 3\)"):
        score(lorenz, jacobian=lorenz)
    for value in (np.nan, np.inf, 1e300):
        scores = score(lambda u, value=value: np.full_like(u, value))
        assert (scores["escaped"], scores["vpt"], scores["lyapunov"]) == (1, 0, [None] * 3)


def test_the_true_field_is_called_with_whole_batches():
    sizes = []

    def field(u):
        sizes.append(len(u))
        return lorenz(u)

    scores = nearflow.score(field, "lorenz63", settings=SMALL)
    assert scores["field_error"] < 1e-13 and scores["jacobian_error"] < 1e-8
    assert max(sizes) == 7 * 6 * 300 and sizes.count(60) > 100
    given = nearflow.score(lorenz, "lorenz63", jacobian=lorenz_jacobian, settings=SMALL)
    assert given["jacobian_error"] < 1e-13
    single = nearflow.score(lambda u: lorenz(u.astype("f")), "lorenz63", settings=SMALL)
    assert single["jacobian_error"] < 1e-4
    assert single["lyapunov"] == pytest.approx([0.9, 0, -14.57], abs=0.25)


def test_quick_scores_take_a_tenth_of_the_calls():
    def score(quick):
        calls = []
        settings = {"data.trajectories": 10, "evaluate": {"mmd_points": 60, "lyapunov_starts": 8}}
        scores = nearflow.score(
            lambda u: calls.append(0) or lorenz(u), "lorenz63", settings=settings, quick=quick
        )
        assert scores["lyapunov"] == pytest.approx([0.906, 0, -14.57], abs=0.08)
        return len(calls)

    assert score(True) < score(False) / 10


def test_a_driven_function_need_not_give_the_rate_of_the_time():
    def duffing(u):
        x, v, t = u.T
        return np.stack([v, x - x**3 - 0.3 * v + 0.5 * np.cos(1.2 * t), np.nan * t], axis=-1)

    scores = nearflow.score(duffing, "duffing", settings=SMALL)
    assert scores["field_error"] < 1e-12 and scores["jacobian_error"] < 1e-7
    assert sum(scores["lyapunov"]) == pytest.approx(-0.3, abs=1e-3)


def test_a_cells_network_in_numpy_gets_the_cells_scores(undisturbed, tmp_path):
    cell = next(cell for cell in cells(undisturbed) if cell["method"] == "shadowing")
    with h5py.File(cell["model"]) as file:
        layers = [(file[f"layers/{i}/weight"][()], file[f"layers/{i}/bias"][()]) for i in range(3)]
    data = nearflow.dataset("lorenz63", 0.05, settings=SMALL)

    def field(u):
        z = (u - data.mean) / data.std
        for i, (weight, bias) in enumerate(layers):
            z = z * (1 + np.tanh(np.sqrt(2 / np.pi) * (z + 0.044715 * z**3))) / 2 if i else z
            z = z @ weight.T + bias
        return z * data.std

    scores = nearflow.score(field, "lorenz63", 0.05, settings=SMALL)
    assert cell.keys() <= scores.keys()
    for key, within in {
        "field_error": 1e-9,
        "jacobian_error": 1e-6,
        "sinkhorn_noisy": 0.01,
    }.items():
        assert scores[key] == pytest.approx(cell[key], rel=within)
    assert scores["lyapunov"] == pytest.approx(cell["lyapunov"], abs=0.05)
    flags = [f"--set={line}" for line in TINY_JOB.splitlines() if line.startswith(("data", "eval"))]
    same = command("score", cell["model"], "--system=lorenz63", "--noise=0.05", "--json", *flags)
    for key in ("vpt", "mmd", "lyapunov", "sinkhorn_noisy"):
        assert json.loads(same.stdout)[key] == cell[key]

    command("dataset", "lorenz63", "--noise", 0.05, "--out", tmp_path / "data.h5", *flags)
    with (
        h5py.File(tmp_path / "data.h5") as ours,
        h5py.File(undisturbed / "systems/lorenz63/system.h5") as theirs,
    ):
        assert np.array_equal(ours["train"], data.train)
        assert (data.test - data.mean) / data.std == pytest.approx(theirs["test"][()], abs=1e-12)
        noise = (data.train - data.mean) / data.std - theirs["work/train"]
        assert noise.std() == pytest.approx(0.05, rel=0.03)
    assert "no dataset" in command("dataset", "lorenz63", "--out", cell["model"], code=2).stderr


FORKED = """
import multiprocessing, os, nearflow

def work(name):
    if name == "fit":
        return nearflow.fit(nearflow.simulate("lorenz63", rows=300, dt=0.1)["x"]).verdict
    if name == "dataset":
        return float(nearflow.dataset("lorenz63").train.sum())
    return nearflow.score("lorenz63", system="lorenz63", settings=SMALL, quick=True)["vpt"]

names = ["score", "dataset", "fit"]
own = list(map(work, names))
with multiprocessing.get_context("fork").Pool(2) as pool:
    assert pool.map_async(work, names).get(100) == own
assert work("dataset") == own[1]
"""
COUNTED = """
import os, nearflow
before = len(os.listdir("/proc/self/task"))
nearflow.dataset("lorenz63")
print(len(os.listdir("/proc/self/task")) - before)
"""


def in_new_python(code, **variables):
    environment = {**os.environ, "PYTHONPATH": str(BUILD / "python"), **variables}
    words = [sys.executable, "-c", f"SMALL = {SMALL}\n{code}"]
    return subprocess.check_output(words, env=environment, text=True)


def test_a_pool_can_work_after_its_parent_has():
    in_new_python(FORKED, OMP_NUM_THREADS="2")


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="needs two cores")
def test_omp_num_threads_limits_the_threads():
    assert [int(in_new_python(COUNTED, OMP_NUM_THREADS=count)) for count in "12"] == [0, 1]


def test_results_are_tidy(undisturbed):
    frame = nearflow.results(undisturbed)
    assert frame["lambda2"].dropna().isin([1, 10]).all() and frame["neighbors"].notna().sum() == 3
    assert list(frame["lyapunov_3"]) == [cell["lyapunov"][2] for cell in cells(undisturbed)]
    both = nearflow.results([undisturbed, undisturbed / "results.h5"], cells=False)
    assert len(both) == 8 and both["source"].nunique() == 2 and "lyapunov_1_std" in both


@pytest.mark.parametrize("work", ["fit", "score"])
def test_long_calls_release_the_gil_and_stop_on_ctrl_c(series, work, capsys):
    def interrupt():
        time.sleep(1)
        signal.raise_signal(signal.SIGINT)

    endless = {"methods.shadowing.train.steps": 10**7}
    thread = threading.Thread(target=interrupt)
    thread.start()
    with pytest.raises(KeyboardInterrupt):
        if work == "fit":
            nearflow.fit(series, models="network", settings=endless, progress=True)
        nearflow.score("lorenz63", "lorenz63", settings={"evaluate.mmd_length": 1e4}, progress=True)
    thread.join()
    assert ("%" if work == "fit" else "scoring") in capsys.readouterr().err


def test_a_fit_cleans_and_forecasts_other_data():
    first, second = (nearflow.simulate("lorenz63", noise=0.05, rows=2000, seed=s) for s in (0, 1))
    truth = nearflow.simulate("lorenz63", rows=2000, seed=1).to_numpy()
    fit = nearflow.fit(first, models="terms")
    assert fit.clean(first) == pytest.approx(fit.states, abs=1e-3)
    second.iloc[50] = np.nan
    for data in (second, second.to_numpy(), second[["z", "x", "y"]]):
        assert np.abs(fit.clean(data) - truth).max() < 0.2
    assert fit.forecast(10, after=second[:-10]) == pytest.approx(truth[-10:], abs=0.5)
    assert fit.band(10, after=second[:-10]).index[-1] == pytest.approx(second.index[-1])
    with pytest.warns(UserWarning) as said:
        fit.clean(1.2 * second)
    assert "does not fit the model" in str(said[0].message)


def test_a_model_with_diffusion_draws_paths_and_keeps_it(tmp_path):
    model = nearflow.Model.from_equations({"x": "-x", "y": "x"}, {"s": 0.5}, diffusion={"x": "s"})
    model.save(tmp_path / "m.h5")
    model = pickle.loads(pickle.dumps(nearflow.load(tmp_path / "m.h5")))
    assert model.diffusion == ["s", "0"]
    assert model.forecast([1, 0], 1, 1.0)[1, 0] == pytest.approx(np.exp(-1))
    assert model.forecast([0, 0], 5000, 0.5, seed=1)[:, 0].std() == pytest.approx(0.354, rel=0.06)
