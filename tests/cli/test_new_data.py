"""A fitted model on recordings that it has not seen."""

import json
import shutil

import h5py
import numpy as np
import pytest
from harness import SOURCE, known, nearflow, read_csv
from orbits import kicked, solved


def lorenz(random, rho=28):
    def field(u, _):
        return [10 * (u[1] - u[0]), u[0] * (rho - u[2]) - u[1], u[0] * u[1] - 8 / 3 * u[2]]

    return solved(field, random.normal([1, 1, 20]), 0.02 * np.arange(3300))[300:]


def pulses(random, period=40):
    ends = np.cumsum(random.normal(period, 0.02 * period, 99)) - random.uniform(1, 2) * period
    return np.exp(3 * np.cos(2 * np.pi * np.interp(np.arange(2000), ends, np.arange(99))))[:, None]


def two_sines(random, pace=0.2):
    time = np.arange(1200)[:, None] + random.uniform(0, 1000)
    return np.sin(pace * time) + 0.5 * np.sin(0.531 * time)


def wells(random, depth=1):
    return kicked(lambda x, v: depth * x - x**3 - 0.3 * v, 0.3, (1, 0), 0.2, 3000, random)


NETWORK = ["--models=network", "--refits=2", "--set=train.steps=600"]
# How to record it, what makes it another system, the flags, and the share of the noise that stays.
FAMILIES = {
    "terms": (lorenz, 31, ["--models=terms"], 0.1),
    "equations": (lambda *a: lorenz(*a)[:, :1], 33, ["--equations=lorenz63", "--dt=0.02"], 0.15),
    "map": (lambda *a: lorenz(*a)[:, :1], 45, ["--models=map"], 0.75),
    "network": (lorenz, 36, NETWORK, 0.4),
    "cycle": (pulses, 30, ["--models=cycle"], 0.7),
    "lines": (two_sines, 0.21, ["--models=lines"], 0.2),
    "drift": (wells, 1.5, ["--models=drift"], np.array([0.4, 1.01])),
}


def saved(path, rows, names="xyz"):
    np.savetxt(path, rows, "%.10g", ",", header=",".join(names[: rows.shape[1]]), comments="")
    return path


@pytest.mark.parametrize("kind", FAMILIES)
def test_each_family_cleans_forecasts_and_doubts_other_data(kind, fit, random, tmp_path, out):
    record, other, flags, share = FAMILIES[kind]
    first, second = record(random), record(random)
    noise, width = 0.05 * first.std(0), first.shape[1]
    names = ",".join("xyz"[:width])
    assert fit(random.normal(first, noise), *flags, header=names)["source"] == kind

    done = nearflow("clean", out, tmp_path / "a.csv")
    own = (out / "cleaned.csv").read_text()
    assert done.stdout.split()[0] == own.split()[0] and "does not fit" not in done.stderr
    assert np.all((read_csv(done.stdout) - read_csv(own))[:, 1 : 1 + width].std(0) < 0.05 * noise)

    seen = random.normal(second, noise)
    seen[[300, 301, 700]] = np.nan
    done = nearflow("clean", out, saved(tmp_path / "b.csv", seen))
    assert np.all((read_csv(done.stdout)[:, 1 : 1 + width] - second).std(0) < share * noise)
    assert "does not fit" not in done.stderr

    flags = ["--after", saved(tmp_path / "b.csv", seen[:-2]), "--steps", 2]
    ahead = read_csv(nearflow("predict", out, *flags).stdout)
    assert ahead[-1, 0] == read_csv(done.stdout)[-1, 0]
    spreads = (ahead[:, 3::3] - ahead[:, 2::3]) / 3.3
    assert np.all(np.abs(ahead[:, 1::3] - second[-2:]) < 4 * spreads)
    assert np.all(spreads < 0.5 * first.std(0))

    noisier = saved(tmp_path / "b.csv", random.normal(second, 2 * noise))
    assert "does not fit" not in nearflow("clean", out, noisier).stderr
    foreign = saved(tmp_path / "b.csv", random.normal(record(random, other), noise))
    assert "warning: this data does not fit the model" in nearflow("clean", out, foreign).stderr


