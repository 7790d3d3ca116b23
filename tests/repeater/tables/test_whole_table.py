"""Every row and column comes back as it came, and a row is added for each missing one."""

import csv
import io
import json
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest

LOST = {7, 20, 21, 22, 47, 48, 49}
COUNT = 60
START = datetime(2024, 12, 31, 16, 0)


def level(k):
    return f"{20 + 3 * np.sin(k / 5):.2f}"


def column(rows, name):
    return [row[name] for row in rows]


def at(k, step=600):
    return START + timedelta(seconds=k * step)


def test_cells_come_back_as_they_were_written(filled):
    notes = ["plain", 'a "word", quoted', "x=1", "a: b", "ﬁn *", "", "21 °C", "-5"]
    given = [
        [
            str(at(k)),
            "007",
            "" if k == 3 else f"{level(k)}00",
            f"0.{10**20 + k * k}",
            str(2**62 + (k * 7) % 5),
            notes[k % len(notes)],
        ]
        for k in range(COUNT)
    ]
    names, text = ["time", "tag", "x", "y", "serial", "note"], io.StringIO()
    csv.writer(text).writerows([names, *(row for k, row in enumerate(given) if k not in LOST)])
    for lines in (text.getvalue().splitlines(), [*text.getvalue().splitlines(), "end of log"]):
        rows = filled(lines, "--field", "x,y", "--by", "none")
        assert list(rows[0]) == [*names, "x_sigma", "y_sigma", "filled"]
        for k, (row, own) in enumerate(zip(rows, given, strict=True)):
            cells = list(row.values())
            if k in LOST:
                assert cells[:2] + cells[4:] == [own[0], "", "", "", "1.5e-09", "1.5e-09", "2"]
                assert len(row["x"].partition(".")[2]) <= 4
            elif k != 3:
                assert cells == [*own, "0", "0", "0"]
        assert float(rows[3]["x"]) == pytest.approx((float(level(2)) + float(level(4))) / 2)


def zoned(k):
    zone = timezone(timedelta(hours=1 + (k > 30)))
    return at(k).replace(tzinfo=timezone(timedelta(0))).astimezone(zone).isoformat()


CLOCKS = {
    "ISO 8601": ("time", lambda k: at(k).isoformat()),
    "milliseconds": ("time", lambda k: at(k, 0.25).isoformat(" ", "milliseconds") + "Z"),
    "a zone that changes": ("time", zoned),
    "days": ("date", lambda k: at(k, 86400).date().isoformat()),
    "a date beside a time": ("date,time", lambda k: f"{at(k):%Y-%m-%d,%H:%M}"),
    "times of day": ("time", lambda k: f"{at(k):%H:%M:%S}"),
    "months": ("year,month", lambda k: f"{2020 + k // 12},{k % 12 + 1}"),
    "ends of months": (
        "date",
        lambda k: str(np.datetime64("2020-02") + k - np.timedelta64(1, "D")),
    ),
    "five columns": ("year,month,day,hour,minute", lambda k: f"{at(k):%Y,%m,%d,%H,%M}"),
    "the day of the year": ("year,doy,hour", lambda k: f"{at(k, 3600):%Y,%j,%H}"),
    "a date and an hour": ("date,hour", lambda k: f"{at(k, 3600):%Y-%m-%d,%H}"),
    "digits": ("when", lambda k: f"{at(k):%Y%m%d%H%M}"),
    "nanoseconds": ("time", lambda k: str(1_700_000_000_123_456_789 + k * 10**7)),
    "seconds": ("t (s)", lambda k: f"{k / 8 - 2:g}"),
    "a counter that wraps": ("seq", lambda k: str((235 + k) % 256)),
    "a time that wraps": ("micros", lambda k: str((2**32 - 21_500 + 1000 * k) % 2**32)),
    "a counter beside a time": ("time,seq", lambda k: f"{at(k)},{(235 + k) % 256}"),
}


