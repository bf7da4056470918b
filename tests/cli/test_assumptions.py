"""What found equations take for granted: instruments, noises, time, units, origins and ends."""

import json
import sys

import numpy as np
import pytest
from harness import BUILD, nearflow, read_csv
from pandas import DataFrame
from scipy.integrate import odeint

sys.path.insert(0, str(BUILD / "python"))
import grid_systems
import nearflow as package
from flawed_experiments import TUNING, has_true_terms, named_flaws, record

LORENZ = TUNING["Lorenz63"]


def solved(rates, start, times):
    return odeint(rates, start, times, rtol=1e-10, atol=1e-12)


def noisy(rows, share, random):
    return random.normal(rows, share * rows.std(0))


def lorenz(u, _, rho=28):
    return [10 * (u[1] - u[0]), u[0] * (rho - u[2]) - u[1], u[0] * u[1] - 8 / 3 * u[2]]


def terms_of(result):
    return {(own["variable"], own["term"]): own["coefficient"] for own in result["terms"]}


def assert_near(found, truth, share, key="value"):
    assert abs(found[key] - truth) < 2 * found["error"] < share * abs(truth)


@pytest.fixture
def fit_flawed(fit, random):
    def run(law, *flaws):
        own = record(TUNING[law], list(flaws), random)
        result = fit(own.rows, "--models=terms", header=",".join("t" + own.law.names))
        assert has_true_terms(own, result), result["equations"]
        assert named_flaws(result) == set(flaws) - {"origin"}
        return own, result

    return run


def test_channels_that_are_read_in_turn(fit_flawed, out, tmp_path):
    own, result = fit_flawed("Lorenz63", "delay")
    assert result["instrument"].keys() == {"y", "z"}
    assert_near(result["instrument"]["y"]["delay"], 0.02 / 3, 0.2)
    assert_near(result["instrument"]["z"]["delay"], 0.04 / 3, 0.1)
    assert 'measured.z.delay = "k' in (out / "system.toml").read_text()
    # Cleaned rows and forecasts are what the logger would show, and not the states at one time.
    shown = solved(lorenz, own.states[-1], 0.02 / 3 * np.arange(33))
    truth = np.c_[shown[3::3, 0], shown[4::3, 1], shown[5::3, 2]]
    forecast = read_csv(nearflow("predict", out, "--steps", 10).stdout)[:, 1::3]
    assert np.abs(forecast - truth).max() < 0.3 < np.abs(shown[3::3] - truth).max() / 2
    again = nearflow("clean", out, tmp_path / "a.csv")
    assert "warning" not in again.stderr
    left = (read_csv(again.stdout) - own.rows)[:, 1:].std(0) / own.states.std(0)
    assert left == pytest.approx(0.03, rel=0.05)


def test_a_slow_sensor(fit, random):
    times = 0.02 * np.arange(3000)
    rows = solved(lambda u, t: [*lorenz(u, t), 50 * (u[2] - u[3])], [-5.7, -8.1, 20, 20], times)
    data = np.c_[times, noisy(rows[:, [0, 1, 3]], 0.05, random)]
    result = fit(data, "--models=terms", header="t,x,y,z")
    assert len(result["terms"]) == 7 and result["instrument"].keys() == {"z"}
    assert_near(result["instrument"]["z"]["lag"], 0.02, 0.05)


@pytest.mark.parametrize("law", ["Rössler", "two wells"])
def test_a_camera_that_averages_over_each_frame(fit_flawed, out, tmp_path, law):
    own, result = fit_flawed(law, "exposure")
    assert_near(result["instrument"]["x"]["exposure"], own.law.dt, 0.5)
    assert "warning" not in nearflow("clean", out, tmp_path / "a.csv").stderr


