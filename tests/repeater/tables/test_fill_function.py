"""`repeater.fill` on arrays and pandas objects, checked against pandas' own interpolation."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal, assert_index_equal

from repeater import InputError, fill

pytestmark = pytest.mark.usefixtures("straight_lines")

LOST = [5, 20, 21, 22]
WAVES = np.sin(np.arange(100)[:, None] / [5, 7]).round(3)


def with_gaps(values, rows=LOST):
    values = values.copy()
    values[rows] = np.nan
    return values


@pytest.mark.parametrize(
    "truth", [WAVES, WAVES[:, 0], WAVES[:, :1], np.arange(200.0).reshape(-1, 2), 1e40 * WAVES]
)
def test_an_array_keeps_its_shape_and_has_every_gap_filled(truth):
    given = with_gaps(truth, [0, *LOST, *range(40, 90)])
    copy = given.copy()
    done = fill(given)
    expected = pd.DataFrame(given).interpolate(limit_direction="both").to_numpy()
    assert_allclose(done.values, expected.reshape(given.shape))
    assert_array_equal(done.sigma > 0, np.isnan(given), strict=True)
    assert_array_equal(given, copy)
    assert np.isnan(fill(given, max_gap=3).values).sum() == 50 * given[0].size


@pytest.mark.parametrize(
    ("given", "keywords"),
    [
        ([1, None, 3], {}),
        ([1, np.inf, 3], {}),
        (np.ma.masked_equal([1, 9, 3], 9), {}),
        (np.array([1, -200, 3], np.int16), {"missing": -200}),
    ],
)
def test_a_lost_reading_can_be_marked_in_several_ways(given, keywords):
    assert fill(given, **keywords).values.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    "given", [[], 5, [np.nan] * 3, [[1, 2], [3]], ["a"], [1j], np.ones((2, 2, 2)), pd.DataFrame()]
)
def test_what_is_no_table_of_readings_is_refused(given):
    with pytest.raises(InputError, match="; give"):
        fill(given)


INDICES = {
    "dates": pd.date_range("2024-01-01", periods=100, freq="h", name="when"),
    "a zone, over the start of summer time": pd.date_range(
        "2024-03-30 04:00", periods=100, freq="h", tz="Europe/Berlin"
    ),
    "milliseconds": pd.date_range("2024-01-01", periods=100, freq="250ms"),
    "durations": pd.timedelta_range(0, periods=100, freq="100ms"),
    "periods": pd.period_range("2024-01-01", periods=100, freq="D"),
    "days": pd.Index(pd.date_range("2024-01-01", periods=100).date),
    "seconds": pd.Index(np.arange(100) / 4),
    "row numbers": pd.Index(np.arange(100)),
}


@pytest.mark.parametrize("index", INDICES.values(), ids=INDICES)
def test_rows_that_an_index_lacks_are_added(index):
    whole = pd.DataFrame(with_gaps(WAVES), index, ["a", 7])
    frame = fill(whole.dropna()).to_frame()
    assert list(frame) == ["a", 7, "a_sigma", "7_sigma", "filled"]
    assert_frame_equal(frame[["a", 7]], whole.interpolate(), check_freq=False)
    assert_array_equal(fill(whole["a"].dropna()).values, frame["a"], strict=True)


def test_columns_keep_their_types():
    whole = pd.DataFrame(
        {
            "time": pd.date_range("2024-01-01", periods=100, freq="min"),
            "single": with_gaps(WAVES[:, 0]).astype(np.float32),
            "nullable": pd.array(with_gaps(np.round(100 * WAVES[:, 1])), "Int64"),
            "serial": 2**62 + np.arange(100) % 3,
            "note": pd.array(["a", None, "b", "=c"] * 25, "string"),
            "on": np.arange(100) % 30 < 9,
        }
    )
    given = whole.drop(LOST[1:])
    copy = given.copy()
    frame = fill(given, field=["single", "nullable"]).to_frame()
    assert_frame_equal(given, copy)
    types = {"nullable": "Float64", "serial": "Int64", "on": "boolean"}
    expected = whole.astype(types)
    expected.loc[LOST[1:], ["serial", "note", "on"]] = None
    expected[["single", "nullable"]] = expected[["single", "nullable"]].interpolate()
    assert_frame_equal(frame[whole.columns], expected)
    assert_array_equal(frame.serial.dropna().to_numpy(np.int64), given.serial)


def test_a_row_with_no_time_keeps_its_reading():
    times = INDICES["dates"].where(np.arange(100) != 3)
    assert_array_equal(fill(pd.Series(WAVES[:, 0], times)).values, WAVES[:, 0])


def test_labels_stay_if_no_row_is_added():
    given = pd.DataFrame(with_gaps(WAVES), [f"row {k}" for k in range(100)])
    done = fill(given, field=1)
    assert_index_equal(done.to_frame().index, given.index)
    assert done.to_frame()[[0, 1]].isna().sum().tolist() == [len(LOST), 0]


@pytest.mark.parametrize("in_index", [False, True])
def test_series_are_told_apart_by_a_column_or_by_the_index(in_index):
    times = pd.date_range("2024-01-01", periods=100, freq="h")
    rooms = {"attic": with_gaps(WAVES[:, 0]), "hall": with_gaps(WAVES[:, 1], [9])}
    wide = pd.DataFrame(rooms, times).rename_axis(index="time", columns="room")
    given, expected = (own.stack().dropna().to_frame("x") for own in (wide, wide.interpolate()))
    if not in_index:
        given, expected = given.reset_index(), expected.reset_index()
    frame = fill(given, by=None if in_index else "room").to_frame()
    assert_frame_equal(frame[expected.columns], expected)


def test_a_file_and_its_frame_give_the_same_table(tmp_path):
    times = pd.date_range("2024-01-13", periods=100, freq="h")
    whole = pd.DataFrame({"date": times.strftime("%d.%m.%Y"), "time": times.strftime("%H:%M")})
    whole.assign(x=WAVES[:, 0], note="ok").drop(LOST).to_csv(
        path := tmp_path / "in.csv", index=False
    )
    from_file, from_frame = fill(path), fill(pd.read_csv(path))
    from_file.save(tmp_path / "a.csv")
    from_frame.save(tmp_path / "b.csv")
    saved = pd.read_csv(tmp_path / "a.csv")
    assert_array_equal(pd.to_datetime(saved.date + " " + saved.time), times)
    for frame in (pd.read_csv(tmp_path / "b.csv"), from_file.to_frame(), from_frame.to_frame()):
        assert_frame_equal(frame, saved, atol=1e-5)
    with pytest.raises(InputError, match="is the input"):
        from_file.save(path)


def test_every_module_of_the_tables_imports_without_pandas():
    program = """
import importlib, pkgutil, sys
sys.modules["pandas"] = None
for module in pkgutil.iter_modules(importlib.import_module("repeater.tables").__path__):
    print(importlib.import_module(f"repeater.tables.{module.name}").__name__)
"""
    imported = subprocess.check_output([sys.executable, "-c", program], text=True, timeout=120)
    assert "repeater.tables.frames" in imported.split()


def test_only_to_frame_needs_pandas(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    done = fill([1, None, 3])
    done.save(tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text() == "1,1_sigma,filled\n1,0,0\n2,1.5e-09,1\n3,0,0\n"
    with pytest.raises(InputError, match="pip install pandas"):
        done.to_frame()