@pytest.mark.parametrize(("heading", "clock"), CLOCKS.values(), ids=CLOCKS)
def test_an_added_row_has_the_time_that_the_lost_one_had(filled, heading, clock):
    rows = filled(
        [f"{heading},x", *(f"{clock(k)},{level(k)}" for k in range(COUNT) if k not in LOST)]
    )
    times = [",".join(row[name] for name in heading.split(",")) for row in rows]
    assert times == list(map(clock, range(COUNT)))
    assert column(rows, "filled") == [str(int(k in LOST)) for k in range(COUNT)]


@pytest.mark.parametrize("form", ["%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d %b %Y %H:%M:%S"])
def test_dates_and_decimal_commas_come_out_plain(filled, form):
    times = [at(k + 130, 1200) for k in range(COUNT)]  # the 2nd of January, and the 3rd
    lines = (f"{times[k]:{form}};{level(k).replace('.', ',')}" for k in range(COUNT) if k != 9)
    rows = filled(["time;x", *lines])
    assert column(rows, "time") == [time.isoformat() for time in times]
    assert column(rows, "x")[:9] == list(map(level, range(9)))


def test_a_date_that_reads_both_ways_is_mentioned(filled):
    rows = filled(["time,x", *(f"01/02/2024 10:{k:02},{level(k)}" for k in range(9))])
    assert rows[0]["time"] == "2024-02-01T10:00"
    assert "01/02/2024 is taken as day, month, year" in filled.log


def test_a_counter_that_did_not_skip_stays_empty_in_added_rows(filled):
    kept = [k for k in range(COUNT) if k not in LOST]
    rows = filled(["time,record,x", *(f"{at(k)},{n},{level(k)}" for n, k in enumerate(kept))])
    assert column(rows, "record") == ["" if k in LOST else str(kept.index(k)) for k in range(COUNT)]


ORDERS = {
    "newest first": lambda ks: ks[::-1],
    "shuffled": lambda ks: np.random.default_rng(0).permutation(ks).tolist(),
    "two logs in the wrong order": lambda ks: ks[30:] + ks[:30],
    "a late row": lambda ks: ks[:5] + ks[6:15] + ks[5:6] + ks[15:],
}


@pytest.mark.parametrize("order", ORDERS.values(), ids=ORDERS)
def test_rows_come_out_in_order_of_time(filled, order):
    kept = [k for k in range(COUNT) if k not in LOST]
    expected = filled(["time,x", *(f"{at(k)},{level(k)}" for k in kept)])
    assert filled(["time,x", *(f"{at(k)},{level(k)}" for k in order(kept))]) == expected


def test_rows_with_no_place_of_their_own_are_kept(filled):
    lines = [f"{at(k)},{level(k)},{'' if k == 12 else level(2 * k)}" for k in range(COUNT)]
    odd = [lines[12], f"{at(30.4)},1.5,2.5", ",3.5,4.5"]
    rows = filled(["time,x,y", *lines[:16], odd[0], *lines[16:31], odd[1], *lines[31:], "", odd[2]])
    assert rows[12] == rows[13] and rows[13]["filled"] == "1"
    assert list(rows[32].values())[:3] == odd[1].split(",")
    assert len(rows) == COUNT + 3 and rows[-1]["x"] == "3.5"
    assert "came twice" in filled.log


