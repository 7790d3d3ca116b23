"""What comes out of a live `fill`, and when. No model is fitted, so its fills are lines."""

import json
import logging
import time
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from chaoslink.stream.protocol.accounting import Cause
from tests import needs
from tests.live_fill import START, LiveFilling


def reading(n, step=60, **more):
    return {"ts": START + step * n, "temp": 20 + n / 4, "hum": 90 - 2 * n} | more


def readings(*numbers, **more):
    return [reading(n, **more) for own in numbers for n in np.atleast_1d(own).tolist()]


def numbers(rows, step=60):
    return [round((row["unix_time"] - START) / step) for row in rows]


def guesses(rows):
    return [row for row in rows if row["filled"]]


def test_a_reading_goes_out_at_once_with_its_own_time():
    live = LiveFilling()
    live.send(*readings(range(5)))
    assert live.send(reading(5, note="ok")) == [
        reading(5, note="ok")
        | {"unix_time": START + 300, "temp_sigma": 0, "hum_sigma": 0, "filled": 0}
    ]


def test_a_first_reading_waits_a_second_at_most_and_has_its_own_time_too():
    live = LiveFilling()
    (row,) = live.send(reading(0)) + live.wait(1.1)
    assert (row["unix_time"], row["temp"], "ts_sigma" in row) == (START, 20, False)


def test_fills_go_out_just_before_the_reading_that_ends_their_gap():
    live = LiveFilling()
    live.send(*readings(range(10), room="attic"))
    rows = live.send(reading(13, room="attic"))
    assert numbers(rows) == [10, 11, 12, 13]
    for n, row in enumerate(rows[:3], 10):
        assert {key: row[key] for key in reading(n)} == pytest.approx(reading(n))
        assert row["filled"] == 2
        assert row["temp_sigma"] > 0


@pytest.mark.parametrize("lookahead", [1, 5])
def test_lookahead_holds_a_gap_for_so_many_more_readings(lookahead):
    live = LiveFilling(lookahead=lookahead)
    assert numbers(live.send(*readings(range(10)))) == list(range(10))
    assert live.send(*readings(range(12, 12 + lookahead))) == []
    assert numbers(live.send(reading(12 + lookahead))) == list(range(10, 13 + lookahead))


def test_a_device_that_falls_silent_lets_its_held_rows_go_and_is_logged(caplog):
    caplog.set_level(logging.INFO)
    live = LiveFilling(lookahead=20)
    live.send(*readings(range(10), 12), topic="attic", pause=1)
    assert live.wait(2) == []
    assert numbers(live.wait(4)) == [10, 11, 12]
    live.send(reading(13), topic="attic")
    new, silent, back = caplog.messages
    assert new == "attic is new, and has the channels temp, hum; gaps are found from ts"
    assert (silent, back) == ("attic has been silent for 6 s", "attic is back")


def test_a_late_reading_comes_after_its_guess_with_the_same_time():
    live = LiveFilling()
    live.send(*readings(range(10), range(13, 30)))
    late = live.send(*readings(11, 10))
    assert [(row["ts"], row["filled"]) for row in late] == [(START + 660, 0), (START + 600, 0)]
    assert not guesses(live.send(*readings(range(30, 35))))
    store = {row["unix_time"]: row for row in live.rows()}
    assert (len(store), numbers(guesses(store.values()))) == (35, [12])


def test_a_backlog_may_come_as_one_list():
    live = LiveFilling()
    live.send(*readings(range(10), range(14, 30)))
    late = live.send(readings(range(10, 14)))
    assert (numbers(late), guesses(late)) == ([10, 11, 12, 13], [])
    assert numbers(live.send(readings(30, 31, 33))) == [30, 31, 32, 33]


def test_a_list_of_axes_is_channels_from_the_first_reading_on():
    live = LiveFilling()
    live.send(*({"seq": n, "acc": [n, 0.5, 9.8]} for n in range(20) if n != 10))
    assert [(row["acc.1"], row["acc.3"]) for row in live.rows()] == [(n, 9.8) for n in range(20)]


def test_a_late_reading_with_only_a_counter_gets_the_time_of_its_guess():
    live = LiveFilling()
    live.send(*({"seq": n, "x": n**2} for n in (*range(10), *range(12, 20), 10)), pause=0.3)
    guess, late = (row for row in live.rows() if row["seq"] == 10)
    assert (guess["filled"], late["filled"], late["x"]) == (1, 0, 100)
    assert guess["unix_time"] == late["unix_time"]


