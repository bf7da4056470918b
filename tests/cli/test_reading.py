"""Files as people save them, through `fit --dry-run --json`. Each holds the same known signal."""

import gzip
import io
import json
import resource
import zipfile
from datetime import datetime, timedelta

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
from harness import nearflow
from tables import (
    COLUMNS,
    DAY,
    HOUR,
    MONTH,
    ROWS,
    STEP,
    T,
    U,
    check,
    dated,
    monthly,
    read,
    saved,
    table,
)

LOGGER = (
    '"TOA5","rig","CR6","17"\n"TIMESTAMP","x","y","z"\n"TS","V","V","V"\n"","Smp","Smp","Smp"\n'
)
CASES = {
    "index before t": (table(",t,x,y,z\n", lambda i: f"{5 * i},{i / 50},"), 0.02),
    "ramp before time": (table("bias,Time [s],x,y,z\n", lambda i: f"{i / 8},{i / 50},"), 0.02),
    "counter that wraps": (table("n,t,x,y,z\n", lambda i: f"{i % 256},{i / 50},"), 0.02),
    "index by fives": (table(",x,y,z\n", lambda i: f"{5 * i},"), 1),
    "separator after rows": (table("t,x,y,z\n", end=lambda i: ","), 0.02),
    "wide title": (table("Experiment,Lorenz,second rig,May\nt,x,y,z\ns,V,V,V\n"), 0.02),
    "logger": (dated(LOGGER, '"%Y-%m-%d %H:%M:%S"', 60), 60),
    "sizes above": (table("900,3\nt,x,y,z\n"), 0.02),
    "ranges above": (table("0,-9,-5,14\n18,9,5,26\nt,x,y,z\n"), 0.02),
    "date parts": (dated("year,month,day,hour,x,y,z\n", "%Y,%m,%d,%H", 6 * HOUR), 6 * HOUR),
    "day first": (dated("Day,Month,Year,x,y,z\n", "%d,%m,%Y", DAY), DAY),
    "day of year": (dated("YEAR,DOY,x,y,z\n", "%Y,%j", DAY), DAY),
    "date and hour": (dated("date,hour,x,y,z\n", "%Y-%m-%d,%H", HOUR), HOUR),
    "date and hhmm": (dated("date,time,x,y,z\n", "%Y%m%d,%H%M", 600), 600),
    "months": (monthly("year,month,x,y,z\n", "{y},{m},"), MONTH),
    "decimal year beside": (monthly("year,month,when,x,y,z\n", "{y},{m},{d:.3f},"), MONTH),
    "1750-01": (monthly("month,x,y,z\n", "{y}-{m:02},"), MONTH),
    "175001": (monthly("month,x,y,z\n", "{y}{m:02},"), MONTH),
    "first of the month": (monthly("date,x,y,z\n", "{y}-{m:02}-01,"), MONTH),
    "years": (table("date,x,y,z\n", lambda i: f"{1100 + i}-12-31,"), 12 * MONTH),
    "serial date": (table("Date,x,y,z\n", lambda i: f"{43831 + i / 24},"), HOUR),
    "20240301": (dated("date,x,y,z\n", "%Y%m%d", DAY), DAY),
    "202403012200": (dated("stamp,x,y,z\n", "%Y%m%d%H%M", 1800), 1800),
    "20240301T220000": (dated("time,x,y,z\n", "%Y%m%dT%H%M%S", 20), 20),
    "zone name": (dated("time,x,y,z\n", "%Y-%m-%d %H:%M:%S CET", HOUR), HOUR),
    "ctime": (dated("time,x,y,z\n", "%a %b %e %H:%M:%S %Y", HOUR), HOUR),
    "RFC 2822": (dated("time,x,y,z\n", '"%a, %d %b %Y %H:%M:%S +0100"', HOUR), HOUR),
    "RFC 2822 unquoted": (dated("time,x,y,z\n", "%a, %d %b %Y %H:%M:%S GMT", HOUR), HOUR),
    "timedelta": (table("t,x,y,z\n", lambda i: f"{i // 24} days {i % 24:02}:00:00,"), HOUR),
    "a year as a label": (table("t,year,x,y,z\n", lambda i: f"{i / 50},{1990 + i // 100},"), 0.02),
    "status": (table("t,x,y,z,s\n", end=lambda i: ",WARN" if i % 37 < 3 else ",OK"), 0.02),
    "status, no time": (table("x,y,z,s\n", lambda i: "", lambda i: f",{'AB'[i // 90 % 2]}"), 1),
    "flag": (table("t,x,y,z,ok\n", end=lambda i: f",{i // 40 % 2}"), 0.02),
    "volts": (table("t,x,y,z\n", cell="{} V"), 0.02),
    "volts between blanks": (
        table("t x y z\n", lambda i: f"{i / 50} ", cell="{} V", mark=" "),
        0.02,
    ),
    "per cent": (table("t,x,y,z\n", cell="{}%"), 0.02),
    "list": (table("t,[x, y, z]\n", lambda i: f'{i / 50},"[', lambda i: ']"', mark=", "), 0.02),
    "stated rate": (table("# Sample rate: 2 kHz\nx,y,z\n", lambda i: ""), 0.0005),
    "channels in rows": (
        "".join(f"{n},{','.join(map(str, U[:, c]))}\n" for c, n in enumerate("xyz")),
        1,
    ),
    "gzip": (gzip.compress(table("t,x,y,z\n").encode()), 0.02),
}


