"""Counters and times with each kind of fault, from a file and live."""

import json
from datetime import datetime, timedelta
from math import nan

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from chaoslink.errors import InputError
from chaoslink.readings.clocks.pace import counter_pace, time_pace
from chaoslink.readings.clocks.wraps import may_begin_summer_time
from chaoslink.readings.sources.settings import SensorSettings
from chaoslink.readings.views.sensor import Sensor
from tests.chaoslink.readings.readers import live, recorded

K = np.arange(600)
Y = np.round(20 + 3 * np.sin(0.14 * K) + 0.001 * K, 4)
LOST = np.isin(K, (100, 101, 102, 398, 399, 400, 401, 402))
KEPT = K[~LOST].tolist()
WITH_GAPS = np.where(LOST, nan, Y)


def table(heading, mark, order=KEPT):
    return [heading, *(f"{mark(k)},{Y[k]}" for k in order)]


def stamp(start, seconds):
    return lambda k: datetime.fromisoformat(start) + timedelta(seconds=seconds * int(k))


def shifted(start, seconds, at, hours):
    return lambda k: stamp(start, seconds)(k) + timedelta(hours=hours * (k >= at))


def but(mark, at, instead):
    return lambda k: instead if k == at else mark(k)


def swapped(*pairs):
    order = list(KEPT)
    for i, j in pairs:
        order[i], order[j] = order[j], order[i]
    return order


def both(folder, lines, samples, dt, line_by_line=True, **flags):
    recording = recorded(folder, lines, **flags)
    assert_array_equal(recording.samples, samples, "as a file")
    assert recording.dt == (dt and pytest.approx(dt, rel=2e-3))
    for at_once in (len(lines), 7, 1)[: 3 if line_by_line else 1]:
        found, sensor = live(lines, None, at_once=at_once, **flags)
        assert_array_equal(found, samples, f"live, {at_once} lines at once")
        assert sensor.dt == (dt and pytest.approx(dt, rel=2e-3))
    return "\n".join(recording.notices)


