import json
from math import nan

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chaoslink.errors import InputError
from chaoslink.readings.sources.feeds import Lines
from chaoslink.readings.sources.settings import SensorSettings
from chaoslink.readings.views.sensor import Sensor
from tests.chaoslink.readings.readers import live

DT = 0.01


def sensor(decimal=None, **settings):
    return Sensor(SensorSettings.parse({"sensor": "-", **settings}), DT, DT, decimal)


def stream(texts, arrivals=None, **settings):
    core, samples = sensor(**settings), []
    for text, now in zip(texts, arrivals or [0.0] * len(texts), strict=True):
        for missing, more in core.take(text, now):
            samples += [nan] * missing + more
    return samples


def same(found, expected):
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize(
    ("form", "settings"),
    [
        ("{y}", {}), (" {y}\r", {}), ("{y},", {}), ("{y} V", {}), ("x={y}", {}), ('"{y}"', {}),
        ("Voltage: {y} V", {}), ("7,{y},9", {"field": 2}), ("7\t{y}", {"field": "2"}),
        ("a:7, b:{y}", {"field": "b"}), ("t = 7 ms  x: {y}", {"field": "x"}),
        ('{{"x": {y}}}', {}), ('{{"unit": "V", "ok": true, "x": {y}}}', {}),
        ('{{"rssi": -60, "value": {y}}}', {}), ('{{"a": 1, "x": "{y}"}}', {"field": "x"}),
        ('{{"adc": {{"a0": {y}, "a1": 3}}}}', {"field": "adc.a0"}),
        ('{{"adc": {{"A0": {y}, "A1": 3}}}}', {"field": "a0"}),
        ("[{y}]", {}), ("[7, {y}]", {"field": 2}), ('[{{"n": "x", "v": {y}}}]', {"field": "v"}),
        ("[12:00:01.5] {y}", {}),
    ],
)  # fmt: skip
def test_a_reading_is_found_in_each_form(form, settings):
    values = [1.5, -20, 3e-05, 0]
    same(stream([form.format(y=y) for y in values], **settings), values)


def test_decimal_commas_are_read_when_named_and_never_guessed(caplog):
    same(stream(["1,5", "-0,25"], decimal="comma"), [1.5, -0.25])
    assert stream(["1,5"]) == []
    assert "--field 1 or 2, or --decimal comma" in caplog.text


def test_a_heading_names_the_columns_and_a_banner_is_skipped():
    lines = ["Booting v1.2", "ready after 20", "# note", "ms,x,z", "0,1,2", "10,3,4"]
    same(stream(lines, field="z"), [2, 4])
    same(stream([*lines[:3], "5"]), [5])


@pytest.mark.parametrize("empty", ["", "nan", "ovf", "null", "1.2.3", "1e99", '{"x": null}'])
def test_an_empty_or_garbled_reading_is_a_lost_sample(empty):
    same(stream(["1", empty, "3"]), [1, nan, 3])


def test_a_list_is_a_block_of_samples():
    same(stream(['{"x": [1, 2]}', "[3, null, 5]"]), [1, 2, 3, nan, 5])


@pytest.mark.parametrize(
    ("counts", "places"),
    [
        ([5, 6, 9, 10], [0, 1, 4, 5]),
        ([254, 255, 0, 2], [0, 1, 2, 4]),
        ([65534, 1, 2], [0, 3, 4]),
        ([998, 999, 0], [0, 1, 2]),
        ([1, 2, 5000, 5001], [0, 1, 4999, 5000]),  # an outage
        ([1, 2, 100, 200, 300, 301], [0, 1, 99, 199, 299, 300]),  # lone readings between outages
        ([1, 2, 2, 3, 5, 4, 6], [0, 1, None, 2, 4, None, 5]),  # twice; late, and so set aside
        ([11, 12, 913, 14, 15], [0, 1, 2, 3, 4]),  # garbled
        ([700, 701, 0, 1, 3], [0, 1, 2, 3, 5]),  # the sensor restarted
        ([1, 2, 10**12, 10**12 + 1], [0, 1, 2, 3]),
    ],
)
def test_a_counter_puts_each_reading_in_its_place(counts, places):
    expected = np.full(places[-1] + 1, nan)
    for value, place in enumerate(places):
        if place is not None:
            expected[place] = value
    same(stream([f"{n},{value}" for value, n in enumerate(counts)], counter=1), expected)


