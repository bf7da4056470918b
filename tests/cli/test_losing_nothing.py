"""Full disks, kills and damaged files leave what was there, and bad input is named."""

import json
import os
import resource
import shutil
import subprocess

import h5py
import numpy as np
import pytest
from harness import PROGRAM, SOURCE, assert_same_results, nearflow, status

NEW = ["cleaned.csv", "fit.h5", "model.h5", "system.toml", "terms.h5"]
FILES = [*NEW, "map.h5"]
CALLS = "write,fsync,rename,link,linkat,symlink,unlink,unlinkat,mkdir,rmdir"


def files_in(folder):
    return {name: (folder / name).read_bytes() for name in FILES if (folder / name).exists()}


@pytest.fixture
def refit(tmp_path):
    """A folder with a network's fit, and the command that replaces it by terms."""
    series = [0.3]
    for _ in range(59):
        series.append(3.9 * series[-1] * (1 - series[-1]))
    np.save(tmp_path / "a.npy", series + np.random.default_rng(0).normal(0, 0.02, 60))
    old = shutil.copytree(SOURCE / "tests/fixtures/version-1/fit", tmp_path / "old")
    flags = "--models", "terms", "--degree", 2, "--threads", 1
    return old, ("fit", tmp_path / "a.npy", *flags, "--out", tmp_path / "out")


@pytest.mark.parametrize("fault", ["signal=KILL", "error=ENOSPC"])
def test_a_fault_at_any_write_leaves_the_old_fit_or_the_new(refit, out, tmp_path, fault):
    if (
        not shutil.which("strace")
        or subprocess.run(["strace", "-o", "/dev/null", "true"]).returncode
    ):
        pytest.skip("needs strace")
    old, fit = refit

    def traced(*options):
        shutil.rmtree(out, ignore_errors=True)
        shutil.copytree(old, out)
        words = ["strace", "-o", tmp_path / "calls", f"-etrace={CALLS}", *options, PROGRAM, *fit]
        return subprocess.run(list(map(str, words)), capture_output=True, text=True)

    traced()
    new, outcomes = files_in(out), set()
    lines = (tmp_path / "calls").read_text().splitlines()
    assert sorted(new) == NEW and sorted(os.listdir(out)) == NEW
    for index, line in enumerate(lines):
        if line.startswith(("write(1,", "write(2,", "+++")):
            continue
        call = line.partition("(")[0]
        count = sum(earlier.startswith(call + "(") for earlier in lines[: index + 1])
        done = traced(f"-einject={call}:{fault}:when={count}")
        assert files_in(out) in (files_in(old), new), line
        outcomes.add(files_in(out) == new)
        if done.returncode >= 0:
            assert (done.returncode == 0) == (files_in(out) == new), line
        if index % 7 == 0:
            nearflow(*fit)
            assert files_in(out) == new and sorted(os.listdir(out)) == NEW
    assert outcomes == {False, True}


def test_a_limit_on_file_size_is_reported_and_leaves_nothing_behind(refit, out):
    old, fit = refit
    shutil.copytree(old, out)
    limit = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))  # noqa: E731
    assert "File too large" in nearflow(*fit, code=1, preexec_fn=limit).stderr
    assert files_in(out) == files_in(old) and sorted(os.listdir(out)) == ["fit.h5", "model.h5"]


@pytest.mark.parametrize("pattern", ["cells/*vanilla*-0/model.h5", "systems/*/system.h5"])
@pytest.mark.parametrize("edit", [False, True], ids=["emptied", "edited"])
def test_a_damaged_result_is_set_aside_and_made_again(job, undisturbed, out, pattern, edit):
    shutil.copytree(undisturbed, out)
    (path,) = out.glob(pattern)
    if edit:
        with h5py.File(path, "r+") as file:
            file["mean"][0] += 1
    else:
        path.write_bytes(b"")
    damaged = path.read_bytes()
    assert status(out)["cells"]["pending"] == (path.name == "model.h5")
    (out / "results.h5").unlink()
    assert "Run the job again" in nearflow("archive", out, code=1).stderr
    assert "made again" in nearflow("run", job, "--out", out, "--backend", "cpu").stderr
    assert [kept.read_bytes() for kept in path.parent.glob("damaged-*")] == [damaged]
    assert_same_results(out, undisturbed)


def test_predict_warns_of_a_wrong_checksum(tmp_path):
    model = shutil.copy(SOURCE / "tests/fixtures/version-1/fit/model.h5", tmp_path)
    predict = ("predict", model, "--from", "1,2,20", "--steps", 1)
    assert nearflow(*predict).stderr == ""
    with h5py.File(model) as file:
        place = file["mean"].id.get_offset()
    with open(model, "r+b") as file:
        file.seek(place)
        file.write(b"edit")
    assert "checksum" in nearflow(*predict).stderr


@pytest.mark.parametrize(
    "text", ["a." * 30000 + "a = 1", "[" + "a." * 30000 + "a]", "a=" + "{a=" * 99]
)
def test_deep_toml_is_refused(tmp_path, text):
    (tmp_path / "job.toml").write_text("b = '" + "." * 99 + "' # " + "[" * 99 + "\n" + text)
    assert "job.toml:2: nested too deeply" in nearflow("run", tmp_path / "job.toml", code=2).stderr


def test_other_bad_input_is_named(refit, job, tmp_path):
    old, fit = refit
    for words, cause in (
        ((*fit, "--timescale", "1e8"), "longer than the whole recording"),
        (("predict", tmp_path, "--steps", 1), "it holds no fit.h5"),
        (("predict", old, "--steps", 1), "an earlier release wrote it"),
        (("run", job, "--dry-run", "--set", "system.parameters.rho=1e6"), "the system is stiff"),
    ):
        assert cause in nearflow(*words, code=2).stderr


@pytest.mark.parametrize("memory", ["8GB", "8g", "8 GiB"])
def test_a_profile_takes_memory_as_people_write_it(job, out, tmp_path, memory):
    (tmp_path / "site.toml").write_text(f"memory = {json.dumps(memory)}")
    script = nearflow("submit", job, "--cluster", tmp_path / "site.toml", "--out", out, "--dry-run")
    assert "#SBATCH --mem=8G\n" in script.stdout


def test_a_quote_in_a_name_comes_out_as_it_went_in(refit, out, tmp_path):
    np.savetxt(tmp_path / "a.csv", np.load(tmp_path / "a.npy"), header='"5"" pipe"', comments="")
    nearflow("fit", tmp_path / "a.csv", "--out", out)
    assert nearflow("predict", out, "--steps", 1).stdout.startswith('t,"5"" pipe","5"" pipe_low"')
