"""The manual's commands run, and print what it says."""

import os
import re
import subprocess

import numpy as np
import pytest
from harness import PROGRAM, SOURCE, cells, read_csv

NUMBER = r"\d+(?:\.\d+)?"


def blocks(page, kind):
    return re.findall(rf"```{kind}\n(.*?)```", (SOURCE / page).read_text(), re.DOTALL)


def follow(page, folder):
    """Each line of output that the page shows must be printed, with nearly the same numbers."""
    path = {"PATH": f"{PROGRAM.parent}:{os.environ['PATH']}"}
    script = "".join(blocks(page, "sh"))
    done = subprocess.run(
        ["bash", "-ec", script], cwd=folder, env=os.environ | path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    for line in "".join(blocks(page, "text")).splitlines():
        words = [
            r"\s+".join(map(re.escape, part.split(" ")))
            for part in re.split(NUMBER, " ".join(line.split()))
        ]
        printed = re.search(f"({NUMBER})".join(words), done.stdout)
        assert printed, f"{line}\n{done.stdout}"
        shown = np.array(re.findall(NUMBER, line), float)
        assert np.array(printed.groups(), float) == pytest.approx(shown, rel=0.03, abs=0.03)
    return done


def test_the_tutorial(tmp_path):
    assert "warning" not in follow("docs/tutorial.md", tmp_path).stderr
    assert read_csv((tmp_path / "ahead.csv").read_text()).shape == (200, 10)
    assert (tmp_path / "runs/rig/report/index.html").exists()
    assert {own["status"] for own in cells(tmp_path / "runs/five")} == {"done"}


def test_the_readme(tmp_path):
    follow("README.md", tmp_path)
    assert (tmp_path / "runs/quick/report/index.html").exists()


def test_the_page_on_analysis(tmp_path):
    follow("docs/analysis.md", tmp_path)


def test_the_page_on_fields(tmp_path):
    assert re.search(
        r"u' = \S+u_xx - \S+u_xxxx - \S+u\*u_x\n", follow("docs/fields.md", tmp_path).stdout
    )


def test_each_link_leads_somewhere():
    for page in [SOURCE / "README.md", *SOURCE.glob("docs/*.md")]:
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), (page, target)
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE) if anchor else [""]
            assert anchor in [
                re.sub(r"[^\w -]", "", own).lower().replace(" ", "-") for own in titles
            ], (page, anchor)
