"""One known signal in every form of reading, through a file and through a live sensor."""

from datetime import datetime, timedelta
from math import nan

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from tests.chaoslink.readings.readers import live, recorded

DT = 0.05
Y = np.round(1.5 * np.sin(0.4 * np.arange(60) + 1), 3).tolist()
Z = np.round(20 + np.cos(0.13 * np.arange(60)), 2).tolist()
START = datetime(2026, 3, 4, 23, 59, 59)

# The lines of one reading, and the field that finds y in them.
FORMS = {
    "bare": ("{y}", None),
    "with its unit": ("{y} V", None),
    "an unscaled unit": ("{y} cm", None),
    "labelled": ("volt: {y}", None),
    "a long label": ("Sensor value = {y} V", None),
    "a word before it": ("temp {y}", None),
    "quoted": ('"{y}"', None),
    "ended by a semicolon": ("{y};", None),
    "printed bytes": ("b'{y}\\r\\n'", None),
    "in colour": ("\x1b[0;32mvolt: {y}\x1b[0m", None),
    "between control codes": ("\x02{y}\x03", None),
    "columns": ("{z},{y},7", 2),
    "tabs": ("{z}\t{y}", 2),
    "spaces": ("  {z}   {y}  ", 2),
    "a tuple": ("({y}, {z})", 1),
    "a list": ("[{z}, {y}]", 2),
    "an array": ("[{z} {y}]", 2),
    "angle brackets": ("<{z},{y}>", 2),
    "braces": ("{{{z},{y}}}", 2),
    "a comment's frame": ("/*{z},{y}*/", 2),
    "a plotter's frame": ("${z} {y};", 2),
    "a sentence with a checksum": ("$PXDR,{z},{y}*5C", 3),
    "marks at both ends": ("#{z},{y}#", 2),
    "a start mark": ("@{y},{z}", 1),
    "an end mark": ("{z},{y}!", 2),
    "NumPy's scalars": ("(np.float64({y}), np.float64({z}))", 1),
    "Python's logging": ("INFO:root:volt={y}", "volt"),
    "a count and a colon": ("{k}: {y}", 2),
    "one label for all": ("ADC:{z},{y},7;", 2),
    "labels": ("a:{z}, volt:{y}", "volt"),
    "labels and units": ("Humidity: {z} %  Level: {y} V", "level"),
    "numbered labels": ("Probe 1={z} Probe 2={y}", 2),
    "long labels": ("Air temp: {z} Oil temp: {y}", "oil temp"),
    "words for labels": ("X {z} Y {y}", "Y"),
    "a line for each label": ("left:{y}\nright:{z}", None),
    "the second label": ("left:{z}\nright:{y}", "right"),
    "a line for each long label": ("Air temp: {z}\nOil temp: {y}", "oil"),
    "a line for each unit": ("{y} V\n{z} %", None),
    "a block of lines": ("Level = {y} V\nPressure = {z} hPa\n-----\n", None),
    "a line for each word": ("left,{z}\nright,{y}", "right"),
    "a line for each topic": ("lab/left {y}\nlab/right {z}", None),
    "a line for each record": ("GYR,{z},1\nACC,{y},2", "ACC"),
    "Teleplot": (">volt:{ms}:{y}§V\n>hum:{ms}:{z}", "volt"),
    "a terminal's stamps": ("{at:%H:%M:%S.%f} -> {y}", None),
    "a log": ("I ({ms}) adc: volt: {y}", "volt"),
    "JSON": ('{{"unit": "V", "x": {y}}}', None),
    "nested JSON": ('{{"adc": {{"a0": {z}, "a1": {y}}}}}', "adc.a1"),
    "a list in JSON": ('{{"adc": [{z}, {y}]}}', "adc.2"),
    "a Python dict": ("{{'ok': True, 'hum': None, 'x': {y}}}", "x"),
    "indented JSON": ('{{\n  "hum": {z},\n  "x": {y}\n}}', "x"),
    "JSON after its topic": ('lab/left {{"x": {y}}}\nlab/right {{"x": {z}}}', "x"),
    "JSON for each sensor": ('{{"sensor": "a", "v": {z}}}\n{{"sensor": "b", "v": {y}}}', "b"),
    "JSON for each key": ('{{"left": {y}}}\n{{"right": {z}}}', None),
}
# The same, with the field that holds the time or the count.
CLOCKED = {
    "seconds": ("{t:.2f},{y}", 2, {"timestamp": 1}),
    "a counter": ("{k};{z};{y}", 3, {"counter": 1}),
    "a dashed stamp": ("{at:%Y-%m-%d-%H:%M:%S.%f};{y}", 2, {"timestamp": 1}),
    "a date and a time": ("{at:%d.%m.%Y %H:%M:%S.%f} {y}", 3, {"timestamp": 1}),
    "labelled time": ("ms={ms} volt={y}", "volt", {"timestamp": "ms"}),
    "JSON with a time": (
        '{{"x": {y}, "Time": "{at:%Y-%m-%dT%H:%M:%S.%f}"}}',
        "x",
        {"timestamp": "Time"},
    ),
    "JSON after a stamp": ('{at:%Y-%m-%d %H:%M:%S.%f} {{"x": {y}}}', "x", {"timestamp": "stamp"}),
    "a row for each sensor": ("{t:.2f},a,{z}\n{t:.2f},b,{y}", "b", {"timestamp": 1}),
}
BANNERS = [
    [],
    ["board start", "", "chip: 3, pins:0xaa", "flash:QIO, divider:2", "load:0x1000,len:2468"],
    ["\ufffd\x12\ufffd|\ufffd", "ets Jun  8 2016 00:22:57", "", "rst:0x1 (POWERON_RESET)",
     *(f"load:0x{0x3FFF0018 + 4 * n:x},len:{4 + 1040 * n}" for n in range(4)), "entry 0x400806ac"],
    ["Connecting", "Retry: 1", "Retry: 2", "Retry: 3", "192.168.1.20", "3 sensors found"],
]  # fmt: skip
MESSAGES = [
    "RSSI: -61", "WiFi reconnected", "# a note", "Battery at 87 percent", "2 clients connected",
    '{"uptime": 512}', "heap=20144 tasks=7", "==========", "\ufffd\ufffd\x05",
]  # fmt: skip
NO_VALUES = ["nan", "NaN", "unavailable", "UNKNOWN", "None", "null", "ovf", "-inf", "n/a"]


