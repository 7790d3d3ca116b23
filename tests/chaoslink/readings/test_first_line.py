"""A port that opens in mid-line: the tail is dropped, and a whole line is kept."""

import numpy as np
import pytest

from chaoslink.readings.sources.first_line import WITNESSES, is_broken
from chaoslink.readings.sources.serial_address import parse_serial
from tests.sample_frames import rossler

FORMS = ["{n},{x:.4f}", "{x:.3f}", "{x!r}", "{x:e}", "{adc}", "t={n} x={x:.2f}", '{{"x": {x:.3f}}}']


def written(form, start):
    y = rossler()[start::5][: 1 + WITNESSES].tolist()
    return [form.format(n=start + k, x=x, adc=round(512 + 20 * x)) for k, x in enumerate(y)]


@pytest.mark.parametrize("form", FORMS)
def test_a_whole_line_is_kept(form):
    for start in range(0, 20_000, 37):
        first, *later = written(form, start)
        assert not is_broken(first, later), (first, later)


@pytest.mark.parametrize("form", FORMS)
def test_a_tail_is_dropped_unless_it_reads_nearly_as_the_whole_line(form):
    for start in range(1000, 20_000, 371):
        whole, *later = written(form, start)
        for tail in (whole[cut:] for cut in range(1, len(whole))):
            if not is_broken(tail, later):
                assert abs(float(tail) - float(whole)) < np.std(rossler()), (tail, later)


@pytest.mark.parametrize(
    ("first", "later", "broken"),
    [
        ("0,1.5", ["40,1.6", "41,1.7", "42,1.8"], False),  # a burst is lost right after it
        ("99,1.5", ["1000,1.6", "1001,1.7", "1002,1.8"], True),
        ("5,1.5", ["1236,1.6", "1237,1.7", "1290,1.8", "1291,1.8"], True),
        ("count,volts", ["0,1.5", "1,1.6"], False),  # a heading is the parser's to read
        ("0", ["0.0123", "0.0245", "0.0361"], False),
        ("5", ["10", "15", "20"], False),
        ("21.5", [], False),
        ("\ufffd\x0012", ["13", "14"], True),
    ],
)
def test_doubtful_lines(first, later, broken):
    assert is_broken(first, later) == broken


@pytest.mark.parametrize(
    ("text", "device", "baud"),
    [
        ("serial:///dev/ttyUSB0?baud=9600", "/dev/ttyUSB0", 9600),
        ("serial://dev/ttyACM0", "/dev/ttyACM0", 115_200),
        ("serial://COM3", "COM3", 115_200),
    ],
)
def test_a_port_and_its_rate_are_read_from_the_address(text, device, baud):
    assert parse_serial(text) == (device, baud)


@pytest.mark.parametrize("text", ["serial://", "serial://COM3?baud=0", "serial://COM3?speed=1"])
def test_a_bad_address_is_refused(text):
    with pytest.raises(ValueError, match="115200"):
        parse_serial(text)
