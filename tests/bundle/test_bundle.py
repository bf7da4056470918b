"""A bundle that has been moved. tools/test-bundle.sh makes it."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

BUNDLE = Path(os.environ["NEARFLOW_BUNDLE"])
NO_GPU = {**os.environ, "CUDA_VISIBLE_DEVICES": ""}
SYSTEM = r"/(ld-linux[^/]*|lib(c|m|dl|rt|pthread|resolv|mvec|gcc_s|stdc\+\+))\.so"


def libraries(program):
    return re.findall(r"(/.*) \(0x", subprocess.check_output(["ldd", program], text=True))


def test_it_is_small_and_loads_only_its_own_libraries_and_the_compilers():
    files = [path for path in BUNDLE.rglob("*") if not path.is_dir()]
    assert sum(path.stat().st_size for path in files) < 50 << 20
    assert [path for path in files if path.is_symlink()] == []
    for program in (BUNDLE / "bin").iterdir():
        foreign = [path for path in libraries(program) if not path.startswith(str(BUNDLE))]
        assert [path for path in foreign if not re.search(SYSTEM, path)] == []


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can change the root folder")
def test_it_runs_the_quick_job_on_a_machine_that_has_nothing_else(tmp_path):
    shutil.copytree(BUNDLE, tmp_path / "bundle")
    for path in libraries(BUNDLE / "bin/nearflow"):
        if re.search(SYSTEM, path):
            (tmp_path / path[1:]).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, tmp_path / path[1:])
    (tmp_path / "proc").mkdir()
    run = "/bundle/bin/nearflow run jobs/quick.toml --backend cpu --out /quick"
    inside = f'mount --rbind /proc "$0/proc" && chroot "$0" {run}'
    subprocess.run(["unshare", "--mount", "bash", "-c", inside, tmp_path], check=True)
    assert (tmp_path / "quick/results.h5").exists()


def test_without_a_gpu_its_check_fails_and_says_why(tmp_path):
    done = subprocess.run(
        [BUNDLE / "check"], cwd=tmp_path, env=NO_GPU, capture_output=True, text=True
    )
    assert done.returncode == 1 and "| passed |" not in done.stdout
    assert "a GPU is required, and CUDA finds no GPU" in done.stdout
    assert "| back-end suite | FAILED |" in done.stdout
