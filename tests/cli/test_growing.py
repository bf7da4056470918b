"""Sweeps that change after they have run, and searches that stop their losers early."""

import csv
import io
import json
import shutil
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest
from harness import INSTANT, SOURCE, TINY_JOB, cells, nearflow, started, status, wait_until

HEAD = TINY_JOB.partition("[methods")[0]


def write_job(folder, methods, top=""):
    (folder / "job.toml").write_text(f"{top}\n{HEAD}{methods}")
    return folder / "job.toml"


def models(out):
    return {path: path.read_bytes() for path in out.glob("cells/*/model.h5")}


def weights(cell):
    with h5py.File(cell["model"]) as file:
        return file["layers/1/weight"][()].tobytes()


def by_id(out):
    return {cell["id"]: cell for cell in cells(out)}


def test_further_values_train_only_what_is_new(tmp_path, out):
    job = write_job(tmp_path, "[methods.vanilla]\ntrain.learning_rate = 1e-5")
    nearflow("run", job, "--out", out)
    before = models(out)
    more = "methods.vanilla.train.learning_rate=[1e-5, 0.01]"
    assert "2 to run" in nearflow("run", job, "--out", out, "--set", more, "--dry-run").stdout
    nearflow("run", job, "--out", out, "--set", more)
    assert before.items() < models(out).items() and len(models(out)) == 4
    rates = [(c["hyperparameters"]["train.learning_rate"], c["selected"]) for c in cells(out)]
    assert sorted(rates) == [(1e-5, False)] * 2 + [(0.01, True)] * 2
    archive = (out / "results.h5").read_bytes()
    nearflow("run", job, "--out", out)
    assert (out / "results.h5").read_bytes() == archive
    assert "train.steps" in nearflow("run", job, "--out", out, "--set=train.steps=9", code=2).stderr


def test_a_new_evaluation_scores_the_stored_models_again(tmp_path, out):
    job = write_job(tmp_path, "[methods.dyslim]\nlambda2 = [1, 10]")
    nearflow("run", job, "--out", out)
    before, first = models(out), cells(out)
    changes = ["--set", "evaluate={mmd_points=80, vpt_threshold=0.6}", "--set", "seeds=[0, 1, 2]"]
    for folder in (out, tmp_path / "fresh"):
        nearflow("run", job, "--out", folder, *changes)
    assert before.items() < models(out).items()
    assert len(list(out.glob("cells/*/scores-*.h5"))) == 4
    for again, fresh in zip(cells(out / "results.h5"), cells(tmp_path / "fresh"), strict=True):
        assert [again[k] for k in ("id", "vpt", "mmd")] == [fresh[k] for k in ("id", "vpt", "mmd")]
    with h5py.File(out / "results.h5") as archive:
        assert archive["arrays/attractor_sample"].shape[1] == 80
        assert archive["systems/lorenz63/attractor_samples"].shape[2] == 80
    assert cells(out)[0]["vpt"] > first[0]["vpt"]
    nearflow("run", job, "--out", out, "--set", "seeds=[0, 1, 2]")
    assert (
        cells(out)[:3] == first
        and cells(out)[3]["vpt"] < by_id(tmp_path / "fresh")[cells(out)[3]["id"]]["vpt"]
    )


def test_a_new_evaluation_may_change_the_winner(tmp_path, out):
    job = write_job(tmp_path, "[methods.vanilla]\ntrain.learning_rate = [0.003, 0.005, 0.008]")
    winners = set()
    for segment in (2, 10, 100, 300):
        nearflow("run", job, "--out", out, "--set", f"evaluate.sinkhorn_segment={segment}")
        best = min((c for c in cells(out) if c["seed"] == 0), key=lambda cell: cell["sinkhorn"])
        chosen = [(c["hyperparameters"], c["status"]) for c in cells(out) if c["selected"]]
        assert chosen == [(best["hyperparameters"], "done")] * 2
        winners.add(best["id"])
    assert len(winners) > 1 and len(models(out)) == len(cells(out)) == 3 + len(winners)
    nearflow("report", out)


def test_a_folder_of_version_1_grows_and_is_scored_again(tmp_path):
    stored = shutil.copytree(SOURCE / "tests/fixtures/version-1", tmp_path / "stored")
    out, run = stored / "run", ["run", stored / "job.toml", "--out", stored / "run"]
    before, old = models(out), cells(out)[0]
    nearflow(*run, "--set", "methods.shadowing.memory=[3, 7]")
    assert not list(out.glob("cells/*/scores-*")) and by_id(out)[old["id"]]["mmd"] == old["mmd"]
    plan = json.loads(max(out.glob("plan/*")).read_text())
    assert plan["systems"]["lorenz63"]["evaluate.lyapunov_tolerance"] == "data"
    nearflow(*run, "--set", "evaluate.mmd_points=33")
    new = by_id(out)[old["id"]]
    assert new["mmd"] != old["mmd"] and new["lyapunov"] == pytest.approx(old["lyapunov"], abs=1e-6)
    assert before.items() < models(out).items() and status(out)["complete"]

    folder = stored / "recorded"
    old = cells(folder / "run")[0]
    nearflow("run", folder / "job.toml", "--out", folder / "run", "--set=evaluate.escape_radius=90")
    assert cells(folder / "run")[0]["lyapunov"] == pytest.approx(old["lyapunov"], abs=1e-4)


