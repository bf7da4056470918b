"""A recording's times reach every output as they were read, and place whatever follows."""

import io
import sys

import numpy as np
import pandas as pd
import pytest
from harness import BUILD, nearflow, read_csv

sys.path.insert(0, str(BUILD / "python"))
import nearflow as package

ROWS = 900
RANDOM = np.random.default_rng(0)
RATES = np.array([0.05, 0.13, 0.21, 0.34])
WAVES = np.exp(1j * np.outer(np.arange(ROWS), RATES)) / 6
FORCE = np.round(WAVES.sum(1).real, 4)
# The steady response of x' = -0.2 x + 0.3 y + u and y' = -0.3 x - 0.2 y.
GAINS = [np.linalg.solve([[1j * w + 0.2, -0.3], [0.3, 1j * w + 0.2]], [1, 0]) for w in RATES]
STATE = (WAVES @ GAINS).real
RIG = pd.DataFrame(np.round(STATE + RANDOM.normal(0, 0.003, STATE.shape), 4), columns=["x", "y"])
RIG = RIG.assign(u=FORCE).set_axis(pd.date_range("2024-05-05 12:00", periods=ROWS, freq="h"))
RIG.index.name = "date"
LINEAR = ("--inputs", "u", "--models", "terms", "--degree", 1)


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rig")
    RIG[:500].to_csv(folder / "train.csv")
    nearflow("fit", folder / "train.csv", *LINEAR, "--out", folder / "fit")
    return folder / "fit"


def with_parts(frame):
    parts = {name: getattr(frame.index, name) for name in ("year", "month", "day", "hour")}
    return pd.concat([pd.DataFrame(parts), frame.reset_index(drop=True)], axis=1)


SAVED = {
    "ISO": lambda frame: frame.to_csv(),
    "German": lambda frame: frame.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y %H:%M"),
    "American": lambda frame: frame.to_csv(sep="\t", date_format="%m/%d/%Y %I:%M %p"),
    "another zone": lambda frame: frame.tz_localize("UTC").tz_convert("Asia/Tokyo").to_csv(),
    "packed": lambda frame: frame.to_csv(date_format="%Y%m%d%H%M"),
    "in parts": lambda frame: with_parts(frame).to_csv(index=False),
    "newest first": lambda frame: frame[::-1].reset_index().to_csv(),
}


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_one_result(rig, tmp_path, way):
    def run(save):
        for name, frame in ("train", RIG[:500]), ("warm", RIG[500:760]), ("plan", RIG[["u"]][300:]):
            (tmp_path / name).write_text(save(frame))
        nearflow("fit", tmp_path / "train", *LINEAR, "--out", tmp_path / "fit")
        after = ("--after", tmp_path / "warm", "--inputs", tmp_path / "plan", "--steps", 50)
        cleaned = nearflow("clean", rig, tmp_path / "warm").stdout
        return (
            (tmp_path / "fit/cleaned.csv").read_text(),
            cleaned,
            nearflow("predict", rig, *after).stdout,
        )

    _, cleaned, ahead = results = run(SAVED[way])
    assert results == run(SAVED["ISO"])
    for text, rows in (cleaned, RIG[500:760]), (ahead, RIG[760:810]):
        frame = pd.read_csv(io.StringIO(text), index_col=0, parse_dates=True)
        assert list(frame.index) == list(rows.index)
        assert np.abs(frame[["x", "y"]] - rows[["x", "y"]]).max().max() < 0.05


def test_inputs_without_the_recordings_kind_of_time_are_refused(rig, tmp_path):
    pd.DataFrame({"t": 3600 * np.arange(ROWS), "u": FORCE}).to_csv(tmp_path / "plan", index=False)
    said = nearflow("predict", rig, "--inputs", tmp_path / "plan", "--steps", 5, code=2).stderr
    assert "has dates" in said


@pytest.mark.parametrize(
    ("times", "flags"),
    [
        (np.round(1.7e9 + 3600 * np.arange(200) + RANDOM.normal(0, 9, 200), 2), ()),
        (5.0 + np.arange(200), ("--dt", 3600)),
        ([f"{(20 + i) % 24:02}:30:00" for i in range(200)], ()),
        ([f"{i // 24 + 1} days {i % 24:02}:00:00" for i in range(200)], ()),
    ],
)
def test_clean_gives_the_times_that_it_read(rig, tmp_path, times, flags):
    RIG[500:700].set_axis(pd.Index(times, name="t")).to_csv(tmp_path / "new")
    text = nearflow("clean", rig, tmp_path / "new", *flags).stdout
    assert list(pd.read_csv(io.StringIO(text))["t"]) == list(times)


def test_a_forecast_follows_the_last_row_though_a_column_ends_early(rig, tmp_path):
    warm = RIG[500:760].copy()
    warm.iloc[-100:, 1] = np.nan
    warm.to_csv(tmp_path / "warm")
    RIG[["u"]][760:].to_csv(tmp_path / "plan", index=False)
    after = ("--after", tmp_path / "warm", "--inputs", tmp_path / "plan", "--steps", 20)
    done = nearflow("predict", rig, *after)
    assert "line 162: a column ends before the others" in done.stderr
    assert done.stdout.splitlines()[1].startswith(f"{RIG.index[760]:%FT%T}")
    assert read_csv(done.stdout)[:, 1] == pytest.approx(STATE[760:780, 0], abs=0.05)


def test_python_keeps_dates_and_the_order_of_rows():
    fit = package.fit(RIG[:500][::-1], inputs="u", models="terms", degree=1)
    assert fit.states == pytest.approx(STATE[:500][::-1], abs=0.02)
    warm = RIG[500:760].reset_index().assign(date=lambda own: own.date.dt.strftime("%Y_%j_%H"))
    band = fit.band(9, RIG[["u"]], after=warm, time_format="%Y_%j_%H")
    assert list(band.index) == list(RIG.index[760:769])
    assert band["x"].to_numpy() == pytest.approx(STATE[760:769, 0], abs=0.05)


def test_a_damped_fit_is_simulated_and_cleans_its_own_output(tmp_path, out):
    t = np.arange(1500) / 20
    clean = np.exp(-0.05 * t)[:, None] * np.c_[np.cos(2 * t), -np.sin(2 * t)]
    noisy = np.random.default_rng(0).normal(clean, 0.002)
    pd.DataFrame(noisy, pd.Index(t, name="t"), ["-x", "=v"]).to_csv(tmp_path / "a.csv")
    nearflow("fit", tmp_path / "a.csv", "--models", "terms", "--degree", 1, "--out", out)
    again = nearflow("clean", out, out / "cleaned.csv").stdout
    assert again.startswith("t,'-x,'=v\n")
    assert read_csv(again)[:, 1:] == pytest.approx(clean, abs=0.003)
    done = nearflow("simulate", out / "system.toml", "--rows", 401, "--dt", 0.05)
    sizes = np.hypot(*read_csv(done.stdout)[:, 1:].T)
    assert "settles" in done.stderr and sizes[0] > 0.8
    assert sizes[-1] / sizes[0] == pytest.approx(np.exp(-1), rel=0.02)


@pytest.mark.parametrize("system", ["lorenz63", "lorenz96_ring"])
def test_an_endless_simulation_is_refused(system):
    assert "too long" in nearflow("simulate", system, "--dt", 1e6, code=2).stderr