@pytest.mark.parametrize("name", CASES)
def test_it_reads_a_layout(tmp_path, name):
    content, dt = CASES[name]
    check(read(tmp_path, content), dt)


def test_it_reads_other_names(tmp_path):
    blanks = table("Time (s)  X (V)  Y (V)  Z (V)\n", lambda i: f"{i / 50}  ", mark="  ")
    for text in (blanks, blanks.replace("  ", " ")):
        check(read(tmp_path, text), 0.02, ["X (V)", "Y (V)", "Z (V)"])
    lists = table("t,u\n", lambda i: f"{i / 50},[ ", lambda i: "]", mark="  ")
    check(read(tmp_path, lists), 0.02, "u_1 u_2 u_3")
    check(read(tmp_path, dated("", "%Y,%m,%d,%H", HOUR)), HOUR, "5 6 7")
    check(read(tmp_path, monthly("", "{y},{m},{d:.3f},")), MONTH, "4 5 6")
    check(read(tmp_path, table('t,"x ""a""",y,z\n')), 0.02, ['x "a"', "y", "z"])


def test_doubt_about_the_time_names_both_columns(tmp_path):
    text = table("", lambda i: f"{5 * i},{i / 50},")
    assert "column 1 steps by 5 and column 2 by 0.02" in read(tmp_path, text, code=2)
    check(read(tmp_path, text, "--time", 2), 0.02, "3 4 5")


def test_a_label_still_cuts_where_the_values_jump(tmp_path):
    order = np.r_[600:900, 0:300, 300:600][::-1]
    text = "x,y,z,trial\n" + "".join(
        f"{x},{y},{z},{'abc'[i // 300]}\n" for i, (x, y, z) in enumerate(U[order])
    )
    check(read(tmp_path, text), 1, runs=3, values=U[order])


@pytest.mark.parametrize("cell", ["-9999", "-999.0", "9.9E37", "999.99", "31.5", "4e6"])
def test_a_wild_value_is_a_gap_with_its_line(tmp_path, cell):
    text = table("t,x,y,z\n", changed={600: f"12.0,{cell},{U[600, 1]},{U[600, 2]}"})
    check(read(tmp_path, text), 0.02, runs=2, missing=[600], note="line 602, column 2")


