"""Nothing trivial wins a search or a score."""

import json
import shutil

import numpy as np
import pytest
from harness import BUILD, SOURCE, cells, nearflow

SMALL = {
    "evaluate.mmd_points": 100,
    "evaluate.mmd_length": 10,
    "evaluate.lyapunov_starts": 4,
    "evaluate.lyapunov_length": 30,
    "data.trajectories": 8,
    "data.test_trajectories": 8,
}
FLAGS = [f"--set={key}={value}" for key, value in SMALL.items()]


@pytest.fixture
def package(monkeypatch):
    monkeypatch.syspath_prepend(BUILD / "python")
    return __import__("nearflow")


def run(folder, text, *flags, out="out", code=0):
    (folder / "job.toml").write_text(text)
    done = nearflow("run", folder / "job.toml", "--out", folder / out, *FLAGS, *flags, code=code)
    return done if code else cells(folder / out)


SEARCH = """
systems = ["lorenz63"]
noise = [0.1]
train = { steps = 450, batch = 128 }
methods.vanilla.train.learning_rate = [1e-9, 2e-3, 1, 30]
"""


@pytest.mark.parametrize(
    "keys",
    [[], ["search=halving"], ["selection=noisy"], ["select_by=vpt"], ["select_by=forecast_error"]],
)
def test_neither_an_untrained_nor_a_diverged_network_wins(tmp_path, keys):
    tried = run(tmp_path, SEARCH, *(f"--set={key}" for key in keys))
    (winner,) = (cell for cell in tried if cell["selected"])
    assert winner["hyperparameters"] == {"train.learning_rate": 2e-3}
    assert tried[-1]["status"] in ("diverged", "stopped")
    if not keys:
        assert tried[0]["sinkhorn"] < winner["sinkhorn"]
        assert winner["vpt"] > 3 * winner["baselines"]["standing_still"]["vpt"]


def test_an_untrained_network_loses_a_round_that_ends_early(tmp_path):
    flags = ["systems=chen", "search=halving", "methods.vanilla.train.learning_rate=[1e-9, 2e-3]"]
    tried = run(tmp_path, SEARCH, *(f"--set={key}" for key in flags))
    assert [cell["status"] for cell in tried] == ["stopped", "done"]


def test_the_test_runs_do_not_depend_on_the_training_runs(package):
    few, many = (package.dataset("lorenz63", settings={"data.length": n}) for n in (110, 300))
    assert np.array_equal(few.test, many.test) and np.array_equal(few.std, many.std)
    assert (few.train.shape[1], few.test.shape[1]) == (110, 1000)


def test_a_forecast_is_followed_until_it_fails(package):
    def score(**keys):
        model = package.Model.from_equations(
            {"x": "10*(y - x)", "y": "x*(28.01 - z) - y", "z": "x*y - 8/3*z"}, std=10
        )
        return package.score(model, "lorenz63", settings=SMALL | keys)

    long, short = (score(**{"data.test_length": rows}) for rows in (3000, 110))
    assert short["vpt"] == pytest.approx(long["vpt"], rel=0.1) and long["vpt"] > 3
    assert short["remarks"] == []
    cut = score(**{"data.test_length": 110, "evaluate.vpt_length": "test"})
    assert cut["vpt"] < 1 and "8 of 8 forecasts were still valid" in cut["remarks"][0]


def test_standing_still_and_escaping_have_the_worst_scores(package):
    def repeat(history, steps):
        return np.repeat(history[:, -1:], steps, axis=1)

    common = {"system": "lorenz63", "settings": SMALL}
    still = package.score(forecaster=repeat, history_rows=3, **common)
    escapes = package.score(lambda u: u, **common)
    collapses = package.score(lambda u: [0, 0, 25] - u, **common)
    true = package.score("lorenz63", **common)
    assert (escapes["escaped"], collapses["escaped"]) == (1, 0)
    for key in ("mmd_plateau", "state_divergence"):
        assert true[key] < collapses[key] / 3 and collapses[key] < escapes[key] * 1.001
    assert still["mmd_plateau"] > collapses["mmd_plateau"]
    for key in ("smape", "state_divergence", "spectrum_distance", "dimension_error"):
        assert true[key] < still[key] / 2
        assert still[key] == pytest.approx(true["baselines"]["standing_still"][key], rel=1e-3)
    past = true["baselines"]["analogue"]
    assert 5 * still["vpt"] < past["vpt"] < true["vpt"]


def test_smape_is_that_of_its_definition(package):
    settings = SMALL | {"evaluate.lyapunov_length": 60}
    scores = package.score(lambda u: 0 * u, "lorenz63", settings=settings)
    data = package.dataset("lorenz63", settings=settings)
    later = data.test[:, 1 : 1 + round(1 / scores["true_lyapunov"][0] / data.dt)]
    ratios = np.abs(later - data.test[:, :1]) / (np.abs(later) + np.abs(data.test[:, :1]))
    assert scores["smape"] == pytest.approx(200 * ratios.mean())