def test_systems_in_the_same_weather_are_not_coupled(fit_flawed, out):
    own, result = fit_flawed("a pair of wells", "correlation")
    shared = np.corrcoef((np.diff(own.states, axis=0) - own.law.dt * own.rates.T[1:]).T)[0, 1]
    assert result["diffusion_correlation"][0][1] == pytest.approx(shared, abs=0.07)
    path = read_csv(nearflow("simulate", out / "system.toml", "--dt", 0.01, "--rows", 5000).stdout)
    drawn = np.corrcoef(np.diff(path[:, 1:], axis=0).T)[0, 1]
    assert drawn == pytest.approx(result["diffusion_correlation"][0][1], abs=0.03)


def test_correlations_that_no_noise_can_have_are_refused(tmp_path):
    text = 'variables = ["x", "y"]\nequations = ["-x", "-y"]\ndiffusion = ["1", "1"]\n'
    for wrong in ([1, 0.5, 0.4, 1], [1, 0.5], [0.5, 0, 0, 1]):
        (tmp_path / "a.toml").write_text(f"{text}diffusion_correlation = {wrong}")
        assert "positive definite" in nearflow("simulate", tmp_path / "a.toml", code=2).stderr


def test_process_noise_with_a_memory(fit_flawed):
    _, result = fit_flawed("two wells", "memory")
    assert 0.1 < result["noise_memory"]["value"] < 0.35
    assert result["equations"][0].endswith("+ x_noise")


def test_a_parameter_that_drifts(fit, random, out):
    times = 0.02 * np.arange(4000)
    rows = solved(lambda u, t: lorenz(u, t, 27.5 + t / 80), LORENZ.start, times)
    result = fit(np.c_[times, noisy(rows, 0.1, random)], "--models=terms", header="t,x,y,z")
    (found,) = result["drifting"]
    assert (found["variable"], found["term"], result["noise_driven"]) == ("y", "x", False)
    assert_near(found, 1 / 80, 0.02, "rate")
    assert "changes in time" in nearflow("predict", out, "--steps", 5).stderr
    # The system's file can be fitted again.
    again = fit(np.c_[times, rows][:300], "--equations", out / "system.toml", header="t,x,y,z")
    assert again["explains_data"]


def test_a_drive_that_was_not_recorded(fit, random, out):
    def duffing(u, t):
        return [u[1], u[0] - u[0] ** 3 - 0.25 * u[1] + 0.4 * np.cos(t)]

    times = 50 + 0.2 * np.arange(3020)
    rows = solved(duffing, [0.5, 0], times)
    result = fit(np.c_[times, noisy(rows, 0.02, random)][:3000], header="t,x,v")
    assert (result["verdict"], len(result["terms"])) == ("chaotic", 5)
    assert_near(result["inner_constants"]["k1"], 1, 1e-4)
    forecast = read_csv(nearflow("predict", out, "--steps", 20).stdout)
    assert forecast[:, 1::3] == pytest.approx(rows[3000:], abs=0.02)
    assert json.loads(nearflow("analyze", out, "--json").stdout)["lyapunov"][0] > 0.1


def test_a_tipping_point_is_seen_ahead(fit, random, out):
    times, state, path = 0.2 * np.arange(4000), -1.0, []
    for time in np.repeat(times, 4):
        state += 0.05 * (0.35 * time / 800 + state - state**3) + 0.06 * 0.05**0.5 * random.normal()
        path.append(state)
    result = fit(np.c_[times, random.normal(path[3::4], 0.01)], header="t,x")
    assert_near(result["tipping"], 880, 0.15, "time")
    assert result["verdict"] == "undetermined"
    done = nearflow("predict", out, "--steps", 700)
    assert "would reach zero" in done.stderr
    *_, low, high = read_csv(done.stdout).T
    assert high[10] - low[10] < 0.25 and low[-1] < 1.17 < high[-1]


def test_flawless_recordings_are_given_no_flaw(fit_flawed):
    for law in ("Lorenz63", "van der Pol", "a driven relaxation"):
        _, result = fit_flawed(law)
        assert not result["inner_constants"]