@pytest.mark.parametrize("cell", ["#DIV/0!", "#VALUE!", "---", ".", "-nan(ind)", "1.#QNAN", "****"])
def test_a_missing_value_is_a_gap(tmp_path, cell):
    text = table("x,y,z\n", lambda i: "", changed={600: f"{cell},{U[600, 1]},{U[600, 2]}"})
    check(read(tmp_path, text), 1, runs=2, missing=[600])


def test_totals_are_left_out(tmp_path):
    sums = ",".join(f"{value:.2f}" for value in U.sum(0))
    check(read(tmp_path, table("x,y,z\n", lambda i: "") + sums), 1, note="line 902")
    check(read(tmp_path, table("t,x,y,z\n") + "Total," + sums), 0.02)


def test_spike_trains_stay_whole(tmp_path):
    quiet = 0.01 * U[:, 0]
    sharp = quiet + 100 * (STEP % 111 == 50)
    few = quiet + sum(100 * np.exp(-np.abs(STEP - peak) / 1.5) for peak in (200, 700))
    lone = quiet + 100 * (STEP == 400)
    for train, flags in ((sharp, ()), (few, ()), (lone, ("--keep-spikes",))):
        reading = read(tmp_path, "\n".join(map(str, train)), "--columns", 1, *flags)
        check(reading, 1, "1", values=train[:, None])


def test_rows_are_put_in_order(tmp_path):
    lines = table("").splitlines(True)
    check(read(tmp_path, "t,x,y,z\n" + "".join(lines[::-1])), 0.02, note="newest row comes first")
    for text in (lines[:601] + lines[600:], lines[:610] + lines[600:]):
        check(read(tmp_path, "t,x,y,z\n" + "".join(text)), 0.02, note="repeats an earlier one")
    untimed = [line.partition(",")[2] for line in lines[:601] + lines[600:]]
    check(read(tmp_path, "x,y,z\n" + "".join(untimed)), 1, note="line 603")


@pytest.mark.parametrize("step", [600, HOUR])
def test_the_repeated_hour_in_autumn_is_taken_out(tmp_path, step):
    def local(i):
        time = datetime(2024, 10, 25) + timedelta(seconds=step * i)
        return f"{time - timedelta(hours=time >= datetime(2024, 10, 27, 3)):%Y-%m-%d %H:%M},"

    check(read(tmp_path, table("time,x,y,z\n", local)), step, note="set back by an hour")


def test_it_reads_oscilloscopes(tmp_path):
    margin = ["Record Length,900,Points", "Sample Interval,2e-2,s", "Source,CH1,", "Probe,10,"]
    rows = [f"{margin[i] if i < 4 else ',,'},{i / 50},{x}," for i, x in enumerate(U[:, 0])]
    check(read(tmp_path, "\n".join(rows)), 0.02, "5")
    head = "X,CH1,Start,Increment,\nSequence,Volt,-1.0,2e-02,\n"
    check(read(tmp_path, head + "".join(f"{i},{x},\n" for i, x in enumerate(U[:, 0]))), 0.02, "CH1")


def test_a_column_that_is_not_chosen_need_not_parse(tmp_path):
    text = table("t,x,y,z,w\n", end=lambda i: ",over" if i % 50 == 7 else f",{i**2 % 13}")
    assert "line 9, column 5: 'over' is not a number" in read(tmp_path, text, code=2)
    check(read(tmp_path, text, "--columns", "x,y,z"), 0.02)


def test_it_reads_numpy_files(tmp_path):
    check(read(tmp_path, saved(np.savez_compressed, **COLUMNS)), 0.02)
    check(read(tmp_path, saved(np.savez, u=U, dt=0.5, name="rig")), 0.5, "1 2 3")
    check(read(tmp_path, saved(np.savez, t=T, u=U.T)), 0.02, "u_1 u_2 u_3")
    two = saved(np.savez, train=U, test=U[:99])
    assert "--dataset: train, test" in read(tmp_path, two, code=2)
    check(read(tmp_path, two, "--dataset", "train"), 1, "1 2 3")
    rows = np.zeros(ROWS, [("when", "M8[ns]"), ("rig", "U3"), ("x", ">f4"), ("u", "f8", (2,))])
    rows["when"] = np.datetime64("2024-03-01") + STEP * np.timedelta64(20, "ms")
    rows["x"], rows["u"] = U[:, 0], U[:, 1:]
    check(read(tmp_path, saved(np.save, rows)), 0.02, "x u_1 u_2")


