import os
import re
import signal
import subprocess

import h5py
import numpy as np
import pytest
from harness import INSTANT, assert_same_results, cells, nearflow, send, started, wait_until

SHORT = ("--backend", "cpu", "--set", "train.steps=12", "--set", "train.batch=91")


def weights(folder):
    with h5py.File(folder / "results.h5") as archive:
        return archive["arrays/layers/1/weight"][:]


@pytest.mark.parametrize("size,ranks", [(2, 4), (3, 4)])
def test_groups_train_as_one_rank_does(job, tmp_path, out, size, ranks):
    nearflow("run", job, "--out", tmp_path / "alone", *SHORT)
    result = nearflow("run", job, "--out", out, *SHORT, "--ranks-per-cell", size, ranks=ranks)
    assert ("1 rank(s) are left over" in result.stderr) == (size == 2)
    # The last two cells are shadowing's, whose optimiser makes much of the smallest gradients.
    np.testing.assert_allclose(weights(out)[:-2], weights(tmp_path / "alone")[:-2], atol=2e-5)
    errors = [[cell["field_error"] for cell in cells(f)[-2:]] for f in (out, tmp_path / "alone")]
    np.testing.assert_allclose(*errors, rtol=0.1)


def test_groups_stop_and_resume_with_the_same_size_or_another(job, tmp_path):
    def run(name, size):
        flags = ("--backend", "cpu", "--threads", 1, "--set", "run.checkpoint_seconds=0")
        return ("run", job, "--out", tmp_path / name, "--ranks-per-cell", size, *flags)

    def stop_midway(name):
        with started(*run(name, 2), ranks=3) as process:
            wait_until(lambda: list((tmp_path / name).glob("cells/*/checkpoint-*")))
            process.send_signal(signal.SIGUSR1)
            assert process.wait() == 75

    nearflow(*run("undisturbed", 2), ranks=3)
    stop_midway("same")
    nearflow(*run("same", 2), ranks=3)
    assert_same_results(tmp_path / "same", tmp_path / "undisturbed")

    stop_midway("other")
    assert "resumes with ranks_per_cell 1 (it was 2)" in nearflow(*run("other", 1)).stderr
    assert {cell["status"] for cell in cells(tmp_path / "other")} == {"done"}


def test_a_member_that_stops_answering_ends_the_job(job, out):
    run = ("run", job, "--out", out, "--ranks-per-cell", 2, "--backend=cpu", "--threads=1")
    run += ("--set=train.steps=1e6", "--set=run.checkpoint_seconds=0")
    options = {"env": {**os.environ, "NEARFLOW_GPU_TIMEOUT": "3"}, "stderr": subprocess.PIPE}
    with started(*run, ranks=3, text=True, **options) as process:
        wait_until(lambda: list(out.glob("cells/*/checkpoint-*")))
        leader = int(re.search(r"process (\d+)", next(out.glob("cells/*/log.txt")).read_text())[1])
        send([leader], signal.SIGSTOP)
        said = process.communicate(timeout=120)[1]
    assert process.returncode != 0 and "a collective of MPI has hung for 3 seconds" in said


def test_a_rank_keeps_several_cells_at_once(tmp_path, out):
    job = tmp_path / "job.toml"
    job.write_text(f"systems='chen'\nnoise=0\nseeds={list(range(9))}\n[methods.vanilla]")
    with started(job, out, "streams=3", "sleep=2", program=INSTANT, ranks=3) as process:
        wait_until(lambda: len(list(out.glob("cells/*/log.txt"))) >= 6)
        assert not list(out.glob("cells/*/model.h5"))
        assert process.wait(60) == 0
    assert [cell["status"] for cell in cells(out)] == ["done"] * 9
