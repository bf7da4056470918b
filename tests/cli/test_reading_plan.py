"""Clocks, labels and orders of rows: each table is read rightly, or the refusal names a flag."""

import json
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from harness import nearflow
from tables import DAY, HOUR, MONTH, ROWS, STEP, U, check, dated, read, table

START = datetime(2023, 12, 30, 22, 55)


def by_turns(head, line):
    """Three runs of 300 rows, which take turns."""
    rows = (line(i, k) + ",".join(map(str, U[300 * k + i])) for i in range(300) for k in range(3))
    return head + "\n".join(rows)


def day(i):
    return datetime(2011, 3, 1) + timedelta(days=i)


READ = {
    "hour, min, sec": (dated("hour,min,sec,x,y,z\n", "%H,%M,%S", 10, START), 10),
    "day, hour": (table("day,hour,x,y,z\n", lambda i: f"{i // 24 + 1},{i % 24},"), HOUR),
    "sec, nanosec": (table("sec,nanosec,x,y,z\n", lambda i: f"{i // 50},{i % 50 * 2e7},"), 0.02),
    "year, week": (dated("YEAR,WEEK,x,y,z\n", "%G,%V", 7 * DAY), 7 * DAY),
    "52 weeks": (table("year,week,x,y,z\n", lambda i: f"{1990 + i // 52},{i % 52 + 1},"), 7 * DAY),
    "names of months": (
        table("Year,Month,x,y,z\n", lambda i: f"{datetime(1900 + i // 12, i % 12 + 1, 1):%Y,%B},"),
        MONTH,
    ),
    "two digits of a year": (dated("yy,mm,dd,x,y,z\n", "%y,%m,%d", DAY), DAY),
    "a date and its parts": (dated("date,year,month,dow,x,y,z\n", "%F,%Y,%m,%w", DAY), DAY),
    "mm:ss": (table("Time (mm:ss),x,y,z\n", lambda i: f"{i // 60:02}:{i % 60:02},"), 1),
    "units under the names": (
        dated("#YY MM DD hh x y z\n#yr mo dy hr m/s m K\n", "%Y %m %d %H", HOUR).replace(",", " "),
        HOUR,
    ),
    "a logger": (
        table("Channels\t3\nSamples\t9\t9\t9\n***End***\t\nX_Value,x,y,z,Comment\n").replace(
            ",", "\t"
        ),
        0.02,
    ),
    "a protected name": (table("'-t,x,y,z\n"), 0.02),
    "Shift-JIS": (dated("date,x,y,z\n", "%Y年%m月%d日", DAY).encode("shift_jis"), DAY),
}


@pytest.mark.parametrize("name", READ)
def test_it_reads_a_clock(tmp_path, name):
    check(read(tmp_path, READ[name][0]), READ[name][1])


TURNS = {
    "lakes": (by_turns("date,lake,x,y,z\n", lambda i, k: f"{day(i):%F},{'ABC'[k]},"), DAY),
    "particles": (by_turns("id,time,x,y,z\n", lambda i, k: f"{k + 1},{i / 50},"), 0.02),
    "frames": (by_turns("frame,particle,x,y,z\n", lambda i, k: f"{i},{k},"), 1),
    "no clock": (by_turns("k,x,y,z\n", lambda i, k: f"{k},"), 1),
    "depths": (by_turns("t,m,x,y,z\n", lambda i, k: f"{i / 50},{k + 0.5},"), 0.02),
    "parts": (by_turns("year,month,day,p,x,y,z\n", lambda i, k: f"{day(i):%Y,%m,%d},{k},"), DAY),
    "two labels": (
        by_turns("t,site,plot,x,y,z\n", lambda i, k: f"{i / 2},{'aab'[k]},{'pqp'[k]},"),
        0.5,
    ),
}


@pytest.mark.parametrize("name", TURNS)
def test_it_reads_runs_that_take_turns(tmp_path, name):
    check(read(tmp_path, TURNS[name][0]), TURNS[name][1], runs=3)


