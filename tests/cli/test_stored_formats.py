"""Files that released versions wrote must keep opening. Never regenerate these fixtures."""

import json
import os
import shutil

import h5py
import numpy as np
import pytest
from harness import SOURCE, TINY_JOB, cells, nearflow, read_csv, systems

FITS = [
    str(path.parent.relative_to(SOURCE / "tests/fixtures"))
    for path in sorted(SOURCE.glob("tests/fixtures/**/fit.h5"))
    if path.parent.name not in ("counts", "uneven")
]


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(SOURCE / "tests/fixtures/version-1", tmp_path / "stored")


def test_an_archive_gives_its_results_and_its_report(stored):
    with h5py.File(stored / "run/results.h5") as archive:
        error = archive["cells/jacobian_error"][0]
    done, pending = cells(stored / "run/results.h5")
    assert (done["jacobian_error"], pending["status"]) == (error, "pending")
    nearflow("report", stored / "run/results.h5")


def test_a_run_folder_resumes_from_its_checkpoint(stored):
    (checkpoint,) = stored.glob("run/cells/*/checkpoint-*")
    with h5py.File(checkpoint) as file:
        step, losses = int(file["step"][()]), file["history/validation_loss"][()]
    nearflow("run", stored / "job.toml", "--out", stored / "run")
    assert [cell["status"] for cell in cells(stored / "run")] == ["done", "done"]
    assert f"resuming from step {step}" in (checkpoint.parent / "log.txt").read_text()
    with h5py.File(checkpoint.parent / "model.h5") as model:
        assert np.array_equal(model["history/validation_loss"][: len(losses)], losses)


def test_a_folder_over_a_recording_resumes_with_its_own_data(stored):
    folder = stored / "recorded"
    run = ("run", folder / "job.toml", "--out", folder / "run")
    data = (folder / "run/systems/rig/system.h5").read_bytes()
    text = (folder / "rig.csv").read_text()
    (folder / "rig.csv").write_text(text + "18,0.5\n")
    assert "system.checksum" in nearflow(*run, code=2).stderr
    (folder / "rig.csv").write_text(text)
    nearflow(*run)
    assert [cell["status"] for cell in cells(folder / "run")] == ["done", "done"]
    assert "resuming from step 206" in next(folder.glob("run/cells/*-1/log.txt")).read_text()
    # As if a later reader made other numbers of the same old file, or refused it.
    (folder / "rig.csv").write_text("unreadable")
    os.utime(folder / "rig.csv", (0, 0))
    nearflow(*run, "--set", "seeds=[0, 1, 2]")
    assert (folder / "run/systems/rig/system.h5").read_bytes() == data


def test_a_folder_whose_recording_is_now_read_otherwise_resumes(stored):
    folder = stored / "misread"
    data = (folder / "run/systems/rig/system.h5").read_bytes()
    (folder / "rig.csv").touch()
    more = ("--set", "seeds=[0, 1]")
    done = nearflow("run", folder / "job.toml", "--out", folder / "run", *more)
    assert "cannot be checked for changes" in done.stderr
    assert [cell["status"] for cell in cells(folder / "run")] == ["done", "done"]
    assert (folder / "run/systems/rig/system.h5").read_bytes() == data


def test_fits_of_a_map_forecast_and_report(stored):
    folder = stored / "fits/fits/3.9"
    last = float((folder / "cleaned.csv").read_text().split(",")[-1])
    row = nearflow("predict", folder, "--steps", 1).stdout.splitlines()[1].split(",")
    assert (row[0], float(row[1])) == ("200", pytest.approx(3.9 * last * (1 - last), abs=0.01))
    nearflow("report", folder)
    nearflow("report", stored / "fits")


def test_a_fits_model_has_the_field_that_the_fit_recorded(stored):
    with h5py.File(stored / "fit/fit.h5") as file:
        state, field = file["state"][7], file["field"][7]
    start = ",".join(map(str, state))
    flags = (f"--from={start}", "--steps", 1, "--dt", 1e-5)
    last = nearflow("predict", stored / "fit/model.h5", *flags).stdout.splitlines()[-1]
    moved = np.array(last.split(",")[1:], float) - state
    assert moved / 1e-5 == pytest.approx(field, rel=0.01)
    nearflow("report", stored / "fit")


