"""The verdict across systems, against SciPy's statistics."""

import json
import shutil

import h5py
import numpy as np
import pytest
from harness import nearflow
from scipy import stats

METHODS = ["a_1", "b", "c", "d"]


def archive_with(folder, undisturbed, key, scores):
    path = shutil.copy(undisturbed / "results.h5", folder)
    with h5py.File(path, "r+") as file:
        cell = json.loads(file.pop("summary")[()])[0]
        text = json.dumps(
            [
                cell
                | {"system": f"s{i}", "dataset": f"s{i}", "method": METHODS[j]}
                | {key: None if np.isnan(value) else value}
                for (i, j), value in np.ndenumerate(scores)
            ]
        )
        file["summary"] = np.array(text.encode(), h5py.string_dtype("utf-8", len(text) + 1))
    return path


def compare(path, key):
    text = nearflow("results", path, "--compare", "--format", "json").stdout
    return next(own for own in json.loads(text) if own["score"] == key)


@pytest.mark.parametrize("systems,digits,key", [(12, 9, "vpt"), (70, 1, "field_error")])
def test_the_statistics_are_scipys(tmp_path, undisturbed, random, systems, digits, key):
    scores = 1 + np.exp(random.normal([0, 0.2, 0.6, 1], 0.7, (systems, 4))).round(digits)
    own = compare(archive_with(tmp_path, undisturbed, key, scores), key)
    badness = -scores if key == "vpt" else scores
    friedman = stats.friedmanchisquare(*scores.T)
    assert own["friedman"]["statistic"] == pytest.approx(friedman.statistic)
    assert own["friedman"]["p_value"] == pytest.approx(friedman.pvalue, rel=1e-6, abs=0)
    quantile = stats.studentized_range.ppf(0.95, 4, np.inf)
    assert own["critical_difference"] == pytest.approx(quantile * np.sqrt(20 / 12 / systems))
    ranks = dict(zip(METHODS, stats.rankdata(badness, axis=1).mean(0), strict=True))
    assert {m["name"]: m["mean_rank"] for m in own["methods"]} == pytest.approx(ranks)
    for pair in own["pairs"]:
        i, j = METHODS.index(pair["first"]), METHODS.index(pair["second"])
        logs = np.log(scores[:, i]) - np.log(scores[:, j])
        assert pair["p_value"] == pytest.approx(stats.wilcoxon(logs).pvalue, rel=1e-6, abs=0)
        interval = stats.ttest_1samp(logs, 0).confidence_interval()
        assert np.log([pair["low"], pair["high"]]) == pytest.approx(list(interval))
        assert pair["win_rate"] == pytest.approx(
            np.mean(np.heaviside((badness[:, j] - badness[:, i]), 0.5))
        )
    raw, adjusted = np.array(sorted((p["p_value"], p["p_holm"]) for p in own["pairs"])).T
    assert adjusted == pytest.approx(np.maximum.accumulate(raw * np.arange(6, 0, -1)).clip(0, 1))


def test_a_missing_score_ranks_last(tmp_path, undisturbed):
    scores = np.array(
        [[np.nan, 2, np.nan, 3], [1, 2, np.nan, 3], [np.nan] * 4, [np.nan, 2, np.nan, 3]]
    )
    path = archive_with(tmp_path, undisturbed, "lyapunov_mae", scores)
    own = compare(path, "lyapunov_mae")
    assert own["systems"] == 3
    assert {m["name"]: m["missing"] for m in own["methods"]} == {"b": 0, "a_1": 2, "d": 0}
    assert own["methods"][0]["name"] == "b"
    latex = nearflow("results", path, "--compare", "--format", "latex").stdout
    assert r"a\_1 & 2.33 & 33\%" in latex and r"\end{tabular}" in latex


def test_the_report_of_many_systems_leads_with_the_verdict(job, out):
    flags = ['--set=systems=["lorenz63", "chen", "rossler", "chua", "thomas"]', "--set=seeds=[0]"]
    nearflow("run", job, "--out", out, *flags, "--set=train.steps=10")
    nearflow("report", out)
    page = (out / "report/index.html").read_text()
    assert page.index("Verdict across systems</h2>") < page.index("Results</h2>")
    assert sorted(path.name[:5] for path in out.glob("report/*.png")) == ["ranks", "syste"]
