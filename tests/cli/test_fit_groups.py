"""`fit --each` and `fit --by`."""

import csv
import json

import numpy as np
import pytest
from harness import logistic_files, nearflow, started, wait_until

RATES = [3.2, 3.5, 3.8, 3.95]
VERDICTS = ["regular", "regular", "chaotic", "chaotic"]


@pytest.fixture
def files(tmp_path):
    return logistic_files(tmp_path, RATES)


def test_pooling_files_that_differ_gets_a_warning(files, out):
    done = nearflow("fit", *files, "--out", out, "--json")
    assert json.loads(done.stdout)["columns"] == ["x"]
    assert "warning: column 2 ('r') differs among the files" in done.stderr
    plain = nearflow("fit", *files, "--columns", "x", "--out", out).stderr
    assert "warning: the files differ plainly" in plain


@pytest.mark.parametrize("ranks", [1, 3])
def test_each_file_is_fitted_alone_and_a_bad_one_stops_nothing(files, out, tmp_path, ranks):
    (tmp_path / "=broken.csv").write_text("no numbers")
    np.save(tmp_path / "noise.npy", np.random.default_rng(0).normal(size=200))
    others = (tmp_path / "=broken.csv", tmp_path / "noise.npy")
    done = nearflow("fit", *files, *others, "--each", "--out", out, "--json", code=1, ranks=ranks)
    fits = json.loads(done.stdout)
    assert [fit["verdict"] for fit in fits] == [*VERDICTS, None, "undetermined"]
    assert "no column of numbers" in fits[4]["error"] and fits[2]["constants"] == {"r": 3.8}
    alone = json.loads(nearflow("fit", files[2], "--out", tmp_path / "alone", "--json").stdout)
    assert (fits[2]["name"], fits[2]["lyapunov"]) == ("3.8", alone["lyapunov"])
    table = list(csv.DictReader((out / "fits.csv").open()))
    assert (float(table[2]["lyapunov"]), table[4]["name"]) == (alone["lyapunov"][0], "'=broken")
    nearflow("predict", fits[3]["folder"], "--steps", 2)
    nearflow("report", out)
    assert (out / "report/index.html").read_text().count("<img") == 1


@pytest.mark.parametrize("names", [RATES, ["../a", "A", "a", "<b>"]])
def test_a_long_table_is_parted_by_a_column(files, out, tmp_path, names):
    series = [np.loadtxt(file, delimiter=",", skiprows=1)[:, 0] for file in files]
    rows = (
        f"{i / 2},{name},{x[i]}\n"
        for i in range(200)
        for name, x in zip(names, series, strict=True)
    )
    (tmp_path / "long.csv").write_text("t,rig,x\n" + "".join(rows))
    fits = json.loads(
        nearflow("fit", tmp_path / "long.csv", "--by", "rig", "--out", out, "--json").stdout
    )
    assert [(fit["name"], fit["verdict"], fit["dt"]) for fit in fits] == [
        (str(name), verdict, 0.5) for name, verdict in zip(names, VERDICTS, strict=True)
    ]
    assert len(list(out.glob("fits/*/fit.h5"))) == 4
    nearflow("report", out)
    assert "<b>" not in (out / "report/index.html").read_text()


def test_fits_resume_and_only_what_has_changed_is_fitted_again(files, out, tmp_path):
    def written():
        return {path.parent.name: path.stat().st_mtime_ns for path in out.glob("fits/*/result-*")}

    each = ("fit", *files, "--each", "--out", out, "--threads", 1)
    with started(*each) as process:
        wait_until(written, nap=0.001)
        process.terminate()
        assert process.wait() == 75
    first = written()
    assert "resuming" in nearflow(*each).stderr
    assert len(first) < 4 and first.items() < (whole := written()).items()
    files[0].write_text(files[3].read_text())
    assert "3.2   chaotic" in nearflow(*each).stdout
    assert [name for name, time in written().items() if time != whole[name]] == ["3.2"]
    nearflow(*each, "--dt", 2)
    assert len(written()) == 4 and not written().items() & whole.items()
