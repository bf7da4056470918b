import csv
import io
import json
import os
import pty
import shutil
import subprocess

import h5py
import numpy as np
import pytest
from harness import INSTANT, assert_same_results, cells, nearflow, started, status


@pytest.mark.parametrize("ranks,threads", [(1, 2), (1, 11), (3, 1)])
def test_threads_and_ranks_do_not_change_a_bit(job, undisturbed, out, ranks, threads):
    nearflow("run", job, "--out", out, "--threads", threads, "--backend", "cpu", ranks=ranks)
    assert_same_results(out, undisturbed)


@pytest.mark.parametrize("ranks,seeds", [(3, 700), (5, 2)])
def test_the_archive_is_written_collectively(tmp_path, out, ranks, seeds):
    job = tmp_path / "job.toml"
    job.write_text(f"systems='chen'\nnoise=0\nseeds={list(range(seeds))}\n[methods.vanilla]")
    nearflow(job, out, program=INSTANT, ranks=ranks)
    with h5py.File(out / "results.h5") as archive:
        assert archive.attrs["io_mode"] == b"collective"
        assert archive.attrs["io_ranks"] == ranks
        assert archive["cells/vpt"][:].tolist() == list(range(seeds))
        for seed, row in enumerate(archive["arrays/ragged"][:]):
            assert row[~np.isnan(row)].tolist() == [seed] * (1 + seed % 3)


def test_the_archive_holds_what_results_prints(undisturbed, tmp_path):
    printed = cells(undisturbed)
    assert len(printed) == 10
    alone = shutil.copy(undisturbed / "results.h5", tmp_path)
    with h5py.File(alone) as archive:
        assert archive.attrs["format_version"] == 1
        assert json.loads(archive["configuration"][()])["studies"][0]["method"] == "vanilla"
        for row, cell in enumerate(printed):
            for key in ("id", "system", "method", "status"):
                assert archive["cells"][key].asstr()[row] == cell[key]
            for key in ("noise", "seed", "selected", "sinkhorn", "vpt", "mmd", "jacobian_error"):
                assert archive["cells"][key][row] == cell[key]
            assert archive["arrays/lyapunov"][row].tolist() == cell["lyapunov"]
            assert archive["cells/backend"][row] == b"cpu"
    assert [cell["vpt"] for cell in cells(alone)] == [cell["vpt"] for cell in printed]


@pytest.mark.skipif(not shutil.which("h5dump"), reason="h5dump is not installed")
def test_h5dump_reads_the_whole_archive(undisturbed):
    subprocess.run(["h5dump", undisturbed / "results.h5"], check=True, capture_output=True)


def test_a_model_file_gives_its_field_error_in_numpy(undisturbed):
    cell = cells(undisturbed)[0]
    with h5py.File(cell["model"]) as model, h5py.File(undisturbed / "results.h5") as archive:
        mean, std = model["mean"][:], model["std"][:]
        values = archive["systems/lorenz63/test"][:].reshape(-1, 3)
        x, y, z = (values * std + mean).T
        for layer in range(3):
            if layer > 0:
                inner = np.sqrt(2 / np.pi) * (values + 0.044715 * values**3)
                values = values * (1 + np.tanh(inner)) / 2
            values = values @ model[f"layers/{layer}/weight"][:].T + model[f"layers/{layer}/bias"]
    truth = np.column_stack([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z]) / std
    errors = np.linalg.norm(values - truth, axis=1) / np.linalg.norm(truth, axis=1)
    assert errors.mean() == pytest.approx(cell["field_error"], rel=1e-10)


def test_the_summary_averages_the_winner_over_seeds(undisturbed):
    dyslim = [cell for cell in cells(undisturbed) if cell["method"] == "dyslim"]
    winner = min((cell for cell in dyslim if cell["seed"] == 0), key=lambda cell: cell["sinkhorn"])
    selected = [cell for cell in dyslim if cell["selected"]]
    assert [cell["hyperparameters"] for cell in selected] == [winner["hyperparameters"]] * 2
    rows = csv.DictReader(io.StringIO(nearflow("results", undisturbed, "--format", "csv").stdout))
    row = next(row for row in rows if row["method"] == "dyslim")
    values = [cell["field_error"] for cell in selected]
    assert float(row["field_error"]) == pytest.approx(np.mean(values))
    assert float(row["field_error_std"]) == pytest.approx(np.std(values, ddof=1))


