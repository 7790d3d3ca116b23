"""The pipeline, and the stages that receivers and relays share, each on its own."""

from math import inf, nan

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from chaoslink.stream.ordering.confirmation import StreamStart
from chaoslink.stream.ordering.jitter_buffer import BufferSettings, OrderedBlock
from chaoslink.stream.protocol.accounting import Cause
from chaoslink.stream.protocol.frames import Block
from receiver.core import Receiver
from receiver.settings import ReceiverSettings
from receiver.streaming.stages.changes import ChangeSchedule
from receiver.streaming.stages.estimation import Estimation
from receiver.streaming.stages.ordering import Ordering, RunSelection
from receiver.streaming.stages.stage import Pipeline, ReceiveStage, TimedStage
from tests.sample_frames import DT, batches, frame


class Delay(TimedStage):
    """Keeps its items until a given time."""

    def __init__(self, due):
        self.due, self.held = due, []

    def push(self, item):
        self.held.append(item)
        return ()

    def poll(self, now):
        while self.held and now >= self.due:
            self.latest = self.held.pop(0)
            yield self.latest

    def next_due(self):
        return self.due if self.held else None

    def status(self):
        return {"due": self.due}


class Apply(ReceiveStage):
    def __init__(self, function):
        self.function = function

    def push(self, item):
        return self.function(item)


def test_what_a_stage_gives_when_its_time_comes_passes_only_the_later_stages():
    twice = Apply(lambda item: [item, item])
    pipeline = Pipeline(twice).then(Delay(1.0)).then(Apply(lambda n: [n + 1])).then(Delay(2.0))
    assert (pipeline.next_due(), pipeline.push(5), pipeline.next_due()) == (None, [], 1.0)
    assert (pipeline.poll(1.0), pipeline.next_due()) == ([], 2.0)
    assert pipeline.poll(2.0) == [6, 6]
    assert pipeline.status() == {"due": 2.0}


def test_a_stage_sees_an_earlier_one_as_it_was_when_it_gave_the_item():
    delay = Delay(0.0)
    pipeline = Pipeline(delay).then(Apply(lambda item: [(item, delay.latest)]))
    pipeline.push("a")
    pipeline.push("b")
    assert pipeline.poll(inf) == [("a", "a"), ("b", "b")]


def one_by_one(stage, frames):
    """What the stage gives for frames that come 10 ms apart."""
    return [
        item
        for index, arriving in enumerate(frames)
        for item in stage.push(*batches([arriving], index / 100))
    ]


WITH_A_GAP = [frame(seq) for seq in range(0, 1000, 10) if seq != 980]


def test_ordering_waits_for_a_missing_frame_and_then_marks_its_samples_as_lost():
    ordering = Ordering(BufferSettings(), default_wait=0.5)
    start, *blocks = one_by_one(ordering, WITH_A_GAP)
    assert start == StreamStart("a", DT, 0, 10)
    assert_array_equal(np.concatenate([block.y for block, _ in blocks]), range(980))
    assert ordering.next_due() == pytest.approx(0.98 + 0.5)
    assert not list(ordering.poll(1.4))
    ((block, _),) = ordering.poll(1.5)
    assert_array_equal(block.y, [nan] * 10 + list(range(990, 1000)))
    assert ordering.rate_estimator.rate == pytest.approx(1000)


def test_run_selection_holds_back_a_stray_but_waits_for_no_missing_frame():
    frames = [*WITH_A_GAP[:50], frame(7, run="stray"), *WITH_A_GAP[50:]]
    _, *passed = one_by_one(RunSelection(BufferSettings().run_filter()), frames)
    assert [seq for batch in passed for seq in batch.seq] == [f.seq for f in WITH_A_GAP]


def estimated(dt, keep_refused=False):
    """Thirty samples, of which the middle ten are lost."""
    ordering = Ordering(BufferSettings())
    changes = ChangeSchedule(ReceiverSettings(), ())
    stage = Pipeline(Estimation("receiver", changes, ordering, keep_refused))
    y = np.where(np.arange(30) // 10 == 1, nan, np.arange(30.0))
    block = OrderedBlock(Block("a", 0, 0.0, dt, y), *batches([frame(0, dt=dt), frame(20, dt=dt)]))
    return y, stage.push(StreamStart("a", dt, 0, 10)) + stage.push(block), ordering.account


def test_estimation_gives_lost_samples_an_estimate_too():
    y, (_, (trace, _)), _ = estimated(DT)
    assert_array_equal(trace.estimate, Receiver(dt=DT).feed(y))
    assert np.isfinite(trace.estimate).all()


def test_a_refused_run_is_counted_as_dropped_or_goes_on_with_no_estimates():
    _, items, account = estimated(1e6)
    assert (items, account.dropped[Cause.REFUSED]) == ([], 20)
    y, (_, (trace, _)), account = estimated(1e6, keep_refused=True)
    assert_array_equal(trace.received, y)
    assert np.isnan(trace.estimate).all() and not account.dropped_readings
