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