def test_a_fit_of_terms_forecasts_and_reports(stored):
    last = (stored / "terms/cleaned.csv").read_text().splitlines()[-1].split(",", 1)[1]
    rows = [
        np.array(nearflow("predict", *source, "--steps", 1).stdout.split()[-1].split(","), float)
        for source in (
            [stored / "terms"],
            [stored / "terms/terms.h5", f"--from={last}"],
            [stored / "terms/system.toml", f"--from={last}", "--dt", 0.03],
            ["lorenz63", f"--from={last}", "--dt", 0.03],
        )
    ]
    for row in (rows[0][1::3], rows[1][1:], rows[2][1:]):
        assert row == pytest.approx(rows[3][1:], abs=0.1)
    nearflow("report", stored / "terms")
    nearflow("report", stored / "analysis")


def test_a_fit_of_a_cycle_forecasts_and_reports(stored):
    row, centre, low, high = read_csv(nearflow("predict", stored / "cycle", "--steps", 30).stdout).T
    assert centre == pytest.approx(row / 50 + np.sin(np.pi * row / 10), abs=0.1)
    assert row[0] == 200 and np.all((low < centre) & (centre < high))
    np.savetxt(stored / "a.csv", np.sin(np.pi * np.arange(100) / 10), header="x", comments="")
    cleaned = read_csv(nearflow("clean", stored / "cycle", stored / "a.csv").stdout)
    assert cleaned[:, 1] == pytest.approx(np.sin(np.pi * np.arange(100) / 10), abs=0.1)
    nearflow("report", stored / "cycle")


def test_a_fit_with_draws_of_its_coefficients_keeps_its_band(stored):
    text = nearflow("predict", stored / "terms-with-draws", "--steps", 30).stdout
    assert read_csv(text)[-1, 4:7] == pytest.approx([12.55, 11.41, 13.75], abs=0.15)


def test_a_folder_of_version_2_that_was_halved_and_scored_again(tmp_path):
    stored = shutil.copytree(SOURCE / "tests/fixtures/version-2", tmp_path / "stored")
    out = stored / "run"
    stopped, winner = sorted(cells(out), key=lambda cell: cell["selected"])
    assert (stopped["status"], stopped["stopped_at"]) == ("stopped", 10)
    (later,) = out.glob("cells/*/scores-*.h5")
    with h5py.File(later) as file:
        assert winner["mmd"] == file["scores/mmd"][()]
    assert [c["mmd"] for c in cells(out / "results.h5") if c["selected"]] == [winner["mmd"]]
    flags = ["--system", "pendulum", "--json", "--quick"]
    flags += ["--set=data={test_trajectories=2, test_length=60}"]
    flags += ["--set=system.parameters.g=1.5", "--set=evaluate.mmd_points=8"]
    again = nearflow("score", winner["model"], *flags).stdout
    assert json.loads(again)["field_error"] == pytest.approx(winner["field_error"], rel=1e-4)
    nearflow("run", stored / "job.toml", "--out", out, "--set", "search=full")
    assert [cell["status"] for cell in cells(out)] == ["done", "done"]
    assert winner["mmd"] in [cell["mmd"] for cell in cells(out)]
    nearflow("report", out)


def test_a_fit_that_noise_drives_keeps_its_drift_and_diffusion(stored):
    flags = ["--from=0.5", "--steps", 1, "--dt", 0.01]
    moved = read_csv(nearflow("predict", stored / "drift/drift.h5", *flags).stdout)[-1, 1] - 0.5
    assert moved / 0.01 == pytest.approx(0.5 - 0.5**3, abs=0.25)
    _, _, low, high = read_csv(nearflow("predict", stored / "drift", "--steps", 1).stdout)[0]
    assert high - low == pytest.approx(2 * 1.645 * 0.7 * 0.1**0.5, rel=0.25)
    nearflow("report", stored / "drift")


def test_a_fit_in_past_values_follows_a_step_of_its_input(stored):
    np.savetxt(stored / "u.csv", np.ones(60), header="u", comments="")
    done = nearflow("predict", stored / "narx", "--steps", 60, "--inputs", stored / "u.csv")
    assert read_csv(done.stdout)[-1, 1] == pytest.approx(1 / (1 - 1.2 + 0.6), rel=0.02)
    nearflow("report", stored / "narx")