@pytest.mark.parametrize("counts", [(0, 2, 6), (0, 1, 3)])
def test_a_counter_may_count_samples_or_messages(counts):
    messages = [json.dumps({"n": n, "x": [1, 2]}) for n in counts]
    same(stream(messages, counter="n"), [1, 2, 1, 2, nan, nan, 1, 2])


@pytest.mark.parametrize(
    "written",
    [
        lambda t: t, lambda t: round(1e3 * t), lambda t: round(1e6 * t), lambda t: 1.7e9 + t,
        lambda t: round(1.7e12 + 1e3 * t), lambda t: f"2024-01-02T03:04:{t:09.6f}Z",
    ],
)  # fmt: skip
def test_timestamps_show_gaps_through_jitter_and_drift(written):
    random = np.random.default_rng(1)
    k = np.arange(3000)
    kept = (random.random(len(k)) > 0.2) & ((k < 1000) | (k >= 1100)) | (k == 0) | (k == k[-1])
    times = 1 + DT * (1.002 * k + random.uniform(-0.15, 0.15, len(k)))
    messages = [json.dumps({"t": written(times[i].item()), "x": int(i)}) for i in k[kept]]
    same(stream(messages, timestamp="t"), np.where(kept, k, nan))


def test_timestamps_coarser_than_the_samples_make_no_gaps():
    lines = [f"{1_700_000_000 + k // 100},{k}" for k in range(1000)]
    same(stream(lines, timestamp=1), np.arange(1000))


def test_arrival_times_make_gaps_only_when_asked():
    k = np.r_[0:100, 150:200]
    lines, even, clumped = list(map(str, k)), (DT * k).tolist(), (DT * (k // 2 * 2 + 2)).tolist()
    same(stream(lines, even), k)
    same(stream(lines, even, arrival_gaps=True), np.r_[0:100, [nan] * 50, 150:200])
    assert np.isnan(stream(lines, clumped, arrival_gaps=True)).sum() in (49, 50, 51)


def test_doubled_line_ends_get_their_remedy(caplog):
    stream(["1", ""] * 20)
    assert "stty" in caplog.text


@given(
    st.lists(st.text('{}[]":,;.-+e \t019nxt\x1b', max_size=14) | st.floats().map("{},1".format)),
    st.sampled_from([{}, {"field": "x"}, {"counter": "1"}, {"timestamp": "1"}]),
)
def test_no_text_breaks_the_sensor(texts, settings):
    core = sensor(**settings)
    for text in texts:
        for missing, samples in core.take(text, 0.0):
            assert 0 <= missing <= 100_000
            assert not np.isinf(samples).any()


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("size", [1, 2, 3, 100])
def test_lines_do_not_depend_on_how_bytes_arrive(end, size):
    if end == "\r\r\n" and size < 100:
        end = "\r\n"  # until its \n comes, it is two line ends
    data, lines = end.join(["1.5", "", "20 µV", "3"]).encode(), Lines()
    pieces = [data[i : i + size] for i in range(0, len(data), size)]
    assert [line for piece in [*pieces, b""] for line in lines.add(piece)] == [
        "1.5", "", "20 µV", "3",
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"sensor": "/dev/ttyUSB0"}, "serial:///dev/ttyUSB0"),
        ({"field": "x"}, "add --sensor"),
        ({"sensor": "-", "counter": "n", "arrival_gaps": True}, "only one of"),
    ],
)
def test_settings_that_cannot_work_get_a_remedy(values, message):
    with pytest.raises(InputError, match=message):
        SensorSettings.parse(values)


def test_a_relays_rows_keep_their_places_error_bars_and_sources():
    lines = ["seq,t,value,sigma,source", "7,0.07,1.5,,measured", "9,0.09,-2.5,0.25,predicted"]
    core = sensor()
    first, second = [segment for line in lines for segment in core.take(line, 0.0)]
    assert (first, second) == ((0, [1.5]), (1, [-2.5]))
    assert (first.source, second.source) == ("measured", "predicted")
    same(first.sigma + second.sigma, [nan, 0.25])