@pytest.mark.parametrize("take_turns", [True, False])
def test_each_series_is_filled_on_its_own_and_keeps_its_turn(filled, take_turns):
    devices = {"8944500000000000001": 0, "8944500000000000002": 100}
    pairs = [(k, device) for device in devices for k in range(COUNT)]
    pairs = sorted(pairs) if take_turns else pairs
    lost = {(k + offset // 100, device) for k in LOST for device, offset in devices.items()}
    lines = [f"{at(k)},{d},{k + devices[d]}" for k, d in pairs if (k, d) not in lost]
    rows = filled(["time,device,x", *lines])
    assert [list(row.values())[:3] for row in rows] == [
        [str(at(k)), device, str(k + devices[device])] for k, device in pairs
    ]


def test_one_series_can_be_taken(filled):
    lines = [f"{at(k)},{room},{level(k)}" for k in range(12) for room in ("attic", "hall")]
    rows = filled(["time,room,x", *lines], "--by", "room", "--series", "hall")
    assert column(rows, "room") == ["hall"] * 12


def test_with_no_clock_a_row_of_empty_cells_is_a_lost_row(filled):
    lost = {0, 1, 9, COUNT - 1}
    rows = filled(["a,b", *("," if k in lost else f"{k},{level(k)}" for k in range(COUNT))])
    assert column(rows, "filled") == [str(2 * (k in lost)) for k in range(COUNT)]
    assert rows[9]["a"] == "9"  # it rises evenly, but a clock would have no empty cells


def test_empty_rows_at_uneven_times_are_filled_by_their_times(filled):
    times = np.cumsum(np.random.default_rng(1).integers(10, 90, COUNT))
    rows = filled(["t,x", *(f"{t},{'' if k in LOST else 2 * t}" for k, t in enumerate(times))])
    assert column(rows, "x") == [str(2 * t) for t in times]


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize(("name", "clock"), [("time", at), ("seq", int)])
def test_a_grid_is_found_although_most_rows_are_missing(filled, name, clock, direction):
    kept = np.flatnonzero(np.random.default_rng(1).random(900) < 0.08).tolist()
    lines = [f"{clock(k)},{level(k)}" for k in kept[::direction]]
    rows = filled([f"{name},x", *lines], "--max-gap", "inf")
    assert column(rows, name) == [str(clock(k)) for k in range(kept[0], kept[-1] + 1)]


def test_a_counter_of_other_packets_too_shows_only_the_lost_rows(filled):
    kept = np.flatnonzero(np.random.default_rng(1).random(600) < 0.7).tolist()
    rows = filled(["packet,x", *(f"{3 * k // 2},{level(k)}" for k in kept)])
    assert [k for k, row in enumerate(rows, kept[0]) if row["filled"] == "0"] == kept
    assert "also counts something else" in filled.log


def test_a_few_uneven_times_are_no_grid(filled):
    times = np.cumsum([0, 28, 35, 65, 84, 33, 52, 97])
    assert len(filled(["t,x", *(f"{t},{level(t)}" for t in times)])) == len(times)


@pytest.mark.parametrize("other_gaps", [0, 5])
def test_a_skipped_hour_is_summer_time_unless_such_gaps_are_common(filled, other_gaps):
    times = [datetime(2024, 3, 31) + timedelta(minutes=10 * k) for k in range(140)]
    lost = {2, *range(5, 5 + 3 * other_gaps, 3)}  # hours
    kept = [time for time in times if time.hour not in lost]
    rows = filled(["time,x", *(f"{time},{level(k)}" for k, time in enumerate(kept))])
    assert column(rows, "time") == list(map(str, times if other_gaps else kept))


def test_lines_of_several_labels_make_one_table(filled):
    rows = filled([f"{label}:{k}" for k in range(20) for label in ("left", "right")])
    assert column(rows, "left")[::2] == column(rows, "right")[1::2] == list(map(str, range(20)))


def test_devices_with_different_keys_keep_their_own_channels(filled):
    keys = {"a": "temp", "b": "power"}
    messages = [
        {"ts": 1_700_000_000_000_000_001 + k * 10**9, "device": d, key: k % 7, "on": True}
        for k in range(20)
        for d, key in keys.items()
    ]
    rows = filled(map(json.dumps, messages))
    for row, message in zip(rows, messages, strict=True):
        cells = {
            name: cell for name, cell in row.items() if cell and name in (*message, *keys.values())
        }
        assert cells == {name: json.dumps(value).strip('"') for name, value in message.items()}


def test_a_series_of_words_comes_back_beside_one_of_numbers(filled):
    states = {"heat": list(map(level, range(20))), "door": ["open", "shut"] * 10}
    lines = [f"{name},{x},{at(k)}" for name, own in states.items() for k, x in enumerate(own)]
    rows = filled(["entity_id,state,last_changed", *lines, "window,1.5,"])
    assert [",".join(list(row.values())[:3]) for row in rows] == [*lines, "window,1.5,"]


@pytest.mark.parametrize("marked", [{9}, {0, 1}, range(20)])
def test_a_row_whose_text_begins_like_a_comment_is_kept(filled, marked):
    lines = [f"{'#ff' if k in marked else 'ok'},{k},{level(k)}" for k in range(20)]
    rows = filled(["# a real comment", "note,t,x", *lines])
    assert [f"{row['note']},{row['t']},{row['x']}" for row in rows] == lines


def test_a_row_that_was_commented_out_is_counted(filled):
    filled(["t,x", *(f"{'#' * (k == 9)}{k},{level(k)}" for k in range(20))])
    assert "skipped (1, the first on line 11" in filled.log


@pytest.mark.parametrize(("count", "noted"), [(20, 0), (4100, 4050)])
def test_a_note_keeps_its_line_breaks(filled, count, noted):
    lines = [f"{k},{level(k)}," for k in range(count)]
    lines[noted] += '"first\n\n1,2,3"'
    rows = filled(['t,"heat\n(C)",note', *lines])
    assert column(rows, "heat (C)") == list(map(level, range(count)))
    assert rows[noted]["note"] == "first\n\n1,2,3"


def test_a_number_among_rare_notes_makes_no_channel(filled):
    notes = [{3: "door", 4: "12"}.get(k, "") for k in range(20)]
    rows = filled(["t,x,note", *(f"{k},{level(k)},{note}" for k, note in enumerate(notes))])
    assert column(rows, "note") == notes


def test_what_stands_beside_a_block_of_samples_comes_back(filled):
    messages = [{"battery": k % 3, "x": [k, k + 0.5], "tags": ["a", "b"]} for k in range(20)]
    rows = filled(map(json.dumps, messages), "--lists", "samples")
    assert column(rows, "battery")[::2] == [str(k % 3) for k in range(20)]
    assert json.loads(rows[0]["tags"]) == ["a", "b"]


@pytest.mark.parametrize("clock", [{"n"}, {"n", "ts"}])
def test_a_count_of_messages_shows_the_lost_ones(filled, clock):
    kept = (k for k in range(COUNT) if k not in LOST)
    messages = ({**dict.fromkeys(clock, k), "x": [k, k + 0.5]} for k in kept)
    rows = filled(map(json.dumps, messages), "--lists", "samples")
    assert column(rows, "n") == [str(k // 2) for k in range(2 * COUNT)]
    assert "n_sigma" not in rows[0]


def test_a_blank_line_in_a_lone_column_is_a_lost_reading(filled):
    rows = filled(["x", *("" if k in LOST else level(k) for k in range(COUNT))])
    assert column(rows, "filled") == [str(int(k in LOST)) for k in range(COUNT)]
    assert len(filled(["x", *(f"{level(k)}\n" for k in range(COUNT))])) == COUNT


@pytest.mark.parametrize("has_time", [True, False])
@pytest.mark.parametrize(
    ("name", "cell"), [("step", lambda k: int(k**0.5)), ("count", lambda k: "" if k in LOST else k)]
)
def test_a_channel_that_is_named_like_a_counter_is_filled(filled, has_time, name, cell):
    lines = [f"{at(k)}," * has_time + f"{cell(k)},{level(k)}" for k in range(COUNT)]
    rows = filled(["time," * has_time + f"{name},x", *lines])
    assert len(rows) == COUNT
    assert all(row[name] and row[f"{name}_sigma"] for row in rows)
    assert filled([",".join(rows[0]), *(",".join(row.values()) for row in rows)]) == rows


def test_the_clock_is_found_although_the_only_channel_starts_late(filled):
    rows = filled(
        ["t,x", *(f"{k},{level(k) if k > 4500 else ''}" for k in range(4600) if k != 4550)]
    )
    assert list(rows[4550].values())[::3] == ["4550", "1"]


def test_notes_are_kept_however_rare(filled):
    lines = [f"{k},{level(k)}," for k in range(5000)]
    lines[4900] += "door open"
    assert filled(["t,x,note", *lines])[4900]["note"] == "door open"
    short = [line.removesuffix(",") for line in lines[4880:4920]]
    assert filled(["t,x,note", *short])[20]["note"] == "door open"


@pytest.mark.parametrize("count", [1, 2, 10])
def test_a_short_table_with_an_empty_column_comes_back(filled, count):
    rows = filled(["time,x,y", *(f"{at(k)},{level(k)}," for k in range(count))])
    assert [list(row.values()) for row in rows] == [
        [str(at(k)), level(k), "", "0", "", "0"] for k in range(count)
    ]


@pytest.mark.parametrize(
    ("flags", "longest"),
    [
        ("", 3),
        ("--max-gap 2", 1),
        ("--max-gap 30min", 3),
        ("--max-gap 29min", 1),
        ("--max-gap 0", 0),
        ("--max-gap inf", 40),
    ],
)
def test_a_gap_that_is_too_long_is_left_as_it_was(filled, flags, longest):
    gaps = {1: [5], 3: [10, 11, 12], 40: range(20, 60)}
    lost = {k for gap in gaps.values() for k in gap}
    left = {k for length, gap in gaps.items() if length > longest for k in gap}
    missing = filled(
        ["time,x", *(f"{at(k)},{k % 9}" for k in range(80) if k not in lost)], *flags.split()
    )
    assert column(missing, "time") == [str(at(k)) for k in range(80) if k not in left]
    lines = (f"{at(k)},{-200 if k in lost else k % 9}" for k in range(80))
    empty = filled(["time,x", *lines], "--missing=-200", *flags.split())
    assert {k for k, row in enumerate(empty) if row["x"] == row["x_sigma"] == ""} == left


def test_an_outage_far_longer_than_the_readings_is_left(filled):
    ks = [k + 90_000 * (k > 30) for k in range(COUNT) if k != 9]
    rows = filled(["time,x", *(f"{at(k, 1)},{level(k)}" for k in ks)])
    assert column(rows, "time") == [str(at(k, 1)) for k in sorted([*ks, 9])]
    assert "far longer" in filled.log


def test_the_output_can_be_filled_again(filled):
    lines = ["time,x", *(f"{at(k)},{level(k)}" for k in range(COUNT) if k not in LOST)]
    first = filled(lines, "--max-gap", "1")
    again = filled([",".join(first[0]), *(",".join(row.values()) for row in first)])
    assert again == filled(lines)


def test_names_that_clash_get_a_number(filled):
    rows = filled(["t,x,x,x_sigma,filled", *(f"{k},{level(k)},1,2,no" for k in range(9))])
    added = ["x_sigma_2", "x_2_sigma", "x_sigma_sigma", "filled_2"]
    assert list(rows[0]) == ["t", "x", "x_2", "x_sigma", "filled", *added]


def test_a_spreadsheet_would_run_no_cell(filled):
    notes = ["=1+1", "@SUM(A1)", "+cmd", "-x", "-2.5", "ok"]
    rows = filled(["t,=x,note", *(f"{k},-{level(k)},{note}" for k, note in enumerate(notes))])
    assert list(rows[0]) == ["t", "'=x", "note", "'=x_sigma", "filled"]
    assert column(rows, "note") == [*(f"'{note}" for note in notes[:4]), "-2.5", "ok"]
    assert rows[0]["'=x"] == "-20.00"
