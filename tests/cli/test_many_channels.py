"""Sensors that mix a few variables."""

import numpy as np
import pytest
from harness import known, nearflow, read_csv
from orbits import solved


@pytest.fixture(scope="module")
def lorenz():
    states = solved(known.lorenz, [1, 1, 20], 0.02 * np.arange(6300))[300:]
    return (states - states.mean(0)) / states.std(0)


def test_200_sensors_are_three_variables_and_come_back_clean(fit, lorenz, random, tmp_path, out):
    clean = lorenz @ random.normal(size=(3, 200)) + random.normal(0, 10, 200)
    noise = clean.std(0) * random.uniform(0.25, 0.75, 200)
    data = random.normal(clean, noise)
    data[random.random(data.shape) < 0.01] = np.nan
    result = fit(data[:3000], "--dt", 0.02, "--models", "terms")
    assert (result["latent"], result["verdict"], len(result["columns"])) == (3, "chaotic", 200)
    assert result["lyapunov"][0] == pytest.approx(0.906, rel=0.1)
    assert result["noise"] == pytest.approx(noise, rel=0.07)
    cleaned = read_csv((out / "cleaned.csv").read_text())[:, 1:]
    assert np.sqrt(np.mean(((cleaned - clean[:3000]) / clean.std(0)) ** 2)) < 0.03

    np.save(other := tmp_path / "b.npy", data[3000:])
    done = nearflow("clean", out, other)
    assert (
        np.sqrt(np.mean(((read_csv(done.stdout)[:, 1:] - clean[3000:]) / clean.std(0)) ** 2)) < 0.03
    )
    assert "warning" not in done.stderr
    band = read_csv(nearflow("predict", out, "--steps", 20).stdout)
    truth = clean[3000:3020]
    assert np.mean((band[:, 2::3] < truth) & (truth < band[:, 3::3])) > 0.8
    np.save(other, data[3000:, ::-1])
    assert "other mixtures" in nearflow("clean", out, other).stderr
    nearflow("report", out)


def test_equations_in_rotated_coordinates_are_given_though_dense(fit, lorenz, random):
    turned = lorenz @ np.linalg.qr(random.normal(size=(3, 3)))[0]
    result = fit(known.noisy(turned, 0.02, random), "--dt", 0.02, "--models", "terms")
    assert (result["latent"], result["explains_data"], len(result["terms"])) == (None, True, 30)
    assert sum(result["lyapunov"]) == pytest.approx(-41 / 3, rel=0.02)


def test_columns_are_kept_where_they_are_a_state_or_are_asked_for(lorenz, random, tmp_path):
    def said(data, *flags, code=0):
        np.save(tmp_path / "a.npy", known.noisy(data, 0.1, random))
        return nearflow(
            "fit", tmp_path / "a.npy", "--dry-run", "--models=map", *flags, code=code
        ).stderr

    def ring(u, _):
        return (np.roll(u, -1) - np.roll(u, 2)) * np.roll(u, 1) - u + 8

    few, many = (lorenz @ random.normal(size=(3, count)) for count in (12, 60))
    assert "mixtures of 3 latent" in said(few) and "latent" not in said(few, "--latent=0")
    assert "mixtures of 2 latent" in said(few, "--latent=2")
    assert "latent" not in said(solved(ring, random.normal(8, 1, 12), 0.05 * np.arange(3000)))
    assert "the limit is 40" in said(many, "--latent=0", code=2)
    assert "nothing in common" in said(random.normal(size=(500, 60)), code=2)
    assert "the limit is 2000" in said(random.normal(size=(2010, 2001)), code=2)
