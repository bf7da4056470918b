"""Sweeps under the faults of NFS and Lustre, which a preloaded library injects."""

import os
import time

import h5py
from harness import BUILD, INSTANT, assert_same_results, nearflow, started, status, wait_until


def faulty(out, **faults):
    faults = {name.upper(): str(value) for name, value in faults.items()}
    library = BUILD / "tests/libshared_disk.so"
    return {**os.environ, "LD_PRELOAD": str(library), "SHARED_DISK": str(out), **faults}


def assert_each_cell_ran_once(out):
    for log in out.glob("cells/*/log.txt"):
        # One that has waited for the true statistics goes on from its checkpoint.
        text = log.read_text()
        assert text.count("claim ") == 1 + text.count("waiting for the true"), text
        assert text.count("step 15 of") <= 1, text


def test_stale_handles_fail_no_cell(job, out, undisturbed):
    nearflow("run", job, "--out", out, env=faulty(out, stale=12))
    assert_same_results(out, undisturbed)
    assert_each_cell_ran_once(out)


def test_files_that_stay_unseen_fail_and_double_no_cell(job, out, undisturbed):
    nearflow("run", job, "--out", out, ranks=3, env=faulty(out, unseen=2.5))
    assert_same_results(out, undisturbed)
    assert_each_cell_ran_once(out)


def test_two_jobs_that_cannot_see_each_other_yet_double_no_cell(tmp_path, out):
    job = tmp_path / "job.toml"
    job.write_text(f"systems='chen'\nnoise=0\nseeds={list(range(12))}\n[methods.vanilla]")
    options = {"program": INSTANT, "env": faulty(out, unseen=3)}
    with (
        started(job, out, "sleep=0.3", **options) as one,
        started(job, out, "sleep=0.3", **options) as two,
    ):
        assert (one.wait(100), two.wait(100)) == (0, 0)
    assert status(out)["cells"]["done"] == 12
    assert_each_cell_ran_once(out)


def test_without_locks_rank_0_writes_the_archive_alone(job, out, undisturbed):
    said = nearflow("run", job, "--out", out, ranks=3, env=faulty(out, no_locks=1)).stderr
    assert said.count("rank 0 writes the archive alone") == 1
    assert_same_results(out, undisturbed)
    with h5py.File(out / "results.h5") as archive:
        assert archive.attrs["io_ranks"] == 1


def test_an_idle_job_looks_at_few_of_the_tasks_that_others_hold(tmp_path, out):
    job, looks = tmp_path / "job.toml", tmp_path / "looks"
    job.write_text(f"systems='chen'\nnoise=0\nseeds={list(range(100))}\n[methods.vanilla]")
    with started(job, out, "sleep=100", "threads=100", program=INSTANT):
        wait_until(lambda: len(list(out.glob("cells/*/claim-1"))) == 100)
        with started(job, out, program=INSTANT, env=faulty(out, looks=looks)):
            wait_until(lambda: looks.exists() and looks.stat().st_size > 205)
            first, began = looks.stat().st_size, time.monotonic()
            wait_until(lambda: looks.stat().st_size >= first + 20)
            assert looks.stat().st_size - first < 10 * (time.monotonic() - began) + 5
