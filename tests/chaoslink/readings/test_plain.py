"""The quick way through a table gives what Python's own float gives."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from chaoslink.readings.formats.text.plain import parse_numbers
from tests.chaoslink.readings.readers import recorded


@pytest.mark.parametrize("decimal", ".,")
@pytest.mark.parametrize("form", ["{:.0f}", "{:.3f}", "{:+.6f}", "{:.11f}", "{!r}", "{:.4e}"])
def test_every_number_is_the_float_nearest_to_its_text(form, decimal):
    random = np.random.default_rng(0)
    values = random.standard_normal(5000) * 10.0 ** random.integers(-6, 12, 5000)
    texts = [*map(form.format, values.tolist()), "-0.0", ".5", "5.", "007", "nan", "-inf"]
    found = parse_numbers(np.array([t.replace(".", decimal) for t in [*texts, ""]], "S"), decimal)
    assert found[:-1].tobytes() == np.array(list(map(float, texts))).tobytes()
    assert np.isnan(found[-1])


@pytest.mark.parametrize("text", ["1.2.3", "-", ".", "1-2", "1_0", "1,5", "5 V", "--1", "0x1"])
def test_any_other_cell_is_left_for_a_closer_look(text):
    with pytest.raises(ValueError):
        parse_numbers(np.array(["1.5", text], "S"), ".")


def test_an_odd_line_among_many_changes_no_other(tmp_path):
    y = np.random.default_rng(1).normal(size=5000).round(3)
    lines = [f"{k / 10},{y[k]},{k % 7 or ''}" for k in range(5000)]
    lines[4500], y[4500] = "450.0,0.4x3,1", np.nan
    lines.insert(4700, "Mean,0.01,3")
    assert_array_equal(recorded(tmp_path, ["t,y,z", *lines]).samples, y)
