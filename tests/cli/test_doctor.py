import os

import pytest
from harness import BUILD, HAS_MPI, nearflow

NO_GPU = {**os.environ, "CUDA_VISIBLE_DEVICES": ""}


def test_doctor_checks_the_cpu_and_says_why_there_is_no_gpu():
    lines = {
        line.split()[0]: line for line in nearflow("doctor", env=NO_GPU).stdout.splitlines() if line
    }
    assert ("not in this build" in lines["MPI"]) != HAS_MPI
    assert ("parallel" if HAS_MPI else "serial") in lines["HDF5"] and "none: " in lines["GPUs"]
    assert "agrees" in lines["cpu"] and lines["cpu"].count(" ms") == 3


@pytest.mark.skipif(HAS_MPI, reason="this build has MPI")
def test_without_mpi_several_ranks_are_refused(job, out):
    launched = {**os.environ, "OMPI_COMM_WORLD_SIZE": "3"}
    assert "need MPI" in nearflow("run", job, "--out", out, code=2, env=launched).stderr
    submit = ("submit", job, "--cluster", "slurm/v100.toml", "--out", out)
    assert "need MPI" in nearflow(*submit, code=2).stderr and not out.exists()


def test_cuda_without_a_gpu_is_refused_and_auto_falls_back(job, out):
    refused = nearflow("run", job, "--out", out, "--backend", "cuda", code=2, env=NO_GPU)
    assert "--backend cuda: " in refused.stderr and not out.exists()
    said = nearflow("run", job, "--out", out, "--set", "train.steps=1", env=NO_GPU).stderr
    assert "back end: cpu" in said and ", since " in said


def test_a_gpu_can_be_required():
    said = nearflow("doctor", "--require-gpu", code=1, env=NO_GPU).stderr
    assert "a GPU is required, and " in said and ("finds no GPU" in said or "without CUDA" in said)


@pytest.mark.skipif(not (BUILD / "bin/emulated_nearflow").exists(), reason="it has no emulator")
def test_a_gpu_without_cublas_is_a_fault():
    lacking = {**os.environ, "EMULATOR_LACKS_CUBLAS": "1"}
    done = nearflow("doctor", code=1, env=lacking, program=BUILD / "bin/emulated_nearflow")
    assert "libcublas" in done.stdout + done.stderr