def rod(random):
    """Held at its first end, and insulated at its last."""
    modes, times = (np.arange(200) + 0.5) * np.pi, 0.02 + 0.005 * np.arange(200)
    shapes = 2 / modes[:, None] * np.sin(np.outer(modes, np.linspace(0, 1, 51)))
    rows = np.exp(-0.3 * np.outer(times, modes**2)) @ shapes
    return rows, random.normal(rows, 0.01 * rows.std())


def test_a_rod_has_its_own_ends(fit, random, out):
    clean, rows = rod(random)
    flags = ["--grid=51", "--dx=0.02", "--dt=0.005"]
    result = fit(rows[:150], *flags, "--boundary=open")
    assert (result["ends"], result["verdict"]) == (["held", "insulated"], "regular")
    assert terms_of(result) == pytest.approx({("u", "u_xx"): 0.3}, rel=0.01)
    assert result["lyapunov"][0] == pytest.approx(-0.3 * np.pi**2 / 4, rel=0.01)
    forecast = read_csv(nearflow("predict", out, "--steps", 50).stdout)[:, 1::3]
    assert forecast == pytest.approx(clean[150:], abs=0.003)
    assert 'ends = ["held", "insulated"]' in (out / "system.toml").read_text()
    given = fit(rows[:150, ::-1], *flags, "--ends=insulated,held")
    assert terms_of(given) == pytest.approx(terms_of(result), rel=1e-3)


def test_ends_are_named_for_each_side(tmp_path, random):
    np.savetxt(tmp_path / "a.csv", rod(random)[1], delimiter=",")
    done = nearflow("fit", tmp_path / "a.csv", "--grid=51", "--ends=held", "--dry-run", code=2)
    assert "each of the 2 ends" in done.stderr


def recording_of(kind, random):
    """Rows, their step, and the options of their fit."""
    if kind == "grid":
        movie = grid_systems.lorenz96(rows=200)
        return movie.noisy(0.1, 0), movie.dt, {"grid": movie.clean.shape[1]}
    own = record(TUNING["Lorenz63" if kind == "terms" else "two wells"], [], random)
    return own.rows[: 1000 if kind == "terms" else None, 1:], own.law.dt, {}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["terms", "drift", "grid"])
def test_units_and_origins_change_nothing(kind, random):
    rows, step, options = recording_of(kind, random)
    size = 1 if options else rows.shape[1]

    def fitted(unit, origin, clock, start):
        given, timing = unit * rows + origin, {"dt": clock * step}
        if not options:
            columns = dict(zip("xyz", given.T, strict=False))
            given, timing = (
                DataFrame({"t": start + timing["dt"] * np.arange(len(rows))} | columns),
                {},
            )
        result = package.fit(given, models="terms", **timing, **options)
        rates = result.model.field(unit * rows[::10] + origin) * clock / unit
        # No change of units or origins moves the coefficient of the highest product.
        top = max(result.terms, key=lambda own: (own["term"].count("*"), "^3" in own["term"]))
        return result, rates, abs(top["error"] / top["coefficient"])

    plain, rates, error = fitted(1, 0, 1, 0)
    for far in (0, 1, 30, 1e3, 1e6):
        unit, clock = 10 ** random.uniform(-12, 12, size), 10 ** random.uniform(-12, 12)
        spread = rows.std() if options else rows.std(0)
        origin = far * unit * spread * random.choice([-1, 1], size)
        result, others, own = fitted(unit, origin, clock, far * clock * step * len(rows))
        assert result.verdict == plain.verdict, far
        # Rounding alone parts the two fits' free runs, so each has its own error of sampling.
        doubt = np.hypot(plain.lyapunov_error[0], result.lyapunov_error[0] * clock)
        assert abs(result.lyapunov[0] * clock - plain.lyapunov[0]) < 1.5 * doubt, far
        assert (others - rates).std() < (error if far else 0.01 * error) * 2 * rates.std(), far
        assert own == pytest.approx(error, rel=0.05 if far == 0 else 0.6), far
        assert far == 1 or len(result.terms) <= len(plain.terms) + (kind == "terms"), far


