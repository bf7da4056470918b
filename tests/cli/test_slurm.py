import os
import re
import shutil
import subprocess

import pytest
from harness import (
    HAS_MPI,
    PROGRAM,
    assert_same_results,
    cells,
    logistic_files,
    nearflow,
    status,
    wait_until,
)
from private_slurm import private_slurm

needs_mpi = pytest.mark.skipif(not HAS_MPI, reason="this build has no MPI")


@pytest.fixture(scope="module")
def slurm():
    if not shutil.which("slurmctld") or subprocess.run(["unshare", "--net", "true"]).returncode:
        pytest.skip("a private SLURM needs its daemons, and root")
    with private_slurm() as cluster:
        yield cluster


def profile(tmp_path, text):
    path = tmp_path / "site.toml"
    path.write_text(text)
    return path


def submit(slurm, job, site, out, *flags):
    return slurm(PROGRAM, "submit", job, "--cluster", site, "--out", out, *flags)


@needs_mpi
def test_an_array_survives_a_warning_and_a_cancellation(slurm, job, tmp_path):
    longer = ("--set", "train.steps=2500")
    nearflow("run", job, "--out", tmp_path / "undisturbed", "--backend", "cpu", *longer)
    out = tmp_path / "it's $(touch owned) 100%a"
    site = profile(tmp_path, "array = 2\nworkers_per_node = 2\nbackend = 'cpu'")
    copy = shutil.copy(job, tmp_path)
    array = re.search(r"array (\d+)", submit(slurm, copy, site, out, *longer))[1]
    assert "nothing was submitted" in submit(slurm, copy, site, out, *longer)
    (tmp_path / job.name).write_text("edited after submitting")

    wait_until(lambda: len({c["job"] for c in status(out)["running"] if c["step"]}) == 2, nap=0.1)
    slurm("scancel", "--batch", "--signal=USR2", f"{array}_0")
    slurm("scancel", f"{array}_1")
    wait_until(lambda: not slurm.queue(), seconds=300, nap=0.5)

    warned, cancelled = ((out / f"logs/{array}_{task}.txt").read_text() for task in (0, 1))
    assert "requeuing" in warned and warned.count("on 2 x 1 worker ranks") == 2
    assert "CANCELLED" in cancelled and "requeuing" not in cancelled
    assert any("resuming from step" in log.read_text() for log in out.glob("cells/*/log.txt"))
    assert "results.h5" in next(out.glob("logs/*_gather.txt")).read_text()
    assert_same_results(out, tmp_path / "undisturbed")
    assert list(tmp_path.rglob("owned")) == []


def test_the_cpu_profile_works_unchanged(slurm, job, undisturbed, out):
    submit(slurm, job, "slurm/cpu.toml", out)
    wait_until(lambda: not slurm.queue(), nap=0.5)
    assert_same_results(out, undisturbed)
    assert "nothing was submitted" in submit(slurm, job, "slurm/cpu.toml", out)


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=needs_mpi)])
def test_a_job_from_an_srun_shell_inherits_nothing_of_that_step(slurm, job, out, tmp_path, workers):
    stale = ["SLURM_JOB_ID=9999", "SLURM_CPU_BIND=quiet,mask_cpu:0x8000", "SLURM_STEP_NUM_TASKS=4"]
    stale += ["SLURM_MEM_PER_CPU=99999", "PMIX_RANK=3", "PMIX_NAMESPACE=slurm.pmix.9999.0"]
    site = profile(tmp_path, f"workers_per_node = {workers}\nmemory = '2G'\nbackend = 'cpu'")
    words = ["submit", job, "--cluster", site, "--out", out, "--set=train.steps=5"]
    slurm("env", *stale, PROGRAM, *words)
    wait_until(lambda: not slurm.queue(), nap=0.5)
    assert {cell["status"] for cell in cells(out)} == {"done"}


def test_a_job_in_a_hidden_partition_is_not_submitted_twice(slurm, job, out, tmp_path):
    # Root sees every partition, so this squeue hides the job as the real one does from others.
    (tmp_path / "squeue").write_text(
        f'#!/bin/bash\n[[ " $* " != *" --all "* ]] || exec {shutil.which("squeue")} "$@"\n'
    )
    (tmp_path / "squeue").chmod(0o755)
    words = ["submit", job, "--cluster", profile(tmp_path, "options = ['--hold']"), "--out", out]
    said = [slurm("env", f"PATH={tmp_path}:{os.environ['PATH']}", PROGRAM, *words) for _ in "ab"]
    slurm("scancel", *slurm("squeue", "--noheader", "--format=%F").split())
    assert "submitted array" in said[0] and "nothing was submitted" in said[1]


def test_fits_of_each_file_run_as_an_array(slurm, out, tmp_path):
    site = profile(tmp_path, "array = 2")
    files = logistic_files(tmp_path, [3.2, 3.8, 3.9])
    each = (PROGRAM, "fit", *files, "--each", "--columns", "x", "--dt", 2, "--out", out)
    assert "submitted array" in slurm(*each, "--cluster", site)
    wait_until(lambda: not slurm.queue(), nap=0.5)
    rows = [line.split(",") for line in (out / "fits.csv").read_text().splitlines()[1:]]
    assert [row[1] for row in rows] == ["regular", "chaotic", "chaotic"]
    assert float(rows[2][2]) == pytest.approx(0.49 / 2, rel=0.15)
    assert "nothing was submitted" in slurm(*each, "--cluster", site)