@pytest.mark.parametrize("pause", [0, 10])
@pytest.mark.parametrize("count", [2, 20, 60])
def test_counted_readings_that_a_broker_sends_again_keep_their_times(count, pause):
    live, messages = LiveFilling(), [{"seq": n, "y": n * 37 % 101} for n in range(160)]
    first = live.send(*messages[:150])
    again = live.send(*messages[150 - count : 150]) + live.wait(pause)
    assert again == first[-count:]
    assert [row["seq"] for row in live.send(*messages[150:])] == list(range(150, 160))


def test_a_late_reading_within_the_lookahead_needs_no_guess():
    live = LiveFilling(lookahead=3)
    live.send(*readings(range(10), 12, 13, 10, 14, 15, 16))
    assert numbers(live.rows()) == list(range(17))
    assert numbers(guesses(live.rows())) == [11]


def test_a_backlog_from_before_the_first_row_never_has_guesses_cover_readings():
    live = LiveFilling()
    sent = [*range(500, 540), *range(100, 140), *range(540, 560), *range(562, 570)]
    live.send(*readings(sent))
    rows = live.finish()
    assert sorted(numbers(rows)) == sorted([*sent, 560, 561])
    assert numbers(guesses(rows)) == [560, 561]


@pytest.mark.parametrize("bad", [0, 9e99, START + 10**8, "soon", None])
def test_one_bad_time_costs_no_reading_and_invents_no_row(bad):
    live = LiveFilling()
    live.send(*readings(range(20)), reading(20) | {"ts": bad}, *readings(range(21, 30), 32, 33))
    rows = live.finish()
    assert numbers(guesses(rows)) == [30, 31]
    assert len(rows) == 34


def test_a_reading_that_ends_an_outage_does_not_wait_for_the_next():
    live = LiveFilling()
    live.send(*readings(range(10)), pause=60)
    assert numbers(live.send(reading(60), pause=51 * 60)) == list(range(10, 61))


def test_a_jump_that_nothing_confirms_is_filled_when_the_next_reading_does():
    live = LiveFilling()
    live.send(*readings(range(10)))
    assert numbers(live.send(reading(60)) + live.wait(1.1)) == [60]
    assert numbers(live.send(reading(61))) == [*range(10, 60), 61]


