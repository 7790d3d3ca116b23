"""Tables of several channels and devices: each name finds its own values, and each hint works."""

import json
import re
import shlex
from datetime import datetime, timedelta
from functools import reduce
from math import nan
from operator import xor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from chaoslink.errors import InputError
from chaoslink.readings.views.table import read_table
from tests.chaoslink.readings.readers import live, recorded

K = np.arange(200)
A, B = np.round(20 + 3 * np.sin(0.14 * K), 4), np.round(5 + np.cos(0.09 * K), 4)
LOST = np.isin(K, (50, 51, 120))
KEPT = K[~LOST].tolist()


def gaps(values):
    return np.where(LOST, nan, values)


def at(k, later=0):
    return datetime(2024, 2, 3, 10) + timedelta(seconds=60 * int(k) + later)


def in_turn(line):
    return [line(k, n, (A, B)[n][k]) for k in KEPT for n in (0, 1)]


def in_blocks(line):
    return [line(k, n, (A, B)[n][k]) for n in (0, 1) for k in KEPT]


def sentence(body):
    return f"${body}*{reduce(xor, body.encode()):02X}"


INFLUX_HEADING = [
    "#group,false,false,false,false,true,true",
    "#datatype,string,long,dateTime:RFC3339,double,string,string",
    "#default,_result,,,,,",
    ",result,table,_time,_value,_field,_measurement",
]
# The lines, the channel, and the name of the second series.
TABLES = {
    "a numbered channel": (
        in_turn(
            lambda k, n, y: json.dumps(
                {"time": f"{at(k, 8 * n)}", "id": 44, "channel": 1 + 2 * n, "y": y}
            )
        ),
        "y",
        "3",
    ),
    "numbered nodes and no heading": (
        in_turn(lambda k, n, y: f"{1_700_000_000_000 + 60_000 * k + 170 * n} {n + 1} {k} {y}"),
        4,
        "2",
    ),
    "a long table": (
        ["time,what,value", *in_turn(lambda k, n, y: f"{at(k)},{('oil temp', 'air temp')[n]},{y}")],
        "value",
        "air temp",
    ),
    "one after the other": (
        ["time,place,y", *in_blocks(lambda k, n, y: f"{at(k)},{('north', 'south')[n]},{y}")],
        "y",
        "south",
    ),
    "Home Assistant": (
        [
            "entity_id,state,last_changed",
            *(
                f"binary_sensor.door,{('on', 'off')[k % 2]},{at(7 * k):%FT%T}.000Z"
                for k in range(20)
            ),
            *in_blocks(lambda k, n, y: f"sensor.{('attic', 'cellar')[n]},{y},{at(k):%FT%T}.000Z"),
        ],
        None,
        "sensor.cellar",
    ),
    "InfluxDB's CSV": (
        INFLUX_HEADING
        + in_blocks(lambda k, n, y: f",,{n},{at(k):%FT%T}Z,{y},{('temp', 'hum')[n]},air"),
        None,
        "hum",
    ),
    "InfluxDB's lines": (
        in_turn(
            lambda k, n, y: (
                f'air,room=r\\ {n} y={y},n={k % 5}i,s="a, b" {(1_700_000_000 + 60 * k) * 10**9}'
            )
        ),
        "y",
        "r 1",
    ),
    "NMEA with times": (
        in_turn(lambda k, n, y: sentence(f"{('GPGGA', 'GPRMC')[n]},{at(k):%H%M%S}.00,A,{y},N")),
        4,
        "GPRMC",
    ),
    "numbers, one after the other": (
        ["time,unit,y", *in_blocks(lambda k, n, y: f"{at(k)},{n + 7},{y}")],
        "y",
        "8",
    ),
    "topics with spaces": (
        in_turn(lambda k, n, y: f'home/Room {n} {{"time": "{at(k)}", "y": {y}}}'),
        "y",
        "home/Room 1",
    ),
    "hardware addresses": (
        in_turn(lambda k, n, y: f"{at(k)},a{n}:c1:38:0b:5e:11,{y}"),
        3,
        "a1:c1:38:0b:5e:11",
    ),
}


