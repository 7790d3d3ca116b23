from math import inf

import pytest
from hypothesis import given
from hypothesis import strategies as st

from chaoslink import units
from chaoslink.errors import InputError
from chaoslink.settings import Settings


@pytest.mark.parametrize(
    ("unit", "text", "value"),
    [
        (units.SHARE, "30%", 0.3),
        (units.SHARE, " 0.7 % ", 0.007),
        (units.SHARE, 0.25, 0.25),
        (units.RELATIVE_CHANGE, "−1%", -0.01),
        (units.DURATION, "100ms", 0.1),
        (units.DURATION, "1.5 min", 90),
        (units.DURATION, 0, 0),
        (units.DECIBELS, "30DB", 30),
        (units.DECIBELS, "off", inf),
        (units.ATTENUATION, "0.1x", 20),
        (units.ATTENUATION, "-6dB", -6),
        (units.RATE, "max", inf),
        (units.RATE, "44.1kHz", 44100),
        (units.SWITCH, True, 1),
    ],
)
def test_quantities_read_as_people_write_them(unit, text, value):
    assert unit.parse(text) == value


@pytest.mark.parametrize(
    ("unit", "text", "remedy"),
    [
        (units.SHARE, "130%", "between 0% and 100%"),
        (units.SHARE, 30, "between 0% and 100%"),
        (units.SHARE, "nan", "30% or 0.3"),
        (units.SHARE, True, "30% or 0.3"),
        (units.SHARE, "1" * 5000, "30% or 0.3"),
        (units.DURATION, 100, "with a unit"),
        (units.ATTENUATION, "6", "6dB or 0.5x"),
        (units.ATTENUATION, "-1x", "negative"),
        (units.NUMBER, "1e999", "between"),
        (units.RATE, 0, "or max"),
        (units.choice(["normal", "pareto"]), "paretto", "did you mean pareto"),
    ],
)
def test_a_bad_quantity_is_refused_with_the_remedy(unit, text, remedy):
    with pytest.raises(ValueError, match=remedy):
        unit.parse(text)


@given(st.sampled_from([units.SHARE, units.DURATION, units.DECIBELS, units.NUMBER]), st.data())
def test_a_shown_value_reads_back_bit_for_bit(unit, data):
    value = data.draw(st.floats(unit.least, unit.most))
    assert unit.parse(unit.show(value)) == value


def test_settings_name_the_field_and_dump_to_text():
    class Pipe(Settings):
        loss: units.Share = 0.0
        rate: units.Rate = 1.0

    assert Pipe.parse({"loss": 0.3, "rate": "max"}).dump() == {"loss": "30%", "rate": "max"}
    with pytest.raises(InputError, match=r"^pipe.loss is 130%; it must be between 0% and 100%$"):
        Pipe.parse({"loss": "130%"}, "pipe")
