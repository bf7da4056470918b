"""One known signal, ways to save it, and the check that it was read whole."""

import io
import json
from datetime import datetime, timedelta

import numpy as np
import pytest
from harness import nearflow

ROWS, DAY, HOUR = 900, 86400, 3600
MONTH = 365.2425 * DAY / 12
STEP = np.arange(ROWS)
U = np.round(
    np.stack([9 * np.sin(STEP / 7.3), 5 * np.cos(STEP / 5.1), 20 + 6 * np.sin(STEP / 9.7 + 1)], 1),
    4,
)
T = STEP / 50


def read(folder, content, *flags, code=0, **options):
    path = folder / "data"
    if content is not None:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    done = nearflow(
        "fit", path, "--dry-run", "--json", "--internal-rows", *flags, code=code, **options
    )
    return json.loads(done.stdout) if code == 0 else done.stderr


def check(reading, dt, names="x y z", runs=1, missing=(), note="", values=U):
    assert reading["columns"] == (names.split() if isinstance(names, str) else names)
    assert (reading["runs"], reading["rows"]) == (runs, len(values) - len(missing))
    assert reading["dt"] == pytest.approx(dt, rel=1e-6)
    count = len(reading["columns"])
    expected = np.delete(values, list(missing), 0)[:, :count]
    np.testing.assert_allclose(np.reshape(reading["values"], (-1, count)), expected, atol=1e-4)
    assert note in " ".join(reading["notes"])


def table(head, start=lambda i: f"{i / 50},", end=lambda i: "", cell="{}", mark=",", changed=None):
    lines = [start(i) + mark.join(map(cell.format, row)) + end(i) for i, row in enumerate(U)]
    return head + "".join((changed or {}).get(i, line) + "\n" for i, line in enumerate(lines))


def dated(head, form, step, first=datetime(2011, 3, 1)):
    return table(head, lambda i: f"{first + timedelta(seconds=step * i):{form}},")


def monthly(head, form):
    return table(
        head, lambda i: form.format(y=1750 + i // 12, m=i % 12 + 1, d=1750 + (i + 0.5) / 12)
    )


def saved(save, *arguments, **options):
    save(buffer := io.BytesIO(), *arguments, **options)
    return buffer.getvalue()


COLUMNS = {"t": T, "x": U[:, 0], "y": U[:, 1], "z": U[:, 2]}