@pytest.mark.parametrize("name", TABLES)
def test_the_first_series_is_read_and_the_hint_finds_the_second(tmp_path, name):
    lines, field, second = TABLES[name]
    first = recorded(tmp_path, lines, field)
    assert_array_equal(first.samples, gaps(A))
    assert first.dt == 60
    hinted = shlex.split(re.search("--series takes (.*?)( or |;)", "\n".join(first.notices))[1])[0]
    for series in (hinted, second):
        assert_array_equal(recorded(tmp_path, lines, field, series=series).samples, gaps(B))
    for series, values in ((None, A), (second, B)):
        samples, _ = live(lines, None, at_once=len(lines), field=field, series=series)
        assert_array_equal(samples, gaps(values))


def test_a_series_that_is_not_there_is_refused_with_those_that_are(tmp_path):
    lines = TABLES["a long table"][0]
    with pytest.raises(InputError, match="no series soil; give --series 'oil temp' or 'air temp'"):
        recorded(tmp_path, lines, series="soil")
    assert "give --series 'oil temp'" in live(lines, series="soil")[1].trouble


def test_a_series_may_begin_long_after_the_first_rows(tmp_path):
    early = [f"{at(k)},north,{k % 9}.5" for k in range(20_000)]
    lines = ["time,sensor,y", *early, *(f"{at(k)},south,{B[k]}" for k in KEPT)]
    assert_array_equal(recorded(tmp_path, lines, series="south").samples, gaps(B))


def test_a_state_that_changes_names_no_series(tmp_path):
    states = np.random.default_rng(0).choice(["N", "NE", "E"], len(K))
    lines = ["time,wind,gate,y", *(f"{at(k)},{states[k]},{k % 2},{A[k]}" for k in KEPT)]
    assert_array_equal(recorded(tmp_path, lines, "y").samples, gaps(A))


@pytest.mark.parametrize("ids", [K, (K * 7919) % 10007, [f"m{k * 7919:x}" for k in K]])
def test_an_id_that_never_comes_back_names_no_series(tmp_path, ids):
    lines = [
        json.dumps({"id": id_, "y": y}) for id_, y in zip(np.array(ids).tolist(), A, strict=True)
    ]
    assert (
        live(lines, field="y")[0] == recorded(tmp_path, lines, "y").samples.tolist() == A.tolist()
    )


def test_a_live_fleet_is_told_apart_before_any_device_has_come_twice():
    lines = [json.dumps({"device": f"d{n}", "y": A[k] + n}) for k in range(5) for n in range(60)]
    assert live(lines, field="y")[0] == A[:5].tolist()


def test_a_sentence_with_a_bad_checksum_is_a_lost_sample(tmp_path):
    lines = [
        line
        for k in K
        for line in (
            sentence(f"WIMWV,{k}.0,R,{A[k]},N,A"),
            sentence(f"SDDBT,31.2,f,{B[k]},M,5.2,F"),
        )
    ]
    lines[40] = lines[40].replace(",R,", ",T,")
    for samples in (recorded(tmp_path, lines, 4).samples, live(lines, field=4)[0]):
        assert_array_equal(samples, np.where(K == 20, nan, A))


def test_a_name_never_picks_another_column(tmp_path):
    rows = (f"{at(k)},{k % 7}.5,{'NAN' if k < 4200 else A[k % 200]},{k % 3}.0" for k in range(4400))
    lines, high = ["time,low,high,wind", *rows], np.r_[[nan] * 4200, A]
    assert_array_equal(recorded(tmp_path, lines, "high").samples, high)
    assert_array_equal(live(lines, None, at_once=1000, field="high")[0], high)


