"""`fit` of a network alone, `predict` and `simulate`. The fits are short, for speed."""

import io
import json

import h5py
import numpy as np
import pytest
from harness import SOURCE, cells, nearflow

SHORT = ["train.steps=700", "methods.shadowing.rounds=14", "evaluate.lyapunov_starts=16"]
BRIEF = ["train.steps=150", "methods.shadowing.rounds=3", "evaluate.lyapunov_starts=8"]
LEAST = ["train.steps=1", "evaluate.lyapunov_length=1", "model.depth=1"]
LORENZ = np.array([0.905, 0, -14.571])


def read_csv(text):
    return np.loadtxt(io.StringIO(text), delimiter=",", skiprows=1)


def simulate(*flags, rows=8000):
    return read_csv(nearflow("simulate", "lorenz63", "--rows", rows, *flags).stdout)


def overrides(settings):
    return [word for setting in settings for word in ("--set", setting)]


def fit(folder, data, *flags, settings=SHORT):
    if isinstance(data, np.ndarray):
        np.save(folder / "data.npy", data)
        data = folder / "data.npy"
    options = ("--out", folder / "fit", "--json", "--refits", 3, *overrides(settings))
    options += ("--models", "network")
    return json.loads(nearflow("fit", data, *options, *flags).stdout)


@pytest.fixture(scope="module")
def noisy():
    return simulate("--noise", 0.03, "--dt", 0.015)


@pytest.fixture(scope="module")
def fitted(noisy, tmp_path_factory):
    folder = tmp_path_factory.mktemp("lorenz")
    np.savetxt(folder / "a.csv", noisy, delimiter=",", header="t,$x<b>,=y,z", comments="")
    return folder / "fit", fit(folder, folder / "a.csv")


def test_it_finds_lorenzs_spectrum_and_noise(fitted):
    _, result = fitted
    assert (result["verdict"], result["columns"]) == ("chaotic", ["$x<b>", "=y", "z"])
    assert result["dt"] == pytest.approx(0.015)
    assert np.all(np.abs(result["lyapunov"] - LORENZ) < [0.09, 0.02, 2])
    assert result["kaplan_yorke"] == pytest.approx(2.06, abs=0.015)
    assert result["noise"] == pytest.approx([0.238, 0.27, 0.259], rel=0.1)
    assert 2 < result["horizon"] < 8


def test_it_writes_the_field_and_jacobian_in_the_datas_units(fitted):
    with h5py.File(fitted[0] / "fit.h5") as file:
        x, y, z = file["state"][()].T
        field, jacobian, local = (file[key][()] for key in ("field", "jacobian", "local_exponents"))
    true = np.stack([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z], axis=1)
    assert np.linalg.norm(field - true) < 0.03 * np.linalg.norm(true)
    assert jacobian.mean(axis=0)[:2, :2] == pytest.approx(np.array([[-10, 10], [4.4, -1]]), abs=1.5)
    assert np.allclose(local.sum(axis=1), np.trace(jacobian, axis1=1, axis2=2))
    assert local.mean(axis=0)[:2] == pytest.approx(LORENZ[:2], abs=0.15)


def test_predict_follows_the_true_orbit(fitted):
    clean = simulate("--dt", 0.015, "--seed", 5, rows=41)
    start = ",".join(map(str, clean[0, 1:]))
    text = nearflow("predict", fitted[1]["model"], f"--from={start}", "--steps", 40).stdout
    assert text.startswith("t,$x<b>,'=y,z\n")
    assert np.abs(read_csv(text) - clean).max() < 0.8
    short = nearflow("predict", fitted[1]["model"], "--from", "-1,2", "--steps", 4, code=2)
    assert "3 finite numbers" in short.stderr


def test_its_report_keeps_names_as_text(fitted):
    nearflow("report", fitted[0])
    page = (fitted[0] / "report/index.html").read_text()
    assert "$x&lt;b&gt;" in page and "<b>" not in page and page.count("<img") == 8


def test_the_size_of_a_column_and_the_unit_of_time_do_not_matter(fitted, noisy, tmp_path):
    result = fit(tmp_path, noisy[:, 1:] * [2.0**-10, 16, 1])
    assert (result["unit"], result["dt"]) == ("per sample", 1)
    assert np.array(result["lyapunov"]) / 0.015 == pytest.approx(fitted[1]["lyapunov"], rel=1e-9)


@pytest.mark.parametrize("per_cycle", [30, 1000])
def test_the_sampling_rate_does_not_matter(tmp_path, per_cycle):
    data = simulate("--noise", 0.03, "--dt", 0.76 / per_cycle, rows=150 * per_cycle)
    assert fit(tmp_path, data)["lyapunov"][0] == pytest.approx(LORENZ[0], rel=0.1)


def test_uneven_sampling_gives_the_same_exponent(tmp_path):
    dense = simulate("--noise", 0.03, "--dt", 0.003, rows=40000)
    rows = np.cumsum(np.random.default_rng(0).integers(2, 9, 7900))
    result = fit(tmp_path, dense[rows[rows < len(dense)]])
    assert "resampled" in " ".join(result["notes"])
    assert result["lyapunov"][0] == pytest.approx(LORENZ[0], rel=0.1)