def test_a_long_table_of_several_subjects(tmp_path):
    wide = pd.DataFrame(U, columns=list("xyz")).assign(t=STEP % 300 / 2, subject=STEP // 300)
    check(read(tmp_path, wide.melt(["t", "subject"]).to_csv(index=False)), 0.5, runs=3)


def test_a_name_alone_takes_no_variable_away(tmp_path):
    check(read(tmp_path, dated("date,t,y,z\n", "%F", DAY)), DAY, "t y z")
    slow = np.c_[U[:100, 0], 8 * np.exp(-STEP[:100] / 100) + 0.01 * np.sin(STEP[:100] ** 2)]
    text = pd.DataFrame(slow, pd.Index(STEP[:100] / 10, name="t"), ["x", "s"]).to_csv()
    check(read(tmp_path, text), 0.1, "x s", values=slow)
    total = np.c_[U[:, 0], np.cumsum(np.random.default_rng(0).exponential(size=ROWS))]
    text = pd.DataFrame(total, pd.Index(STEP / 10, name="t"), ["x", "total"]).to_csv()
    check(read(tmp_path, text), 0.1, "x total", values=total)


def test_time_runs_against_an_age(tmp_path):
    text = table("depth_m,age_BP,x,y,z\n", lambda i: f"{200 * np.log1p(i / 300):.2f},{20 * i},")
    check(read(tmp_path, text), 20, values=U[::-1], note="is an age")


def test_names_keep_their_letters(tmp_path):
    names = ["ток", "напряжение", "давление"]
    check(read(tmp_path, table(f"t,{','.join(names)}\n").encode("cp1251")), 0.02, names)


LONG = "".join(f"{i / 2},{name},{U[i, c]}\n" for i in range(ROWS) for c, name in enumerate("xyz"))
# A text, the flags that its refusal names and that read it, its interval, its names and its runs.
ASKED = {
    "numbers in text": (
        table("", lambda i: f"10:{i // 600:02}:{i % 600 / 10:06.3f} -> "),
        ["--delimiter", "any"],
        (0.1, "3 4 5"),
    ),
    "an unknown form of date": (
        dated("date,x,y,z\n", "%Y_%j_%Hh", HOUR),
        ["--time-format", "%Y_%j_%Hh"],
        (HOUR,),
    ),
    "hours or minutes": (
        table("time,x,y,z\n", lambda i: f"{i // 60:02}:{i % 60:02},"),
        ["--time-format", "%M:%S"],
        (1,),
    ),
    "a clock that starts again": (
        table("block,t,x,y,z\n", lambda i: f"{i // 20},{i % 20},"),
        ["--time", "block,t"],
        (1,),
    ),
    "an interval in words": (
        table("Sampled at about 4 per second\nx,y,z\n", lambda i: ""),
        ["--dt", "0.25"],
        (0.25,),
    ),
    "names that do not fit": (
        table("t,x,y\n", end=lambda i: f",{i**2 % 13}"),
        ["--columns", "2,3,4"],
        (0.02, "2 3 4"),
    ),
    "runs or variables": ("t,what,value\n" + LONG, ["--pivot", "2"], (0.5,)),
    "runs that return": (
        "t,w,x,y,z\n"
        + "".join(
            f"{i % 300},{i // 300 + 0.5},{','.join(map(str, U[i]))}\n"
            for i in np.argsort(STEP % 300 // 100, kind="stable")
        ),
        ["--runs", "w"],
        (1, "x y z", 3),
    ),
}


@pytest.mark.parametrize("name", list(ASKED)[:-1])
def test_doubt_names_the_flag_that_settles_it(tmp_path, name):
    text, flags, expected = ASKED[name]
    assert flags[0] in read(tmp_path, text, code=2)
    check(read(tmp_path, text, *flags), *expected)


def test_the_rows_of_a_named_run_may_lie_anywhere(tmp_path):
    text, flags, expected = ASKED["runs that return"]
    check(read(tmp_path, text, *flags), *expected)


def test_runs_without_a_label_are_no_coarse_clock(tmp_path):
    text = by_turns("date,x,y,z\n", lambda i, k: f"{day(i):%F},")
    assert "each time has 3 rows" in read(tmp_path, text, code=2)


def at(i, step):
    return START + timedelta(seconds=step * i)


CLOCKS = [
    ("t", 0.02, lambda i: f"{i / 50}"),
    ("Time (s)", 0.5, lambda i: f"{1614592800 + i / 2}"),
    ("when", 3, lambda i: f"{3 * i + 0.5}"),
    ("frame", 1, lambda i: f"{i + 7}"),
    ("date", DAY, lambda i: f"{at(i, DAY):%F}"),
    ("date", DAY, lambda i: f"{at(i, DAY):%Y%m%d}"),
    ("stamp", 600, lambda i: f"{at(i, 600):%F %T}"),
    ("date,time", HOUR, lambda i: f"{at(i, HOUR):%F,%R}"),
    ("time", 20, lambda i: f"{at(i, 20):%T}"),
    ("year,month,day", DAY, lambda i: f"{at(i, DAY):%Y,%m,%d}"),
    ("day,month,year,hour", 6 * HOUR, lambda i: f"{at(i, 6 * HOUR):%d,%m,%Y,%H}"),
    ("year,doy", DAY, lambda i: f"{at(i, DAY):%Y,%j}"),
    ("year,month", MONTH, lambda i: f"{1950 + i // 12},{i % 12 + 1}"),
    ("min,sec", 5, lambda i: f"{i // 12},{i % 12 * 5}"),
    ("s,ms", 0.1, lambda i: f"{i // 10},{i % 10 * 100}"),
]


def random_table(random):
    """Its text, its interval, and its runs."""
    names, dt, clock = CLOCKS[random.integers(len(CLOCKS))]
    count, length = random.choice([1, 2, 3, 12]), random.integers(60, 400)
    runs = [
        np.round(np.sin(np.outer(STEP[:length], [0.14, 0.2]) + random.uniform(0, 6, 2)) * 9, 3)
        for _ in range(count)
    ]
    label = random.choice(["id", "subject", "k", "place"])
    labels = random.permutation(count) + 1
    labels = [f"n{k}" for k in labels] if random.random() < 0.5 else labels
    rows = [(k, i) for k in range(count) for i in range(length - random.integers(3) * 5)]
    runs = [run[: 1 + max(i for own, i in rows if own == k)] for k, run in enumerate(runs)]
    order = random.choice(["runs", "turns", "any turn", "shuffled"], p=[0.3, 0.35, 0.25, 0.1])
    if order != "runs":
        keys = [
            (order != "shuffled") * i + (k / 20 if order == "turns" else random.random())
            for k, i in rows
        ]
        rows = [rows[place] for place in np.argsort(keys)]
    if random.random() < 0.25:
        rows.reverse()
    columns = [(names, lambda k, i: clock(i)), ("x,y", lambda k, i: "{},{}".format(*runs[k][i]))]
    if count > 1:
        columns.insert(random.integers(3), (label, lambda k, i: labels[k]))
    lines = [",".join(str(cell(*row)) for _, cell in columns) for row in rows]
    lines.insert(0, ",".join(name for name, _ in columns))
    if random.random() < 0.3:
        lines = [f"{number - 1 if number else ''},{line}" for number, line in enumerate(lines)]
    return "\n".join(lines), dt, runs, order


def outcome(folder, seed):
    text, dt, runs, order = random_table(np.random.default_rng(seed))
    (folder / "data").write_text(text)
    done = nearflow("fit", folder / "data", "--dry-run", "--json", "--internal-rows", code=None)
    if done.returncode != 0:
        assert done.returncode == 2 and " --" in done.stderr, seed
        return "shuffled" if order == "shuffled" else "refused"
    reading = json.loads(done.stdout)
    assert (reading["columns"], reading["runs"]) == (["x", "y"], len(runs)), seed
    assert reading["dt"] == pytest.approx(dt, rel=1e-4), seed
    values = (np.array(reading["values"]) + 0.0).tobytes()
    assert all(run.tobytes() in values for run in (run + 0.0 for run in runs)), seed
    return "read"


def test_random_tables_are_read_rightly_or_refused(tmp_path):
    outcomes = [outcome(tmp_path, seed) for seed in range(150)]
    # A reader that refused them all would pass too.
    assert outcomes.count("refused") < 0.05 * outcomes.count("read")
