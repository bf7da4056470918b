import json
import os
import resource
import shutil
import signal
import subprocess
import time

import h5py
import pytest
from harness import (
    INSTANT,
    assert_same_results,
    cells,
    contents,
    descendants,
    nearflow,
    send,
    started,
    status,
    wait_until,
)

EVERY_STEP = ("--set", "run.checkpoint_seconds=0")


@pytest.fixture
def run(job, out):
    return ("run", job, "--out", out, "--backend", "cpu")


def checkpoints(out):
    return sorted(out.glob("cells/*/checkpoint-*"))


def stop_midway(run, out):
    with started(*run, "--threads", 1, *EVERY_STEP) as process:
        wait_until(lambda: len(checkpoints(out)) >= 2, nap=0.001)
        process.terminate()
        assert process.wait() == 75


@pytest.mark.parametrize(
    "number,ranks",
    [
        (signal.SIGUSR1, 3),
        (signal.SIGUSR2, 1),
        (signal.SIGTERM, 1),
        (signal.SIGINT, 1),
        (signal.SIGUSR2, 3),
    ],
)
def test_a_signal_checkpoints_and_exits_75(run, out, number, ranks):
    with started(*run, "--set", "train.steps=1e6", ranks=ranks) as process:
        running = wait_until(
            lambda: (out / "cells").exists() and [c for c in status(out)["running"] if c["step"]]
        )
        # One worker is enough: the others hear of it from rank 0.
        send(descendants(process.pid)[-1:] if ranks > 1 else [process.pid], number)
        assert process.wait() == 75
    assert status(out)["cells"]["running"] == status(out)["jobs"] == 0
    stopped = {cell["id"]: cell for cell in cells(out)}
    assert all(stopped[cell["id"]]["step"] >= cell["step"] for cell in running)


def test_a_damaged_checkpoint_gives_way_to_the_one_before(run, out, undisturbed):
    stop_midway(run, out)
    newest = max(checkpoints(out), key=lambda path: int(path.stem.split("-")[-1]))
    newest.write_bytes(newest.read_bytes()[:-40] + bytes(40))
    assert "checksum is wrong" in nearflow(*run).stderr
    assert "resuming from step" in (newest.parent / "log.txt").read_text()
    assert_same_results(out, undisturbed)
    assert checkpoints(out) == []


def test_a_partial_sweep_can_be_archived(run, out, undisturbed):
    stop_midway(run, out)
    nearflow("archive", out, ranks=2)
    with h5py.File(out / "results.h5") as archive:
        assert len(archive["cells/id"]) == 10
        assert b"pending" in archive["cells/status"][:]
    nearflow(*run)
    assert_same_results(out, undisturbed)


@pytest.mark.parametrize("seeds", [[0], [0, 1, 2]])
def test_the_summary_counts_every_seed_of_an_unfinished_search(run, out, seeds):
    stop_midway((*run, "--set", f"seeds={seeds}"), out)
    rows = json.loads(nearflow("results", out, "--format", "json").stdout)
    assert [row["seeds_planned"] for row in rows] == [len(seeds)] * 4
    searches = [row for row in rows if row["method"] in ("dyslim", "neighborhood")]
    assert [(row["seeds"], row["hyperparameters"]) for row in searches] == [(0, {})] * 2


def test_another_instruction_set_warns_and_is_recorded(run, out):
    stop_midway(run, out)
    result = nearflow(*run, env={**os.environ, "NEARFLOW_INSTRUCTION_SET": "scalar"})
    assert "was also run with" in result.stderr and "resumes with variant" in result.stderr
    changed = [cell["provenance"] for cell in cells(out) if len(cell["provenance"]) == 2]
    assert changed[0][0]["variant"] != changed[0][1]["variant"] == "scalar"
    assert changed[0][1]["from_step"] > 0