@pytest.mark.parametrize("clock", ["seq", "millis"])
def test_a_reboot_loses_no_reading_and_later_gaps_are_filled(clock):
    live, counts = LiveFilling(), [*range(300, 340), *range(20), *range(22, 60)]
    step = 1 if clock == "seq" else 500
    live.send(*({clock: step * n, "x": i / 8} for i, n in enumerate(counts)), pause=0.5)
    rows = live.finish()
    assert [row[clock] // step for row in guesses(rows)] == [20, 21]
    assert len(rows) == len(counts) + 2
    assert (np.diff([row["unix_time"] for row in rows]) > 0).all()


def test_a_counter_wraps_in_the_rows_that_are_added():
    live = LiveFilling(counter="n")
    live.send(*({"n": n % 256, "x": n} for n in range(200, 270) if n not in (255, 256)))
    assert [(row["n"], row["x"]) for row in guesses(live.rows())] == [(255, 255), (0, 256)]


@pytest.mark.parametrize(
    "written",
    [
        lambda t: t + 0.25,
        lambda t: 1000 * t + 7,
        lambda t: 10**9 * t + 123_456_000,
        lambda t: datetime.fromtimestamp(t, UTC).isoformat(),
        lambda t: datetime.fromtimestamp(t, UTC).strftime("%Y-%m-%dT%H:%M:%S.500Z"),
        lambda t: datetime.fromtimestamp(t).isoformat(),  # in this machine's zone
    ],
)
def test_a_guess_has_the_very_time_that_its_reading_would_have_had(written):
    whole, lossy = LiveFilling(), LiveFilling()
    messages = [{"time": written(START + 10 * n), "x": n} for n in range(12)]
    whole.send(*messages)
    lossy.send(*messages[:7], *messages[9:])
    times = [[(row["time"], row["unix_time"]) for row in own.rows()] for own in (whole, lossy)]
    assert times[0] == times[1]
    assert times[0][7][1] == pytest.approx(START + 70, abs=0.6)


def test_dates_come_out_in_iso_8601():
    live = LiveFilling(mqtt=False)
    lines = [f"01/13/2026,10:{n:02}:00,{n}" for n in range(30) if n != 20]
    live.take("", ["day,time,x", *lines])
    (guess,) = guesses(live.finish())
    assert (guess["day"], guess["time"], guess["x"]) == ("2026-01-13", "10:20:00", 20)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("kind", ["any time", "whole seconds", "polled"])
def test_a_device_that_reports_on_change_has_no_gaps(kind, seed):
    random = np.random.default_rng(seed)
    pauses = {
        "any time": random.exponential(200, 150).round(3),
        "whole seconds": random.integers(5, 900, 150),
        "polled": 60 * random.geometric(0.4, 150),
    }[kind]
    levels = 20 + 0.5 * random.choice([-1, 1], 150).cumsum()
    live = LiveFilling()
    pairs = zip(pauses.cumsum().tolist(), levels.tolist(), strict=True)
    live.send(*({"ts": START + t, "temp": level} for t, level in pairs))
    assert [row["temp"] for row in live.finish()] == levels.tolist()


@pytest.mark.parametrize("jitter", [0, 0.01, 0.08])
def test_a_slow_coarse_sensor_with_loss_and_jitter_is_not_taken_for_one(jitter):
    random = np.random.default_rng(1)
    times = START + 60 * (np.arange(600) + jitter * random.standard_normal(600))
    levels = np.round(20 + np.sin(np.arange(600) / 20), 1)
    lost = np.append(np.zeros(20, bool), random.random(580) < 0.3)
    lost[-1] = False
    live = LiveFilling()
    live.send(*({"ts": round(t, 2), "x": x} for t, x in np.c_[times, levels][~lost].tolist()))
    assert numbers(guesses(live.finish())) == np.flatnonzero(lost).tolist()


def test_steady_arrivals_are_the_clock_of_a_topic_that_has_no_other():
    live = LiveFilling()
    live.send(*(f"{n**2}" for n in range(10)), pause=30)
    *added, last = live.send("144", pause=90)
    assert [row["1"] for row in added] == [102, 123]
    assert [last["unix_time"] - row["unix_time"] for row in added] == [60, 30]
    live.fleet.resume(None)  # a broker may have kept the messages of that time
    assert not guesses(live.send("169", pause=300))


@pytest.mark.parametrize("flags", [{"mqtt": False}, {"timestamp": "none"}])
def test_arrivals_show_no_gap_on_a_wire_or_if_told_so(flags):
    live = LiveFilling(**flags)
    live.send(*(f"{n**2}" for n in range(10)), pause=30)
    assert not guesses(live.send("144", pause=90))


def test_rows_with_no_value_wait_for_the_reading_that_ends_them():
    live = LiveFilling(mqtt=False)
    live.take("", ["a,b", *(f"{n % 3},{n % 5}" for n in range(20))])
    assert live.send("nan,nan", ",", topic="") == []
    assert [(row["a"], row["b"]) for row in live.send("4,1", topic="")] == [(2, 3), (3, 2), (4, 1)]


@pytest.mark.parametrize("mark", [None, "unavailable", -9999])
def test_an_empty_cell_is_filled_at_once_or_from_both_sides_with_lookahead(mark):
    now, later = LiveFilling(), LiveFilling(lookahead=1)
    for live in (now, later):
        live.send(*readings(range(30)), reading(30) | {"hum": mark}, reading(31))
    assert [(row["hum"], row["temp_sigma"]) for row in guesses(now.rows())] == [(32, 0)]
    assert [(row["hum"], row["filled"]) for row in guesses(later.rows())] == [(30, 1)]


@pytest.mark.parametrize("limit", ["3", "3min"])
def test_max_gap_leaves_a_longer_gap(limit):
    live = LiveFilling(max_gap=limit)
    live.send(*readings(range(10), range(13, 20), range(24, 30)))
    assert numbers(guesses(live.rows())) == [10, 11, 12]
    assert live.fleet.counts.left == 4


def test_a_gap_of_days_adds_no_rows():
    live = LiveFilling()
    live.send(*readings(range(10), range(9000, 9010), 9012))
    assert numbers(guesses(live.rows())) == [9010, 9011]


def test_a_block_of_samples_is_a_row_each():
    live = LiveFilling(lists="samples")
    blocks = ({"ts": START + n, "x": list(range(4 * n, 4 * n + 4))} for n in range(30) if n != 20)
    live.send(*blocks)
    rows = live.rows()
    assert [row["x"] for row in rows] == list(range(120))
    assert [row["ts"] - START for row in guesses(rows)] == [20] * 4
    assert [row["unix_time"] - START for row in rows[40:]] == [n / 4 for n in range(40, 120)]


def test_series_in_one_stream_keep_their_turns_and_are_filled_apart():
    live = LiveFilling(mqtt=False)
    pairs = [(n, room) for n in range(40) for room in "ab" if (n, room) != (30, "b")]
    lines = [f"{START + 60 * n},{room},{n + 100 * (room == 'b')}" for n, room in pairs]
    live.take("", ["time,room,x", *lines])
    rows = live.finish()
    assert [(row["room"], row["x"]) for row in guesses(rows)] == [("b", 130)]
    assert [(row["x"] % 100, row["room"]) for row in rows if not row["filled"]] == pairs


@pytest.mark.parametrize("together", [1, 7])
@pytest.mark.parametrize("lookahead", [0, 3])
def test_no_guess_replaces_a_channel_that_came_in_another_message(lookahead, together):
    live = LiveFilling(lookahead=lookahead)
    whole = readings(range(25), range(27, 40))
    halves = [
        json.dumps({"ts": own["ts"], key: own[key]}) for own in whole for key in ("temp", "hum")
    ]
    for start in range(0, len(halves), together):
        live.take("a", halves[start : start + together])
    store = {}
    for row in live.finish():  # as InfluxDB merges the fields of one time
        store.setdefault(row["unix_time"], {}).update(
            {k: x for k, x in row.items() if x is not None}
        )
    assert sorted(numbers(store.values())) == list(range(40))
    for own in whole:
        assert store[own["ts"]].items() >= (own | {"temp_sigma": 0, "hum_sigma": 0}).items()


def test_a_copy_with_only_a_counter_has_the_time_of_the_first():
    live = LiveFilling()
    live.send(*({"seq": n, "x": n**2} for n in (*range(20), 19, 15, 20, 21)), pause=0.3)
    assert len({(row["seq"], row["unix_time"]) for row in live.finish()}) == 22


@needs.posix
def test_the_hour_that_comes_twice_as_summer_time_ends_gets_two_times(monkeypatch):
    zone, first = ZoneInfo("Europe/Berlin"), 1_792_879_200  # that night's midnight
    times = range(first, first + 6 * 3600, 900)
    local = (datetime.fromtimestamp(t, zone).replace(tzinfo=None).isoformat() for t in times)
    live = LiveFilling()
    try:
        with monkeypatch.context() as patched:
            patched.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
            time.tzset()
            live.send(*({"Time": text, "x": n**2} for n, text in enumerate(local)))
            assert [row["unix_time"] for row in live.finish()] == list(times)
    finally:
        time.tzset()


@pytest.mark.parametrize("unset", [1, 30])
def test_a_clock_that_is_not_set_gives_way_to_the_arrivals_until_it_is(unset):
    live = LiveFilling()
    live.send(*(reading(n) | {"ts": 5 + 60 * n} for n in range(unset)), pause=60)
    live.wait(2)
    live.send(*readings(range(40, 70), 72), *(reading(n) | {"ts": 60 * n} for n in range(3)))
    times = [row["unix_time"] for row in live.finish()]
    assert times[unset:-3] == [START + 60 * n for n in range(40, 73)]
    assert min(times[:unset] + times[-3:]) > START + 1e6


@pytest.mark.parametrize("pause", [0.01, 5])
def test_lists_of_gateways_or_relays_do_not_split_a_row_or_take_over_its_clock(pause):
    live = LiveFilling()
    for n in (*range(20), 22):
        gateways = [
            {"rssi": -80 - k, "timestamp": 3_001_234_567 + 10**6 * n} for k in range(1 + n % 2)
        ]
        stamp = datetime.fromtimestamp(START + 60 * n, UTC).isoformat()
        live.send({"received_at": stamp, "temp": n**2, "power": [7, n], "rx": gateways}, pause=0)
        live.wait(pause)
    rows = live.finish()
    assert (numbers(rows), numbers(guesses(rows[-3:]))[:2]) == (list(range(23)), [20, 21])
    assert [(row["temp"], row["power.2"], row["rx.1.rssi"]) for row in rows[:20]] == [
        (n**2, n, -80) for n in range(20)
    ]


def test_a_second_time_in_some_messages_does_not_become_the_clock():
    live = LiveFilling()
    for n in range(20):
        more = {"energy": {"minute_ts": START + 60 * (n // 4), "total": n}} if n % 2 else {"w": n}
        live.send({"params": {"ts": START + 15 * n, **more}})
        live.wait(2)
    assert numbers(live.finish(), step=15) == list(range(20))


def test_a_device_that_lacks_the_named_clock_is_read_by_its_own(caplog):
    live = LiveFilling(timestamp="ts")
    live.send(*({"time": START + 60 * n, "x": n**2} for n in (*range(9), 10)))
    assert numbers(live.rows()) == list(range(11))
    assert "it has no clock called ts" in caplog.text


@pytest.mark.parametrize(
    ("seconds", "added"),
    [((0, 20, 55, 65, 125, 135, 435), []), ((0, 120, *range(180, 900, 60)), [60])],
)
def test_a_slow_sensors_first_gaps_wait_for_proof_of_a_grid_but_no_reading_does(seconds, added):
    live = LiveFilling()
    for n, own in enumerate(seconds):
        rows = live.send({"ts": START + own, "x": n}) + live.wait(1.2)
        assert rows[-1]["x"] == n
    assert [row["ts"] - START for row in guesses(live.finish())] == added


def test_a_key_that_comes_later_is_not_lost():
    live = LiveFilling()
    live.send(*readings(range(20)))
    assert live.send(reading(20, battery=87))[0]["battery"] == 87
    assert numbers(live.send(reading(23))) == [21, 22, 23]


def test_a_device_may_change_its_format():
    live = LiveFilling()
    live.send(*readings(range(20)), *(f"{n},{n**2}" for n in range(30)))
    assert [row["2"] for row in live.finish()[20:]] == [n**2 for n in range(30)]


JUNK = [
    "", "online", "{", '{"ts":', "[]", "null", "\0\x1b[2J\ufffd", '{"a": {"b": [[[1]]]}}', "1e999",
    '{"ts": 1e308, "temp": -1e308}', "9" * 70_000, '{"temp": "=1+1", "ts": "2026-13-45"}', "1,2;3",
    json.dumps({f"k{n}": n for n in range(2000)}), "# name: x\n# name: y", "# name: z", "[1, [2]]",
]  # fmt: skip


def test_junk_on_other_topics_changes_no_row():
    quiet, noisy = LiveFilling(), LiveFilling()
    for n in (n for n in range(3 * len(JUNK)) if n % 7 != 6):
        quiet.send(reading(n))
        noisy.send(reading(n))
        for topic in ("all junk", f"junk {n % len(JUNK)}"):
            noisy.send(JUNK[n % len(JUNK)], topic=topic, pause=0)
    noisy.finish()
    assert noisy.rows("a") == quiet.finish()


@pytest.mark.parametrize("junk", JUNK, ids=range(len(JUNK)))
def test_junk_among_readings_costs_none_of_them(junk):
    live = LiveFilling()
    live.send(*readings(range(20)), junk, *readings(range(20, 30), 32))
    good = [row for row in live.finish() if row["hum"] is not None and row["ts"] is not None]
    assert [n for n in numbers(good) if 0 <= n < 40] == list(range(33))


def test_lines_that_are_no_readings_are_counted():
    live = LiveFilling(mqtt=False)
    live.take("", ["booting v2", "ready", "n,x", *(f"{n},{n % 7}" for n in range(20))])
    live.send("WiFi lost", "20,6", topic="")
    assert len(live.finish()) == 21
    assert live.fleet.account.dropped[Cause.BAD_LINE] == 3


def test_a_flood_of_names_replaces_no_device_that_is_reporting(monkeypatch):
    monkeypatch.setattr("repeater.live.fleet.MOST_SERIES", 5)
    live = LiveFilling()
    for n in (n for n in range(40) if n != 30):
        live.send(reading(n))
        live.send(reading(n), topic=f"once {n}")
    rows = live.finish()
    assert (len(live.fleet.topics), len(live.fleet.members)) == (5, 5)
    assert numbers(live.rows("a")) == list(range(40))
    assert len(rows) == 40 + 39


def test_a_device_that_finds_no_room_is_counted_until_another_falls_silent(monkeypatch):
    monkeypatch.setattr("repeater.live.fleet.MOST_SERIES", 2)
    live = LiveFilling()
    for topic in "abc":
        live.send(*readings(range(5)), topic=topic)
    assert (live.rows("c"), live.fleet.account.dropped[Cause.NO_SERIES]) == ([], 5)
    live.wait(10)
    assert numbers(live.send(*readings(range(5, 10)), topic="c")) == list(range(5, 10))


def test_the_output_of_a_fill_keeps_its_marks_in_another():
    first, second = LiveFilling(), LiveFilling()
    first.send(*readings(range(10), range(12, 20)))
    second.send(*first.rows())
    assert second.rows() == first.rows()
