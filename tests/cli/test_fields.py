"""`fit --grid`, on lattices and fields that NumPy has simulated."""

import json
import sys

import h5py
import numpy as np
import pytest
from harness import BUILD, nearflow, read_csv, systems

sys.path.insert(0, str(BUILD / "python"))
import nearflow as package

RING = systems.lorenz96(rows=500)
SHARE = 1 / RING.clean.std()


def fit_movie(folder, movie, data, *flags, code=0):
    np.save(folder / "a.npy", data)
    done = nearflow(
        "fit", folder / "a.npy", *movie.flags, "--out", folder / "out", "--json", *flags, code=code
    )
    return json.loads(done.stdout) if code == 0 else done.stderr


def terms_of(summary):
    return {(own["variable"], own["term"]): own["coefficient"] for own in summary["terms"]}


def cleaned_in(folder):
    with h5py.File(folder / "out/fit.h5") as file:
        return file["rows/cleaned"][()]


def miss(rows, true):
    return np.sqrt(np.mean((rows.reshape(true.shape) - true) ** 2))


@pytest.fixture(scope="module")
def ring(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ring")
    return folder, fit_movie(folder, RING, RING.noisy(SHARE, 0), "--threads", 1)


def test_lorenz96_gives_its_terms_states_and_spectrum(ring):
    folder, summary = ring
    assert (summary["verdict"], summary["grid"], summary["radius"]) == ("chaotic", [40], 2)
    assert terms_of(summary) == pytest.approx(RING.terms, rel=0.015)
    assert miss(cleaned_in(folder), RING.clean) < 0.11
    assert summary["lyapunov"][0] == pytest.approx(1.69, rel=0.05)
    assert np.greater(summary["lyapunov"], summary["lyapunov_error"]).sum() == 13
    assert summary["kaplan_yorke"] == pytest.approx(27.1, abs=0.5)
    nearflow("report", folder / "out")
    assert (
        "<msub><mi>u</mi><mrow><mi>i</mi><mo>-</mo><mn>2</mn>"
        in (folder / "out/report/index.html").read_text()
    )
    pictures = {path.stem for path in (folder / "out/report").glob("*.png")}
    assert pictures == {"states-1", "forecast", "spatial-spectrum", "exponents"}


def test_threads_change_no_bit(ring, tmp_path):
    other = fit_movie(tmp_path, RING, RING.noisy(SHARE, 0), "--threads", 3)
    assert other["lyapunov"] == ring[1]["lyapunov"]
    assert np.array_equal(cleaned_in(tmp_path), cleaned_in(ring[0]))


def test_the_law_cleans_and_forecasts_a_ring_of_another_size(ring, tmp_path):
    other = systems.lorenz96(seed=1, sites=56, rows=110)
    np.save(tmp_path / "b.npy", other.noisy(SHARE, 1)[:100])
    out = ring[0] / "out"
    assert (
        miss(read_csv(nearflow("clean", out, tmp_path / "b.npy").stdout)[:, 1:], other.clean[:100])
        < 0.16
    )
    true, held = other.clean[100:], []
    for seed in (1, 2, 3):
        np.save(tmp_path / "b.npy", other.noisy(SHARE, seed)[:100])
        done = nearflow("predict", out, "--after", tmp_path / "b.npy", "--steps", 10)
        rows = read_csv(done.stdout)
        assert miss(rows[:, 1::3], true) < 0.6
        held.append((rows[:, 2::3] < true) & (true < rows[:, 3::3]))
    assert 0.8 < np.mean(held) < 0.97
    np.save(tmp_path / "b.npy", systems.ring(systems.saturating_law, rows=100).noisy(0.1, 0))
    assert "does not fit the model" in nearflow("clean", out, tmp_path / "b.npy").stderr


def test_half_of_the_values_may_be_missing(tmp_path):
    summary = fit_movie(tmp_path, RING, RING.noisy(SHARE, 0, seen=0.5))
    assert terms_of(summary) == pytest.approx(RING.terms, rel=0.02)
    assert miss(cleaned_in(tmp_path), RING.clean) < 0.15


def test_a_part_of_a_ring_has_open_edges(tmp_path):
    part = systems.Movie(RING.clean[:, :32], RING.dt)
    summary = fit_movie(tmp_path, part, part.noisy(0.1, 0), "--boundary", "open")
    assert terms_of(summary) == pytest.approx(RING.terms, rel=0.02)
    assert miss(cleaned_in(tmp_path)[:, 8:-8], part.clean[:, 8:-8]) < 0.12


def test_a_law_that_is_no_polynomial_gets_a_network(tmp_path):
    movie = systems.ring(systems.saturating_law, rows=500)
    summary = fit_movie(tmp_path, movie, movie.noisy(0.1, 0))
    advance = systems.runge_kutta(systems.saturating_law, 0.05, 2)
    assert (summary["source"], summary["equations"]) == ("network", None)
    true = systems.largest_exponent(advance, movie.clean[::20], 0.05, 1000)
    assert summary["lyapunov"][0] == pytest.approx(true, rel=0.1)
    rates = systems.saturating_law(movie.clean)
    assert miss(package.load(tmp_path / "out").field(movie.clean), rates) < 0.04 * rates.std()
    nearflow("report", tmp_path / "out")


def test_a_lattice_of_maps(tmp_path):
    movie = systems.coupled_maps(rows=300)
    summary = fit_movie(tmp_path, movie, movie.noisy(0.05, 0))
    assert summary["is_map"] and terms_of(summary) == pytest.approx(movie.terms, rel=0.02)


def test_kuramoto_sivashinsky_and_its_system_file(tmp_path):
    movie = systems.kuramoto_sivashinsky(dt=0.5, rows=600)
    summary = fit_movie(tmp_path, movie, movie.noisy(0.2, 0))
    assert terms_of(summary) == pytest.approx(movie.terms, rel=0.01)
    assert summary["kaplan_yorke"] == pytest.approx(5.2, abs=0.2)
    start = ",".join(map(str, movie.clean[0]))
    for system in (tmp_path / "out/system.toml", "kuramoto_sivashinsky"):
        done = nearflow("predict", system, f"--from={start}", "--steps", 10, "--dt", 0.5)
        assert miss(read_csv(done.stdout)[:, 1:], movie.clean[:11]) < 0.02


def test_process_noise_counts_only_where_it_is_significant(tmp_path):
    # By chance, this draw's process noise is estimated at 5% of the measurement's.
    movie = systems.burgers()
    summary = fit_movie(tmp_path, movie, movie.noisy(0.2, 11))
    assert summary["equations"] and terms_of(summary) == pytest.approx(movie.terms, rel=0.05)

    step, random = systems.runge_kutta(systems.lorenz96_law, RING.dt, 5), np.random.default_rng(0)
    kicked = systems.orbit(lambda u: step(u) + 0.05 * random.normal(size=40), RING.clean[0], 500)
    (tmp_path / "kicked").mkdir()
    data = kicked + random.normal(size=kicked.shape)
    assert fit_movie(tmp_path / "kicked", RING, data, "--models", "terms")["equations"] is None


def test_two_components_on_a_plane_in_python():
    movie = systems.brusselator(sites=24, rows=50)
    fit = package.fit(movie.noisy(0.03, 0), movie.dt, grid=(24, 24), dx=1, radius=1, models="terms")
    assert terms_of(fit.summary) == pytest.approx(movie.terms, rel=0.03)
    assert fit.states.shape == movie.clean.shape and fit.forecast(2).shape == (2, 24, 24, 2)
    assert fit.model.grid == (24, 24) and len(fit.plot().axes) == 8


def test_given_equations_on_a_grid(tmp_path):
    (tmp_path / "law.toml").write_text(
        'variables = ["u"]\nequations = ["a*(u[1] - u[-2])*u[-1] - u + F"]\ngrid = [40]\n'
        "parameters = { a = 0.7, F = 5 }\n"
    )
    summary = fit_movie(tmp_path, RING, RING.noisy(SHARE, 0), "--equations", tmp_path / "law.toml")
    for name, true in (("a", 1), ("F", 8)):
        own = summary["parameters"][name]
        assert abs(own["value"] - true) < 2 * own["error"] < 0.02 * true


def test_a_system_on_a_grid_is_analysed_and_made_in_python(tmp_path):
    nearflow("analyze", "lorenz96_ring", "--out", tmp_path)
    analysis = json.loads((tmp_path / "analysis.json").read_text())
    assert analysis["kaplan_yorke"] == pytest.approx(27.1, abs=0.3) and list(
        tmp_path.rglob("run.png")
    )
    model = package.Model.from_equations({"u": "(u[1] - u[-2])*u[-1] - u + 8"}, grid=40, dt=0.05)
    assert model.field(RING.clean) == pytest.approx(systems.lorenz96_law(RING.clean))
    assert model.plot(steps=20).axes[0].images[0].get_array().shape == (40, 21)


def test_a_model_of_many_sites_is_saved_whole(tmp_path):
    model = package.Model.from_equations({"u": "u[0,1] - u"}, grid=(256, 256))
    model.save(tmp_path / "model.h5")
    again = package.load(tmp_path / "model.h5")
    assert (again.grid, again.variables) == ((256, 256), model.variables)


@pytest.mark.parametrize("flags", [(), ("--dx", 1)])
def test_noise_and_waves_are_not_chaos(tmp_path, flags):
    noise, wave = systems.correlated_noise(0, drift=0.3), systems.travelling_wave()
    assert (
        fit_movie(tmp_path, noise, noise.noisy(0.1, 0)[:200], *flags)["verdict"] == "undetermined"
    )
    assert fit_movie(tmp_path, wave, wave.noisy(0.1, 0)[:300], *flags)["verdict"] == "regular"


def test_sites_that_share_no_law_are_named(tmp_path):
    forcing = np.where(np.arange(40) < 20, 4, -3)
    movie = systems.ring(lambda u: systems.lorenz96_law(u) + forcing, rows=400)
    summary = fit_movie(tmp_path, movie, movie.noisy(0.05, 0), "--models", "terms")
    assert summary["verdict"] == "undetermined" and "sites" in summary["reason"]
    assert summary["equations"] is None and "u[-1]*u[1]" in summary["approximation"]["equations"][0]
    for words in (("predict", "--steps", 2), ("clean", tmp_path / "a.npy"), ("report",)):
        nearflow(words[0], tmp_path / "out", *words[1:])


def test_bad_input_names_its_cause(tmp_path):
    message = fit_movie(tmp_path, RING, RING.clean[:, :36], code=2)
    assert "(500, 36)" in message and "--grid 40" in message
    assert "--inputs" in fit_movie(tmp_path, RING, RING.clean, "--inputs", 1, code=2)
    np.save(tmp_path / "a.npy", systems.kuramoto_sivashinsky(rows=300).noisy(0.1, 0))
    assert "--grid" in nearflow("fit", tmp_path / "a.npy", "--dry-run").stderr
