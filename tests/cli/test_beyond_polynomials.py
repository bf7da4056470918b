"""Laws that are no polynomials, constants inside terms, angles, and short runs."""

import io
import json
from dataclasses import replace

import numpy as np
import pytest
import textbook_systems as textbook
from harness import nearflow


@pytest.fixture
def fit_runs(tmp_path, out):
    def run(names, runs, *flags, code=0):
        files = textbook.saved(tmp_path, names, runs)
        done = nearflow("fit", *files, "--out", out, "--json", *flags, code=code)
        return done.stderr if code else json.loads(done.stdout)

    return run


def table(done):
    return np.loadtxt(io.StringIO(done.stdout), delimiter=",", skiprows=1)


@pytest.mark.parametrize("name", textbook.LAWS)
def test_a_law_is_found_with_its_constants(fit_runs, out, random, name):
    law = textbook.LAWS[name]
    runs = law.runs()
    result = fit_runs(law.names, textbook.with_noise(runs, 0.03, random))
    assert law.worst_miss(result) < 0.05, result["equations"]
    for own, true in zip(result["inner_constants"].values(), law.constants, strict=True):
        assert abs(own["value"] - true) < 1.5 * own["error"] < 0.2 * true
    # The printed equations, the stored model and the system's file are one and the same.
    times, start = runs[0][:50, 0], runs[0][0, 1:]
    expected = textbook.solve(law.names, result["equations"], start, times)
    for model in ("terms.h5", "system.toml"):
        flags = ["--from", ",".join(map(str, start)), "--steps", 49, "--dt", times[1]]
        assert table(nearflow("predict", out / model, *flags))[:, 1:] == pytest.approx(
            expected, abs=1e-3
        )


def test_a_library_may_have_free_constants(fit_runs, random):
    law = textbook.LAWS["saturating predator"]
    runs = textbook.with_noise(law.runs(), 0.03, random)
    for library in ("x*y/(half + x)", "x*y/(half + x),half=3"):
        result = fit_runs(law.names, runs, "--models", "terms", "--library", library)
        assert [own["form"] for own in result["terms"]][-2:] == ["x*y/(half+x)"] * 2
        assert result["inner_constants"]["half"]["value"] == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--library", "x*yy"], "did you mean 'y'"),
        (["--library", "x/(K + x),L=2"], "'L' is given a value, but is a constant in no term"),
        (["--library", "x/(K + x),K=x"], "'x' is neither"),
        (["--angles", "w"], "--angles"),
        (["--angles", "x", "--columns", "y"], "not among --columns"),
        (["--angles", "x", "--models", "map"], "only terms and given equations"),
    ],
)
def test_bad_flags_are_refused(fit_runs, flags, words):
    law = textbook.LAWS["saturating predator"]
    assert words in fit_runs(law.names, law.runs(), *flags, code=2)


@pytest.mark.parametrize("wrapped", [True, False])
def test_the_links_of_phases_are_found(fit_runs, tmp_path, out, random, wrapped):
    names, truth = textbook.PHASES.names, textbook.PHASES.runs()[0]
    rows = textbook.wrapped_phases(0.055, random)
    if not wrapped:
        rows[:, 1:] = np.unwrap(rows[:, 1:], axis=0)
    result = fit_runs(names, [rows[:950]], "--angles", ",".join(names))
    assert len(result["links"]) == 20 and result["angles"] == names
    for link in result["links"]:
        true = textbook.LINKS.get((names.index(link["to"]), names.index(link["from"])), 0)
        assert link["present"] == (true > 0)
        assert link["strength"] == pytest.approx(true, rel=0.1)
        assert link["present"] or 0 < link["bound"] < 0.1

    def turn(one, other):
        return np.abs(np.angle(np.exp(1j * (one - other)))).max()

    ahead = table(nearflow("predict", out, "--steps", 50))[:, 1::3]
    assert turn(ahead, truth[950:, 1:]) < 0.05 and (np.diff(ahead, axis=0) > 0).all()
    later = textbook.saved(tmp_path, names, [rows[700:]])[0]
    assert turn(table(nearflow("clean", out, later))[:, 1:], truth[700:, 1:]) < 0.03
    nearflow("report", out)
    assert "Who drives whom" in next(out.rglob("*.html")).read_text()