@pytest.mark.parametrize("name", ["fit", "terms", "fits/fits/3.9"])
def test_folders_of_earlier_releases_clean_and_forecast(name, tmp_path):
    folder = shutil.copytree(SOURCE / "tests/fixtures/version-1" / name, tmp_path / "old")
    with h5py.File(folder / "fit.h5") as file:
        summary = json.loads(file["summary"][()])
        names = summary["columns"]
        keys = ("rows/data", "rows/cleaned") if "rows" in file else ("data", "state")
        data, cleaned = (file[key][:, : len(names)] for key in keys)
    path = saved(tmp_path / "b.csv", data, names)
    done = nearflow("clean", folder, path)
    assert "does not fit" not in done.stderr
    # The first release's network is so poor that it takes next to nothing out.
    allowed = max(0.5 * (data - cleaned).std(), 0.002 * data.std())
    assert (read_csv(done.stdout)[:, 1:] - cleaned).std() < allowed
    flags = ["--after", saved(path, data[:-1], names), "--steps", 1]
    ahead = read_csv(nearflow("predict", folder, *flags).stdout).ravel()
    assert ahead[1::3] == pytest.approx(cleaned[-1], abs=0.15 * data.std())


def test_another_recording_is_read_like_the_fitted_one(random, tmp_path):
    folder = SOURCE / "tests/fixtures/version-1/terms"
    clean = solved(known.lorenz, [1, 1, 20], 0.015 * np.arange(600))
    rows = np.c_[0.015 * np.arange(600), random.normal(clean, 0.3)]

    def cleaned(table, names, *flags, code=0):
        done = nearflow("clean", folder, saved(tmp_path / "b.csv", table, names), *flags, code=code)
        return done.stderr if code else read_csv(done.stdout)[:, 1:]

    usual = cleaned(rows[::2], "txyz")
    assert (usual - clean[::2]).std() < 0.1
    assert cleaned(rows[::2, [3, 0, 2, 1]], "ztyx") == pytest.approx(usual)
    assert cleaned(rows[::2], "tabc", "--columns=a,b,c") == pytest.approx(usual)
    assert (cleaned(rows, "txyz") - clean).std() < 0.03
    in_milliseconds = rows[::2] * [1000, 1, 1, 1]
    assert "give --dt 0.03" in cleaned(in_milliseconds, "txyz", code=2)
    assert cleaned(in_milliseconds, "txyz", "--dt=0.03") == pytest.approx(usual)
    assert "has no column 'z'" in cleaned(rows[::2, :3], "txy", code=2)
    assert "too little data" in cleaned(rows[:1, 1:], "xyz", code=2)
    assert "holds no fit.h5" in nearflow("clean", tmp_path, tmp_path / "b.csv", code=2).stderr


def test_a_rig_with_one_output_runs_freely_on_a_test_record(fit, random, tmp_path, out):
    def record(rows, size):
        paces, phases = random.uniform([[0.1], [0]], [[2.5], [7]], (2, 60))

        def force(t):
            return size * np.sin(np.multiply.outer(t, paces) + phases).sum(-1)

        time = 0.5 * np.arange(rows)
        motion = solved(lambda u, t: [u[1], force(t) - u[0] - u[0] ** 3 - 0.4 * u[1]], [0, 0], time)
        return np.c_[force(time), motion[:, 0]]

    train, test = record(3000, 0.04), record(1000, 0.04)
    noise = 0.03 * train[:, 1].std()
    result = fit(random.normal(train, [0, noise]), "--inputs=u", "--models=narx", header="u,y")
    assert result["source"] == "narx" and result["verdict"] == "regular"
    # Each of a weakly bent spring's two exponents is half of its friction.
    assert result["lyapunov"][0] == pytest.approx(-0.1, abs=0.03)
    past = saved(tmp_path / "past.csv", random.normal(test[:50], [0, noise]), "uy")
    flags = ["--after", past, "--inputs", saved(tmp_path / "u.csv", test[50:, :1], "u")]
    run = read_csv(nearflow("predict", out, *flags, "--steps", 950).stdout)[:, 1]
    assert np.sqrt(np.mean((run - test[50:, 1]) ** 2)) < 0.6 * noise
    seen = saved(tmp_path / "b.csv", random.normal(test, [0, noise]), "uy")
    assert (read_csv(nearflow("clean", out, seen).stdout)[:, 1] - test[:, 1]).std() < 0.6 * noise
    nearflow("report", out)
