"""An upstream relay's error bars and marks, as they enter a trace."""

from math import nan

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from chaoslink.stream.protocol.frames import Block
from receiver.streaming.stages.estimation import UpstreamError, combined, sample_sources
from tests.sample_frames import DT, batches, frame

FRAMES = [
    frame(0, 2, sigma=np.array([4.0, 8.0]), source="regenerated"),
    frame(4, 2, sigma=np.array([1.0, 99.0]), source="regenerated")._replace(y=np.array([4, nan])),
    frame(6, 1, sigma=np.array([2.0]), source="predicted"),
    frame(8, 1),
    frame(10, 1, sigma=np.array([6.0]), source="measured"),
]
UPSTREAM = np.array([4, 8, 8, 8, 1, 1, 2, 2, 0, 0, 6])


def ordered(frames, start):
    (batch,) = batches(frames)
    y = np.full(batch.stop - start, nan)
    y[batch.numbers() - start] = batch.y
    return Block("a", start, 0.0, DT, y), batch


@pytest.mark.parametrize("chunk", [1, 2, 5])
def test_errors_add_as_squares_on_the_senders_scale_and_hold_across_gaps(chunk):
    upstream, total = UpstreamError(), []
    for first in range(0, len(FRAMES), chunk):
        block, frames = ordered(FRAMES[first : first + chunk], len(total))
        own, gain = np.full((len(block.y), 2), [3.0, -2.0]).T
        total += combined(own, upstream.declared(block, frames), gain).tolist()
    assert_allclose(total, np.sqrt(3**2 + (UPSTREAM / 2) ** 2))
    assert_allclose(upstream.held(np.array([4.0]), np.array([2.0])), 5)


def test_a_sample_has_the_source_of_its_frame_and_a_lost_one_is_predicted():
    assert_array_equal(sample_sources(*ordered(FRAMES, 0)), [1, 1, 2, 2, 1, 2, 2, 2, 0, 2, 0])