def lines_of(form, k, y):
    at = START + timedelta(seconds=DT * k)
    return form.format(k=k, t=DT * k, ms=1000 + 50 * k, at=at, y=y, z=Z[k]).split("\n")


def both(folder, lines, field, expected, **clock):
    assert_array_equal(live(lines, DT, field=field, **clock)[0], expected, "live")
    assert_array_equal(recorded(folder, lines, field).samples, expected, "as a file")


@pytest.mark.parametrize("name", FORMS)
@pytest.mark.parametrize("count", [5, 60])
def test_a_form_reads_the_same_live_and_as_a_file(tmp_path, name, count):
    form, field = FORMS[name]
    both(tmp_path, [x for k in range(count) for x in lines_of(form, k, Y[k])], field, Y[:count])


@st.composite
def streams(draw):
    """Lines with any mix of faults, the flags for them, and the samples that they hold."""
    name = draw(st.sampled_from([*FORMS, *CLOCKED]))
    form, field, clock = CLOCKED.get(name) or (*FORMS[name], {})
    count = draw(st.integers(20, 60))
    places = st.integers(1, count - 2)
    marks = draw(st.dictionaries(st.integers(0, count - 1), st.sampled_from(NO_VALUES), max_size=3))
    garbles = st.sampled_from(["0.4x3", "1.\ufffd5", "0..7", "-0.5-1"])
    marks |= draw(st.dictionaries(st.integers(4, count - 2), garbles, max_size=2))
    messages = draw(st.dictionaries(places, st.sampled_from(MESSAGES), max_size=3))
    dropped = draw(st.sets(places, max_size=3)) if clock else ()
    lines = list(draw(st.sampled_from(BANNERS)))
    for k in range(count):
        lines += [messages[k]] if k in messages else []
        lines += [] if k in dropped else lines_of(form, k, marks.get(k, Y[k]))
    ending = draw(st.sampled_from(["", "\r"]))
    expected = [nan if k in marks or k in dropped else Y[k] for k in range(count)]
    return [line + ending for line in lines], field, clock, expected


@pytest.mark.slow
@settings(max_examples=150)
@given(streams())
def test_any_mix_of_faults_gives_the_signal_back_exactly(tmp_path_factory, stream):
    lines, field, clock, expected = stream
    both(tmp_path_factory.getbasetemp(), lines, field, expected, **clock)
