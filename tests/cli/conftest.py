import json
import os

import numpy as np
import pytest
from harness import PROGRAM, TINY_JOB, nearflow

# MPI as root on few cores, and kept on this machine.
os.environ.update(
    OMPI_ALLOW_RUN_AS_ROOT="1",
    OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1",
    OMPI_MCA_rmaps_base_oversubscribe="1",
    OMPI_MCA_mpi_yield_when_idle="1",
    OMPI_MCA_pml="ob1",
    OMPI_MCA_btl="self,vader",
    OMPI_MCA_oob_tcp_if_include="lo",
    HWLOC_COMPONENTS="-gl",
)
# Tests run side by side, so a thread that spins takes its core from another test.
os.environ.update(OMP_WAIT_POLICY="passive", OPENBLAS_NUM_THREADS="1")
os.environ["NEARFLOW_PROGRAM"] = str(PROGRAM)
os.environ["NEARFLOW_CACHE"] = ""


@pytest.fixture(scope="session")
def job(tmp_path_factory):
    path = tmp_path_factory.mktemp("job") / "tiny.toml"
    path.write_text(TINY_JOB)
    return path


@pytest.fixture(scope="session")
def undisturbed(job, tmp_path_factory):
    """The run folder of the tiny job, run in one go on one thread."""
    out = tmp_path_factory.mktemp("undisturbed")
    nearflow("run", job, "--out", out, "--threads", 1, "--backend", "cpu")
    return out


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def random():
    return np.random.default_rng(1)


@pytest.fixture
def fit(tmp_path, out):
    """Saves rows as a.csv, fits them into `out`, and gives the summary."""

    def run(data, *flags, header=""):
        np.savetxt(tmp_path / "a.csv", data, "%.10g", ",", header=header, comments="")
        done = nearflow("fit", tmp_path / "a.csv", "--out", out, "--json", *flags)
        return json.loads(done.stdout)

    return run