def test_row_names_have_no_name_in_the_heading(tmp_path):
    lines = ['"date","Light","CO2"', *(f'"{k + 1}",{at(k)},{300 + k},{A[k]}' for k in K)]
    recording = recorded(tmp_path, lines, "CO2")
    assert (recording.samples.tolist(), recording.dt) == (A.tolist(), 60)
    assert live(lines, None, field="CO2")[0] == A.tolist()


def test_a_list_beside_a_counter_that_rises_by_one_is_channels(tmp_path):
    axes = np.random.default_rng(0).normal(size=(len(K), 3)).round(3)
    lines = [json.dumps({"n": k, "acc": axes[k].tolist()}) for k in KEPT]
    first = recorded(tmp_path, lines, "acc", counter="n")
    assert_array_equal(first.samples, gaps(axes[:, 0]))
    assert "acc.2 or acc.3" in first.notices[0]
    assert_array_equal(live(lines, field="acc.3", counter="n")[0], gaps(axes[:, 2]))
    block = recorded(tmp_path, lines, "acc", counter="n", lists="samples")
    assert_array_equal(block.samples, np.where(LOST[:, None], nan, axes).ravel())


@pytest.mark.parametrize(
    ("flags", "hint"),
    [({"field": "z"}, "column"), ({"by": "z"}, "by"), ({"timestamp": "z"}, "timestamp")],
)
def test_a_column_that_is_not_there_is_refused_with_choices_that_work(tmp_path, flags, hint):
    lines = ["when,place,Oil temp (C),y", *in_turn(lambda k, n, y: f"{at(k)},p{n},{y},{y}")]
    with pytest.raises(InputError, match=f"no column called z; give --{hint}") as refusal:
        recorded(tmp_path, lines, **flags)
    choice = str(refusal.value).partition(f"--{hint} ")[2].split()[0]
    assert_array_equal(recorded(tmp_path, lines, **{hint: choice}).samples, gaps(A))


def test_a_hint_offers_the_fields_of_other_lines_and_not_their_tags(tmp_path):
    lines = in_turn(lambda k, n, y: f"m{n},tag{n}=a y{n}={y} {1_700_000_000 + 60 * k}")
    with pytest.raises(InputError, match=r"give --column y0 or y1$"):
        recorded(tmp_path, lines, "z")
    assert_array_equal(recorded(tmp_path, lines, "y1").samples, gaps(B))


def test_a_table_keeps_every_row_with_its_own_time_and_cells(tmp_path):
    times = [0, 62, 124, 130, 186, 372, 310, 434]
    rows = (f"{1_700_000_000 + t},{d},{t}.5,{-t},note {t}" for t in times for d in ("a", "b"))
    (path := tmp_path / "log.csv").write_text("\n".join(["ts,device,x,y,note", *rows]))
    table = read_table(path)
    assert [table.cells.names[index] for index in table.channels] == ["x", "y"]
    assert [series.name for series in table.series] == ["a", "b"]
    times.sort()
    for series in table.series:
        assert series.places.tolist() == [0, 1, 2, 3, 4, 6, 7, 8]
        assert series.channels.tolist() == [[t + 0.5, -t] for t in times]
        assert (series.marks - 1_700_000_000).tolist() == times
        assert table.cells.texts[4][series.rows].tolist() == [b"note %d" % t for t in times]


def test_columns_and_series_have_limits(tmp_path):
    with pytest.raises(InputError, match="over 1024 columns"):
        recorded(tmp_path, [",".join(["1.5"] * 1025)] * 3)
    with pytest.raises(InputError, match="over 1,000 series; give another --by"):
        recorded(tmp_path, ["device,y", *(f"d{k % 1001},{k}.5" for k in range(3000))])
    assert (
        len(recorded(tmp_path, ["device,y", *(f"d{k % 1000},{k}.5" for k in range(3000))]).samples)
        == 3
    )
