"""The installed wheel, and the examples. tools/test-wheel.sh sets up their environment."""

import importlib.metadata
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import nearflow
import numpy as np
import pytest
import torch
from nbclient import NotebookClient

SOURCE = Path(__file__).parents[2]
EXAMPLES = SOURCE / "examples/python"


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, tmp_path_factory, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NEARFLOW_CACHE", str(tmp_path_factory.getbasetemp() / "cache"))


def run(*words):
    result = subprocess.run(list(map(str, words)), capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_it_loads_only_its_own_libraries_and_those_of_glibc_and_the_compiler():
    package = Path(nearflow.__file__).parent
    assert SOURCE not in package.parents and (package / "py.typed").exists()
    usual = r"lib(c|m|dl|rt|pthread|resolv|mvec|gcc_s|stdc\+\+)\.so"
    for binary in (package / "bin/nearflow", *package.glob("_native*.so")):
        found = re.findall(r"=> (\S+)", run("ldd", binary))
        assert any("hdf5" in path for path in found)
        assert [p for p in found if "nearflow.libs" not in p and not re.search(usual, p)] == []


def test_it_asks_for_no_newer_glibc_than_that_of_ubuntu_22_04():
    tags = importlib.metadata.distribution("nearflow").read_text("WHEEL")
    assert min(map(int, re.findall(r"manylinux_2_(\d+)", tags))) <= 35


@pytest.mark.parametrize("order", ["nearflow, h5py, torch", "torch, h5py, nearflow"])
def test_it_imports_beside_h5py_and_pytorch(order):
    work = "nearflow.load('rossler').save('m.h5'); print(len(h5py.File('m.h5')['mean']))"
    assert run(sys.executable, "-c", f"import {order}; torch.rand(999, 999).sum(); {work}") == "3\n"


def test_the_readmes_example_and_the_command():
    (code,) = re.findall(r"```python\n(.*?)```", (SOURCE / "README.md").read_text(), re.DOTALL)
    assert "chaotic" in run(sys.executable, "-c", code)
    Path("a.csv").write_text(run("nearflow", "simulate", "rossler", "--noise=0.05", "--rows=3000"))
    assert "x*z" in run("nearflow", "fit", "a.csv", "--models", "terms")
    assert Path(run("nearflow", "report", "runs/fit-a").strip()).exists()


@pytest.mark.parametrize("name", ["gelu_tanh", "gelu", "tanh", "silu", "softplus", "relu"])
def test_a_network_goes_to_pytorch_and_back(name):
    random = np.random.default_rng(0)
    layers = [
        (random.normal(size=(o, i)), random.normal(size=o)) for o, i in [(5, 2), (5, 5), (2, 5)]
    ]
    model = nearflow.Model.from_layers(layers, name, mean=[1, 2], std=[3, 4])
    network, states = model.to_torch(), torch.tensor(random.normal(size=(9, 2)))
    assert network(states).detach().numpy() == pytest.approx(model.field(states))
    slopes = torch.func.vmap(torch.func.jacrev(network))(states).detach().numpy()
    assert nearflow.Model.from_torch(network).jacobian(states) == pytest.approx(slopes)
    with pytest.raises(ValueError, match="Sequential of Linear"):
        nearflow.Model.from_torch(torch.nn.Sequential(network[0], torch.nn.ELU(), network[-1]))


def test_the_notebook():
    notebook = NotebookClient(nbformat.read(EXAMPLES / "recording.ipynb", 4), timeout=300).execute()
    outputs = [out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", [])]
    assert sum("image/png" in data for data in outputs) == 3
    assert sum("chaotic" in data.get("text/html", "") for data in outputs) == 2


def test_the_pysindy_model():
    printed = run(sys.executable, EXAMPLES / "score_pysindy.py", "--quick")
    assert float(re.search(r"jacobian_error (\S+)", printed)[1]) < 0.2


def test_a_sweep_with_the_pytorch_trainer_survives_a_kill():
    assert len((EXAMPLES / "train.py").read_text().splitlines()) < 80
    small = (
        "train={steps=200, batch=64}",
        "evaluate={mmd_points=99, mmd_length=4, lyapunov_length=9}",
    )
    words = ["nearflow", "run", EXAMPLES / "job.toml", *(f"--set={part}" for part in small)]
    with subprocess.Popen(words, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not list(Path().glob("**/last.pt")):
            time.sleep(0.01)
        process.kill()
    run(*words)
    assert any("resuming from step" in log.read_text() for log in Path().glob("**/*mine*/log.txt"))
    shutil.move("runs/job/results.h5", ".")
    frame = nearflow.results("results.h5")
    assert list(frame["status"]) == ["done"] * 5 and frame["weight"].notna().sum() == 3
    assert (frame["field_error"] < 1).all()
    run("nearflow", "report", "results.h5")
    assert "Mine" in Path("report/index.html").read_text() and os.path.exists("report/vpt.png")


def test_the_command_fits_a_field():
    Path("a.csv").write_text(
        run("nearflow", "simulate", "lorenz96_ring", "--noise=0.1", "--rows=300")
    )
    assert "u[-2]*u[-1]" in run("nearflow", "fit", "a.csv", "--grid", "40")


def test_the_forecasters_of_the_example_beat_chance():
    job = (EXAMPLES / "forecasters.toml").read_text().partition("[methods.neighborhood]")[0]
    Path("job.toml").write_text(
        re.sub(r"(?m)^(ridge|leak|radius|gain|match) = \[[^,]*, ([^,]*),.*", r"\1 = \2", job)
    )
    shutil.copy(EXAMPLES / "forecasters.py", ".")
    small = ["seeds=[0]", "data.trajectories=8", "methods.reservoir.units=100"]
    small += ["evaluate={mmd_points=50, mmd_length=4, lyapunov_length=9}"]
    run("nearflow", "run", "job.toml", *(f"--set={part}" for part in small))
    frame = nearflow.results("runs/job")
    assert len(frame) == 2 and (frame["vpt"] > 0.3).all()
