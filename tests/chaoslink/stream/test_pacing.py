import numpy as np
import pytest

from chaoslink.stream.runtime.pacing import Pace


def send_on_a_clock(pace, frame, seconds, oversleep):
    """Sleep to each deadline on a virtual clock that wakes late, and send what is due."""
    sent, now = 0, 0.0
    while (now := max(now, pace.deadline(sent + frame)) + oversleep()) <= seconds:
        frames = pace.frames_due(sent, now)
        pace.record(sent, frames, now)
        sent += frames * frame
    return sent


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "frame"), [(1000, 1), (1000, 10), (44100, 7), (3, 1)])
@pytest.mark.parametrize("longest", [0.001, 0.015, 0.2])
def test_oversleeping_does_not_lower_the_rate(rate, frame, longest):
    rng = np.random.default_rng(1)
    sent = send_on_a_clock(Pace(rate, frame), frame, 100, lambda: rng.uniform(1e-6, longest))
    assert rate * (100 - longest) - frame <= sent <= rate * 100


def test_ordinary_lateness_is_no_overrun():
    pace = Pace(1000, 1)
    send_on_a_clock(pace, 1, 10, lambda: 0.005)
    assert pace.overruns == 0


def test_a_stall_counts_each_late_frame_once():
    pace = Pace(1000, 10, start=50.0)
    now = 51.005
    assert pace.frames_due(0, now) == 100
    pace.record(0, 60, now)
    assert pace.lag == pytest.approx(0.995)
    pace.record(600, 40, now)
    assert pace.overruns == 98  # the last two are within the slack of 20 ms


def test_nothing_is_due_early():
    assert Pace(1000, 10, start=5.0).frames_due(0, 5.009) == 0
    assert Pace(1000, 10, start=5.0).frames_due(100, 5.0) == 0