def test_six_bit_data_gives_an_answer(tmp_path):
    data = np.round(simulate("--dt", 0.015)[:, 1:]).astype(np.int8)
    result = fit(tmp_path, data, "--dt", 0.015)
    assert result["lyapunov"][0] == pytest.approx(LORENZ[0], rel=0.1)
    assert result["noise"] == pytest.approx([12**-0.5] * 3, rel=0.1)


def test_many_short_records_are_enough(tmp_path, noisy):
    records = np.random.default_rng(0).permutation(noisy[:, 1:].reshape(-1, 25, 3))
    result = fit(tmp_path, records, "--dt", 0.015)
    assert result["runs"] == 320
    assert result["lyapunov"][0] == pytest.approx(LORENZ[0], rel=0.15)


PHASE = 2 * np.pi * np.arange(10000) / 50
WHITE = np.random.default_rng(0).normal(size=(10000, 3))


def filtered(kernel):
    return np.convolve(WHITE[:, 0], kernel, "valid")


@pytest.mark.parametrize(
    "signal",
    [
        np.sin(PHASE),
        np.stack([np.sin(1.07 * PHASE), np.cos(1.07 * PHASE) ** 3], axis=1) + 0.05 * WHITE[:, :2],
        np.sin(PHASE) + 0.7 * np.sin(np.sqrt(2) * PHASE) + 0.01 * WHITE[:, 0],
    ],
    ids=["sine", "limit cycle", "two frequencies"],
)
def test_regular_signals_are_regular(tmp_path, signal):
    result = fit(tmp_path, signal)
    assert result["verdict"] == "regular"
    assert abs(result["lyapunov"][0]) < 0.003


@pytest.mark.parametrize(
    "signal,reason",
    [
        (WHITE, "this is noise"),
        (filtered(0.95 ** np.arange(200)), "free run"),
        (filtered(np.hanning(400) * np.sin(PHASE[:400])), "free run"),
    ],
    ids=["white", "red", "narrow band"],
)
def test_noise_is_undetermined(tmp_path, signal, reason):
    result = fit(tmp_path, signal, settings=BRIEF)
    assert result["verdict"] == "undetermined" and reason in result["reason"]


def test_a_model_that_learnt_too_little_is_not_trusted(tmp_path, noisy):
    result = fit(tmp_path, noisy, settings=["train.steps=3", "evaluate.lyapunov_starts=8"])
    assert result["verdict"] == "undetermined" and "free run" in result["reason"]


def test_every_format_gives_the_same_recording(tmp_path, noisy):
    values = np.round(noisy[:2000, 1:] * 32)
    arrays = [values.astype(kind) for kind in ("<f8", ">f4", "<f2", ">i2", "<i8")]
    for index, array in enumerate([*arrays, np.asfortranarray(values), values.T.copy()]):
        np.save(tmp_path / f"{index}.npy", array)
    np.savetxt(tmp_path / "a.txt", values)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["rig/signal"], file["other"] = values, [1, 2]
    assert "--dataset: other, rig/signal" in nearflow("fit", tmp_path / "a.h5", code=2).stderr
    for path in tmp_path.glob("*.*"):
        fit(tmp_path, path, "--dataset", "rig/signal", settings=LEAST)
        with h5py.File(tmp_path / "fit/fit.h5") as file:
            assert np.array_equal(file["data"], values), path


def test_it_has_the_size_limits_of_a_job(tmp_path):
    sizes = overrides(["methods.neighborhood.neighbors=256", "model.width=512"])
    refused = nearflow("fit", "a.csv", "--method", "neighborhood", *sizes, code=2)
    assert "too large: method.neighbors x model.width" in refused.stderr


def test_it_replaces_no_other_model(tmp_path):
    (tmp_path / "model.h5").write_text("precious")
    np.savetxt(path := tmp_path / "a.csv", np.sin(np.arange(300)))
    assert "no fit wrote" in nearflow("fit", path, "--out", tmp_path, code=2).stderr


def test_a_job_can_name_a_recording(tmp_path, noisy, out):
    np.savetxt(tmp_path / "my rig.csv", noisy * [1000, 1, 1, 1], delimiter=",")
    job = tmp_path / "job.toml"
    job.write_text("systems = ['my rig.csv']\n[methods.shadowing]\nmemory = [10, 30]")
    run = ("run", job, "--out", out, *overrides([*SHORT, "data.rtol=1e-5"]))
    nearflow(*run)
    (winner,) = (cell for cell in cells(out) if cell["selected"])
    assert winner["sinkhorn_noisy"] == min(cell["sinkhorn_noisy"] for cell in cells(out))
    assert 1000 * winner["lyapunov"][0] == pytest.approx(LORENZ[0], rel=0.1)
    assert [winner[key] for key in ("vpt", "mmd", "field_error", "lyapunov_mae")] == [None] * 4
    nearflow("report", out)
    np.savetxt(tmp_path / "my rig.csv", noisy[1:], delimiter=",")
    assert "system.checksum" in nearflow(*run, code=2).stderr


def test_the_shinriki_oscillator(tmp_path):
    recording = SOURCE.parent / "shared/data/shinriki1.txt"
    if not recording.exists():
        pytest.skip("needs shinriki1.txt, from Datseris' FractalDimensionComparison")
    result = fit(tmp_path, recording)
    assert (result["verdict"], result["columns"]) == ("chaotic", ["1", "2", "3"])
    assert 0.007 < result["lyapunov"][0] < 0.010 and abs(result["lyapunov"][1]) < 5e-4