def test_it_reads_matlab_files(tmp_path):
    check(read(tmp_path, saved(scipy.io.savemat, COLUMNS)), 0.02)
    check(read(tmp_path, saved(scipy.io.savemat, {"rig": COLUMNS}, do_compression=True)), 0.02)
    whole = saved(scipy.io.savemat, {"u": U, "fs": 4, "note": "rig"})
    check(read(tmp_path, whole), 0.25, "1 2 3")
    assert "cut short" in read(tmp_path, saved(scipy.io.savemat, {"u": U})[:-999], code=2)
    records = U.reshape(2, -1, 3)
    check(read(tmp_path, saved(scipy.io.savemat, {"u": records})), 1, "1 2 3", runs=2)
    for array in (records, records.transpose(1, 2, 0)):
        with h5py.File(tmp_path / "data", "w", userblock_size=512) as file:
            file["u"] = array.T
            file["u"].attrs["MATLAB_class"] = np.bytes_("double")
        check(read(tmp_path, None), 1, "1 2 3", runs=2)


def test_it_reads_hdf5_with_a_dataset_for_each_column(tmp_path):
    with h5py.File(tmp_path / "data", "w") as file:
        file.update({f"rig/{name}": values for name, values in COLUMNS.items()})
        file["table"] = np.rec.fromarrays(list(COLUMNS.values()), names=list(COLUMNS))
    for choice in ("rig", "table"):
        check(read(tmp_path, None, "--dataset", choice), 0.02)
    check(read(tmp_path, gzip.compress((tmp_path / "data").read_bytes()), "--dataset", "rig"), 0.02)


def test_it_reads_wav_and_standard_input(tmp_path):
    samples = np.round(1000 * U[:, :2]).astype(np.int16)
    check(
        read(tmp_path, saved(scipy.io.wavfile.write, 8000, samples)),
        1 / 8000,
        "1 2",
        values=samples,
    )
    piped = nearflow("fit", "-", "--dry-run", "--json", "--internal-rows", input=table("t,x,y,z\n"))
    check(json.loads(piped.stdout), 0.02)


def test_it_reads_workbooks(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Measured in May"])
    sheet = book.create_sheet("rig")
    for row in (["A title"], [], [None, "when", "x", "y", "z"]):
        sheet.append(row)
    for i, row in enumerate(U):
        sheet.append([None, datetime(2024, 3, 1) + timedelta(minutes=10 * i), *row])
    sheet["C604"] = "#DIV/0!"
    check(read(tmp_path, saved(book.save)), 600, runs=2, missing=[600])
    book.copy_worksheet(sheet)
    assert "choose a sheet with --dataset: Sheet, rig, rig Copy" in read(
        tmp_path, saved(book.save), code=2
    )
    check(read(tmp_path, None, "--dataset", "rig"), 600, runs=2, missing=[600])


def bomb(name, start):
    with (
        zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as file,
        file.open(name, "w") as entry,
    ):
        entry.write(start)
        for _ in range(33):
            entry.write(b" " * 2**24)
    return buffer.getvalue()


def test_what_unpacks_past_the_limit_is_refused_in_little_memory(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (450 << 20, 450 << 20))

    header = saved(np.save, np.zeros(9))[:128]
    for content in (
        gzip.compress(b"1\n" * 2**23) * 33,
        bomb("xl/workbook.xml", b"<workbook>"),
        bomb("u.npy", header),
    ):
        assert "the limit is 512 MiB" in read(tmp_path, content, code=2, preexec_fn=limit)
