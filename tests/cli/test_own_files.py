"""A fit replaces only what an earlier fit wrote, and every command checks a folder alike."""

import json
import os
import shutil

import h5py
import numpy as np
import pytest
from harness import SOURCE, logistic_files, nearflow, started

QUICK = ("--models", "terms", "--degree", 2, "--threads", 1)
LOGISTIC = 'variables = ["x"]\nequations = ["r*x*(1 - x)"]\nstep = 1\n[parameters]\nr = 3.5\n'


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def days(tmp_path, monkeypatch):
    """Two recordings of one name."""
    monkeypatch.chdir(tmp_path)
    for name, file in zip(("mon", "tue"), logistic_files(tmp_path, [3.8, 3.9]), strict=True):
        (tmp_path / name).mkdir()
        file.rename(tmp_path / name / "data.csv")
    return "mon/data.csv", "tue/data.csv"


def refused(folder, cause, *words):
    before = files_in(folder)
    assert cause in nearflow(*words, code=2).stderr
    assert files_in(folder) == before


def test_what_it_reads_and_what_it_did_not_write_stay(days, out):
    out.mkdir()
    with h5py.File(out / "fit.h5", "w") as file:
        file["x"] = np.loadtxt(days[0], delimiter=",", skiprows=1)[:, 0]
    shutil.copy(SOURCE / "tests/fixtures/version-1/fit/model.h5", out)
    refused(out, "this fit reads it", "fit", out / "fit.h5", "--out", out, *QUICK)
    refused(out, "no whole fit", "fit", days[0], "--out", out, *QUICK)
    shutil.rmtree(out)
    nearflow("fit", days[0], "--out", out, *QUICK)
    refused(out, "this fit reads it", "fit", out / "cleaned.csv", "--out", out, *QUICK)
    shutil.copy(SOURCE / "tests/fixtures/version-1/fit/model.h5", out)
    refused(out, "model.h5 would be replaced", "fit", days[0], "--out", out, *QUICK)
    (out / "model.h5").unlink()
    (out / "cleaned.csv").write_text("with my remarks")
    refused(out, "changed since", "fit", days[0], "--out", out, "--force", *QUICK)


def test_equations_that_were_edited_or_are_read_stay(days, out):
    out.mkdir()
    (out / "system.toml").write_text(LOGISTIC)
    fit = ("fit", days[0], "--out", out, "--equations")
    for _ in range(2):
        nearflow(*fit, out / "system.toml")
        assert {path.name for path in out.glob("*.toml")} == {"system.toml", "system-fitted.toml"}
    fitted = (out / "system-fitted.toml").read_text()
    assert "system-fitted-2.toml" in nearflow(*fit, out / "system-fitted.toml").stdout
    assert (out / "system-fitted.toml").read_text() == fitted
    (out / "system-fitted-2.toml").write_text(fitted + "# mine")
    assert "system-fitted-3.toml" in nearflow(*fit, out / "system.toml").stdout
    assert (out / "system.toml").read_text() == LOGISTIC
    assert (out / "system-fitted-2.toml").read_text().endswith("# mine")


@pytest.mark.parametrize("flags", [(), ("--each",)])
def test_a_default_folder_keeps_the_fit_of_other_files(days, tmp_path, flags):
    folder = tmp_path / "runs/fit-data"
    nearflow("fit", days[0], *QUICK, *flags)
    nearflow("fit", f"./{days[0]}", *QUICK, *flags, "--seed", 1)
    refused(folder, "--force", "fit", days[1], *QUICK, *flags)
    assert '"tue/data.csv"' in nearflow("fit", days[1], *QUICK, *flags, "--force", "--json").stdout


def test_the_report_of_an_earlier_fit_is_put_aside(days, out):
    nearflow("fit", days[0], "--out", out, *QUICK)
    (out / "report").mkdir()
    (out / "report/index.html").write_text("Monday")
    nearflow("fit", days[1], "--out", out, *QUICK)
    assert not (out / "report").exists()
    assert (out / "report-of-earlier-fit/index.html").read_text() == "Monday"


def damage(file):
    with h5py.File(file) as own:
        place = own["rows/cleaned"].id.get_offset()
    with open(file, "r+b") as own:
        own.seek(place)
        own.write(b"damaged!")


def test_every_command_refuses_a_damaged_fit(days, out):
    nearflow("fit", days[0], "--out", out, *QUICK)
    damage(out / "fit.h5")
    for words in (["report"], ["predict", "--steps", 1], ["analyze"]):
        refused(out, "its checksum is wrong", *words, out)
    refused(out, "its checksum is wrong", "clean", out, days[1])


@pytest.mark.parametrize("is_released", [False, True])
def test_another_model_under_the_fits_name_is_refused(days, out, is_released):
    if is_released:
        shutil.copytree(SOURCE / "tests/fixtures/version-1/fits/fits/3.9", out)
    else:
        nearflow("fit", days[0], "--out", out, *QUICK)
    for name in ("map.h5", "terms.h5"):
        shutil.copy(SOURCE / "tests/fixtures/version-1/fit/model.h5", out / name)
    refused(out, "is not the model that this fit wrote", "clean", out, days[1], "--columns", "x")


def test_a_damaged_fit_among_many_is_kept_and_made_again(days, out):
    words = ("fit", days[0], "--each", "--out", out, *QUICK)
    nearflow(*words)
    damage(out / "fits/data/fit.h5")
    damaged = (out / "fits/data/fit.h5").read_bytes()
    assert "made again" in nearflow(*words).stderr
    nearflow("predict", out / "fits/data", "--steps", 1)
    assert [path.read_bytes() for path in out.glob("fits/data.damaged-*/fit.h5")] == [damaged]
    (out / "fits.csv").write_text("with my remarks")
    refused(out, "changed since", *words)


def test_fits_that_overlap_leave_one_whole_fit(days, out):
    for _ in range(5):
        with (
            started("fit", days[0], "--out", out, *QUICK) as first,
            started("fit", days[1], "--out", out, *QUICK) as second,
        ):
            assert 0 in (first.wait(), second.wait())
        with h5py.File(out / "fit.h5") as file:
            rate = abs(json.loads(file["summary"][()])["terms"][0]["coefficient"])
            assert file["system"][()].decode() == (out / "system.toml").read_text()
        assert min(abs(rate - 3.8), abs(rate - 3.9)) < 0.05
        assert sorted(os.listdir(out)) == [
            "cleaned.csv",
            "fit.h5",
            "model.h5",
            "system.toml",
            "terms.h5",
        ]
        nearflow("predict", out, "--steps", 1)
