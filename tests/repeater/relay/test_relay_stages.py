"""Each stage of a relay on its own, with traces made by hand in place of a receiver's.

The reading of sample n is n, and its estimate n + 0.5 with a sigma of 0.25.
"""

from math import nan
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from chaoslink.stream.ordering.confirmation import StreamStart
from chaoslink.stream.ordering.jitter_buffer import BufferSettings
from chaoslink.stream.protocol.accounting import Account, Cause
from chaoslink.stream.protocol.arrivals import Arrival
from chaoslink.stream.protocol.frames import Batch, Source
from chaoslink.stream.protocol.telemetry import LockState, Trace
from receiver.core import Tracked
from receiver.streaming.stages.estimation import TracedBlock, UpstreamError
from receiver.streaming.stages.ordering import Ordering
from receiver.streaming.stages.stage import Pipeline, ReceiveStage
from repeater.relay.stages.copies import CopyRemoval
from repeater.relay.stages.filling import FilledBlock, Regeneration
from repeater.relay.stages.framing import Framing, PredictionLimit
from repeater.relay.stages.gaps import GapFilling
from repeater.relay.stages.holdover import Holdover
from repeater.relay.stages.open_gaps import OpenGapHolding
from tests.sample_frames import DT, batches, frame

START = StreamStart("a", DT, 0, 2)


def traced(arrived, start=0, locked_from=0, size=2, signal=None, **columns):
    """The samples from `start` to the end of the frames that `arrived`, given by their `seq`."""
    (came,) = batches([frame(seq, size, signal=signal) for seq in arrived])
    numbers = np.arange(start, came.stop)
    received, ones = np.full(len(numbers), nan), np.ones(len(numbers))
    received[came.numbers() - start] = came.y
    state = np.where(numbers >= locked_from, LockState.LOCKED, LockState.SEARCHING).astype(np.uint8)
    columns = {"gamma": ones, "gain": ones, "state": state, "sigma": ones / 4, **columns}
    return TracedBlock(Trace("n", "a", start, 0.0, DT, received, numbers + 0.5, **columns), came)


def published(items):
    frames = [f for item in items if isinstance(item, Batch) for f in item.frames()]
    return [(f.seq, f.source, f.y.tolist()) for f in frames]


def framing_stage(limit=100):
    ordering = Ordering(BufferSettings())
    estimation = SimpleNamespace(holdover_limit=limit, position=0)
    framing = Framing(ordering, estimation, PredictionLimit(estimation, False), gap_limit=1000)
    framing.push(START)
    return framing, estimation, ordering.account


def test_regeneration_offers_every_estimate_that_was_made_with_lock():
    (block,) = Regeneration().push(traced([0, 4], locked_from=1))
    assert block.y[block.publish].tolist() == [1.5, 2.5, 3.5, 4.5, 5.5]
    assert block.source.tolist() == [
        Source.PREDICTED if seq in (2, 3) else Source.REGENERATED for seq in range(6)
    ]


def test_gap_filling_keeps_every_reading_and_ignores_a_prediction_that_misses_the_gaps_end():
    (block,) = GapFilling(Account()).push(traced([0, 4], offset=np.full(6, 100.0)))
    assert block.publish.all()
    assert block.y == pytest.approx([0, 1, 2, 3, 4, 5], abs=0.02)
    assert_array_equal(block.sigma > 0, [0, 0, 1, 1, 0, 0])


def test_gap_filling_takes_a_sure_prediction_on_the_scale_of_the_readings():
    signal = 10 - 2 * (np.arange(6) + 0.5)
    scale = {"gain": np.full(6, -2.0), "offset": np.full(6, 10.0), "sigma": np.full(6, 1e-6)}
    item = traced([0, 4], signal=signal, **scale)
    item.trace.estimate[2] = 7.0
    (block,) = GapFilling(Account()).push(item)
    assert block.y[2:4] == pytest.approx([10 - 2 * 7.0, signal[3]])
    assert block.sigma[2:4] == pytest.approx(2e-6, rel=0.01)