def test_no_request_has_the_answer_of_another(package):
    clean = package.dataset("lorenz63", settings=SMALL).validation.reshape(-1, 3)
    row_of = {round(x, 9): row for row, x in enumerate(clean[:, 0])}
    given, asked = set(), set()

    def spy(history, steps):
        for run in history[:, :, 0]:
            rows = [row_of.get(round(x, 9)) for x in run]
            if None not in rows:
                given.update(rows)
                asked.update(range(rows[-1] + 1, rows[-1] + 1 + steps))
        return np.repeat(history[:, -1:], steps, axis=1)

    package.score(forecaster=spy, history_rows=20, system="lorenz63", settings=SMALL)
    assert len(asked) > 1000 and not given & asked


def test_the_summary_shows_escapes_and_the_trivial_rivals(tmp_path, undisturbed):
    folder = shutil.copytree(undisturbed, tmp_path / "run")
    path = next(folder.glob("cells/*vanilla*/summary.json"))
    path.write_text(json.dumps(json.loads(path.read_text()) | {"escaped": 0.5}))
    text = nearflow("results", folder).stdout
    assert all(word in text for word in ("escaped", "(standing still)", "(most similar past)"))
    assert "analogue.vpt" in nearflow("results", folder, "--format", "csv").stdout


def test_folders_with_other_scores_are_not_joined(tmp_path):
    job = 'systems = ["lorenz63"]\nnoise = [0]\nmethods.vanilla.train.steps = 1\n'
    run(tmp_path, job, out="a")
    run(tmp_path, job, "--set=evaluate.vpt_threshold=1", out="b")
    refused = nearflow("results", tmp_path / "a", tmp_path / "b/results.h5", code=2)
    assert "evaluate.vpt_threshold is 0.3" in refused.stderr


def test_a_model_of_other_variables_is_refused(package):
    model = package.Model.from_equations({"S": "-S", "I": "S - I", "R": "I"})
    with pytest.raises(ValueError, match="variables are S, I, R"):
        package.score(model, "lorenz63", settings=SMALL)


def test_a_spiky_system_is_bounded(tmp_path):
    (tmp_path / "hyper.toml").write_text(
        'variables = ["x", "y", "z", "w"]\n'
        'equations = ["-y - z", "x + 0.25*y + w", "3 + x*z", "-0.5*z + 0.05*w"]\n'
        "initial_mean = [-10, -6, 0, 10]\ninitial_std = 0.01\ntimescale = 6.6\n"
    )
    (tmp_path / "job.toml").write_text('systems = ["hyper.toml"]\nnoise = [0]\n[methods.vanilla]')
    nearflow("run", tmp_path / "job.toml", "--dry-run", "--out", tmp_path / "out")


def test_shear_on_a_torus_is_not_chaos(tmp_path, package):
    path = tmp_path / "torus.toml"
    path.write_text(
        'variables = ["x", "v", "y", "w"]\nequations = ["v", "-x^3", "w", "-2*y^3"]\n'
        "timescale = 6\n"
    )
    settings = SMALL | {"evaluate.lyapunov_alignment": 0, "evaluate.lyapunov_starts": 16}
    scores = package.score(path, path, settings=settings)
    assert scores["vpt"] is None and abs(scores["true_lyapunov"][0]) < 0.02


def test_a_released_folder_keeps_its_winner_and_its_rules(tmp_path):
    stored = shutil.copytree(SOURCE / "tests/fixtures/version-2", tmp_path / "stored")
    before = cells(stored / "run/results.h5")
    flags = ["--set=seeds=[0, 1]", "--set=select_by=vpt"]
    done = nearflow("run", stored / "job.toml", "--out", stored / "run", *flags)
    assert "older than select_by" in done.stderr
    *after, added = cells(stored / "run")
    for old, new in zip(before, after, strict=True):
        assert all(old[key] == new[key] for key in ("id", "selected", "sinkhorn", "mmd"))
    (winner,) = (cell for cell in before if cell["selected"])
    assert added["hyperparameters"] == winner["hyperparameters"]
    assert "test_length" not in max((stored / "run/plan").iterdir()).read_text()


def test_a_recording_has_a_held_out_forecast_error(tmp_path):
    (tmp_path / "a.csv").write_text(nearflow("simulate", "rossler", "--rows", 6000).stdout)
    (cell,) = run(tmp_path, 'systems = ["a.csv"]\nmethods.weak.train.steps = 400\n')
    assert cell["forecast_error"] < cell["baselines"]["standing_still"]["forecast_error"] / 3
    assert "held-out forecast error" in nearflow("results", tmp_path / "out").stdout
