"""Data, parameters and variants of methods as parts of a grid."""

import json
import sys

import h5py
import numpy as np
import pytest
from harness import cells, nearflow
from scipy import stats

SMALL = """
noise = [0.05]
train = { steps = 300, batch = 128 }
evaluate = { mmd_points = 40, mmd_length = 4, lyapunov_starts = 4, lyapunov_length = 20 }
data.test_trajectories = 6
data.test_length = 300
"""


def run(folder, text, *flags, code=0):
    (folder / "job.toml").write_text(SMALL + text)
    return nearflow("run", folder / "job.toml", "--out", folder / "out", *flags, code=code)


def test_amounts_and_kinds_of_noise_give_learning_curves(tmp_path, out):
    run(
        tmp_path,
        'systems = ["lorenz63"]\ndata.trajectories = 2\ndata.length = [80, 150, 1000]\n'
        'data.noise_kind = ["white", "red"]\n[methods.weak]\n',
    )
    errors = {tuple(cell["data"].values()): cell["field_error"] for cell in cells(out)}
    assert len(set(errors.values())) >= 5 and {cell["system"] for cell in cells(out)} == {
        "lorenz63"
    }
    assert errors[1000, "white"] < errors[80, "white"]
    assert errors[1000, "white"] != errors[1000, "red"]
    assert "is the untrained one" in str(cells(out)[0]["remarks"] + cells(out)[-1]["remarks"])
    assert ",length,noise_kind," in nearflow("results", out, "--format", "csv").stdout
    nearflow("report", out)
    assert len(list(out.glob("report/against_length*.png"))) == 2
    assert not list(out.glob("report/attractor*"))
    nearflow("report", out, "--systems", "*-150_*red")
    assert len(list(out.glob("report/attractor*.png"))) == 1


def test_a_parameter_is_an_axis_of_the_systems_that_have_it(tmp_path, out):
    job = (
        'systems = ["lorenz63", "ross*"]\ndata.trajectories = 2\nmethods.vanilla.train.steps = 1\n'
    )
    run(tmp_path, job + "system.parameters.rho = [28, 35]")
    places = [(cell["system"], cell["data"]) for cell in cells(out)]
    assert places == [("lorenz63", {"rho": 28}), ("lorenz63", {"rho": 35}), ("rossler", {})]
    with h5py.File(out / "results.h5") as archive:
        heights = [archive[f"systems/lorenz63_rho-{rho}/mean"][2] for rho in (28, 35)]
    assert heights == pytest.approx([23.5, 30.3], rel=0.06)
    assert "none of the job's" in run(tmp_path, job + "system.parameters.ro = [1]", code=2).stderr
    assert "expected" in nearflow("simulate", "lorenz63", "--set=data.length=[5,6]", code=2).stderr


def test_seeds_may_redraw_the_data(tmp_path, out):
    job = 'systems = ["lorenz63"]\nseeds = [0, 1]\ndata.trajectories = 2\n[methods.terms]\n'
    run(tmp_path, job, "--set=data.seed=seed")
    first, second = cells(out)
    assert first["equations"] != second["equations"]
    still = [cell["baselines"]["standing_still"]["vpt"] for cell in (first, second)]
    assert still[0] == still[1]


@pytest.mark.parametrize("kind", ["white", "red", "proportional", "heavy", "process"])
def test_each_kind_of_noise_is_what_it_says(tmp_path, kind):
    def train(noise):
        path = tmp_path / f"{noise}.h5"
        flags = [f"--set=data.noise_kind={kind}", "--noise", noise, "--out", path]
        nearflow("dataset", "lorenz63", *flags)
        with h5py.File(path) as file:
            return file["train"][()] / file["std"][()]

    clean, noisy = train(0), train(0.1)
    noise = (noisy - clean) / 0.1
    if kind == "process":
        assert noise[:, 1].std() == pytest.approx(0.1, rel=0.2) and noise[:, -1].std() > 5
        return
    assert noise.std() == pytest.approx(1, rel=0.1)
    memory = np.mean(noise[:, 10:] * noise[:, :-10])
    assert memory == pytest.approx(np.exp(-1) * (kind == "red"), abs=0.03)
    grows = np.corrcoef(np.abs(noise[..., 0]).ravel(), np.abs(clean[..., 0]).ravel())[0, 1]
    assert (grows > 0.3) == (kind == "proportional")
    law = stats.t(3, scale=3**-0.5) if kind == "heavy" else stats.norm()
    assert (stats.kstest(noise.ravel(), law.cdf).statistic < 0.02) == (kind != "proportional")


HENON = """variables = ["x", "y"]
equations = ["1 - 1.4*x^2 + y", "0.3*x"]
step = 1
initial_std = 0.05
"""


def test_a_map_is_swept(tmp_path, out):
    (tmp_path / "henon.toml").write_text(HENON)
    job = 'systems = ["henon.toml"]\ndata.trajectories = 4\n[methods.dyslim]\n'
    job += "[methods.terms]\n[methods.teacher_forcing]\nalpha = 0.8\n"
    job += "train = { horizon = 4, steps = 1500 }\n"
    assert "dyslim learns only flows" in run(tmp_path, job, code=2).stderr
    run(tmp_path, job, "--skip-refused", "--set=noise=[0.01]")
    terms, cell = cells(out)
    assert terms["jacobian_error"] < 0.01 and terms["vpt"] > 3
    assert cell["jacobian_error"] < 0.15 and cell["lyapunov"][0] == pytest.approx(0.42, abs=0.1)
    row = nearflow("predict", cell["model"], "--from=0.5,0.1", "--steps", 1).stdout.split()[-1]
    assert np.array(row.split(","), float) == pytest.approx([1, 0.75, 0.15], abs=0.05)


def test_variants_of_a_method_and_a_command_under_a_built_in_name(tmp_path, out):
    job = f"""systems = ["lorenz63"]
data.trajectories = 4
[methods.same]
method = "teacher_forcing"
[methods.teacher_forcing]
[methods.clipped]
method = "teacher_forcing"
train = {{ optimizer = "adam", clip = 0.1 }}
[methods.weak]
command = {json.dumps([sys.executable, "-c", "raise SystemExit('mine')"])}
method = "anything"
"""
    run(tmp_path, job, "--set=train={steps=60, batch=8}", code=1)
    found = {cell["method"]: cell for cell in cells(out)}
    assert found["same"]["field_error"] == found["teacher_forcing"]["field_error"] < 0.9
    assert found["clipped"]["field_error"] != found["same"]["field_error"]
    assert "mine" in found["weak"]["reason"]
    with open(found["same"]["log"]) as log:
        assert "step 30 of 60: loss" in log.read()


def test_all_refused_systems_are_listed_at_once(tmp_path, out):
    for name, side in {"rests": "-x", "typo": "-xx", "walks": "1 + 0*x"}.items():
        (tmp_path / f"bad_{name}.toml").write_text(f'variables = ["x"]\nequations = ["{side}"]')
    job = 'systems = ["bad_*.toml", "lorenz63"]\nmethods.vanilla.train.steps = 1\n'
    for flags, code in (((), 2), (("--skip-refused",), 0)):
        text = run(tmp_path, job, *flags, code=code).stderr
        assert all(f"bad_{name}.toml" in text for name in ("rests", "typo", "walks"))
    assert [cell["system"] for cell in cells(out)] == ["lorenz63"]
    assert "no file or system matches" in run(tmp_path, job.replace("bad", "no"), code=2).stderr
