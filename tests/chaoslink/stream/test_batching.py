import numpy as np

from chaoslink.stream.protocol import wire
from chaoslink.stream.protocol.telemetry import Trace
from chaoslink.stream.runtime.batching import TelemetryBatcher
from tests.sample_frames import DT, batches, end, frame


def trace(seq, size, run="a"):
    numbers = np.arange(seq, seq + size, dtype=float)
    return Trace("node", run, seq, seq * DT, DT, *[numbers] * 4, np.ones(size, np.uint8))


def test_the_true_signal_is_joined_only_where_it_is_consecutive():
    batcher = TelemetryBatcher()
    batcher.truth += batches([frame(0), frame(10)]) + batches([frame(20), frame(50), frame(60)])
    batcher.truth += batches([frame(70, 50_000, run="b"), end(50_070, run="b")])
    ((topic, payloads),) = batcher.take(0.0)
    frames = [wire.decode_frame(payload) for payload in payloads]
    assert topic == "truth"
    assert [(f.run, f.seq, len(f.y)) for f in frames[:2]] == [("a", 0, 30), ("a", 50, 20)]
    assert sum(len(f.y) for f in frames[2:]) == 50_000
    for f in frames:
        np.testing.assert_array_equal(f.y, f.seq + np.arange(len(f.y)))
        np.testing.assert_allclose(f.t, f.seq * DT)


def test_traces_are_joined_within_a_run_and_taken_once():
    batcher = TelemetryBatcher()
    batcher.traces += [trace(0, 10), trace(10, 5), trace(15, 5, run="b")]
    ((topic, payloads),) = batcher.take(7.0)
    assert topic == "trace"
    np.testing.assert_equal([*map(wire.decode_trace, payloads)], [trace(0, 15), trace(15, 5, "b")])
    assert (batcher.is_due(7.05), batcher.is_due(7.2), batcher.take(7.2)) == (False, True, [])
