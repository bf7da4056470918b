"""Many variables with no grid: their parents, laws, links and directions."""

import re
import sys

import numpy as np
import pytest
import random_networks as networks
from harness import BUILD, SOURCE, cells, nearflow, read_csv

sys.path.insert(0, str(BUILD / "python"))
import nearflow as package


@pytest.fixture
def fit_runs(fit):
    def run(runs, step, *flags):
        count, rows, size = runs.shape
        table = np.c_[np.repeat(range(count), rows), runs.reshape(-1, size)]
        header = ",".join(["run", *(f"u{i}" for i in range(size))])
        return fit(table, "--dt", step, "--runs=run", *flags, header=header)

    return run


def present(result, size):
    found = np.zeros((size, size), bool)
    for own in result["links"]:
        found[int(own["to"][1:]), int(own["from"][1:])] = own["present"]
    return found


def jacobians(flow, states):
    return flow(states[:, None] + 1e-20j * np.eye(states.shape[1])).imag.swapaxes(1, 2) * 1e20


@pytest.mark.parametrize("size,kind,within", [(48, "terms", 0.01), (14, "graph", 0.1)])
def test_a_shuffled_ring(fit_runs, random, out, tmp_path, size, kind, within):
    flow = networks.lorenz96(random, size)
    runs = networks.runs_of(flow, random.normal(2, 3, (4, size)), 0.02, 1610)[:, 100:]
    data = random.normal(runs[:, :-10], 0.2)
    result = fit_runs(data, 0.02, *["--models=graph"] * (kind == "graph"))
    assert (result["source"], result["verdict"], result["latent"]) == (kind, "chaotic", None)
    assert result["lyapunov"][0] == pytest.approx(1.6, abs=0.3)
    states = runs[0, ::50]
    truth = jacobians(flow, states)
    assert np.array_equal(present(result, size), truth.any(0) & ~np.eye(size, dtype=bool))
    assert len(result["links"]) == (3 * size if size > 40 else size * (size - 1))
    error = package.load(out / f"{kind}.h5").jacobian(states) - truth
    assert np.linalg.norm(error) < within * np.linalg.norm(truth)
    for own in result["terms"] or []:
        assert abs(own["coefficient"]) == pytest.approx(8 if own["term"] == "1" else 1, abs=0.1)

    ahead = read_csv(nearflow("predict", out, "--steps", 10).stdout)
    centre, low, high = (ahead[:, -3 * size :][:, k::3] for k in range(3))
    assert (centre - runs[-1, -10:]).std() < 0.3
    assert ((low < runs[-1, -10:]) & (runs[-1, -10:] < high)).mean() > 0.75
    cleaned = read_csv(nearflow("clean", out, tmp_path / "a.csv", "--runs=run").stdout)
    assert (cleaned[:, -size:] - runs[:, :-10].reshape(-1, size)).std() < 0.07
    nearflow("report", out)
    assert f"The {3 * size} links" in (out / "report/index.html").read_text()


def test_threads_change_no_bit(fit_runs, random):
    network = networks.neurons(random, 12)
    data = network.measured(random, 0.05)[:4]
    one, two = (fit_runs(data, network.dt, "--threads", count) for count in (1, 2))
    assert one["links"] and one["links"] == two["links"] and one["lyapunov"] == two["lyapunov"]


@pytest.mark.parametrize("kind", [networks.species, networks.phases])
def test_the_links_of_a_random_network(fit_runs, random, kind):
    network = kind(random, 42)
    result = fit_runs(network.measured(random, 0.05), network.dt, *network.flags)
    assert (present(result, 42) != (network.links != 0)).sum() <= 1
    links = [own for own in result["links"] if own["present"]]
    assert all(own["p_value"] < 0.01 and 0 < own["error"] < own["strength"] for own in links)


def test_shared_noise_and_a_measured_driver_make_no_link(fit_runs, random):
    """The first drives the next five, and all feel the same weather."""
    state, path = np.zeros(12), []
    for pushes in 0.1 * (random.normal(size=(40_000, 12)) + random.normal(size=(40_000, 1))):
        driven = 1.5 * state[0] * np.isin(range(12), range(1, 6))
        path.append(state := state + 0.02 * (driven - state) + pushes)
    result = fit_runs(random.normal(path[::2], 0.02)[None], 0.04, "--models=graph")
    assert np.argwhere(present(result, 12)).tolist() == [[to, 0] for to in range(1, 6)]


@pytest.mark.parametrize("coupling,season", [(0.12, 0), (0, 0), (0, 3)])
def test_directions_from_one_channel_each(fit_runs, random, out, coupling, season):
    pair = networks.oscillators(random, 1, coupling, season)
    result = fit_runs(pair, 0.25, "--directions", "--models=lines")
    assert present(result, 2).tolist() == [[False, False], [coupling > 0, False]]
    assert any(re.search(r"period of (16.9|17.0)", own) for own in result["notes"]) == (season > 0)
    nearflow("report", out)
    assert "the driver&#x27;s past" in (out / "report/index.html").read_text()


def test_synchrony_gives_no_direction(fit_runs, random):
    result = fit_runs(networks.oscillators(random, 1, 4, 0), 0.25, "--directions", "--models=lines")
    assert not present(result, 2).any()
    assert any("synchrony" in note for note in result["notes"])


def test_a_sweep_learns_parents(tmp_path, out):
    (tmp_path / "job.toml").write_text(f"""
        systems = ["{SOURCE}/jobs/jacobians/lorenz96_64.toml"]
        noise = [0.05]
        data = {{ trajectories = 3, length = 1000, test_trajectories = 2, test_length = 200 }}
        model.parents = "learnt"
        evaluate = {{ mmd_length = 2, lyapunov_starts = 1, lyapunov_length = 5 }}
        methods = {{ weak = {{}}, shadowing = {{}}, terms = {{}} }}""")
    nearflow("run", tmp_path / "job.toml", "--out", out)
    errors = {own["method"]: own["jacobian_error"] for own in cells(out)}
    assert errors["terms"] < 0.01 and errors["shadowing"] < errors["weak"] < 0.15
    refused = nearflow(
        "run", tmp_path / "job.toml", "--set=methods.vanilla={}", "--dry-run", code=2
    )
    assert "vanilla does not" in refused.stderr