def test_lost_samples_at_the_end_of_a_frame_wait_for_the_reading_that_ends_their_gap():
    signal = np.array([0, nan, nan, nan, 4, 5])
    stages = Pipeline(OpenGapHolding(100)).then(GapFilling(Account())).then(framing_stage()[0])
    out = [published(stages.push(traced([seq], seq, signal=signal))) for seq in (0, 2, 4)]
    assert out[:2] == [[(0, "measured", [0])], []]
    assert [seq for seq, _, _ in out[2]] == [1, 3, 4]
    assert [y for _, _, samples in out[2] for y in samples] == pytest.approx(
        [1, 2, 3, 4, 5], abs=0.5
    )


def test_an_open_gap_that_grows_too_long_is_predicted_without_its_end():
    signal = np.array([0, nan, nan, nan, nan, nan])
    stages = Pipeline(OpenGapHolding(4)).then(GapFilling(Account())).then(framing_stage()[0])
    out = [published(stages.push(traced([seq], seq, signal=signal))) for seq in (0, 2, 4)]
    assert [y for _, _, samples in out[2] for y in samples] == [1.5, 2.5, 3.5, 4.5, 5.5]


def test_gap_filling_passes_a_late_reading_on_once():
    account = Account()
    stage = Pipeline(GapFilling(account))
    stage.push(traced([0, 4]))
    late = Arrival(1.0, frame(1, 3))
    assert published(stage.push(late) + stage.push(late)) == [(2, "measured", [2, 3])]
    assert account.dropped[Cause.COPY] == 4


def test_copy_removal_passes_on_only_the_new_part_of_a_frame():
    stage = CopyRemoval(Account())
    out = stage.push(*batches([frame(2, 2), frame(0, 3), frame(2, 2)]))
    assert published(out) == [(2, "measured", [2, 3]), (0, "measured", [0, 1])]
    assert stage.passed == 4


def test_framing_cuts_a_gap_to_the_usual_size_and_stops_at_the_limit():
    framing, _, account = framing_stage(limit=4)
    out = Pipeline(Regeneration()).then(framing).push(traced([0, 10], locked_from=1))
    assert published(out) == [
        (1, "regenerated", [1.5]),
        (2, "predicted", [2.5, 3.5]),
        (4, "predicted", [4.5, 5.5]),
        (10, "regenerated", [10.5, 11.5]),
    ]
    assert (framing.status()["withheld"], framing.passed) == (5, 3)
    assert account.dropped[Cause.NO_LOCK] == 1


class SevenForever:
    """A receiver whose model predicts 7."""

    def copy(self):
        return self

    def track(self, lost):
        ones = np.ones(len(lost))
        return Tracked.of(7 * ones, np.full(len(lost), LockState.HOLDOVER, np.uint8), ones)

    feed = track


def test_holdover_predicts_an_overdue_frame_and_then_withholds_its_estimates():
    framing, estimation, account = framing_stage()
    vars(estimation).update(
        receiver=SevenForever(), upstream=UpstreamError(), ended=False, refusal=None, position=2,
        rate_estimator=SimpleNamespace(rate=2.0, overdue_after=1.5),
    )  # fmt: skip
    holdover = Holdover(estimation, framing, most_lead=1000, keeps_readings=False)
    stages = Pipeline(Regeneration()).then(holdover).then(framing)
    stages.push(traced([0]))
    assert (stages.next_due(), stages.poll(1.4)) == (1.5, [])
    assert published(stages.poll(1.5)) == [(2, "predicted", [7, 7])]
    estimation.position = 6
    *frames, trace = stages.push(traced([2, 4], start=2))
    assert published(frames) == [(4, "regenerated", [4.5, 5.5])]
    assert_array_equal(trace.estimate, [7, 7, 4.5, 5.5])
    assert account.dropped[Cause.LATE] == 2


class StraightLine(ReceiveStage):
    """Fills a block's gaps from the readings on both sides."""

    def push(self, item):
        if isinstance(item, FilledBlock):
            index = np.arange(len(item.y))
            item.y = np.interp(index, index[item.as_received], item.y[item.as_received])
            item.publish = np.ones(len(index), np.bool_)
        return [item]


def test_one_more_stage_fills_gaps_in_another_way():
    stages = Pipeline(GapFilling(Account())).then(StraightLine()).then(framing_stage()[0])
    assert published(stages.push(traced([0, 4], locked_from=99))) == [
        (0, "measured", [0, 1]),
        (2, "predicted", [2, 3]),
        (4, "measured", [4, 5]),
    ]