@needs_mpi
def test_groups_run_through_mpirun(slurm, job, out, tmp_path):
    site = profile(tmp_path, "workers_per_node = 2\nlauncher = 'mpirun'\ngpus = 2\nbackend = 'cpu'")
    submit(slurm, job, site, out, "--set", "run.ranks_per_cell=2", "--set", "train.steps=20")
    wait_until(lambda: not slurm.queue(), nap=0.5)
    assert {cell["provenance"][0]["ranks_per_cell"] for cell in cells(out)} == {2}


@needs_mpi
def test_slurm_accepts_the_v100_script(slurm, job, out, tmp_path):
    script = nearflow("submit", job, "--cluster", "slurm/v100.toml", "--out", out, "--dry-run")
    assert "--gres=gpu:4" in script.stdout and "'--backend' 'cuda'" in script.stdout
    assert not out.exists()
    (tmp_path / "array.sh").write_text(script.stdout)
    slurm("sbatch", "--test-only", tmp_path / "array.sh")


@pytest.mark.parametrize(
    "text,cause",
    [
        ('partition = "a\\n#SBATCH --exclusive"', "site.toml:1: partition: expected a name"),
        ("\npartiton = 'a'", "site.toml:2: partiton: unknown key; did you mean 'partition'"),
        ("time = '2'", "longer than warning_seconds"),
        ("ranks_per_cell = 2", "need at least as many workers"),
    ],
)
def test_a_bad_profile_is_refused(job, out, tmp_path, text, cause):
    site = profile(tmp_path, text)
    assert cause in nearflow("submit", job, "--cluster", site, "--out", out, code=2).stderr
    assert not out.exists()


@needs_mpi
def test_a_plug_in_that_splits_the_world_is_named(slurm, job, out, tmp_path):
    submit(slurm, job, profile(tmp_path, "workers_per_node = 2\nmpi = 'none'"), out)
    wait_until(lambda: not slurm.queue(), nap=0.5)
    assert "its PMI plug-in does not suit" in next(out.glob("logs/*_0.txt")).read_text()
    assert status(out)["cells"]["done"] == 0


@needs_mpi
def test_modules_reach_the_ranks_under_export_none(slurm, job, out, tmp_path):
    site = profile(tmp_path, "workers_per_node = 2\nmodules = ['x']\noptions = ['--export=NONE']")
    script = nearflow("submit", job, "--cluster", site, "--out", out, "--dry-run").stdout
    assert "--signal=B:USR1@" in script
    (tmp_path / "seen.sh").write_text('echo "loaded: $LOADED"')
    stand_ins = f"module() {{ export LOADED=$2; }}\nprogram=bash\narguments=({tmp_path}/seen.sh)\n"
    (tmp_path / "array.sh").write_text(re.sub(r"(?m)^program=.*\n", lambda _: stand_ins, script))
    (out / "logs").mkdir(parents=True)
    slurm("sbatch", f"--chdir={out}", tmp_path / "array.sh")
    wait_until(lambda: not slurm.queue(), nap=0.5)
    assert next(out.glob("logs/*")).read_text().count("loaded: x") == 3


def away_at_first(folder, name, calls, deliver=False):
    """Stands in for a SLURM command, whose calls of these numbers time out."""
    (folder / "bin").mkdir(exist_ok=True)
    real, count = shutil.which(name), folder / f"{name}.calls"
    (folder / "bin" / name).write_text(
        f"#!/bin/bash\n[[ $1 == --version ]] || echo >>{count}\n"
        f'if [[ $1 != --version && " {calls} " == '
        f'*" $(wc -l <{count}) "* ]]; then\n{real if deliver else ":"} "$@" >/dev/null\n'
        f'echo "Socket timed out on send/recv operation" >&2; exit 1; fi\nexec {real} "$@"\n'
    )
    (folder / "bin" / name).chmod(0o755)
    return f"PATH={folder}/bin:{os.environ['PATH']}"


@pytest.mark.parametrize("deliver", [False, True])
def test_a_controller_that_is_away_gets_each_job_once(slurm, job, out, tmp_path, deliver):
    away_at_first(tmp_path, "squeue", "1")
    path = away_at_first(tmp_path, "sbatch", "1 2" if deliver else "1 3", deliver)
    site = profile(tmp_path, "options = ['--hold']")
    said = slurm("env", path, PROGRAM, "submit", job, "--cluster", site, "--out", out)
    queued = slurm("squeue", "--noheader", "--format=%F").split()
    slurm("scancel", *queued)
    assert sorted(queued) == sorted(re.findall(r"\d+", said)) and len(queued) == 2


def test_a_warned_task_requeues_itself_through_such_a_controller(slurm, job, out, tmp_path):
    path = away_at_first(tmp_path, "scontrol", "1")
    words = ["submit", job, "--cluster", profile(tmp_path, ""), "--out", out]
    array = re.search(r"array (\d+)", slurm("env", path, PROGRAM, *words, "--set=train.steps=1e6"))[
        1
    ]
    wait_until(lambda: status(out)["running"], nap=0.1)
    slurm("scancel", "--batch", "--signal=USR1", f"{array}_0")
    wait_until(lambda: "Restarts=1" in slurm("scontrol", "show", "job", f"{array}_0"), nap=0.3)
    slurm("scancel", *slurm.queue())
    assert (out / f"logs/{array}_0.txt").read_text().count("requeuing") == 2