def test_a_fit_in_latent_variables_cleans_its_columns(stored):
    clean = np.cos(0.2 * np.arange(60)[:, None] - np.arange(8))
    noisy = np.random.default_rng(0).normal(clean, 0.02)
    np.savetxt(stored / "a.csv", noisy, delimiter=",", header="a,b,c,d,e,f,g,h", comments="")
    cleaned = read_csv(nearflow("clean", stored / "latent", stored / "a.csv").stdout)
    assert cleaned[:, 1:] == pytest.approx(clean, abs=0.02)
    nearflow("report", stored / "latent")


def test_a_fit_of_angles_turns_on(stored):
    ahead = read_csv(nearflow("predict", stored / "angles", "--steps", 30).stdout)
    assert ahead[:, 4] == pytest.approx(1 + 2.3 * ahead[:, 0], abs=0.03)
    nearflow("report", stored / "angles")


def test_a_fit_keeps_the_function_that_it_learnt(stored):
    for model in ("equations.h5", "system.toml"):
        flags = ["--from=0,2", "--steps", 1, "--dt", 1e-3]
        speed = read_csv(nearflow("predict", stored / "function" / model, *flags).stdout)[-1, 2]
        assert (2 - speed) / 1e-3 == pytest.approx(0.15 * 2 + 0.4 * np.tanh(4), abs=0.1)
    nearflow("report", stored / "function")


def test_fits_on_a_grid_keep_their_laws(stored):
    last = read_csv((stored / "ring/cleaned.csv").read_text())[-1, 1:]
    flags = [f"--from={','.join(map(str, last))}", "--steps", 1, "--dt", 0.05]
    true = systems.runge_kutta(systems.lorenz96_law, 0.05, 5)(last)
    for model in ("terms.h5", "model.h5", "system.toml"):
        moved = read_csv(nearflow("predict", stored / "ring" / model, *flags).stdout)
        assert moved[-1, 1:] == pytest.approx(true, abs=0.1)
    for name in ("ring", "field"):
        text = (stored / name / "cleaned.csv").read_text()
        (stored / "a.csv").write_text("".join(text.splitlines(True)[:-1]))
        done = nearflow("predict", stored / name, "--after", stored / "a.csv", "--steps", 1)
        assert read_csv(done.stdout)[0, 1::3] == pytest.approx(read_csv(text)[-1, 1:], abs=0.05)
        assert np.isfinite(read_csv(nearflow("predict", stored / name, "--steps", 2).stdout)).all()
        nearflow("report", stored / name)


@pytest.mark.parametrize("name", FITS)
def test_every_kind_of_fit_cleans_and_forecasts(tmp_path, name):
    folder = shutil.copytree(SOURCE / "tests/fixtures" / name, tmp_path / "fit")
    with h5py.File(folder / "fit.h5") as file:
        summary = json.loads(file["summary"][()])
        columns, inputs = summary["columns"], summary.get("inputs", [])
        if "rows" in file:
            data, cleaned = file["rows/data"][()], file["rows/cleaned"][()]
        else:
            data, cleaned = (file[key][:, : len(columns)] for key in ("data", "state"))
        driving = file["rows/inputs"][()] if inputs else data[:, :0]
    header = "" if summary.get("grid") else ",".join(columns + inputs)
    np.savetxt(
        tmp_path / "a.csv", np.c_[data, driving][:-1], "%.9g", ",", header=header, comments=""
    )
    again = read_csv(nearflow("clean", folder, tmp_path / "a.csv").stdout)[:, 1 : 1 + data.shape[1]]
    assert np.std(again - cleaned[:-1]) < 0.8 * np.std(data - cleaned)
    flags = ["--after", tmp_path / "a.csv", "--steps", 1]
    if inputs:
        np.savetxt(
            tmp_path / "u.csv", driving[-1:], "%.9g", ",", header=",".join(inputs), comments=""
        )
        flags += ["--inputs", tmp_path / "u.csv"]
    ahead = read_csv(nearflow("predict", folder, *flags).stdout)[0, 1::3]
    assert np.abs(ahead - cleaned[-1]).max() < 0.5 * cleaned.std()


