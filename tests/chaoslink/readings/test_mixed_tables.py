"""One known signal as a table, with every choice of how to write it drawn independently."""

from datetime import datetime, timedelta
from math import nan
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from chaoslink.errors import InputError
from chaoslink.readings.sources.feeds import Lines
from repeater import read_recording
from tests.chaoslink.readings.readers import live

DT = 0.25
SIGNAL = np.round(1.5 * np.sin(0.4 * np.arange(50) + 1), 3).tolist()
START = datetime(2026, 3, 4, 23, 59, 55)

NUMBERS = {
    "plain": str,
    "padded": "{:.4f}".format,
    "signed": "{:+}".format,
    "exponent": "{:.4E}".format,
    "brackets": lambda y: f"({-y})" if y < 0 else str(y),
    "trailing minus": lambda y: f"{-y}-" if y < 0 else str(y),
    "typeset minus": lambda y: str(y).replace("-", "\u2212"),
    "quoted": '"{}"'.format,
    "volts": "{}V".format,
    "millivolts": lambda y: f"{round(1000 * y)}mV",
}
CLOCKS = {
    "time (s)": lambda k: f"{DT * k:.2f}",
    "millis": lambda k: str(5000 + 250 * k),
    "timestamp": lambda k: f"{START + timedelta(seconds=DT * k):%Y-%m-%dT%H:%M:%S.%f}",
    "date": lambda k: f"{START + timedelta(seconds=DT * k):%Y-%m-%d-%H:%M:%S.%f}",
}
FRAMES = ["{}", "{}", "{};", "<{}>", "/*{}*/", "${}"]
NO_VALUES = ["nan", "unavailable", "Unknown", "NONE", "#N/A", "-inf", "0.4x3"]
MESSAGES = ["RSSI: -61", "WiFi reconnected", "# a note", "Battery at 87 percent", "+CSQ: 21,0"]
TITLES = [[], ["Bench log"], ["logger v1.2", "", "chip: 3, pins:0xaa"]]


class Table(NamedTuple):
    data: bytes
    field: str | int
    timestamp: int | None
    samples: list[float]


@st.composite
def tables(draw):
    def one_of(choices):
        return draw(st.sampled_from(list(choices)))

    count, separator = draw(st.integers(20, 50)), one_of([",", ", ", ";", "\t", " ", "|"])
    decimal = "." if "," in separator else one_of(".,")
    number, frame, clock = NUMBERS[one_of(NUMBERS)], one_of(FRAMES), one_of([None, *CLOCKS])
    names = [*([clock] if clock else []), *draw(st.permutations(["volt", "hum", "level"]))]
    names = names[: draw(st.integers(max(names.index("volt") + 1, 2), len(names)))]
    inner = st.integers(3, count - 2)
    marks = draw(st.dictionaries(inner, st.sampled_from(NO_VALUES), max_size=3))
    messages = draw(st.dictionaries(inner, st.sampled_from(MESSAGES), max_size=2))
    dropped = draw(st.sets(inner, max_size=3)) if clock else set()
    has_heading = draw(st.booleans())
    lines = [*one_of(TITLES), *([separator.join(names)] if has_heading else [])]
    for k in range(count):
        cells = {"volt": number(SIGNAL[k]), "hum": str(40 + k * k % 7), "level": f"{k % 3}.5"}
        cells = {name: cell.replace(".", decimal) for name, cell in cells.items()}
        if clock:
            cells[clock] = CLOCKS[clock](k).replace(".", decimal if clock == "time (s)" else ".")
        cells["volt"] = marks.get(k, cells["volt"])
        lines += [messages[k]] if k in messages else []
        lines += [] if k in dropped else [frame.format(separator.join(map(cells.get, names)))]
    ending = one_of(["\n", "\r\n", "\r"])
    text = ending.join(lines) + one_of([ending, ""])
    return Table(
        text.encode(one_of(["utf-8", "utf-8-sig", "utf-16"])),
        "volt" if has_heading and draw(st.booleans()) else names.index("volt") + 1,
        1 if clock else None,
        [nan if k in marks or k in dropped else SIGNAL[k] for k in range(count)],
    )


@pytest.mark.slow
@settings(max_examples=150)
@given(tables())
def test_a_file_gives_the_signal_back_or_asks_for_its_decimal_mark(tmp_path_factory, table):
    (path := tmp_path_factory.getbasetemp() / "table").write_bytes(table.data)
    try:
        recording = read_recording(path, table.field)
    except InputError as refusal:
        assert "--decimal" in str(refusal)
    else:
        assert_allclose(recording.samples, table.samples, rtol=1e-15)


@pytest.mark.slow
@settings(max_examples=150)
@given(tables())
def test_a_live_sensor_gives_the_signal_back(table):
    cutter = Lines()
    lines = cutter.add(table.data) + cutter.add(b"")
    samples, _ = live(lines, DT, field=table.field, timestamp=table.timestamp)
    assert_allclose(samples, table.samples, rtol=1e-15)
