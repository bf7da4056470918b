"""Files that could be read in more than one way, in every container and from Python."""

import io
import sys
import zipfile
from datetime import datetime, time, timedelta

import h5py
import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from harness import BUILD
from tables import COLUMNS, DAY, HOUR, MONTH, ROWS, STEP, T, U, check, dated, read, saved, table

sys.path.insert(0, str(BUILD / "python"))
import nearflow

START = datetime(2024, 3, 1)


def untimed(head):
    return table(head + "x,y,z\n", lambda i: "")


def stamped(form, step):
    return dated("time,x,y,z\n", form, step, START)


def workbook(rows, formats=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(list(row))
    for column, form in (formats or {}).items():
        for cell in book.active[column][1:]:
            cell.number_format = form
    return saved(book.save)


def netcdf(folder, columns, form="NETCDF4", packed=False, units=None):
    with netCDF4.Dataset(folder / "made.nc", "w", format=form) as file:
        first = next(iter(columns))
        file.createDimension(first, len(columns[first]))
        for name, values in columns.items():
            is_packed = packed and name != first
            own = file.createVariable(
                name, "i4" if is_packed else "f8", first, fill_value=-7 if is_packed else None
            )
            if is_packed:
                own.scale_factor, own.add_offset = 1e-4, -30.0
            own[:] = values
        if units:
            file[first].units = units
    return (folder / "made.nc").read_bytes()


def from_python(data, **options):
    """As a dry run would tell it."""
    fit = nearflow.fit(data, models="map", threads=1, **options)
    with h5py.File(io.BytesIO(fit._files["fit.h5"])) as file:
        values, times = file["rows/data"][()], file["rows/time"][()]
    runs = 1 + np.sum(~np.isclose(np.diff(times), fit.dt))
    return fit.summary | {"values": values, "rows": len(values), "runs": runs}


CASES = {
    "44,100 Hz": (untimed("Sample rate: 44,100 Hz\n"), 1 / 44100),
    "2,5 kHz": (untimed("Sample rate: 2,5 kHz\n"), 0.0004),
    "a rate in ms": (untimed("Sample rate: 100 ms\n"), 0.1),
    "an interval in minutes": (untimed("Logging interval: 5 min\n"), 300),
    "HHMM": (dated("Year,Day,HHMM,x,y,z\n", "%Y,%j,%H%M", 1800), 1800),
    "HHMMSS": (stamped("%H%M%S", 1), 1),
    "YY MM DD hh": (dated("#YY MM DD hh x y z\n", "%Y %m %d %H", HOUR).replace(",", " "), HOUR),
    "a coarse clock": (stamped("%F %T", 0.1), 0.1),
    "three digits": (table("t,x,y,z\n", lambda i: f"{0.6 * i:.2E},"), 0.6),
    "a long table": (
        "t,name,value\n"
        + "".join(f"{t},{n},{COLUMNS[n][i]}\n" for i, t in enumerate(T) for n in "xyz"),
        0.02,
    ),
    "a quoted line break": (table("t,x,y,z,note\n", end=lambda i: "," + '"a\nb"' * (i == 9)), 0.02),
    "a side table": (
        workbook(
            [
                [*COLUMNS, None, "gain", "unit"],
                *(
                    [t, *u, None, *[i, "V"] * (i < 9)]
                    for i, (t, u) in enumerate(zip(T, U, strict=True))
                ),
            ]
        ),
        0.02,
    ),
    "date and time cells": (
        workbook(
            [
                ["Date", "Time", *"xyz"],
                *([(START + timedelta(hours=i)).date(), time(i % 24), *u] for i, u in enumerate(U)),
            ]
        ),
        HOUR,
    ),
    "past midnight": (
        workbook(
            [["Time", *"xyz"], *([time(i // 6 % 24, i % 6 * 10), *u] for i, u in enumerate(U))]
        ),
        600,
    ),
    "[h]:mm": (
        workbook([["when", *"xyz"], *([i / 24, *u] for i, u in enumerate(U))], {"A": "[h]:mm"}),
        HOUR,
    ),
    "East Asian dates": (
        workbook(
            [["when", *"xyz"], *([45000 + i, *u] for i, u in enumerate(U))],
            {"A": 'yyyy"年"m"月"d"日"'},
        ),
        DAY,
    ),
    "MATLAB 4": (saved(scipy.io.savemat, COLUMNS, format="4"), 0.02),
    **{
        name: (table("t,x,y,z\n# 20 °C\n").encode(name), 0.02)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
    },
}


@pytest.mark.parametrize("name", CASES)
def test_it_reads_the_whole_signal(tmp_path, name):
    content, dt = CASES[name]
    reading = read(tmp_path, content)
    assert reading["dt"] == pytest.approx(dt, rel=1e-3)
    check(reading, reading["dt"])


def test_no_variable_is_dropped_by_a_guess(tmp_path):
    state, epidemic, chaos = np.array([0.99, 0.01, 0]), [], [0.3]
    for _ in range(300):
        epidemic.append(
            state := state + 0.05 * state[1] * np.array([-state[0], state[0] - 0.3, 0.3])
        )
        chaos.append(4 * chaos[-1] * (1 - chaos[-1]))
    for values, names in ((np.array(epidemic), "S I R"), (np.c_[chaos[:300], U[:300, 0]], "a b")):
        check(
            read(tmp_path, pd.DataFrame(values, columns=names.split()).to_csv(index=False)),
            1,
            names,
            values=values,
        )
    values = U - U[0] + [0, 1, 2]
    check(read(tmp_path, saved(np.savetxt, values, "%.6g", ",")), 1, "1 2 3", values=values)
    check(read(tmp_path, pd.DataFrame(U).to_csv(index=False)), 1, "0 1 2", note="line 1")


def test_a_dead_channel_with_a_little_memory_is_left_out_with_a_warning(tmp_path, random):
    dead = np.convolve(random.normal(size=ROWS + 1), [1, 0.6], "valid")
    text = table("t,x,y,z,dead\n", end=lambda i: f",{dead[i]}")
    check(read(tmp_path, text), 0.02, note="warning: column 5 ('dead')")


def test_a_thousands_mark_among_counts_is_not_a_decimal_in_silence(tmp_path):
    counts = np.round(100 * U[:, :2] + 950)
    text = "a;b\n" + "".join(f"{a:,.0f};{b:,.0f}\n".replace(",", ".") for a, b in counts)
    assert "--decimal" in read(tmp_path, text, code=2)
    check(read(tmp_path, text, "--decimal", "comma"), 1, "a b", values=counts)


@pytest.mark.parametrize("mark", ["\t", ", "])
def test_a_long_table_with_dates_and_remarks(tmp_path, mark):
    frame = pd.DataFrame(COLUMNS | {"t": pd.date_range(START, periods=ROWS, freq="h")}).melt("t")
    text = frame.assign(remarks=None).to_csv(index=False).replace(",", mark)
    check(read(tmp_path, text), HOUR)
    assert "line 2, column 3" in read(tmp_path, text.replace("0.0", "about 0", 1), code=2)


def test_the_time_is_no_site(tmp_path):
    assert "is the time" in read(
        tmp_path, table("t,a,b,c,d\n", end=lambda i: ",1"), "--grid", 5, code=2
    )


def test_names_may_be_numbers_and_months_may_be_columns(tmp_path):
    check(read(tmp_path, table("t,450,532,633\n")), 0.02, "450 532 633")
    months = [f"{datetime(2000, m, 1):%b}" for m in range(1, 13)]
    years = pd.DataFrame(U[:, 0].reshape(-1, 12), pd.Index(range(1900, 1975), name="Year"), months)
    reading = read(tmp_path, years.to_csv())
    check(reading, MONTH, reading["columns"][:1])


def test_rows_that_are_absent_are_gaps_and_change_no_interval(tmp_path):
    days = [day for day in pd.date_range(START, periods=2 * ROWS) if day.weekday() < 5]
    for text, dt in (
        (table("date,x,y,z\n", lambda i: f"{days[i]:%F},"), DAY),
        (table("t,x,y,z\n", lambda i: f"{i + i // 2},"), 1),
    ):
        reading = read(tmp_path, text)
        assert reading["dt"] == pytest.approx(dt)
        np.testing.assert_allclose(np.reshape(reading["values"], (-1, 3)), U, atol=1e-4)


def test_an_unknown_zone_is_named(tmp_path):
    check(read(tmp_path, stamped("%F %T XYZT", HOUR)), HOUR, note="time zone is not known")


def test_matlab_cells_are_records(tmp_path):
    records = np.empty(2, object)
    records[:] = U[:400], U[400:]
    check(read(tmp_path, saved(scipy.io.savemat, {"u": records})), 1, "1 2 3", runs=2)


def test_a_matlab_object_is_named(tmp_path):
    with h5py.File(tmp_path / "data", "w", userblock_size=512) as file:
        file["u"], file["when"] = U.T, np.arange(6, dtype="u4")[None]
        file["u"].attrs["MATLAB_class"] = np.bytes_("double")
        file["when"].attrs.update(MATLAB_class=np.bytes_("datetime"), MATLAB_object_decode=3)
        file.create_group("#subsystem#")
    check(read(tmp_path, None), 1, "1 2 3", note="datetime")


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_netcdf_is_unpacked_and_has_its_times(tmp_path, form):
    columns = COLUMNS | {"t": STEP, "x": np.ma.masked_where(STEP == 600, U[:, 0])}
    content = netcdf(tmp_path, columns, form, packed=True, units="hours since 2024-03-01")
    check(read(tmp_path, content), HOUR, runs=2, missing=[600])


def test_a_field_in_netcdf(tmp_path):
    field = np.sin(T[:, None, None] + np.arange(48).reshape(8, 6))
    with netCDF4.Dataset(tmp_path / "data", "w") as file:
        for name, values in (("time", T), ("lat", range(8)), ("lon", range(6))):
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", name)[:] = values
        for name, sign in (("a", 1), ("b", -1)):
            file.createVariable(name, "f8", ("time", "lat", "lon"))[:] = sign * field
    reading = read(tmp_path, None, "--grid", "8x6")
    assert (reading["columns"], reading["dt"]) == (["a", "b"], pytest.approx(0.02))
    assert np.array_equal(reading["values"], np.stack([field, -field], -1).ravel())


def test_damage_that_the_format_shows_is_refused(tmp_path):
    packed = bytearray(saved(scipy.io.savemat, {"u": U}, do_compression=True))
    packed[-1] ^= 1
    assert "damaged" in read(tmp_path, bytes(packed), code=2)
    members = bytearray(saved(np.savez, **COLUMNS))
    members[zipfile.ZipFile(io.BytesIO(members)).infolist()[2].header_offset + 56] ^= 0xFF
    assert "y" in read(tmp_path, bytes(members), code=2)
    sound = saved(scipy.io.wavfile.write, 8000, U.astype("f4"))
    assert "cut short" in read(tmp_path, sound[:-1200], code=2)


def test_a_damaged_first_row_of_a_long_table_is_no_header(tmp_path):
    rows = [f"{0.02 * i:.2f},{name},{U[i, c]}" for i in range(ROWS) for c, name in enumerate("xyz")]
    assert "line 2, column 1" in read(tmp_path, "t,name,value\nabout " + "\n".join(rows), code=2)


def test_advice_fits_the_file(tmp_path):
    assert "JSON" in read(tmp_path, pd.DataFrame(COLUMNS).to_json(), code=2)
    assert "complex" in read(tmp_path, saved(np.save, U * 1j), code=2)
    with h5py.File(tmp_path / "data", "w") as file:
        file.create_dataset("u", data=U.round(), compression="lzf")
    assert "lzf" in read(tmp_path, None, code=2).lower()
    sound = np.round(9000 * np.sin(np.arange(60 * 44100) / 900)).astype("i2")
    assert "--thin" in read(tmp_path, saved(scipy.io.wavfile.write, 44100, sound), code=2)
    means = sound.reshape(-1, 100).mean(1, keepdims=True)
    check(read(tmp_path, None, "--thin", 100), 100 / 44100, "1", values=means)


def test_python_takes_the_way_of_a_file():
    frame = pd.DataFrame(U, columns=list("xyz"))
    dates = [f"{START + timedelta(hours=i):%F %R}" for i in range(ROWS)]
    check(from_python(frame.assign(date=dates)[::-1]), HOUR)
    check(from_python(frame.set_axis(dates)[::-1]), HOUR)
    check(from_python(pd.concat([frame[:400], frame[400:].reset_index(drop=True)])), 1, runs=2)
    check(from_python(list(U)), 1, "1 2 3")
    with pytest.raises(ValueError, match="columns='2'"):
        from_python(pd.DataFrame(U), columns=2)
    check(from_python(pd.DataFrame(U), columns="2"), 1, "2", values=U[:, 2:])


@pytest.mark.parametrize("seed", range(8))
def test_one_table_gives_one_series_in_every_container(tmp_path, seed):
    random = np.random.default_rng(seed)
    dt = random.choice([0.02, 0.5, 3])
    names = ["xyz"[k] for k in range(random.integers(1, 4))]
    frame = pd.DataFrame(COLUMNS | {"t": 5 + dt * STEP})[["t", *names]]
    missing = sorted({int(random.integers(100, 800))} if random.random() < 0.6 else ())
    if random.random() < 0.5:
        frame.loc[missing, names[0]] = np.nan
    else:
        frame = frame.drop(missing)
    if random.random() < 0.4:
        frame = pd.concat([frame.iloc[:60], frame.iloc[55:]])
    if random.random() < 0.4:
        frame = frame[::-1]
    arrays = {name: frame[name].to_numpy() for name in frame}
    frame = frame[[*names[: (at := random.integers(len(names) + 1))], "t", *names[at:]]]
    mark, decimal = [",.", ";,", "\t."][random.integers(3)]
    for content in (
        frame.to_csv(index=False, sep=mark, decimal=decimal),
        saved(
            frame.to_excel, index=False, startrow=random.integers(3), startcol=random.integers(3)
        ),
        saved(np.savez, **arrays),
        saved(scipy.io.savemat, arrays, do_compression=bool(seed % 2)),
        netcdf(tmp_path, arrays, ["NETCDF4", "NETCDF3_64BIT_OFFSET"][seed % 2]),
    ):
        check(read(tmp_path, content), dt, names, 1 + len(missing), missing)
    reading = from_python(frame.reset_index(drop=True))
    assert (reading["columns"], reading["dt"]) == (names, pytest.approx(dt))
    known = reading["values"][np.isfinite(reading["values"]).all(1)]
    np.testing.assert_allclose(known, np.delete(U, missing, 0)[:, : len(names)])
