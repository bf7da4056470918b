"""Recordings that look like chaos and are not, and results that must obey the theorems."""

import json

import numpy as np
import pytest
from harness import known, nearflow, read_csv
from orbits import solved


def cycle_of(result):
    return next(own for own in result["rivals"] if own["kind"] == "cycle")


def test_a_relaxation_cycle_with_a_drifting_period_and_glitches_is_regular(fit, random):
    phase = np.cumsum(1 / np.linspace(16.2, 15.7, 540)) + random.normal(0, 0.004, 540)
    since = phase % 1
    dip = np.exp(-since / 0.12) * -np.expm1(-((since / 0.02) ** 2))
    x = random.normal(1 - 0.95 * dip - 0.1 * since**6, 0.005)
    for row in (70, 255, 431):
        x[row : row + 4] += random.normal(0, 0.12, 4)
    result = fit(x)
    assert (result["verdict"], result["source"]) == ("regular", "cycle")
    assert cycle_of(result)["period"] == pytest.approx(15.95, abs=0.1)
    assert result["lyapunov"] == [0] and "a period of" in result["reason"]


def test_the_jitter_of_pulses_is_measured(fit, random):
    periods = random.normal(40, 1.6, 70)
    phase = np.interp(np.arange(2400), np.r_[0, np.cumsum(periods)], np.arange(71))
    result = fit(known.noisy(np.exp(4 * np.cos(2 * np.pi * phase)), 0.03, random))
    assert result["verdict"] == "regular"
    assert cycle_of(result)["jitter"] == pytest.approx(periods[:60].std() / 40, rel=0.3)


def test_a_free_pendulum_is_not_chaotic_and_its_decay_is_named(fit):
    time = 0.001 * np.arange(9000)
    swing = solved(lambda u, _: [u[1], -64 * np.sin(u[0]) - 0.06 * u[1]], [1.3, 0], time)
    angle = np.round(swing[:, 0] * 6400) / 6400
    speed = np.convolve(np.gradient(angle, time), np.full(5, 0.2), "same")
    result = fit(np.c_[time, angle, speed][5:-5], header="t,angle,speed")
    assert result["verdict"] != "chaotic" and "decays" in result["reason"]
    assert cycle_of(result)["decay"] == pytest.approx(0.03, rel=0.15)


def test_predators_and_prey_in_a_plane_are_regular(fit, random):
    time = np.linspace(0, 10, 150)
    clean = solved(lambda u, _: u * [1.84 - 1.45 * u[1], 1.62 * u[0] - 3], [8.3, 3.4], time)
    result = fit(np.c_[time, random.normal(clean, 0.03 * clean)], "--models=terms", header="t,x,y")
    assert result["verdict"] == "regular" and max(result["lyapunov"]) == 0
    assert sorted(own["term"] for own in result["terms"]) == ["x", "x*y", "x*y", "y"]


def test_a_limit_cycle_has_one_dimension(fit):
    time = 0.01 * np.arange(1500)
    clean = solved(lambda u, _: [-u[1], u[0] + (1 - u[0] ** 2) * u[1]], [1, 2], time)
    result = fit(np.c_[time, clean], header="t,x,y")
    assert (result["verdict"], result["kaplan_yorke"]) == ("regular", 1)
    assert result["lyapunov"] == pytest.approx([0, -1.06], abs=0.05)


def assert_right_or_withheld(result, exponents):
    assert result["verdict"] == "chaotic" and result["determined"] <= len(exponents)
    for i in range(result["determined"]):
        assert abs(result["lyapunov"][i] - exponents[i]) <= result["lyapunov_error"][i]
    assert result["kaplan_yorke"] is None or result["determined"] == len(exponents)


def test_one_channel_gives_no_false_third_exponent(fit):
    z = solved(known.lorenz, [1, 1, 20], 0.02 * np.arange(5500))[500:, 2]
    assert_right_or_withheld(fit(z, "--dt", 0.02), [0.906, 0, -14.57])


def test_a_stroboscopic_map_gives_no_false_second_exponent(fit, random):
    def duffing(u, t):
        return [u[1], u[0] - u[0] ** 3 - 0.2 * u[1] + 0.3 * np.cos(t)]

    clean = solved(duffing, [0.1, 0.25], 2 * np.pi * np.arange(2050))[50:]
    assert_right_or_withheld(fit(known.noisy(clean, 0.01, random)), [1.00, -2.26])


def test_a_forced_springs_equations_come_first(fit, random, tmp_path, out):
    def force(t):
        return np.sin(np.multiply.outer(t, [31, 77, 130]) + [0, 1, 2]) @ [50, 30, 40]

    time = 0.002 * np.arange(2000)
    clean = solved(lambda u, t: [u[1], force(t) / 2 - 1e4 * u[0] - 4 * u[1]], [0, 0], time)
    result = fit(
        np.c_[time, known.noisy(clean, 0.01, random), force(time)], "--inputs=F", header="t,x,v,F"
    )
    assert (result["verdict"], result["source"]) == ("regular", "terms")
    assert result["lyapunov"] == pytest.approx([-2, -2], abs=0.2)
    assert sorted(own["term"] for own in result["terms"]) == ["F", "v", "v", "x"]
    said = nearflow("fit", tmp_path / "a.csv", "--inputs=F", "--out", out).stdout
    assert said.index("x'") < said.index("exponent 1")


def test_a_forecast_goes_on_with_a_cycle_and_its_trend(fit, random, out):
    row = np.arange(700)
    clean = row / 50 + np.sin(2 * np.pi * row / 25)
    result = fit(random.normal(clean, 0.05)[:600])
    assert result["verdict"] == "regular" and "on a trend" in result["reason"]
    assert cycle_of(result)["period"] == pytest.approx(25, abs=0.05)
    _, centre, low, high = read_csv(nearflow("predict", out, "--steps", 100).stdout).T
    assert np.abs(centre - clean[600:]).max() < 0.1 and np.max(high - low) < 1
    assert np.mean((low < clean[600:]) & (clean[600:] < high)) > 0.85
    nearflow("report", out)
    page = (out / "report/index.html").read_text()
    assert "by the best model: cycle" in page and "The network" not in page


def test_runs_at_different_parameter_values_get_a_verdict_each(tmp_path, out, random):
    for name, rate in (("calm", 3.5), ("wild", 3.9)):
        series = known.iterate(known.logistic(rate), [0.3], 400, random)
        np.save(tmp_path / f"{name}.npy", known.noisy(series, 0.02, random))
    done = nearflow("fit", tmp_path / "calm.npy", tmp_path / "wild.npy", "--out", out, "--json")
    result = json.loads(done.stdout)
    assert [own["verdict"] for own in result["parts"]] == ["regular", "chaotic"]
    assert result["parts"][1]["lyapunov"] == pytest.approx(0.495, abs=0.06)
    assert (result["verdict"], result["kaplan_yorke"]) == ("undetermined", None)
    nearflow("report", out)
    assert "calm.npy</td><td>regular" in (out / "report/index.html").read_text()


def test_each_candidates_result_is_said_as_it_comes(tmp_path, out, random):
    np.save(tmp_path / "a.npy", known.noisy(np.sin(np.arange(300) / 3), 0.1, random))
    said = nearflow("fit", tmp_path / "a.npy", "--out", out).stderr
    assert (
        said.index("  cycle: a noisy cycle")
        < said.index("fitting delay maps")
        < said.index("  map: ")
    )
