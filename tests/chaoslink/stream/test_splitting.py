import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chaoslink.stream.protocol import wire
from chaoslink.stream.protocol.frames import Frame
from chaoslink.stream.protocol.packing import as_json
from chaoslink.stream.protocol.splitting import split
from chaoslink.stream.protocol.telemetry import Trace
from tests.repeater.monitor.made_up import counts

forms = st.sampled_from([bytes, as_json])


@pytest.mark.slow
@given(st.integers(1, 3000), st.integers(260, 30_000), forms, st.booleans(), st.booleans())
def test_the_parts_of_a_frame_fit_and_say_the_same(count, limit, form, end, regenerated):
    random = np.random.default_rng(count)
    y = np.where(np.arange(count) < count // 2, np.nan, random.normal(size=count))  # uneven as JSON
    more = {"sigma": random.random(count), "source": "regenerated"} if regenerated else {}
    frame = Frame("r", 70, 7.0, 0.1, y, sent=5.0, flat_out=True, end=end, **more)
    messages = split("signal", wire.encode_frame(frame), limit, form)
    assert max(map(len, messages)) <= limit
    parts = list(map(wire.decode_frame, messages))
    numbers = np.concatenate([part.seq + np.arange(len(part.y)) for part in parts])
    np.testing.assert_array_equal(numbers, 70 + np.arange(count))
    np.testing.assert_array_equal(np.concatenate([part.y for part in parts]), y)
    assert [part.t for part in parts] == pytest.approx([part.seq / 10 for part in parts])
    assert [part.end for part in parts] == [False] * (len(parts) - 1) + [end]
    assert {(part.sent, part.flat_out, part.source) for part in parts} == {(5, True, frame.source)}
    if regenerated:
        np.testing.assert_array_equal(np.concatenate([part.sigma for part in parts]), frame.sigma)


@pytest.mark.parametrize("form", [bytes, as_json])
@pytest.mark.parametrize("limit", [500, 4096, 131_072])
def test_the_parts_of_a_trace_fit_and_say_the_same(form, limit):
    trace = counts(100, 3100)
    messages = split("trace", wire.encode_trace(trace), limit, form)
    assert max(map(len, messages)) <= limit
    parts = list(map(wire.decode_trace, messages))
    assert [p.seq for p in parts] == [100, *(p.seq + len(p.state) for p in parts[:-1])]
    for name in ("received", "estimate", "gamma", "gain", "state", "sigma", "offset", "source"):
        np.testing.assert_array_equal(getattr(Trace.joined(parts), name), getattr(trace, name))


def test_a_status_goes_without_its_longest_texts():
    kept = {"node": "n" * 60, "kind": "relay", "t": 1.0, "state": "locked", "diagnosis": "d" * 100}
    (message,) = split("status", wire.encode_status(kept | {"settings": "s" * 900}), 500, as_json)
    assert json.loads(message) == kept


def test_a_frame_that_a_link_damaged_stays_damaged():
    damaged = wire.encode_frame(Frame("r", 0, 0.0, 0.1, np.ones(1000), damaged=True))
    (message,) = split("signal", damaged, 500)
    assert len(message) <= 500
    with pytest.raises(wire.Malformed, match="checksum"):
        wire.decode_frame(message)


@pytest.mark.parametrize("limit", [-5, 0, 40])
def test_nothing_is_left_of_what_cannot_fit(limit):
    frame = wire.encode_frame(Frame("r", 0, 0.0, 0.1, np.ones(1000)))
    assert split("signal", frame, limit) == split("control", bytes(50), limit) == []
