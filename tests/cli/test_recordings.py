"""`fit` on the recordings that people have: one channel, maps, drives, short series and noise."""

import h5py
import numpy as np
import pytest
from harness import SOURCE, known, nearflow, read_csv

MAP = ("--models", "map")
BRIEF = ("--set", "train.steps=300", "--set", "methods.shadowing.rounds=6")
LORENZ = 0.906


def assert_chaos(result, exponent, within=0.15):
    assert result["verdict"] == "chaotic", result["reason"]
    assert result["lyapunov"][0] == pytest.approx(exponent, rel=within)


def test_one_channel_under_coloured_noise_keeps_its_network(fit, random, out):
    x = known.flow(known.lorenz, [1, 2, 20], 0.02, 8000, random)[:, 0]
    data = x + 0.03 * x.std() * known.autoregression([0.8], 8000, random)
    result = fit(data, "--dt", 0.02, "--models", "map,network", *BRIEF)
    assert_chaos(result, LORENZ)
    best, other = result["candidates"]
    assert (result["source"], other["kind"], other["model"]) == (
        "map",
        "network",
        str(out / "network.h5"),
    )
    assert best["held_out_error"] < other["held_out_error"] and result["determined"] <= 3
    assert len(result["variables"]) == result["dimension"] == len(other["lyapunov"])
    with h5py.File(out / "fit.h5") as file:
        assert file["jacobian"].shape[1:] == (result["dimension"],) * 2
    nearflow("report", out)
    page = (out / "report/index.html").read_text()
    assert page.count("<img") == 5 and "by the best model: map" in page


def test_a_map_with_gaps_is_cleaned_and_can_be_iterated(fit, random, out):
    clean = known.iterate(known.henon(), [0.1, 0.1], 1500, random)
    data = known.noisy(clean, 0.05, random)
    data[100::211] = np.nan
    result = fit(np.c_[10 + np.arange(1500) / 4, data], header="time,x,y")
    assert_chaos(result, 4 * 0.419, 0.08)
    assert (out / "model.h5").read_bytes() == (out / f"{result['source']}.h5").read_bytes()
    assert result["noise"] == pytest.approx(0.05 * clean.std(0), rel=0.12)
    text = (out / "cleaned.csv").read_text()
    assert text.startswith("time,x,y\n10,") and len(cleaned := read_csv(text)) == 1500
    assert np.all((cleaned[:, 1:] - clean).std(0) < 0.035 * clean.std(0))
    with h5py.File(out / "map.h5") as file:
        lags = int(file["lags"][()])
    start = "--from=" + ",".join(map(str, clean[500 - lags : 500].flat))
    step = read_csv(nearflow("predict", out / "map.h5", start, "--steps", 1).stdout)[1]
    assert step[0] == 0.25 and step[-2:] == pytest.approx(clean[500], abs=0.03)


@pytest.mark.parametrize("rows", [50, 100])
def test_a_short_series_of_counts_is_enough(fit, random, rows):
    counts = 200 * known.iterate(known.ricker(3.4), [0.5], rows, random)[:, 0]
    result = fit(counts * np.exp(0.05 * random.normal(size=rows)))
    assert_chaos(result, known.exponent_of_map(known.ricker(3.4), [0.5]), 0.4)
    terms, other = result["candidates"]
    assert "logarithm" in other["description"] and result["horizon"] is None
    assert terms["description"] == "a map with 1 term"
    assert result["inner_constants"]["k1"]["value"] == pytest.approx(-3.4 / 200, rel=0.02)


def test_under_fifty_rows_are_refused(tmp_path, random):
    np.save(tmp_path / "a.npy", random.normal(size=49))
    assert "at least 50 are needed" in nearflow("fit", tmp_path / "a.npy", code=2).stderr


@pytest.mark.parametrize("name", known.OTHERS)
def test_cycles_and_noise_are_not_chaos(fit, random, name):
    repeats = not any(word in name for word in ("noise", "AR", "walk"))
    for rows in (100, 1200):
        result = fit(known.noisy(known.OTHERS[name](rows, random), 0.03, random), *MAP)
        assert result["verdict"] == "regular" if repeats else result["verdict"] != "chaotic"


def test_many_gaps_neither_hide_chaos_nor_make_it(fit, random):
    x = known.noisy(known.flow(known.lorenz, [1, 2, 20], 0.03, 2400, random)[:, 0], 0.03, random)
    noise = known.autoregression([1.7, -0.9], 2400, random) ** 3
    gaps = np.where(random.random(2400) < 0.15, np.nan, 0)
    assert_chaos(fit(x + gaps, "--dt", 0.03, *MAP), LORENZ)
    assert fit(noise + gaps, *MAP)["verdict"] == "undetermined"


def test_chaos_with_one_sharp_peak_is_no_cycle(fit, random):
    x = known.flow(known.rossler(4.3), [1, 1, 1], 0.3, 5000, random)[:, 0]
    assert fit(known.noisy(x, 0.05, random), *MAP)["verdict"] == "chaotic"


@pytest.mark.parametrize("seed", range(6))
def test_a_clean_whole_state_is_not_embedded(tmp_path, seed):
    text = nearflow("simulate", "lorenz63", "--rows", 10000, "--seed", seed).stdout
    said = nearflow("fit", "-", "--dry-run", input=text).stderr
    assert "10000 samples of x, y, z, by" in said and "embedded" not in said