def test_a_bead_on_a_hoop_has_its_sine(fit, random):
    times = 0.1 * np.arange(1500)
    rows = solved(lambda u, _: [u[1], -np.sin(u[0]) - 0.02 * u[1]], [1.2, 0], times)
    result = fit(np.c_[times, noisy(rows, 0.03, random)], header="t,x,v")
    assert terms_of(result).keys() == {("x", "v"), ("v", "v"), ("v", "sin(x)")}


def test_chaos_that_ends_is_called_transient(fit, random):
    times = 0.02 * np.arange(4000)
    for start in random.normal([-5, -8, 15], 1, (100, 3)):
        rows = solved(lambda u, t: lorenz(u, t, 22), start, times)
        if np.ptp(np.sign(rows[-300:, 0])) > 0:
            break
    result = fit(np.c_[times, noisy(rows, 0.03, random)], "--models=terms", header="t,x,y,z")
    assert result["verdict"] == "chaotic" and "transient" in result["reason"]


def test_an_angle_that_may_be_aliased_is_said_to_be(fit, random):
    for rate, is_fast in ((4.0, True), (0.2, False)):
        angle = (rate * np.arange(600) + random.normal(0, 0.02, 600)) % (2 * np.pi)
        result = fit(angle, "--angles=a", "--dt=1", "--time=none", header="a")
        assert any("aliased" in note for note in result["notes"]) == is_fast


def test_a_rough_drift_is_still_a_rival_of_chaos(fit, random):
    """Tracks of cells that hop between two islands, by a law that is no polynomial."""
    x, v, places = random.choice([-1.0, 1.0], 60), np.zeros(60), []
    for pushes in random.normal(0, 0.0125**0.5, (5000, 60)):
        wall = 12 * np.sign(x) * np.maximum(abs(x) - 1, 0)
        force = np.where(abs(x) < 0.6, 1.5, -1.5) * np.tanh(2 * v) - 0.3 * (v + x) - wall
        v = v + 0.0125 * force + (0.5 + 0.6 * abs(v) / (1 + abs(v))) * pushes
        places.append(x := x + 0.0125 * v)
    seen = random.normal(np.transpose(places[::20]).ravel(), 0.02)
    rows = np.c_[np.repeat(range(60), 250), np.tile(0.25 * np.arange(250), 60), seen]
    result = fit(rows, header="run,t,x")
    assert result["verdict"] == "undetermined" and "known roughly" in result["reason"]


@pytest.mark.parametrize("unit,origin,clock", [(1e-12, 0, 1e9), (1e12, 1e6, 1e-12), (1, 1e6, 1)])
def test_analyze_and_simulate_take_any_units(tmp_path, random, out, unit, origin, clock):
    rows = record(LORENZ, [], random).rows[:1000] * [clock, unit, unit, unit]
    rows[:, 1:] += 8 * origin * unit
    np.savetxt(tmp_path / "a.csv", rows, "%.17g", ",", header="t,x,y,z", comments="")
    nearflow("fit", tmp_path / "a.csv", "--out", out, "--models=terms")
    for source in (out, out / "system.toml"):
        found = json.loads(nearflow("analyze", source, "--json").stdout)
        assert found["lyapunov"][0] * clock == pytest.approx(0.905, rel=0.05)
        heights = sorted(own["state"][2] / unit - 8 * origin for own in found["fixed_points"])
        assert heights == pytest.approx([0, 27, 27], abs=0.3)
    drawn = read_csv(nearflow("simulate", out / "system.toml", "--rows", 5000).stdout)
    assert drawn[:, 1:].std(0) == pytest.approx(rows[:, 1:].std(0), rel=0.15)
