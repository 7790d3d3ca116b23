"""Lines that are easily taken for something else, through a file and through a live sensor."""

import json
from math import nan

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sender.live.readings import ReadingParser, Unreadable

from chaoslink.errors import InputError
from chaoslink.readings.sources.settings import SensorSettings
from tests.chaoslink.readings.readers import live, recorded

Y = np.round(1.5 * np.sin(0.4 * np.arange(12) + 1), 2).tolist()


def rows(form):
    return [
        line
        for k, y in enumerate(Y)
        for line in form.format(k=k, t=k / 10, y=y, z=20 + k * k % 7, c=comma(y)).split("\n")
    ]


def comma(y):
    return str(y).replace(".", ",")


def with_lines(lines, extra, at=4, instead_of=0):
    return [*lines[:at], *extra, *lines[at + instead_of :]]


def blocks(form, numbers=range(4)):
    return [json.dumps(form(n, Y[3 * n : 3 * n + 3])) for n in numbers]


def batch(n, values):
    entries = [
        {
            "name": name,
            "time": 1.77e9 + (3 * n + k) / 10,
            "values": {"x": y if name == "acc" else 9},
        }
        for k, y in enumerate(values)
        for name in ("acc", "gyro")
    ]
    return {"message": n, "payload": entries}


def lost(*places):
    return [nan if k in places else y for k, y in enumerate(Y)]