def test_a_counter_that_restarts_soon_is_not_taken_for_repeats():
    lines = [f"{n},{value}" for value, n in enumerate([0, 1, 2, 3, 4, 0, 1, 2])]
    same(stream(lines, counter=1), range(8))


@pytest.mark.parametrize(
    ("after", "away", "missing"),
    [
        ([130, 131], 50, 9),  # it ran on
        ([0, 1], 50, 50),  # it restarted
        ([0, 1], 8, 7),  # it wrapped
        ([1, 132, 133], 50, 11),  # the first line was cut
    ],
)
def test_after_a_reconnection_the_counter_or_else_the_wall_clock_gives_the_gap(
    after, away, missing
):
    core = sensor(counter=1)
    assert [s for n in (118, 119, 120) for s in core.take(f"{n},1", 0.0)] == [(0, [1])] * 3
    core.reconnected(away)
    assert [s for n in after for s in core.take(f"{n},2", 0.0)] == [(missing, [2]), (0, [2])]


def test_a_lone_reading_after_a_gap_survives_a_reconnection_and_the_end():
    core = sensor(counter=1)
    assert [s for n in (1, 2, 100) for s in core.take(f"{n},1", 0.0)] == [(0, [1])] * 2
    core.reconnected(10)
    later = [s for n in (0, 1, 60) for s in core.take(f"{n},2", 0.0)] + core.finish()
    assert later == [(97, [1]), (10, [2]), (0, [2]), (58, [2])]
    assert (core.readings, core.lost, core.skipped) == (6, 165, 0)


def test_a_held_reading_goes_out_when_the_port_is_unplugged():
    core = sensor(counter=1)
    assert [s for n in (1, 2, 9000) for s in core.take(f"{n},1", 0.0)] == [(0, [1])] * 2
    assert core.disconnected() == [(8997, [1])]
    assert core.finish() == []


GAPS = st.lists(st.sampled_from([0, 0, 0, 5, 32, 33, 70, 6000]), max_size=8)


@given(st.lists(st.tuples(st.booleans(), GAPS), min_size=1, max_size=4))
def test_every_counted_reading_comes_back_across_gaps_and_reconnections(connections):
    """The counter runs on while the port is away, or starts again."""
    core, segments, count, expected = sensor(counter=1, field=2), [], 500, []

    def send(missing):
        expected.append((missing, [len(expected) + 0.5]))
        segments.extend(core.take(f"{count},{len(expected) - 0.5}", 0.0))

    for _ in range(2):
        count += 1
        send(0)
    for restarts, gaps in connections:
        for gap in gaps:
            count += gap + 1
            send(gap)
        core.reconnected(400)
        count = 0 if restarts and count > 1 else count + 401
        send(400)
    segments += core.finish()
    assert [samples for _, samples in segments] == [samples for _, samples in expected]
    assert core.skipped == 0


def test_no_reading_is_dropped_when_a_short_counter_wraps_in_long_gaps():
    counts = [248, 249, 250, 40, 90, 200, 30, 31]
    samples, _ = live([f"{n},{k}" for k, n in enumerate(counts)], counter=1)
    same([y for y in samples if not np.isnan(y)], range(len(counts)))


@pytest.mark.parametrize(
    ("lines", "settings"),
    [
        (["n,v", "0,1.5", "1,2.5"], {"counter": "n"}),
        (["n,v", "0,1.5", "1,2.5"], {"counter": 1, "field": 2}),
        (["n,v", "0,1.5", "n,v", "1,2.5"], {"counter": 1}),
        (["volts", "1.5", "2.5"], {}),
        (["seq,t,value,sigma,source", "0,0,1.5,,measured", "1,0.01,2.5,,measured"], {}),
        (["seq,t,value,sigma,source", "0,0,1.5,,measured", "1,0.01,2.5,,measured"], {"field": 3}),
    ],
)
def test_a_heading_is_not_reported_as_a_bad_line(caplog, lines, settings):
    samples, core = live(lines, **settings)
    assert (samples, core.skipped) == ([1.5, 2.5], 0)
    assert "skipped" not in caplog.text