def test_a_folder_grows_and_refuses_unlike_results(run, out, undisturbed):
    nearflow(*run, "--set", "seeds=[0]")
    first = {path: path.stat().st_mtime_ns for path in out.glob("cells/*/model.h5")}
    nearflow(*run)
    assert first == {path: path.stat().st_mtime_ns for path in first} and len(first) == 6
    assert_same_results(out, undisturbed)
    assert "train.batch is 91" in nearflow(*run, "--set", "train.batch=91", code=2).stderr
    nearflow(*run, "--set", "noise=0.02")
    assert status(out)["cells"]["done"] == len(cells(out / "results.h5")) == 20


def test_a_folder_from_a_later_release_is_refused(run, out, undisturbed):
    shutil.copytree(undisturbed, out)
    plan = out / "plan/1.json"
    plan.write_text(json.dumps({**json.loads(plan.read_text()), "format_version": 99}))
    assert "upgrade nearflow" in nearflow(*run, code=2).stderr


def test_a_limit_on_file_size_is_a_clear_error(run, out, undisturbed):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (150_000, 150_000))

    assert "cannot write" in nearflow(*run, code=1, preexec_fn=limit).stderr
    nearflow(*run)
    assert_same_results(out, undisturbed)


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_full_disk_loses_nothing(run, out, undisturbed, ranks):
    out.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=600k", "tmpfs", out]).returncode != 0:
        pytest.skip("mounting a small disk needs root")
    try:
        size = 600
        while (result := nearflow(*run, code=None, ranks=ranks)).returncode != 0:
            assert result.returncode == 1 and "No space left" in result.stderr
            assert status(out)["cells"]["failed"] == 0
            size += 400
            subprocess.run(["mount", "-o", f"remount,size={size}k", out], check=True)
        assert size >= 1400
        assert_same_results(out, undisturbed)
    finally:
        subprocess.run(["umount", out], check=True)


def test_jobs_share_a_folder_without_doubling_the_work(run, out, undisturbed):
    with started(*run) as one, started(*run) as two, started(*run, ranks=3) as three:
        assert [process.wait() for process in (one, two, three)] == [0, 0, 0]
    # A system has two tasks.
    assert [*out.glob("cells/*/claim-2"), *out.glob("systems/*/claim-3")] == []
    assert_same_results(out, undisturbed)


def test_a_paused_job_cannot_harm_the_cell_that_it_lost(run, out, undisturbed):
    impatient = ("--set", "run.heartbeat_timeout=1")
    with started(*run, "--threads", 1, *EVERY_STEP, *impatient) as paused:
        wait_until(lambda: checkpoints(out), nap=0.001)
        paused.send_signal(signal.SIGSTOP)
        nearflow(*run)
        before = {path: path.read_bytes() for path in out.glob("cells/*/model.h5")}
        archived = contents(out)
        paused.send_signal(signal.SIGCONT)
        assert paused.wait() == 0
    assert len(list(out.glob("cells/*/claim-2"))) == 1
    assert before == {path: path.read_bytes() for path in before}
    assert contents(out) == archived
    assert_same_results(out, undisturbed)


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_cell_that_keeps_crashing_fails_and_the_rest_finish(tmp_path, out, ranks):
    job = tmp_path / "job.toml"
    job.write_text("systems='chen'\nnoise=0\nseeds=[0,1,2,3]\n[methods.vanilla]")
    for _ in range(3):
        assert nearflow(job, out, "crash=1", program=INSTANT, ranks=ranks, code=None).returncode
    nearflow(job, out, "crash=1", program=INSTANT, ranks=ranks)
    assert [cell["status"] for cell in cells(out)] == ["done", "failed", "done", "done"]
    assert "3 times, last with SIGSEGV" in nearflow("status", out).stdout
    nearflow(job, out, program=INSTANT)
    assert status(out)["cells"]["failed"] == 1
    nearflow(job, out, "retry=1", program=INSTANT)
    assert [cell["status"] for cell in cells(out / "results.h5")] == ["done"] * 4


def test_a_dead_job_on_this_host_is_taken_over_at_once(run, out):
    patient = ("--set", "run.heartbeat_timeout=1e6")
    with started(*run, *patient, *EVERY_STEP):
        wait_until(lambda: checkpoints(out))
        time.sleep(0.01)
    assert status(out)["cells"]["running"] == 0
    nearflow(*run, *patient)
