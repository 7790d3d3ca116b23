import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from chaoslink.dynamics.expression import parse

numbers = st.integers(1, 9).map(lambda n: f"{n}.0")
arithmetic = st.recursive(
    numbers,
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from([" + ", " - ", "*"]), inner).map("".join),
        st.tuples(inner, st.just("/"), numbers).map("".join),
        inner.map("({})".format),
        inner.map("-{}".format),
        inner.map("({})**2".format),
        inner.map("atan({})".format),
    ),
    max_leaves=8,
)


@pytest.mark.slow
@given(arithmetic)
def test_arithmetic_means_what_it_does_in_python(text):
    assert parse(text, {}) == pytest.approx(eval(text, {"atan": math.atan}))


@pytest.mark.parametrize(
    ("text", "value"),
    [("-2^2", -4), ("2^3^2", 512), ("2**-1", 0.5), ("−3 × 2²", -12), ("max(1, 5, 2)", 5)],
)
def test_powers_and_pasted_signs_are_read_as_on_paper(text, value):
    assert parse(text, {}) == value


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("9**9**9**9", "too large"),
        ("(" * 10_000 + "x" + ")" * 10_000, "characters long"),
        ("(" * 500 + "x" + ")" * 500, "nested"),
        ("-" * 1500 + "x", "nested"),
        ("*".join("x" * 900), "nested"),
        ("__import__('os').getpid()", "not a function"),
        ("x.__class__", "out of place"),
        ("2x", "operator is missing"),
        ("x/0", "divides by zero"),
        ("sin(x", "ends too early"),
        ("sin(x, x)", "give it 1"),
        ("y", "not a state or parameter"),
    ],
    ids=lambda value: value[:16],
)
def test_what_is_not_plain_arithmetic_is_refused_with_its_cause(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse(text, {"x": "x[0]"})