MESSAGES = [
    "RSSI -61", "-61 dBm", "[INFO] 5 ok", "T=25", "10% done", "12:00:01 sync", "1,2,3", "OK",
    "v1.2.3", "E (123) wifi: lost", "+IPD,0,5", ">", "192.168.1.20",
]  # fmt: skip
REBOOT = ["", "rst:0x1 (POWERON_RESET)", "load:0x1000,len:4", "chip: 3"]
RECORDS = [{"t": k / 10, "x": y} for k, y in enumerate(Y)]
TIME = {"timestamp": 1}
# Lines, field, samples, and the live sensor's flags.
CASES = {
    "messages among bare numbers": (with_lines(rows("{y}"), MESSAGES), None, Y, {}),
    "a status line before each reading": (rows("RSSI: -6{k}\n{y}"), None, Y, {}),
    "a title and a stamped message": (
        with_lines(rows("{y} V"), ["-- 5 --", "2026-03-04 10:15:00 reconnect"]), None, Y, {},
    ),
    "a short heading above remarks": (["a,b", "# by hand", *rows("{t},{z},{y}")], "b", Y, {}),
    "a short heading and end marks": (["a,b,", *rows("{t},{z},{y},")], "b", Y, {}),
    "a reboot": (with_lines(rows("x: {y}"), REBOOT), None, Y, {}),
    "a slow sensor before a fast one": (rows("a:{y}\nb:{z}\nb:{z}\nb:{z}"), None, Y, {}),
    "numbered sensors": (["t,ch,v", *rows("{t},1,{y}\n{t},2,{z}")], "v", Y, {}),
    "numbered messages": (rows('{{"id": {k}, "v": {y}}}'), "v", Y, {}),
    "a phase is no sensor": (
        ["t,phase,x", *rows("{t},rest,{y}")[:6], *rows("{t},walk,{y}")[6:]], "x", Y, {},
    ),
    "a scale's state is no sensor": (rows("ST,GS,{y}")[:6] + rows("US,GS,{y}")[6:], 3, Y, {}),
    "a first line cut short": (["5,7", *rows("{z},{y},7")], 2, Y, {}),
    "a line cut short": (with_lines(rows("{z},{y},7"), ["21,0"], 4, 1), 2, lost(4), {}),
    "two lines as one": (with_lines(rows("{z},{y},7"), ["2,0.7,72,0.2,7"], 4, 1), 2, lost(4), {}),
    "a label cut short": (with_lines(rows("volt:{y}"), ["vot:0.7"], 4, 1), None, lost(4), {}),
    "broken JSON": (
        with_lines(rows('{{"x": {y}, "h": 4}}'), ['{"x": 0.', '2, "h": 4}', '{"h": 4}'], 4, 3),
        "x", lost(4, 5, 6), {},
    ),
    "a word for a whole row": (with_lines(rows("{z},{y}"), ["Unknown"], 4, 1), 2, lost(4), {}),
    "a failure in a row": (
        with_lines(rows("{y},{z}"), ["Sensor error,22"], 4, 1), 1, lost(4), {},
    ),
    "a message under the heading": (["t,x", "OK 200", *rows("{t},{y}")], "x", Y, {}),
    "a modem's answer": (["t,x", *with_lines(rows("{t},{y}"), ["+CSQ: 21,0"])], "x", Y, {}),
    "an error code first": (["ERROR 404", *rows("{y},{z}")], 1, Y, {}),
    "JSON as the last message": ([*rows("{y}"), '{"status": "ok", "rssi": -61}'], None, Y, {}),
    "decimal commas": (rows("{z};{c}"), 2, Y, {}),
    "a column called error": (["t,error", *rows("{t},{y}")], "error", Y, {}),
    "R's row names": (['"a" "b"', *rows('"{k}" {y} {z}')], "a", Y, {}),
    "no name for the last column": (["a,b", *rows("{y},{z},7.5")], "a", Y, {}),
    "an unnamed date and time": (["a;b", *rows("2026-03-04;10:15:{k:02};{y};{z}")], "a", Y, {}),
    "a slower channel": (["t,fast,slow", *rows("{t},{z},{y}\n{t}5,{z},")], "slow", Y, TIME),
    "an event at a sample's time": (
        ["t,x,gate", *with_lines(rows("{t},{y},"), ["0.3,,1"])], "x", Y, TIME,
    ),
    "lost at the end, beside events": (
        ["t,x,gate", *with_lines(rows("{t},{y},")[:11], ["0.33,,1"]), "1.1,,"], "x", lost(11), TIME,
    ),
    "counted blocks": (
        blocks(lambda n, x: {"n": n, "x": x}, (0, 1, 3)), "x", lost(6, 7, 8), {"counter": "n"},
    ),
    "timed blocks": (
        blocks(lambda n, x: {"t": 0.3 * n, "x": x}, (0, 1, 3)), "x", lost(6, 7, 8), TIME,
    ),
    "bare blocks": (blocks(lambda _, x: x), None, Y, {}),
    "two sensors in a batch": (
        blocks(batch, (0, 1, 3)), "acc.x", lost(6, 7, 8), {"timestamp": "acc.time"},
    ),
    "one array": ([json.dumps(RECORDS)], "x", Y, {}),
    "one indented array": (json.dumps(RECORDS, indent=2).split("\n"), "x", Y, {}),
    "one object": (json.dumps({"fs": 10, "x": Y}, indent=1).split("\n"), None, Y, {}),
    "pairs": ([json.dumps([list(record.values()) for record in RECORDS])], 2, Y, {}),
    "a relay's rows": (
        ["seq,t,value,sigma,source", *with_lines(rows("{k},{t},{y},,measured"), [], 4, 1)],
        None, lost(4), {},
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", CASES)
def test_both_readers_find_the_signal(tmp_path, name):
    lines, field, samples, flags = CASES[name]
    assert_array_equal(live(lines, 0.1, field=field, **flags)[0], samples)
    assert_array_equal(recorded(tmp_path, lines, field).samples, samples)


@pytest.mark.parametrize(
    "stamp",
    [
        "2026-03-04_10-15-{k:02}", "20260304T1015{k:02}", "202603041015{k:02}",
        "2026/03/04-10:15:{k:02}", "04/Mar/2026:10:15:{k:02} +0100", "Wed Mar  4 10:15:{k:02} 2026",
        "Mar  4 10:15:{k:02}", "2026-03-04 10:15:{k:02} CET", "2026-03-04-10-15-{k:02}",
        "2026-03-04 - 10:15:{k:02}", "2026_03_04_10_15_{k:02}", "10:15:{k:02} 04/03/2026",
    ],
)  # fmt: skip
def test_a_stamp_shows_a_gap_however_it_is_spelled(tmp_path, stamp):
    lines = with_lines(rows(stamp + ";{y}"), [], 4, 1)
    assert_array_equal(live(lines, 1, timestamp=1)[0], lost(4))
    recording = recorded(tmp_path, lines)
    assert_array_equal(recording.samples, lost(4))
    assert recording.dt == 1


def test_a_comma_in_one_message_makes_no_points_mark_thousands(tmp_path):
    values = [1.262, 1.478, 1.461, 1.213, 0.773, 0.212, 1.383, 1.918]
    lines = with_lines([f"{y} 20" for y in values], ["+CSQ: 21,0"], 6)
    assert live(lines, field=1)[0] == recorded(tmp_path, lines, 1).samples.tolist() == values


def test_a_column_keeps_its_points_among_decimal_commas(tmp_path):
    values = [1.262, 1.478, 1.461, 1.213, 0.773, 0.212, 1.383, 1.918]
    lines = ["time;x;z", *(f"{k},5;{y};7,{k}" for k, y in enumerate(values))]
    assert recorded(tmp_path, lines, "x").samples.tolist() == values
    assert recorded(tmp_path, lines, "z").samples[1] == 7.1


def test_a_live_sensor_waits_for_the_reading_that_shows_its_decimal_mark():
    lines = ["1,262V;7", "1,478V;7", "nan;7", "none;7", "0,773V;7"]
    assert_array_equal(live(lines, field=1)[0], [1.262, 1.478, nan, nan, 0.773])


@pytest.mark.parametrize("form", ["${y}", "0x{k:02X}", "{y} furlongs"])
def test_a_first_channel_that_cannot_be_read_is_not_passed_over_in_silence(tmp_path, form):
    recording = recorded(tmp_path, ["time (s),a,b", *rows("{t}," + form + ",{z}")])
    assert any("column 2 was passed over" in notice for notice in recording.notices)


def test_prefixes_may_change_from_line_to_line(tmp_path):
    lines, volts = ["520 mV", "1.2 V", "800 mV", "0", "1.1 V"], [0.52, 1.2, 0.8, 0, 1.1]
    assert live(lines)[0] == recorded(tmp_path, lines).samples.tolist() == pytest.approx(volts)


def test_a_prefix_holds_in_a_long_table(tmp_path):
    lines = [f"{k} {round(1000 * y)} mV" for k, y in enumerate(Y * 30)]
    assert recorded(tmp_path, lines, 2).samples == pytest.approx(Y * 30)


def test_a_name_that_fits_two_sensors_is_refused_with_both(tmp_path):
    samples, core = live(blocks(batch), field="x")
    assert samples == [] and "acc.values.x or payload.gyro" in core.trouble
    with pytest.raises(InputError, match=r"acc\.values\.x or payload\.gyro"):
        recorded(tmp_path, blocks(batch), "x")


def test_a_note_may_run_over_several_lines_of_a_file(tmp_path):
    lines = with_lines(rows("{y},"), [f'{Y[4]},"moved it', '2 cm"'], 4, 1)
    assert_array_equal(recorded(tmp_path, ["x,note", *lines]).samples, Y)


def test_a_new_heading_moves_a_live_sensors_field():
    lines = ["x,z", *rows("{y},{z}")[:6], "z,x", *rows("{z},{y}")[6:]]
    assert_array_equal(live(lines, field="x")[0], Y)


def test_a_flood_of_messages_never_becomes_a_live_sensors_signal():
    lines = rows("x: {y}") * 2 + ["Error code: 5"] * 500 + rows("x: {y}")
    samples, core = live(lines)
    assert (samples, core.skipped) == (Y * 3, 500)


def test_one_line_can_still_be_parsed_by_itself():
    parser = ReadingParser(SensorSettings(sensor="-", field="x", counter="n"))
    assert parser.parse('{"n": 7, "x": [1, 2]}') == ([1, 2], 7, False)
    with pytest.raises(Unreadable, match="no field x; choose from n, y"):
        parser.parse("n=7, y=1")
