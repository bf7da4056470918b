import csv
import shutil
import subprocess
import sys

import pytest
from harness import PROGRAM, SOURCE, TINY_JOB, cells, nearflow

PAGES = ["reproduction.md", "shadowing.md"]


@pytest.fixture
def docs(tmp_path):
    folder = tmp_path / "docs"
    folder.mkdir()
    for name in PAGES:
        shutil.copy(SOURCE / "docs" / name, folder)
    return folder


def update(docs, *arguments):
    words = [sys.executable, SOURCE / "tools/reproduction/update.py", *arguments]
    words += ["--docs", docs, "--program", PROGRAM]
    return subprocess.run(list(map(str, words)), capture_output=True, text=True)


def table(docs):
    with (docs / "reproduction.csv").open() as file:
        return list(csv.DictReader(file))


def only_neighborhood(path, neighbors):
    common = TINY_JOB.split("[methods.")[0]
    path.write_text(f"{common}[methods.neighborhood]\nneighbors = {neighbors}\n")
    return path


def test_the_pages_are_what_their_table_gives(docs):
    shutil.copy(SOURCE / "docs/reproduction.csv", docs)
    assert update(docs).returncode == 0
    for name in (*PAGES, "reproduction.csv"):
        assert (docs / name).read_text() == (SOURCE / "docs" / name).read_text()


def test_shadowing_is_divided_by_the_best_candidate_of_each_score_in_whole_searches(docs):
    scores = ["vpt", "mmd_plateau", "field_error", "jacobian_error", "lyapunov_mae"]
    shutil.copy(SOURCE / "docs/reproduction.csv", docs)
    rows = [
        row | dict.fromkeys(scores, 1 if row["seed"] == "0" else 0.01)
        for row in table(docs)
        if (row["system"], row["noise"]) == ("lorenz63", "0.1")
    ]
    candidates = [row for row in rows if (row["method"], row["seed"]) == ("neighborhood", "0")]
    candidates[0] |= {"vpt": 4, "mmd_plateau": "", "field_error": 9}
    candidates[1] |= {"vpt": 0.1, "jacobian_error": 0.5}
    next(row for row in rows if row["method"] == "shadowing")["lyapunov_mae"] = 0.3
    rows.remove(next(row for row in rows if row["method"] == "dyslim"))
    with (docs / "reproduction.csv").open("w") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)

    assert update(docs).returncode == 0
    lines = (docs / "shadowing.md").read_text().splitlines()
    assert [line for line in lines if "| lorenz63 |" in line] == [
        "| 10% | lorenz63 | **0.25** | 1.00 | 1.00 | **2.00** | 0.30 |"
    ]


def test_a_search_run_in_parts_gives_the_cells_of_a_whole_sweep(job, undisturbed, docs, tmp_path):
    parts = [tmp_path / "8", tmp_path / "4"]
    for part in parts:
        own = only_neighborhood(tmp_path / "part.toml", part.name)
        nearflow("run", own, "--out", part, "--threads", 1, "--backend", "cpu")

    assert update(docs, parts[0], "--jobs", job).returncode == 0
    assert [(row["seed"], row["selected"]) for row in table(docs)] == [("0", "0")]

    assert update(docs, *parts, "--jobs", job).returncode == 0
    whole = [cell for cell in cells(undisturbed) if cell["method"] == "neighborhood"]
    assert [(int(row["seed"]), row["selected"] == "1", row["vpt"]) for row in table(docs)] == [
        (cell["seed"], cell["selected"], f"{cell['vpt']:.5g}") for cell in whole
    ]
    page = (docs / "reproduction.md").read_text()
    assert "3 of 10 cells" in page and "once it has a winner" in page

    assert update(docs, undisturbed, "--jobs", job).returncode == 0
    page = (docs / "reproduction.md").read_text()
    assert "10 of 10 cells" in page and "once it has a winner" not in page


def test_a_run_with_other_settings_is_refused(undisturbed, docs, tmp_path):
    shutil.copy(SOURCE / "docs/reproduction.csv", docs)
    before = table(docs)
    result = update(docs, shutil.copytree(undisturbed, tmp_path / "small"))
    assert result.returncode == 2 and "but the run folder has results with" in result.stderr
    assert table(docs) == before
