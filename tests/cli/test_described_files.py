"""A file that describes itself is believed."""

import io
import zipfile
from datetime import datetime, timedelta

import h5py
import netCDF4
import numpy as np
import openpyxl
import pytest
import scipy.io
from tables import DAY, HOUR, MONTH, ROWS, STEP, U, check, read, saved, table

HOURS = "hours since 2001-01-01"


def made(folder, times=STEP, units=HOURS, kind="f8", form="NETCDF4", **attributes):
    file = netCDF4.Dataset(folder / "data", "w", format=form)
    file.createDimension("when", len(times))
    file.createVariable("when", kind, "when")[:] = times
    file["when"].setncatts({"units": units, **attributes})
    return file


def add(file, name, values, axes="when", kind="f8", **attributes):
    own = file.createVariable(name, kind, axes)
    own.set_auto_maskandscale(False)
    own.setncatts(attributes)
    own[:] = values


@pytest.mark.parametrize("axes", [("when", "a", "b"), ("a", "b", "when"), ("a", "when", "b")])
def test_the_time_is_the_dimension_that_says_so(tmp_path, axes):
    field = np.sin(STEP[:60, None] / 7 + 0.37 * np.arange(80))
    with made(tmp_path, STEP[:60]) as file:
        file.createDimension("a", 40), file.createDimension("b", 2)
        add(file, "h", np.moveaxis(field.reshape(60, 40, 2), 0, axes.index("when")), axes)
    check(read(tmp_path, None), HOUR, [f"h_{i + 1}" for i in range(80)], values=field)


@pytest.mark.parametrize("calendar", ["noleap", "360_day", "julian", "Gregorian", "all_leap"])
@pytest.mark.parametrize("day", [1, 16])
def test_months_are_even_in_every_calendar(tmp_path, calendar, day):
    units = "days since 1850-01-01"
    dates = [datetime(1900 + i // 12, i % 12 + 1, day) for i in STEP]
    times = netCDF4.date2num(dates, units, calendar.lower())
    with made(tmp_path, times, units, calendar=calendar) as file:
        add(file, "x", U[:, 0])
    check(read(tmp_path, None), MONTH, "x")


def test_names_make_no_time_and_helpers_no_variables(tmp_path):
    with made(tmp_path, bounds="edges") as file:
        file.createDimension("two", 2)
        add(file, "edges", np.c_[STEP, STEP + 1], ("when", "two"))
        add(file, "quality", STEP**2 // 300 % 3, kind="i1", flag_values=np.int8([0, 1, 2]))
        for name, values in zip(("t", "ts", "pr"), U.T, strict=True):
            add(file, name, values)
    check(read(tmp_path, None), HOUR, "t ts pr")
    check(read(tmp_path, None, "--dataset", "pr"), HOUR, "pr", values=U[:, 2:])


def test_the_time_may_be_in_a_parent_group(tmp_path):
    with made(tmp_path) as file:
        for name, sign in ("a", 1), ("b", -1):
            add(file.createGroup(name), "x", sign * U[:, 0])
    check(read(tmp_path, None, "--dataset", "a"), HOUR, "x")


def test_a_small_classic_file_is_whole_and_a_cut_one_is_not(tmp_path):
    with made(tmp_path, STEP[:60], form="NETCDF3_CLASSIC") as file:
        file.history = "x" * 2000
        add(file, "x", U[:60, 0], kind="f4")
    check(read(tmp_path, None), HOUR, "x", values=U[:60])
    assert "cut short" in read(tmp_path, (tmp_path / "data").read_bytes()[:-2], code=2)


def test_valid_ranges_hold_packed_or_not(tmp_path):
    codes = np.round(10 * U[:, :2] + 150)
    codes[300, 0], codes[600, 1] = 254, 9000
    with made(tmp_path) as file:
        small = codes[:, 0].astype("u1").view("i1")
        add(file, "x", small, kind="i1", _Unsigned="true", valid_range=np.int8([0, -6]))
        add(file, "y", codes[:, 1], kind="i2", scale_factor=0.1, valid_range=[0.0, 30.0])
    check(read(tmp_path, None), HOUR, "x y", 3, [300, 600], values=codes * [1, 0.1])


@pytest.mark.parametrize("first", [44000, 730000])
def test_times_in_single_precision_are_even(tmp_path, first):
    with made(tmp_path, first + STEP / 24, "days since 0100-01-01", "f4") as file:
        add(file, "x", U[:, 0])
    reading = read(tmp_path, None)
    assert reading["dt"] == pytest.approx(HOUR, rel=2e-3)
    check(reading, reading["dt"], "x")


def test_an_interval_beside_an_array_or_on_it(tmp_path):
    check(read(tmp_path, saved(scipy.io.savemat, {"u": U, "Ts": 0.02})), 0.02, "1 2 3")
    for place, key, value in ("rig/u", "dt", 0.02), ("/", "sampling_rate", 50):
        with h5py.File(tmp_path / "data", "w") as file:
            file["rig/u"] = U
            file[place].attrs[key] = value
        check(read(tmp_path, None), 0.02, "1 2 3")


def test_the_cells_of_a_large_matlab_file_are_records(tmp_path):
    with h5py.File(tmp_path / "data", "w", userblock_size=512) as file:
        cells = [
            file.create_dataset(f"#refs#/{k}", data=u.T) for k, u in enumerate(np.split(U, [400]))
        ]
        file.create_dataset("u", data=[[cell.ref for cell in cells]], dtype=h5py.ref_dtype)
        for own in (*cells, file["u"]):
            own.attrs["MATLAB_class"] = np.bytes_("cell" if own.name == "/u" else "double")
    check(read(tmp_path, None), 1, "1 2 3", runs=2)


def test_a_zip_whose_sizes_follow_its_entry(tmp_path):
    """As macOS writes it, with the unpacked size also before the entry."""

    class Pipe(io.BytesIO):
        def tell(self):
            raise OSError

    text = table("t,x,y,z\n")
    with zipfile.ZipFile(pipe := Pipe(), "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("a.csv", text)
    packed = bytearray(pipe.getvalue())
    packed[22:26] = len(text).to_bytes(4, "little")
    check(read(tmp_path, bytes(packed)), 0.02)


def test_a_workbook_has_no_gap_in_february_1900(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["date", *"xyz"])
    for i in range(ROWS):
        book.active.append([datetime(1900, 1, 1) + timedelta(days=i), *U[i]])
    check(read(tmp_path, saved(book.save)), DAY)
