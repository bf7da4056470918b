import subprocess

import pytest
from harness import BUILD, SOURCE, nearflow


def run(*words, **options):
    result = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    """An installation that was moved afterwards."""
    folder = tmp_path_factory.mktemp("installed")
    run("cmake", "--install", BUILD, "--prefix", folder / "first")
    return (folder / "first").rename(folder / "moved")


def test_the_program_finds_its_files_from_any_folder(prefix, tmp_path):
    options = {"program": prefix / "bin/nearflow", "cwd": tmp_path}
    assert "3 cells" in nearflow("run", "jobs/quick.toml", "--dry-run", **options).stdout
    submit = ("submit", "jobs/quick.toml", "--cluster", "slurm/cpu.toml", "--dry-run")
    assert "#SBATCH" in nearflow(*submit, **options).stdout
    assert (prefix / "share/nearflow/report/main.py").is_file()


def test_the_example_builds_against_it_and_learns_lorenz(prefix, tmp_path):
    run("cmake", SOURCE / "examples/fit_lorenz", f"-DCMAKE_PREFIX_PATH={prefix}", cwd=tmp_path)
    run("cmake", "--build", tmp_path)
    verdict, largest = run(tmp_path / "fit_lorenz", cwd=tmp_path).split()
    assert verdict == "chaotic" and float(largest) == pytest.approx(0.906, rel=0.1)
    nearflow("predict", tmp_path / "lorenz.h5", "--from", "1,2,20", "--steps", 3)