@pytest.mark.parametrize("selection,winner", [("clean", 1), ("noisy", 3)])
def test_selection_chooses_the_score_of_the_search(tmp_path, out, selection, winner):
    job = tmp_path / "job.toml"
    head = f"systems='chen'\nnoise=0\nseeds=[0,1]\nselection='{selection}'\n"
    job.write_text(head + "[methods.dyslim]\nlambda2=[1,2,3]")
    nearflow(job, out, program=INSTANT)
    chosen = [(c["hyperparameters"]["lambda2"], c["status"]) for c in cells(out) if c["selected"]]
    assert chosen == [(winner, "done")] * 2


def test_a_dry_run_counts_the_papers_cells_and_writes_nothing(tmp_path):
    plan = nearflow("run", "jobs/paper.toml", "--dry-run", cwd=tmp_path).stdout
    assert "315 cells in all, of which 36 await a search" in plan
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("ranks", [1, 3])
def test_bad_input_exits_2_before_any_work(job, out, ranks):
    for arguments, cause in (
        (("--out", out, "--set", "train.stesp=1"), "did you mean 'steps'"),
        (("--out", out, "--set", "noise=2"), "impossible annulus"),
        (("--out", job / "below-a-file"), "cannot write the output folder"),
        (("--out", out, "--ranks-per-cell", 3), "need at least 4 ranks"),
    ):
        assert nearflow("run", job, *arguments, code=2, ranks=ranks).stderr.count(cause) == 1
    assert not out.exists()


def test_usage(tmp_path):
    assert "--ranks-per-cell" in nearflow("run", "--help").stdout
    assert nearflow("--version").stdout.startswith("nearflow 0.")
    nearflow(code=2)
    nearflow("run", code=2)
    assert "not a run folder" in nearflow("status", tmp_path, code=2).stderr


def test_a_cell_that_diverges_is_scored_and_the_sweep_goes_on(job, out):
    nearflow("run", job, "--out", out, "--set", "methods.vanilla.train.learning_rate=1e4")
    for cell in cells(out):
        assert cell["status"] == ("diverged" if cell["method"] == "vanilla" else "done")
        assert cell["field_error"] > 0
    assert "blew up" in cells(out)[0]["reason"]


def test_a_cell_that_fails_is_recorded_and_its_reason_stays_text(tmp_path, out):
    job = tmp_path / "job.toml"
    job.write_text("systems='chen'\nnoise=0\nseeds=[0,1,2]\n[methods.vanilla]")
    nearflow(job, out, "throw=1", program=INSTANT)
    assert [cell["status"] for cell in cells(out)] == ["done", "failed", "done"]
    assert os.path.isfile(status(out)["failed"][0]["log"])
    table = nearflow("results", out, "--cells", "--format", "csv").stdout
    assert list(csv.DictReader(io.StringIO(table)))[1]["reason"] == '\'=thrown, "on purpose"'
    assert "on purpose" in nearflow("run", job, "--out", out, code=1).stderr


@pytest.mark.parametrize("activation", ["gelu_tanh", "tanh", "silu"])
def test_the_reference_back_end_and_other_shapes_run(job, tmp_path, activation):
    small = ["train.steps=5", "model={width=12, depth=3}", "systems=lorenz96", "system.dimension=9"]
    small.append(f"model.activation={activation}")
    flags = [word for setting in (*small, "system.burn_in=10") for word in ("--set", setting)]
    errors = []
    for backend in ("reference", "cpu"):
        nearflow("run", job, "--out", tmp_path / backend, "--backend", backend, *flags)
        errors.append([cell["jacobian_error"] for cell in cells(tmp_path / backend)])
    assert errors[0] == pytest.approx(errors[1], rel=1e-4)
    assert errors[0] != errors[1]
    for cell in cells(tmp_path / "cpu"):
        with h5py.File(cell["model"]) as model:
            assert model.attrs["activation"] in (activation, activation.encode())


def test_a_terminal_gets_a_bar_and_a_log_plain_lines(job, tmp_path):
    log = nearflow("run", job, "--out", tmp_path / "log")
    assert "[10/10]" in log.stderr and "\x1b" not in log.stderr
    assert "Jacobian error" in log.stdout
    reader, writer = pty.openpty()
    terminal = {"stderr": writer, "env": {**os.environ, "TERM": "xterm"}}
    with started("run", job, "--out", tmp_path / "bar", "--set", "train.steps=1e6", **terminal):
        os.close(writer)
        shown = b""
        while b" left" not in shown:
            shown += os.read(reader, 1000)
    assert b"\r[" in shown