def test_a_weak_link_that_is_missed_lies_within_its_bound(fit_runs, random):
    weak = textbook.System(
        ["a", "b"], ["1 + 0.3*sin(b - a)", "2.3 + 0.02*sin(a - b)"], [[0, 1]], 20
    )
    rows = weak.runs()[0]
    rows[:, 1:] = random.normal(rows[:, 1:], 0.15)
    links = {own["to"]: own for own in fit_runs(["a", "b"], [rows], "--angles", "a,b")["links"]}
    assert links["a"]["present"] and not links["b"]["present"]
    assert 0.02 < links["b"]["bound"] < 0.15


def test_degrees_are_not_taken_for_radians(fit_runs, random):
    rows = textbook.wrapped_phases(0.01, random)[:, :3] * [1, 180 / np.pi, 180 / np.pi]
    assert "radians" in fit_runs(["a", "b"], [rows], "--angles", "a,b", code=2)


def test_a_short_transient_gives_its_terms(fit_runs, random):
    growth = textbook.System(["n"], ["2.1*n - 0.5*n^2"], [[0.1]], 5, 60).runs()[0]
    growth[:, 1] *= random.normal(1, 0.03, 60)
    result = fit_runs(["n"], [growth])
    found = {own["term"]: own["coefficient"] for own in result["terms"]}
    assert found == pytest.approx({"n": 2.1, "n^2": -0.5}, rel=0.05)
    assert result["approximation"] is None and "many equations agree" in " ".join(result["notes"])


def test_terms_that_fall_short_are_shown_as_such(fit_runs, tmp_path, out, random):
    law = textbook.LAWS["damped pendulum"]
    flags = ["--models", "terms", "--degree", 1]
    wide = fit_runs(law.names, textbook.with_noise(law.runs(), 0.01, random), *flags)
    assert wide["equations"] is None and wide["approximation"] is None
    gentle = replace(law, starts=[[0.8, 0], [-0.5, 1], [0, 2]])
    runs = textbook.with_noise(gentle.runs(), 0.01, random)
    result = fit_runs(law.names, runs, *flags)
    near = result["approximation"]
    assert result["equations"] is None and near["falls_short"][0] == "v" and near["leaves"]
    assert ("v", "a") in {(own["variable"], own["term"]) for own in near["terms"]}
    printed = nearflow("fit", *tmp_path.glob("run*.csv"), "--out", out, *flags).stdout
    assert "terms that fall short" in printed and near["leaves"] in printed
    nearflow("report", out)
    assert "nothing rests on them" in next(out.rglob("*.html")).read_text()


def test_an_input_that_is_constant_in_each_run_is_a_parameter(fit_runs, out, random):
    values = [2.5, 3.5, 4, 5, 5.7]
    fit_runs(list("xyzc"), textbook.rossler_family(values, 1000, random), "--inputs", "c")
    assert "give it to --vary" in nearflow("analyze", out, code=2).stderr
    assert "inputs (c)" in nearflow("analyze", out, "--vary", "d=1:2", code=2).stderr
    done = nearflow("analyze", out, "--vary", "c=2.5:3.5", "--json", "--out", out / "analysis")
    diagram = json.loads(done.stdout)["bifurcation"]
    assert diagram["period_doublings"][0]["value"] == pytest.approx(2.83, rel=0.01)
    assert [own["value"] for own in diagram["recordings"]] == values
    assert diagram["recordings"][0]["returns"][-1] == pytest.approx(
        diagram["returns"][0][0], abs=0.05
    )


@pytest.mark.parametrize("kind", ["terms", "map"])
def test_a_family_of_maps_has_its_diagram(fit_runs, out, random, kind):
    runs = []
    for rate in np.repeat([2.8, 3.1, 3.3, 3.5, 3.7], 8):
        x = [random.uniform(0.1, 0.9)]
        for _ in range(29):
            x.append(rate * x[-1] * (1 - x[-1]))
        runs.append(np.c_[np.arange(30), random.normal(x, 0.003), np.full(30, rate)])
    assert fit_runs(["x", "r"], runs, "--inputs", "r", "--models", kind)["source"] == kind
    diagram = json.loads(nearflow("analyze", out, "--vary", "r=2.8:3.55", "--json").stdout)
    doublings = [own["value"] for own in diagram["bifurcation"]["period_doublings"]]
    assert doublings[:2] == pytest.approx([3, 1 + 6**0.5], rel=0.01)
    assert diagram["fixed_points"][0]["state"][0] == pytest.approx(1 - 1 / 3.3, abs=0.01)
