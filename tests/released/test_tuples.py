"""Types that were released as named tuples still act as those, and keep their later fields."""

import copy
import pickle
from collections import namedtuple
from dataclasses import fields, replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal, assert_equal

from chaoslink.stream.protocol.frames import Frame
from chaoslink.stream.protocol.telemetry import Trace
from receiver.estimators.protocol import Tracked

ESTIMATE, GAMMA, GAIN, SIGMA, OFFSET = np.arange(15.0).reshape(5, 3)
STATE = np.ones(3, np.uint8)

# The fields of each released tuple with values for them, and values for the later fields.
RELEASED = {
    Frame: (
        {"run": "a", "seq": 5, "t": 0.5, "dt": 0.1, "y": ESTIMATE, "sent": 7.0}
        | {"predicted": False, "flat_out": True, "end": False, "damaged": False},
        {"sigma": SIGMA, "source": "regenerated"},
    ),
    Trace: (
        {"node": "n", "run": "a", "seq": 5, "t": 0.5, "dt": 0.1, "received": GAIN}
        | {"estimate": ESTIMATE, "gamma": GAMMA, "gain": GAIN, "state": STATE},
        {"sigma": SIGMA, "offset": OFFSET, "source": STATE},
    ),
    Tracked: (
        {"estimate": ESTIMATE, "gamma": GAMMA, "gain": GAIN, "state": STATE},
        {"sigma": SIGMA, "offset": OFFSET},
    ),
}
USES = {
    "unpack": lambda x: [*x],
    "length": len,
    "index": lambda x: (x[0], x[-1], x[1:3]),
    "reverse": lambda x: [*reversed(x)],
    "concatenate": lambda x: (x + (1,), (1,) + x, x + x, 2 * x),  # noqa: RUF005
    "compare": lambda x: (x == tuple(x), tuple(x) == x, x != x._replace(), x <= x, x == "other"),
    "search": lambda x: (x[0] in x, x.index(x[0])),
    "names": lambda x: (x._fields, x._asdict(), x.__match_args__),
    "make": lambda x: [*type(x)._make(iter(x)), *type(x)(*x), *type(x)(**x._asdict())],
    "replace": lambda x: [*x._replace(**{x._fields[0]: x[1]})],
}


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("kind", RELEASED)
def test_it_acts_as_a_named_tuple_of_the_released_fields(kind, use):
    first, later = RELEASED[kind]
    assert_equal(USES[use](kind(**first, **later)), USES[use](namedtuple("Old", first)(**first)))


@pytest.mark.parametrize(
    "again",
    [lambda x: x._replace(), replace, copy.copy, lambda x: pickle.loads(pickle.dumps(x))],
    ids=["_replace", "replace", "copy", "pickle"],
)
@pytest.mark.parametrize("kind", RELEASED)
def test_a_copy_keeps_every_field(kind, again):
    first, later = RELEASED[kind]
    assert {field.name for field in fields(kind)} >= {*first, *later}
    copied = again(kind(**first, **later))
    assert_equal({name: getattr(copied, name) for name in first | later}, first | later)


@pytest.mark.parametrize("kind", RELEASED)
def test_numpy_compares_two_of_them_field_by_field(kind):
    first, _ = RELEASED[kind]
    column = "y" if kind is Frame else "estimate"
    one = kind(**first | {column: np.array([1.0, np.nan, 3.0])})
    assert_equal(one, copy.deepcopy(one))
    with pytest.raises(AssertionError):
        assert_equal(one, kind(**first))


def test_replacing_the_estimates_keeps_their_error_bars():
    tracked = Tracked(ESTIMATE, GAMMA, GAIN, STATE)
    assert np.isnan(tracked.sigma).all() and not tracked.offset.any()
    tracked.sigma = SIGMA
    assert_array_equal(tracked._replace(estimate=2 * ESTIMATE).sigma, SIGMA)


def test_error_bars_of_another_length_are_not_kept():
    frame = Frame("a", 0, 0.0, 0.1, ESTIMATE, sigma=SIGMA, source="regenerated")
    shorter = frame._replace(y=ESTIMATE[:2])
    assert (shorter.sigma, shorter.source) == (None, "regenerated")


def test_a_frames_source_follows_its_predicted_mark():
    frame = Frame("a", 0, 0.0, 0.1, ESTIMATE, source="predicted")
    assert frame.predicted and frame._replace(predicted=False).source == "measured"


def test_numpy_and_match_take_it_for_a_sequence():
    tracked = Tracked(ESTIMATE, GAMMA, GAIN, STATE, sigma=SIGMA)
    assert_array_equal(np.array(tracked), [ESTIMATE, GAMMA, GAIN, STATE])
    assert_array_equal(np.column_stack(tracked), np.transpose([ESTIMATE, GAMMA, GAIN, STATE]))
    match tracked:
        case (estimate, _, _, state):
            assert estimate is ESTIMATE and state is STATE
        case _:
            pytest.fail("it is no sequence of four")


def test_frames_sort_hash_and_take_a_programs_own_attributes():
    early, late = (Frame("a", seq, 0.0, 0.1, (1.0,)) for seq in (0, 1))
    late.arrived = 3.0
    assert sorted([late, early]) == [early, late] and len({early, late, early._replace()}) == 2
