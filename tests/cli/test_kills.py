"""Kills sweeps at seeded random moments. NEARFLOW_KILLS sets how many times, in all."""

import collections
import os
import random
import shutil
import signal
import time

import pytest
from harness import assert_same_results, descendants, send, started, wait_until

KILLS = int(os.environ.get("NEARFLOW_KILLS", 16))
DRAFTS = {"checkpoint": "cells/*/.writing-*", "archive": "archiving/.writing-*.h5"}


def drafts(out, kind):
    # A folder may vanish while it is being searched.
    try:
        return set(out.glob(DRAFTS[kind]))
    except FileNotFoundError:
        return set()


def kill_once(process, out, moment, rng, ranks):
    """Waits for the moment and kills. Returns what the kill met."""
    if moment == "random":
        time.sleep(rng.uniform(0, 1.0 + 0.2 * ranks))
    else:
        before = drafts(out, moment)
        wait_until(lambda: process.poll() is not None or drafts(out, moment) - before, nap=0.0003)
    workers = descendants(process.pid)
    if process.poll() is not None:
        return None
    one_rank = workers and moment == "random" and rng.random() < 0.5
    send([rng.choice(workers)] if one_rank else [*workers, process.pid], signal.SIGKILL)
    process.wait()
    torn = moment != "random" and drafts(out, moment) - before
    return f"in a write of the {moment}" if torn else "one rank" if one_rank else "elsewhere"


@pytest.mark.parametrize("ranks", [1, 3])
def test_killed_sweeps_end_as_undisturbed_ones(job, undisturbed, out, ranks):
    rng = random.Random(ranks)
    met = collections.Counter()
    run = ("run", job, "--out", out, "--backend", "cpu", "--set", "run.checkpoint_seconds=0.01")
    sweeps = 0
    while met.total() < KILLS // 2:
        moments = [*rng.choices(["random", "random", "checkpoint"], k=6), "archive", "archive"]
        for moment in moments:
            with started(*run, ranks=ranks) as process:
                met.update(filter(None, [kill_once(process, out, moment, rng, ranks)]))
        with started(*run, ranks=ranks) as process:
            assert process.wait() == 0
        assert_same_results(out, undisturbed)
        # That write is brief, so only it is repeated until a kill has met it.
        for _ in range(60):
            if met["in a write of the archive"]:
                break
            (out / "results.h5").unlink(missing_ok=True)
            with started(*run, ranks=ranks) as process:
                met.update(filter(None, [kill_once(process, out, "archive", rng, ranks)]))
        with started(*run, ranks=ranks) as process:
            assert process.wait() == 0 and met["in a write of the archive"]
        assert_same_results(out, undisturbed)
        shutil.rmtree(out)
        sweeps += 1
        assert sweeps < KILLS + 20
    print(f"\n{ranks} rank(s): {met.total()} kills in {sweeps} sweeps, {dict(met)}")