def test_without_selection_every_candidate_has_every_seed(tmp_path, out, undisturbed):
    job = write_job(tmp_path, "[methods.neighborhood]\nneighbors = [4, 8]", "selection = 'none'")
    nearflow("run", job, "--out", out)
    assert [(c["selected"], c["status"]) for c in cells(out)] == [(True, "done")] * 4
    table = nearflow("results", out, undisturbed, "--format", "csv").stdout
    rows = list(csv.DictReader(io.StringIO(table)))
    assert [(row["neighbors"], row["seeds"]) for row in rows[:2]] == [("4", "2"), ("8", "2")]
    third = [c["lyapunov"][2] for c in cells(out) if c["hyperparameters"]["neighbors"] == 8]
    assert float(rows[1]["lyapunov_3"]) == pytest.approx(np.mean(third))
    assert [row["source"] for row in rows] == [str(out)] * 2 + [str(undisturbed)] * 4

    page = Path(nearflow("report", out, undisturbed, "--axes", "y,z").stdout.splitlines()[-1])
    assert "Neighborhood (" in page.read_text() and "neighbors=8</td>" in page.read_text()
    assert list(page.parent.glob("scores_neighborhood*neighbors.png"))
    assert "no system has both" in nearflow("report", out, "--axes", "x,q", code=2).stderr


def test_claims_are_judged_on_the_papers_systems_alone(job, out):
    nearflow("run", job, "--out", out, "--set", "system.parameters.rho=35", "--set", "seeds=0")
    assert nearflow("report", out).stdout.count("cannot be checked") == 4


SEARCH = "[methods.neighborhood]\nneighbors = [2, 4, 8]\nlambda = [1, 10, 100, 1000]"


@pytest.fixture(scope="module")
def halved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("halved")
    job = write_job(folder, SEARCH, "search = 'halving'")
    nearflow("run", job, "--out", folder / "run", "--threads", 1)
    return job, folder / "run"


def test_halving_stops_losers_and_leaves_survivors_their_bits(halved, out):
    job, folder = halved
    stops = [cell.get("stopped_at") for cell in cells(folder / "results.h5")]
    assert [stops.count(step) for step in (17, 50, None)] == [8, 2, 3]
    early = {}
    for cell in cells(folder)[:12]:
        with h5py.File(Path(cell["model"]).with_name("step-17.h5")) as file:
            lasts = file["scores/validation_vpt"][()]
            lasts -= cell["baselines"]["standing_still"]["validation_vpt"]
            early[file["scores/sinkhorn"][()], lasts] = cell.get("stopped_at")
        assert (cell["vpt"] is None) == (cell["status"] == "stopped") and cell["sinkhorn"] > 0
    able = [own for own in sorted(early) if 2 * own[1] >= max(lasts for _, lasts in early)]
    assert {own for own in early if early[own] != 17} == set(able[:4])
    assert status(folder)["complete"] and status(folder)["cells"]["stopped"] == 10

    nearflow("run", job, "--out", out, "--set", "search=full")
    full = by_id(out)
    for cell in cells(folder)[:12]:
        assert cell["status"] == "stopped" or weights(cell) == weights(full[cell["id"]])
    carried = shutil.copytree(folder, out.with_name("carried"))
    nearflow("report", carried)
    nearflow("run", job, "--out", carried, "--set", "search=full")
    assert list(map(weights, cells(carried)[:12])) == list(map(weights, cells(out)[:12]))


def test_halving_does_not_depend_on_workers_or_kills(halved, out):
    job, folder = halved
    run = ["run", job, "--out", out, "--set", "run.checkpoint_seconds=0"]
    for pattern, count in (("step-17.h5", 5), ("step-50.h5", 1), ("model.h5", 1)):
        with started(*run, "--threads", 2) as process:
            wait_until(lambda p=pattern, n=count: len(list(out.glob(f"cells/*/{p}"))) >= n)
            process.send_signal(signal.SIGKILL)
    nearflow(*run, ranks=4)
    for ours, theirs in zip(cells(out), cells(folder), strict=True):
        assert (ours["id"], ours["status"]) == (theirs["id"], theirs["status"])
        assert weights(ours) == weights(theirs)


def test_a_cell_that_grows_into_a_halving_search(halved, out):
    job, folder = halved
    nearflow("run", job, "--out", out, "--set", "methods.neighborhood={neighbors=2, lambda=1}")
    nearflow("run", job, "--out", out)
    assert status(out)["complete"]
    assert [weights(c) for c in cells(out) if c["selected"]] == [
        weights(c) for c in cells(folder) if c["selected"]
    ]


def test_a_dry_run_counts_core_hours(tmp_path):
    def hours(job):
        plan = nearflow("run", f"jobs/{job}.toml", "--dry-run", cwd=tmp_path).stdout
        return float(plan.split("roughly ")[1].split(" core-hours")[0])

    assert 0.2 < hours("paper-fast") / hours("paper") <= 0.25


def test_a_plan_without_selection_counts_all_cells(tmp_path, out):
    job = write_job(tmp_path, SEARCH, "selection = 'none'\nsearch = 'halving'")
    nearflow(job, out, program=INSTANT)
    assert status(out)["cells"]["done"] == 24


def test_the_truth_is_computed_once(job, tmp_path, monkeypatch):
    monkeypatch.setenv("NEARFLOW_CACHE", str(cache := tmp_path / "cache"))

    def score(*flags):
        small = [f"--set={line}" for line in HEAD.splitlines() if line.startswith(("data", "eval"))]
        return nearflow("score", "lorenz63", "--system=lorenz63", "--json", *small, *flags).stdout

    first = score()
    (entry,) = cache.iterdir()
    written = entry.stat().st_mtime_ns
    assert score() == first and entry.stat().st_mtime_ns == written
    nearflow("run", job, "--out", tmp_path / "run", "--set", "train.steps=1")
    assert list(cache.iterdir()) == [entry] and entry.stat().st_mtime_ns == written
    entry.write_bytes(entry.read_bytes()[:-100])
    assert score() == first
    score("--set", "system.parameters.rho=29")
    assert len(list(cache.iterdir())) == 2