@pytest.mark.parametrize("name", ["counts", "uneven"])
def test_a_fit_at_its_own_times_cleans_and_forecasts(tmp_path, name):
    folder = shutil.copytree(SOURCE / "tests/fixtures/version-2" / name, tmp_path / "fit")
    with h5py.File(folder / "fit.h5") as file:
        time, data, cleaned = (file["rows"][key][()] for key in ("time", "data", "cleaned"))
        header = ",".join(["t", *json.loads(file["summary"][()])["columns"]])
        centre = file["forecast/centre"][:3]
    np.savetxt(tmp_path / "a.csv", np.c_[time, data], "%.9g", ",", header=header, comments="")
    again = read_csv(nearflow("clean", folder, tmp_path / "a.csv").stdout)
    assert again[:, : 1 + data.shape[1]] == pytest.approx(np.c_[time, cleaned], rel=1e-3, abs=0.01)
    ahead = read_csv(nearflow("predict", folder, "--steps", 3).stdout)[:, 1::3]
    assert ahead == pytest.approx(centre, rel=0.03, abs=0.01)


def test_a_network_that_lost_is_beside_the_model():
    folder, flags = SOURCE / "tests/fixtures/version-2/lost-network", ["--from=1,2,20", "--steps=1"]
    true = read_csv(nearflow("predict", "lorenz63", *flags, "--dt=0.03").stdout)
    best, network = (
        np.abs(read_csv(nearflow("predict", folder / name, *flags).stdout) - true).max()
        for name in ("model.h5", "network.h5")
    )
    assert best < 0.03 and best < network < 1


def test_a_sweep_on_a_ring_grows_by_a_seed(tmp_path):
    stored = shutil.copytree(SOURCE / "tests/fixtures/version-2/ring", tmp_path / "stored")
    (before,) = cells(stored / "run/results.h5")
    nearflow("run", stored / "job.toml", "--out", stored / "run", "--set", "seeds=[0, 1]")
    old, new = cells(stored / "run")
    assert old["large_field_error"] == before["large_field_error"] < 0.5
    assert new["large_field_error"] < 0.5


def test_a_released_folder_of_dyslim_keeps_all_pairs(tmp_path):
    job, out = tmp_path / "job.toml", tmp_path / "out"
    job.write_text(TINY_JOB.split("[methods")[0] + "[methods.dyslim]\n")
    nearflow("run", job, "--out", tmp_path / "whole")
    nearflow("run", job, "--out", tmp_path / "blocks", "--set=methods.dyslim.block=16")
    nearflow("run", job, "--out", out, "--set=seeds=[0]")
    plan = json.loads((out / "plan/1.json").read_text())
    del plan["studies"][0]["settings"]["method.block"]
    (out / "plan/1.json").write_text(json.dumps(plan))
    done = nearflow("run", job, "--out", out, "--set=methods.dyslim.block=16")
    assert "older than method.block" in done.stderr
    kept, whole, blocks = (
        cells(tmp_path / own)[1]["field_error"] for own in ("out", "whole", "blocks")
    )
    assert kept == whole != blocks and blocks == pytest.approx(whole, rel=0.3)


def test_a_folder_of_version_3_with_an_axis_and_a_map_grows(tmp_path):
    stored = shutil.copytree(SOURCE / "tests/fixtures/version-3", tmp_path / "stored")
    (before,) = cells(stored / "run/results.h5")
    more = "--set=system.parameters.a=[1.3, 1.4]"
    nearflow("run", stored / "job.toml", "--out", stored / "run", more)
    old, new = cells(stored / "run")
    assert (old["data"], new["data"], old["vpt"]) == ({"a": 1.3}, {"a": 1.4}, before["vpt"])
    moved = read_csv(nearflow("predict", old["model"], "--from=0.5,0.1", "--steps", 1).stdout)
    assert moved[-1] == pytest.approx([1, 0.775, 0.15], abs=0.1)
    nearflow("report", stored / "run")


def test_a_fit_with_dates_knows_its_clock_and_its_files(stored):
    row = nearflow("predict", stored / "dated", "--steps", 6).stdout.split()[-1].split(",")
    assert (row[0], float(row[1])) == ("2024-05-18T05:00:00", pytest.approx(1, abs=0.05))
    nearflow("report", stored / "dated")
