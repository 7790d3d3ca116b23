"""Error bars and source marks: on the wire, in batches, and beside tuples of released length."""

import json
import pickle
from math import inf, nan

import msgpack
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from chaoslink.stream.ordering.jitter_buffer import BufferSettings, JitterBuffer
from chaoslink.stream.protocol import wire
from chaoslink.stream.protocol.arrivals import part
from chaoslink.stream.protocol.frames import SOURCE_NAMES, Batch
from chaoslink.stream.protocol.limits import MAX_BYTES, MAX_SAMPLES, MAX_SAMPLES_WITH_SIGMA
from chaoslink.stream.protocol.packing import as_json
from chaoslink.stream.protocol.telemetry import Trace
from tests.sample_frames import batches, end, frame

FORMS = pytest.mark.parametrize("form", [bytes, as_json], ids=["msgpack", "json"])
LONGEST_NUMBER = -1.2345678901234567e-100


def marked(seq, size=10):
    """Each sample's sigma is a tenth of its value."""
    plain = frame(seq, size)
    return plain._replace(sigma=plain.y / 10, source=SOURCE_NAMES[seq // 10 % 3])


def decoded(**keys):
    fields = {"v": 1, "run": "a", "seq": 0, "t": 0, "dt": 1, "y": [1, 2]}
    return wire.decode_frame(msgpack.packb(fields | keys))


@FORMS
@pytest.mark.parametrize("size", [1, 10, 65, 5000])
@pytest.mark.parametrize("seq", [0, 10, 20])
def test_both_cross_the_wire_exactly(form, size, seq):
    sent = marked(seq, size)
    back = wire.decode_frame(form(wire.encode_frame(sent)))
    assert (back.source, back.predicted) == (sent.source, seq == 20)
    assert_array_equal(back.sigma, sent.sigma)


def test_a_frame_without_them_gains_no_key():
    keys = set(msgpack.unpackb(wire.encode_frame(frame(0))))
    assert keys == {"v", "run", "seq", "t", "dt", "y", "crc"}


def test_a_prediction_keeps_the_mark_that_older_nodes_read():
    assert json.loads(as_json(wire.encode_frame(marked(20))))["predicted"] is True


@pytest.mark.parametrize(
    ("keys", "source"),
    [
        ({}, "measured"),
        ({"predicted": True}, "predicted"),
        ({"source": "regenerated"}, "regenerated"),
        ({"source": "measured", "predicted": True}, "predicted"),
        ({"source": "sensor 3"}, "measured"),
        ({"source": ["predicted"]}, "measured"),
    ],
)
def test_the_source_of_a_frame(keys, source):
    assert decoded(**keys).source == source


@pytest.mark.parametrize(
    ("sigma", "meaning"),
    [
        (0.5, [0.5, 0.5]),
        ([0.5, None], [0.5, nan]),
        ([-1, inf], [nan, nan]),
        (np.array([1.0, 2.0]).tobytes(), [1, 2]),
        ([1, 2, 3], None),
        ("wide", None),
        ({"a": 1}, None),
    ],
)
def test_a_bad_sigma_never_costs_the_samples(sigma, meaning):
    back = decoded(sigma=sigma)
    assert back.y.tolist() == [1, 2]
    np.testing.assert_equal(back.sigma, meaning)


def test_the_longest_frames_fit_a_message():
    values = np.full(MAX_SAMPLES_WITH_SIGMA, LONGEST_NUMBER)
    relayed = frame(0)._replace(y=values, sigma=np.append(-values[1:], 1.0))
    assert len(as_json(wire.encode_frame(relayed))) <= MAX_BYTES
    foreign = marked(0, MAX_SAMPLES)
    assert (wire.decode_frame(wire.encode_frame(foreign)).sigma == foreign.sigma.max()).all()


def test_batches_keep_each_frame_with_its_own():
    (first,) = Batch.gather([marked(10, 3), frame(13, 2), marked(20)], 0.0)
    (plain,) = Batch.gather([frame(30, predicted=True)], 0.0)
    picked = part(plain.join(first).select(np.array([3, 1, 0, 2, 1])), 1, 4)
    assert [f.source for f in picked.frames()] == ["regenerated", "predicted", "measured"]
    assert_array_equal(picked.sigma, [1, 1.1, 1.2, *[nan] * 12])


def test_the_jitter_buffer_keeps_them_through_reordering_and_overlap():
    frames = [*map(marked, (0, 10, 20, 40, 30, 45, 70)), end(80)]
    blocks = JitterBuffer(BufferSettings()).push(*batches(frames))[1:]
    out = [f for block in blocks for f in block.frames.frames() if len(f.y)]
    assert [(f.seq, f.source) for f in out[-2:]] == [(50, "regenerated"), (70, "regenerated")]
    for f in out:
        assert_array_equal(f.sigma, f.y / 10)


def test_the_tuples_keep_their_length_and_survive_pickle():
    copy = pickle.loads(pickle.dumps(marked(10)))
    assert (len(copy), copy.source, copy.sigma[0]) == (10, "regenerated", 1.0)
    copy = pickle.loads(pickle.dumps(trace(3, sigma=np.ones(3))))
    assert (len(copy), copy.sigma.tolist()) == (10, [1, 1, 1])


def trace(size, **optional):
    columns = np.full((4, size), LONGEST_NUMBER)
    columns[0, 0] = nan
    return Trace("n", "r", 0, 0.0, 0.1, *columns, np.ones(size, np.uint8), **optional)


@FORMS
def test_a_long_trace_crosses_the_wire_with_its_optional_columns(form):
    values = np.full(20_000, LONGEST_NUMBER)
    sent = trace(20_000, sigma=-values, offset=values, source=np.ones(20_000, np.uint8))
    back = Trace.joined([wire.decode_trace(form(one)) for one in wire.encode_traces([sent])])
    for name in ("received", "sigma", "offset", "source"):
        assert_array_equal(getattr(back, name), getattr(sent, name))


def test_a_trace_from_an_older_node_has_defaults():
    back = wire.decode_trace(wire.encode_trace(trace(2)))
    np.testing.assert_equal((back.sigma, back.offset, back.source), ([nan, nan], [0, 0], [2, 0]))