@pytest.mark.parametrize("models", ["network", "map"])
def test_coarse_rounding_does_not_fake_a_last_exponent(fit, random, models):
    data = 3 * np.round(known.flow(known.lorenz, [1, 2, 20], 0.0076, 10000, random) / 3)
    result = fit(data, "--dt", 0.0076, "--models", models, "--refits", 2)
    assert_chaos(result, LORENZ)
    assert (
        result["determined"] < 3 or abs(result["lyapunov"][2] + 14.57) < result["lyapunov_error"][2]
    )


def test_a_decay_is_named_and_gets_no_dimension(tmp_path, out, random):
    time = 0.1 * np.arange(2000)
    np.save(
        tmp_path / "a.npy", np.exp(-time / 80) * np.sin(3 * time) + 0.003 * random.normal(size=2000)
    )
    done = nearflow("fit", tmp_path / "a.npy", "--out", out, *MAP)
    assert (
        "undetermined: the swing of '1' decays" in done.stdout and "over rows 1 to" in done.stdout
    )
    assert "not determined" in done.stdout and "dimension" not in done.stdout
    assert "fitting the candidates\n" in done.stderr


def test_a_drive_is_an_input_and_its_future_is_asked_for(fit, random, out, tmp_path):
    time = 0.25 * np.arange(6040)
    clean = known.flow(known.duffing, [1, 0], 0.25, 6040, random)
    data = np.c_[time, known.noisy(clean, 0.03, random), np.cos(1.2 * time)]
    assert_chaos(fit(data[:6000], *MAP, header="t,x,v,f"), 0.11, 0.3)
    result = fit(data[:6000], "--inputs", "f", header="t,x,v,f")
    assert_chaos(result, 0.11, 0.3)
    assert (result["columns"], result["inputs"]) == (["x", "v"], ["f"])
    assert "driven by f" in nearflow("predict", out, "--steps", 20, code=2).stderr
    np.savetxt(tmp_path / "f.csv", data[5990:, ::3], delimiter=",", header="t,f", comments="")
    predict = ("predict", out, "--inputs", tmp_path / "f.csv", "--steps")
    assert np.abs(read_csv(nearflow(*predict, 20).stdout)[:, 1] - clean[6000:6020, 0]).max() < 0.1
    assert "has 40 that follow" in nearflow(*predict, 41, code=2).stderr


@pytest.mark.parametrize(
    "flags", [MAP, ("--models", "network", "--refits", 2, "--set", "train.steps=900")]
)
def test_a_forecast_goes_on_from_the_end_with_a_band(fit, random, out, flags):
    clean = known.flow(known.lorenz, [1, 2, 20], 0.02, 5150, random)
    fit(
        np.c_[7 + 0.02 * np.arange(5000), known.noisy(clean, 0.05, random)[:5000]],
        *flags,
        header="t,x,y,z",
    )
    text = nearflow("predict", out, "--steps", 150).stdout
    assert text.startswith("t,x,x_low,x_high,y,y_low,y_high,z,z_low,z_high\n107,")
    centre, low, high = (read_csv(text)[:, first::3] for first in (1, 2, 3))
    truth = clean[5000:]
    assert np.abs(centre - truth)[:25].mean() < 0.4
    assert np.mean((low < truth) & (truth < high)) > 0.6
    assert np.mean((high - low)[:10]) < min(1.5, np.mean((high - low)[-30:]) / 2)


@pytest.mark.parametrize(
    "field,dt,steps",
    [(known.lorenz, 0.03, 100), (known.rossler(), 0.25, 160)],
    ids=["lorenz", "rossler"],
)
def test_the_band_of_equations_holds_nine_values_in_ten(fit, random, out, field, dt, steps):
    """Over three Lyapunov times. One forecast's values are nearly all in or all out."""
    truths = known.flow(field, [1, 2, 2], dt, 40 * (500 + steps), random)
    runs = zip(np.split(truths, 40), np.split(known.noisy(truths, 0.05, random), 40), strict=True)
    held = []
    for truth, data in runs:
        fit(data[:-steps], "--models", "terms", "--degree", 2, "--threads", 1)
        band = read_csv(nearflow("predict", out, "--steps", steps).stdout)
        held.append((band[:, 2::3] <= truth[-steps:]) & (truth[-steps:] <= band[:, 3::3]))
    assert 0.84 < np.mean(held) < 0.96


def test_dates_come_back_as_dates(tmp_path, out, random):
    series = known.iterate(known.logistic(3.9), [0.3], 120, random)[:, 0]
    rows = (f"{1990 + i // 12},{i % 12 + 1},{x:.4f}\n" for i, x in enumerate(series))
    (tmp_path / "a.csv").write_text("year,month,n\n" + "".join(rows))
    report = nearflow("fit", tmp_path / "a.csv", "--out", out).stdout
    assert "per second = " in report and " per day" in report
    assert (out / "cleaned.csv").read_text().splitlines()[2].startswith("1990-02-01,")
    assert nearflow("predict", out, "--steps", 3).stdout.splitlines()[3].startswith("2000-03-01,")


@pytest.mark.parametrize("name,first", [("santafe_laser.npy", 0), ("electrochemical1.txt", 22000)])
def test_laboratory_recordings_are_chaotic_and_their_halves_agree(fit, name, first):
    path = SOURCE.parent / "shared/data" / name
    if not path.exists():
        pytest.skip(f"needs {name}, from reservoirpy or Datseris' FractalDimensionComparison")
    series = (np.load if path.suffix == ".npy" else np.loadtxt)(path).ravel()[first:]
    early, late = (fit(half, *MAP) for half in np.array_split(series, 2))
    assert early["verdict"] == late["verdict"] == "chaotic"
    errors = np.hypot(early["lyapunov_error"][0], late["lyapunov_error"][0])
    assert abs(early["lyapunov"][0] - late["lyapunov"][0]) < errors
