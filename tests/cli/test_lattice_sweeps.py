"""Sweeps on a ring, whose sites share one network."""

import signal

import pytest
from harness import assert_same_results, cells, nearflow, started, wait_until

JOB = """
systems = ["lorenz96_ring"]
noise = [0.05]
system.grid = [12]
data = { trajectories = 4, length = 150 }
model.width = 16
train = { steps = 400, batch = 360, learning_rate = 0.01 }
run.checkpoint_seconds = 0.1

[evaluate]
mmd_points = 24
mmd_length = 4
lyapunov_starts = 2
lyapunov_length = 20
sinkhorn_points = 100

[methods.vanilla]
[methods.dyslim]
[methods.neighborhood]
neighbors = 8
[methods.shadowing]
rounds = 6
[methods.terms]
"""


@pytest.fixture(scope="module")
def ring(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ring")
    (folder / "job.toml").write_text(JOB)
    nearflow(
        "run", folder / "job.toml", "--out", folder / "run", "--threads", 1, "--backend", "cpu"
    )
    return folder


def test_all_methods_learn_a_law_that_holds_on_a_larger_ring(ring):
    by_method = {cell["method"]: cell for cell in cells(ring / "run")}
    assert [cell["status"] for cell in by_method.values()] == ["done"] * 5
    for cell in by_method.values():
        assert cell["field_error"] < 0.25 and cell["power_error"] < 0.7
        assert cell["large_field_error"] == pytest.approx(cell["field_error"], rel=0.3)
    assert by_method["terms"]["jacobian_error"] < 0.005 and by_method["terms"]["large_vpt"] > 3
    assert by_method["shadowing"]["jacobian_error"] < by_method["vanilla"]["jacobian_error"]
    nearflow("report", ring / "run")
    assert (ring / "run/report/grid_lorenz96_ring.png").exists()


def test_a_killed_sweep_resumes_with_the_same_bits(ring, out):
    words = ("run", ring / "job.toml", "--out", out, "--threads", 2, "--backend", "cpu")
    left = {"neighborhood", "shadowing"}

    def checkpointed():
        return {name for name in left if list(out.glob(f"cells/*{name}*/checkpoint-*"))}

    while left:
        with started(*words) as process:
            left -= wait_until(checkpointed)
            process.send_signal(signal.SIGKILL)
    nearflow(*words)
    assert any("resuming from step" in log.read_text() for log in out.glob("cells/*/log.txt"))
    assert_same_results(out, ring / "run")