MINUTES, DAYS = stamp("2024-05-06 08:00", 60), stamp("2023-11-05", 86400)
# The lines, the interval, and what the notices say.
FAULTS = {
    "a step of two": (table("index,y", lambda k: 2 * k % 256), None, "wraps at 256"),
    "a step of five": (table("index,y", lambda k: 5 * k + 35), None, "missing rows"),
    "a modulus of 201": (table("index,y", lambda k: k % 201), None, "wraps at 201"),
    "a count from one": (table("seq,y", lambda k: k % 90 + 1), None, "wraps at 90"),
    "a signed counter": (table("seq,y", lambda k: (k + 30) % 256 - 128), None, "wraps at 256"),
    "a garbled count": (table("index,y", but(lambda k: k % 256, 300, 177)), None, "bad counter"),
    "an unreadable count": (table("index,y", but(int, 300, "3?0")), None, "bad counter"),
    "a count that is there twice": (table("index,y", but(int, 300, 299)), None, "bad counter"),
    "a restart": (table("index,y", lambda k: k % 450), None, "restart"),
    "microseconds that wrap": (
        table("micros,y", lambda k: (2**32 - 2_503_000 + 10_000 * k) % 2**32), 0.01, "wraps",
    ),
    "a timer that restarts": (table("millis,y", lambda k: 20 * (k % 450) + 3), 0.02, "restart"),
    "one time in 1970": (table("time,y", but(MINUTES, 300, "1970-01-01 00:00:00")), 60, "bad time"),
    "one time in 2036": (table("time,y", but(MINUTES, 300, "2036-02-07 06:28:16")), 60, "bad time"),
    "a clock that is set": (
        table("time,y", lambda k: stamp("1970-01-01", 60)(k) if k < 50 else MINUTES(k)), 60, "set",
    ),
    "the end of summer time": (
        table("time,y", shifted("2023-10-28 22:00", 60, 300, -1)), 60, "summer time ends",
    ),
    "the same, hourly": (
        table("time,y", shifted("2023-10-16 15:00", 3600, 300, -1)), 3600, "summer time ends",
    ),
    "the start of summer time": (
        table("time,y", shifted("2024-03-30 21:00", 60, 300, 1)), 60, "summer time begins",
    ),
    "a time of day through midnight": (
        table("time,y", lambda k: stamp("2024-01-01 23:55", 1)(k).time(), swapped((296, 297))),
        1, "",
    ),
    "a spreadsheet's days": (table("time,y", lambda k: f"{45322 + k / 1440:.10f}"), 60, "days"),
    "a date in digits": (table("day,y", lambda k: f"{DAYS(k):%Y%m%d}"), 86400, ""),
    "one late stamp": (table("time,y", but(MINUTES, 300, MINUTES(300) + timedelta(0, 40))), 60, ""),
    "a backlog, newest first": (
        table("time,y", MINUTES, [*KEPT[:150], *KEPT[199:149:-1], *KEPT[200:]]), 60, "",
    ),
    "swapped rows": (table("time,y", lambda k: k / 100, swapped((20, 21), (250, 253))), 0.01, ""),
    "a backlog": (
        table("time,y", MINUTES, [*KEPT[:150], KEPT[220], *KEPT[150:220], *KEPT[221:]]), 60, "",
    ),
    "rows that are sent again": (table("time,y", MINUTES, KEPT[:200] + KEPT[150:]), 60, "twice"),
    "counted rows, sent again": (table("seq,y", int, KEPT[:200] + KEPT[195:]), None, "twice"),
    "twenty of them": (table("seq,y", int, KEPT[:200] + KEPT[180:]), None, "twice"),
    "a hundred of them": (table("seq,y", int, KEPT[:300] + KEPT[200:]), None, "twice"),
    "a backlog of counted rows": (
        table("seq,y", int, [*KEPT[:150], *KEPT[160:200], *KEPT[150:160], *KEPT[200:]]), None, "",
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_of_the_clock_loses_no_row_and_invents_no_gap(tmp_path, name):
    lines, dt, notice = FAULTS[name]
    assert notice in both(tmp_path, lines, WITH_GAPS, dt)


@pytest.mark.parametrize("copies", [2, 3])
def test_a_message_that_is_sent_several_times_counts_once(tmp_path, copies):
    start = datetime(2024, 2, 3, 10)
    lines = [
        json.dumps(
            {"time": f"{start + timedelta(seconds=48 * k + 0.31 * n)}", "y": Y[k], "rssi": n}
        )
        for k in KEPT
        for n in range(copies)
    ]
    both(tmp_path, lines, WITH_GAPS, 48, field="y")


@pytest.mark.parametrize(("size", "apart"), [(9, 12e-6), (3, 0), (2, 1e-4), (25, 0), (70, 1e-5)])
def test_rows_that_are_stamped_in_bursts_are_evenly_spaced(tmp_path, size, apart):
    lost = K // size == 7
    lines = table(
        "time_s,y",
        lambda k: f"{5000 + 0.01 * size * (k // size) + apart * (k % size):.6f}",
        K[~lost],
    )
    assert "bursts" in both(tmp_path, lines, np.where(lost, nan, Y), 0.01)


def test_the_rows_of_one_packet_may_share_its_number(tmp_path):
    lost = K // 3 == 50
    both(tmp_path, table("packet,y", lambda k: k // 3, K[~lost]), np.where(lost, nan, Y), None)


@pytest.mark.parametrize("heading", ["#YY  MM DD hh mm y", "year month day hour minute y", ""])
@pytest.mark.parametrize("order", [1, -1])
def test_a_date_in_several_columns_in_either_order(tmp_path, heading, order):
    at = stamp("2023-12-30 22:00", 600)
    lines = [heading, *(f"{at(k):%Y %m %d %H %M} {Y[k]}" for k in KEPT[::order])]
    both(tmp_path, lines, WITH_GAPS, 600, line_by_line=order > 0, field=6)


@pytest.mark.parametrize("row_name", ["", '"{}" '])
def test_one_name_stands_over_a_date_and_its_time_between_spaces(tmp_path, row_name):
    lines = [
        "time x y",
        *(f"{row_name.format(n + 1)}{MINUTES(k)} 7.5 {Y[k]}" for n, k in enumerate(KEPT)),
    ]
    both(tmp_path, lines, WITH_GAPS, 60, field="y")


def test_a_counter_with_gaps_leads_times_that_come_in_bursts(tmp_path):
    lines = table("time_s,seq,y", lambda k: f"{0.24 * (k // 12 + 1):.2f},{k % 256}")
    recording = recorded(tmp_path, lines)
    assert_array_equal(recording.samples, WITH_GAPS)
    assert recording.dt == pytest.approx(0.02, rel=0.03)


def test_a_date_and_an_hour_with_points_and_a_number_for_no_value(tmp_path):
    at = stamp("2004-03-10 18:00", 3600)
    rows = (
        f"{at(k):%d/%m/%Y;%H.%M.%S};{str(-200 if LOST[k] else Y[k]).replace('.', ',')}" for k in K
    )
    both(tmp_path, ["Date;Time;CO", *rows], WITH_GAPS, 3600, missing=-200)


@pytest.mark.parametrize("flags", [{}, {"counter": "seq", "timestamp": "time"}])
def test_a_time_shows_the_gap_at_a_counters_restart(tmp_path, flags):
    lines = table("time,seq,y", lambda k: f"{MINUTES(k)},{k if k < 400 else k - 403}")
    both(tmp_path, lines, WITH_GAPS, 60, **flags)


def test_a_counter_shows_the_gap_at_a_timers_restart(tmp_path):
    lines = table("millis,seq,y", lambda k: f"{20 * (k if k < 400 else k - 403)},{k}")
    both(tmp_path, lines, WITH_GAPS, 0.02)


def test_a_time_shows_whole_turns_of_a_short_counter(tmp_path):
    lost = (K >= 200) & (K < 200 + 2 * 64 + 3)
    lines = table("time,seq,y", lambda k: f"{MINUTES(k)},{k % 64}", K[~lost])
    both(tmp_path, lines, np.where(lost, nan, Y), 60, counter="seq")


@pytest.mark.parametrize("length", [25, 7, 100])
def test_a_steady_sensor_whose_counter_starts_again_sends_no_copies(tmp_path, length):
    lines = [f"{k % length},21.5" for k in range(250)]
    both(tmp_path, lines, [21.5] * 250, None, counter=1)


def test_a_counter_of_other_packets_too_shows_no_loss_unless_it_is_named(tmp_path):
    lines = table("Packet number,y", lambda k: 3 * k // 2, K)
    assert "--counter takes" in both(tmp_path, lines, Y, None, line_by_line=False)
    assert len(recorded(tmp_path, lines, counter="Packet number").samples) == 3 * 599 // 2 + 1


def test_stamps_that_jitter_leave_the_values_as_they_are(tmp_path):
    jitter = np.random.default_rng(0).uniform(-9, 9, len(K))
    lines = table("ts,y", lambda k: 1_700_000_000 + round(60 * k + jitter[k]))
    assert_array_equal((recording := recorded(tmp_path, lines)).samples, WITH_GAPS)
    assert recording.dt == 60
    assert_array_equal(live(lines, 60, timestamp="ts")[0], WITH_GAPS)


def test_a_late_reading_goes_out_by_itself_with_its_number():
    sensor = Sensor(SensorSettings(sensor="-", counter="1"), 1, 1)
    segments = [part for k in (0, 1, 2, 4, 3, 5) for part in sensor.take(f"{k},{k}.5", 0.0)]
    assert segments[3:] == [(1, [4.5]), (0, [5.5])]
    assert sensor.take_late() == [(3, (0, [3.5]))]
    assert (sensor.readings, sensor.lost, sensor.account.dropped_readings) == (6, 0, 0)


@pytest.mark.parametrize(
    "times", [[62 * k for k in range(100)], [0, 60, 120, 180, 240, 250, 300, 360, 420]]
)
def test_a_numbered_stream_warns_when_it_leaves_the_sensors_times(caplog, times):
    lines = [json.dumps({"ts": 1_700_000_000 + t, "v": k}) for k, t in enumerate(times)]
    assert live(lines, 60, timestamp="ts")[0] == list(range(len(times)))
    assert "drift from the sensor's own times" in caplog.text


def test_the_interval_may_have_a_unit_and_gaps_are_still_found(tmp_path):
    for dt, seconds in (("10ms", 0.01), ("60s", 60), ("2 min", 120), ("0.5", 0.5)):
        recording = recorded(tmp_path, table("index,y", int), dt=dt)
        assert_array_equal(recording.samples, WITH_GAPS)
        assert recording.dt == seconds


def test_rows_in_no_order_are_refused_with_a_flag_that_reads_them(tmp_path):
    order = np.random.default_rng(0).permutation(len(K))
    lines = table("time,y", lambda k: MINUTES(k * k % 9973), order)
    with pytest.raises(InputError, match=r"not in order of time.*--timestamp none"):
        recorded(tmp_path, lines)
    assert_array_equal(recorded(tmp_path, lines, timestamp="none").samples, Y[order])


def test_none_turns_a_clock_off(tmp_path):
    for lines, flag in ((table("time,y", MINUTES), "timestamp"), (table("seq,y", int), "counter")):
        assert_array_equal(recorded(tmp_path, lines, "y", **{flag: "none"}).samples, Y[~LOST])


@pytest.mark.parametrize("loss", [0, 0.3, 0.7])
def test_the_pace_is_the_step_that_spans_no_gap(loss):
    random = np.random.default_rng(1)
    k = np.flatnonzero(random.random(3000) >= loss)
    steps = np.diff(2.5 * (k + random.uniform(-0.1, 0.1, len(k))))
    assert time_pace(steps, steps > 0, None).step == pytest.approx(2.5, rel=0.01)
    assert counter_pace(np.diff(3.0 * k), may_be_rounded=True).step == 3


def test_summer_time_begins_only_on_a_sunday_night():
    def seconds(text):
        return (datetime.fromisoformat(text) - datetime(1970, 1, 1)).total_seconds()

    assert may_begin_summer_time(seconds("2024-03-31 01:59"), seconds("2024-03-31 03:00"))
    assert not may_begin_summer_time(seconds("2024-03-30 01:59"), seconds("2024-03-30 03:00"))
    assert not may_begin_summer_time(seconds("2024-03-31 13:59"), seconds("2024-03-31 15:00"))
