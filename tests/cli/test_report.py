import json
import shutil

import h5py
import matplotlib.image
import pytest
from harness import INSTANT, SOURCE, nearflow

PER_SYSTEM = ["forecast", "attractor", "errors", "violins", "exponents", "training", "baseline"]
OVERALL = ["vpt", "mmd", "jacobian_error", "lyapunov_mae", "search_dyslim", "search_neighborhood"]
OVERALL += ["scores_dyslim_lambda2", "scores_neighborhood_neighbors"]


def test_it_draws_every_figure_from_the_archive_alone(undisturbed, tmp_path):
    shutil.copy(undisturbed / "results.h5", tmp_path)
    nearflow("report", tmp_path)
    names = OVERALL + [f"{name}_lorenz63" for name in PER_SYSTEM]
    for name in names:
        assert (tmp_path / f"report/{name}.pdf").read_bytes().startswith(b"%PDF")
        assert matplotlib.image.imread(tmp_path / f"report/{name}.png").std() > 0.03
    page = (tmp_path / "report/index.html").read_text()
    assert page.count("<img") == page.count('src="data:') == len(names)


def test_it_works_before_any_cell_is_done(job, out):
    nearflow(job, out, "throw=0", program=INSTANT)
    for model in out.glob("cells/*/model.h5"):
        model.unlink()
    assert nearflow("report", out).stdout.count("cannot be checked") == 4
    assert "=thrown, &quot;on purpose&quot;" in (out / "report/index.html").read_text()


def test_it_refuses_a_folder_without_results(tmp_path):
    assert "holds no sweep" in nearflow("report", tmp_path, code=2).stderr


@pytest.mark.parametrize(
    "errors,verdict",
    [
        ({"vanilla": 9, "dyslim": 2, "neighborhood": 1}, "holds (2 of 2"),
        ({"vanilla": 9, "dyslim": 2, "neighborhood": 3}, "holds in part (1 of 2"),
        ({"vanilla": 1, "dyslim": 2, "neighborhood": 3}, "does not hold (0 of 2"),
        ({"vanilla": 9, "neighborhood": 1}, "holds so far (1 of 1 comparisons; 1 more"),
    ],
)
def test_a_claim_follows_the_archive(undisturbed, tmp_path, monkeypatch, errors, verdict):
    monkeypatch.syspath_prepend(INSTANT.parents[1] / "share/nearflow")
    from report.archive import Archive
    from report.claims import claims

    with h5py.File(shutil.copy(undisturbed / "results.h5", tmp_path), "r+") as file:
        cells = json.loads(file.pop("summary")[()])
        file["summary"] = json.dumps(
            [{**c, "lyapunov_mae": errors.get(c["method"])} for c in cells]
        )
        assert claims(Archive(file))[3].verdict.startswith(verdict)


def test_a_pick_must_outlast_standing_still(monkeypatch):
    monkeypatch.syspath_prepend(SOURCE / "python/nearflow")
    from report.results import Cell, forecast_well

    still = {"standing_still": {"validation_vpt": 0.1}}
    times = [0.1, 0.15, None]
    judged = [Cell(validation_vpt=time, baselines=still) for time in times]
    assert forecast_well(judged) == [False, True, False]
    assert forecast_well([Cell(validation_vpt=time) for time in times]) == [True, True, False]
