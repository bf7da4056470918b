"""A user's command as a method of a sweep."""

import json
import os
import signal
import sys
from pathlib import Path

import pytest
from harness import TINY_JOB, cells, nearflow, started, wait_until

TRAINER = """
import json, os, signal, sys, time
from pathlib import Path
import h5py

cell = json.loads(Path(sys.argv[-1]).read_text())
own, note = cell["hyperparameters"], Path(cell["checkpoints"], "note")
with h5py.File(cell["dataset"]) as file:
    shapes = {name: file[name].shape for name in file}
more = {"shapes": shapes, "words": sys.argv[1:-1], "env": {**os.environ}}
print("seen", json.dumps(cell | more))
if own.get("mode") == "fail" and own["rho"] == 20:
    sys.exit("this went wrong")
if own.get("mode") == "wait" and not note.exists():
    signal.signal(signal.SIGUSR1, lambda *_: sys.exit(75))
    note.write_text(str(os.getpid()))
    time.sleep(100)
with h5py.File(cell["model"], "w") as file:
    file.attrs.update(kind="equations", variables=own.get("names", "x y z").split())
    file.attrs["equations"] = ["10*(y - x)", "x*(rho - z) - y", "x*y - 8/3*z"]
    file.update({"parameters/rho": own["rho"], "mean": [1, 2, 3], "std": [4, 5, 6]})
"""


@pytest.fixture
def job(tmp_path):
    (tmp_path / "train.py").write_text(TRAINER)
    path = tmp_path / "job.toml"
    words = json.dumps([sys.executable, "train.py", "$HOME; a b"])
    head = TINY_JOB.partition("[methods.dyslim]")[0]
    path.write_text(f"{head}[methods.mine]\ncommand = {words}\nrho = [20, 28]\ntrain.steps = 7\n")
    return path


def mine(out):
    return [cell for cell in cells(out) if cell["method"] == "mine"]


def seen_by(cell):
    return json.loads(Path(cell["log"]).read_text().split("seen ")[1].splitlines()[0])


@pytest.mark.parametrize("ranks", [1, 2])
def test_its_models_are_searched_scored_and_archived(job, out, ranks):
    assert "train.py" in nearflow("run", job, "--out", out, "--dry-run").stdout
    gpus = {**os.environ, "CUDA_VISIBLE_DEVICES": "5"}
    label = ["--set", "methods.mine.label='../a b'"]
    nearflow("run", job, "--out", out, "--threads", 1, *label, ranks=ranks, env=gpus)
    wrong, *right = mine(out / "results.h5")
    assert [(cell["selected"], cell["seed"]) for cell in right] == [(True, 0), (True, 1)]
    assert right[0]["jacobian_error"] < 1e-12 < 0.1 < wrong["jacobian_error"]
    seen = seen_by(mine(out)[2])
    assert seen["hyperparameters"] == {"rho": 28, "label": "../a b"}
    assert (seen["seed"], seen["train"]["steps"], seen["words"]) == (1, 7, ["$HOME; a b"])
    assert seen["shapes"]["train"] == [6, 300, 3] and "test" not in seen["shapes"]
    assert (seen["env"]["OMP_NUM_THREADS"], seen["env"]["CUDA_VISIBLE_DEVICES"]) == ("1", "5")
    assert not [name for name in seen["env"] if name.startswith(("OMPI_", "PMI"))]
    assert len(list((out / "cells").iterdir())) == 5


def test_a_hyperparameter_may_grow_by_values_of_any_type(job, out):
    fixed = ["--set", "methods.mine.rho=28", "--set", "selection=none", "--set", "seeds=[0]"]
    for values in ("[true, false]", "[1, '1', 'true']"):
        nearflow("run", job, "--out", out, *fixed, "--set", f"methods.mine.clip={values}")
    clips = sorted(json.dumps(seen_by(cell)["hyperparameters"]["clip"]) for cell in mine(out))
    assert clips == ['"1"', '"true"', "1", "false", "true"]
    nearflow("report", out)
    assert list(out.rglob("scores_mine_clip.*"))


def test_a_failure_is_its_cells_alone_and_reading_runs_nothing(job, out):
    nearflow("run", job, "--out", out, "--set", "methods.mine.mode=fail", code=1)
    assert [cell["status"] for cell in cells(out)] == ["done", "done", "failed", "done", "done"]
    assert "exited with 1" in mine(out)[0]["reason"] and "this went wrong" in mine(out)[0]["reason"]
    (job.parent / "train.py").write_text("open('ran', 'w')")
    for reading in ("status", "results", "archive", "report"):
        nearflow(reading, out)
    assert not (job.parent / "ran").exists()
    assert "Mine" in (out / "report/index.html").read_text()


@pytest.mark.parametrize(
    ("setting", "reason"),
    [
        ("names='y x z'", "the model's variables are y, x, z"),
        ("command=['no-such-program']", "cannot run no-such-program"),
        ("command=['true']", "is not a model that can be read"),
    ],
)
def test_no_model_or_a_wrong_one_fails_the_cell(job, out, setting, reason):
    nearflow("run", job, "--out", out, "--set", f"methods.mine.{setting}", code=1)
    assert reason in mine(out)[0]["reason"]


@pytest.mark.parametrize(("number", "code"), [(signal.SIGUSR1, 75), (signal.SIGKILL, -9)])
def test_it_gets_the_stop_signal_and_dies_with_its_worker(job, out, number, code):
    run = ["run", job, "--out", out, "--set", "methods.mine={mode='wait', rho=28}", "--set=seeds=0"]
    with started(*run) as process:
        pid = wait_until(lambda: "".join(p.read_text() for p in out.glob("**/checkpoints/note")))
        process.send_signal(number)
        assert process.wait(30) == code
    wait_until(lambda: not Path(f"/proc/{pid}/cwd").exists(), 10)
    nearflow(*run)
    assert [cell["status"] for cell in mine(out)] == ["done"]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("methods.mine.command='python train.py'", "expected a list of words"),
        ("methods.vanilla.method='dyslim'", "this method is built in"),
        ("methods.other.rho=1", "unknown key"),
        ("methods.mine.sizes=[[1, 2]]", "expected a number, a text in quotes, true or false"),
        ("methods.mine.train.steps=[7, true]", "wrong type"),
    ],
)
def test_bad_tables_are_refused(job, out, setting, message):
    assert message in nearflow("run", job, "--out", out, "--set", setting, code=2).stderr
