"""An outside sender, a relay and a subscriber on a virtual clock."""

from itertools import groupby
from typing import NamedTuple

import numpy as np
import pytest

from chaoslink.stream.protocol.frames import Batch
from chaoslink.stream.protocol.telemetry import LockState
from receiver.core import Receiver
from receiver.settings import ReceiverSettings
from repeater.relay.core import Relay
from tests.sample_frames import DT, end, error, frame, rossler

SILENT_AT = 20_000  # samples


class Heard(NamedTuple):
    seq: np.ndarray
    y: np.ndarray
    at: np.ndarray
    predicted: np.ndarray

    @property
    def error(self):
        return error(self.y[self.predicted], rossler()[self.seq[self.predicted]])


def play(relay, timed, until=None):
    """Wake the relay when a frame arrives or it asks to be woken, as its node does."""
    out = []

    def wake(now):
        out.extend((now, batch) for batch in relay.pop(now))

    together = [(at, [f for _, f in group]) for at, group in groupby(timed, lambda x: x[0])]
    for at, arriving in [*together, (until or timed[-1][0], [])]:
        while (due := relay.next_due()) is not None and due < at:
            wake(due)
        for batch in Batch.gather(arriving, at):
            relay.push(batch)
        wake(at)
    return Heard(
        np.concatenate([b.numbers() for _, b in out]),
        np.concatenate([b.y for _, b in out]),
        np.concatenate([np.full(len(b.y), now) for now, b in out]),
        np.concatenate([np.repeat(b.predicted, b.count) for _, b in out]),
    )


def sender(stop, size=10, rate=1000.0, start=0, jitter=0.001, **fields):
    numbers = np.arange(start, stop, size)
    times = numbers / rate + jitter * np.random.default_rng(1).random(len(numbers))
    frames = (frame(seq, size, signal=rossler(), **fields) for seq in numbers.tolist())
    return list(zip(np.sort(times).tolist(), frames, strict=True))


def with_backlog(timed, until):
    """The early frames arrive all at once, as they do at a node that was compiling."""
    return [(max(at, until), f) for at, f in timed]


def with_silence(timed, resume, start=SILENT_AT / 1000, length=0.5):
    before, after = [x for x in timed if x[0] < start], [x for x in timed if x[0] >= start]
    match resume:
        case "skips":
            return before + [(at, f) for at, f in after if at >= start + length]
        case "bursts":
            return before + [(max(at, start + length), f) for at, f in after]
        case "carries on":
            return before + [(at + length, f) for at, f in after]


@pytest.mark.slow
@pytest.mark.parametrize("resume", ["skips", "bursts", "carries on"])
@pytest.mark.parametrize("size", [1, 10, 100])
def test_half_a_second_of_silence_is_bridged_on_time(resume, size):
    relay = Relay(ReceiverSettings())
    timed = with_backlog(sender(23_000, size, start=10_000), until=19.0)
    heard = play(relay, with_silence(timed, resume))
    assert heard.seq.tolist() == list(range(heard.seq[0], 23_000))
    assert heard.seq[0] < SILENT_AT - 1000
    assert np.diff(heard.at).max() < 0.15
    assert heard.predicted.sum() >= 400
    assert heard.error < 0.01
    assert not heard.predicted[heard.seq < SILENT_AT].any()
    assert not heard.predicted[-1000:].any()
    assert relay.status()["lost"] == (500 if resume == "skips" else 0)


@pytest.mark.parametrize("rate", [200, 1000, 5000])
def test_it_publishes_at_the_rate_that_it_has_learned(rate):
    heard = play(Relay(ReceiverSettings()), sender(15_000, rate=rate), until=1000.0)
    at = heard.at[heard.predicted]
    assert len(at) / (at[-1] - at[0]) == pytest.approx(rate, rel=0.02)


def test_a_backlog_at_the_start_does_not_spoil_the_rate():
    timed = with_backlog(sender(15_000), until=14.0)
    heard = play(Relay(ReceiverSettings()), timed, until=100.0)
    at = heard.at[heard.predicted]
    assert len(at) / (at[-1] - at[0]) == pytest.approx(1000, rel=0.02)


def test_predictions_take_after_the_latest_frames():
    timed = sender(14_000, size=1000, rate=1e5) + sender(16_000, start=14_000)
    heard = play(Relay(ReceiverSettings()), timed, until=100.0)
    assert np.diff(heard.at[heard.predicted & (heard.seq >= 16_000)]).max() < 0.02


def test_a_burst_is_not_taken_for_the_rate():
    timed = [(at / 100, f) for at, f in with_backlog(sender(15_000, 100), until=1.0)]
    assert not play(Relay(ReceiverSettings()), timed, until=100.0).predicted.any()


@pytest.mark.parametrize(
    ("holdover", "samples"),
    [
        (
            None,
            pytest.approx(3 / 0.11 / DT, rel=0.15),
        ),  # three Lyapunov times, at an exponent of 0.11
        (5.0, pytest.approx(500, abs=1)),
        (0.0, 0),
    ],
)
def test_it_gives_up_at_the_limit(holdover, samples):
    relay = Relay(ReceiverSettings(holdover=holdover))
    heard = play(relay, with_backlog(sender(15_000), 14.0), until=100.0)
    assert heard.predicted.sum() == samples
    assert relay.next_due() is None
    assert (relay.status()["state"], relay.status()["locked"]) == ("searching", False)


@pytest.mark.slow
@pytest.mark.parametrize("resume", ["skips", "bursts", "carries on"])
def test_after_giving_up_it_rejoins_with_no_repeat_and_no_guess(resume):
    relay = Relay(ReceiverSettings())
    heard = play(relay, with_silence(with_backlog(sender(40_000), 19.0), resume, length=8.0))
    assert np.diff(heard.seq).min() == 1
    assert heard.seq[-1] == 39_999
    real = ~heard.predicted
    assert np.abs(heard.y - rossler()[heard.seq])[real].max() < 0.1 * rossler().std()
    assert (np.diff(heard.seq).max() > 1) == (resume == "skips")


def test_samples_that_come_late_still_reach_the_receiver():
    relay = Relay(ReceiverSettings())
    heard = play(relay, with_silence(with_backlog(sender(22_000), 19.0), "bursts"))
    undisturbed = Receiver(dt=DT, role="relay").feed(rossler()[:22_000])
    real = ~heard.predicted
    np.testing.assert_array_equal(heard.y[real], undisturbed[heard.seq[real]])


@pytest.mark.parametrize("resume", ["skips", "carries on"])
def test_traces_hold_what_was_published(resume):
    relay = Relay(ReceiverSettings())
    heard = play(relay, with_silence(with_backlog(sender(23_000), 19.0), resume))
    traces = relay.traces()
    np.testing.assert_array_equal(np.concatenate([t.estimate for t in traces])[heard.seq], heard.y)
    state = np.concatenate([t.state for t in traces])
    assert (state[SILENT_AT : SILENT_AT + 400] == LockState.HOLDOVER).all()


def test_status_shows_holdover_while_it_lasts():
    relay = Relay(ReceiverSettings())
    play(relay, sender(15_000), until=15.5)
    status = relay.status()
    assert (status["state"], status["holdovers"]) == ("holdover", 1)
    assert status["lead"] == pytest.approx(460, abs=20)


@pytest.mark.parametrize("ending", ["end marker", "flat out"])
def test_nothing_is_predicted_by_the_clock_after_an_end_or_flat_out(ending):
    timed = sender(10_000, flat_out=ending == "flat out")
    if ending == "end marker":
        timed.append((10.0, end(10_000)))
    assert play(Relay(ReceiverSettings()), timed, until=100.0).seq[-1] == 9999


def test_nothing_is_predicted_without_lock():
    relay = Relay(ReceiverSettings())
    for at, f in sender(300):
        relay.push(*Batch.gather([f], at))
    assert [batch for now in np.arange(0.3, 5, 0.01) for batch in relay.pop(now)] == []


def test_ordinary_loss_is_filled_without_running_ahead_of_the_input():
    timed = sender(20_000)
    kept = np.random.default_rng(2).random(len(timed)) > 0.2
    kept[:3] = kept[-9:] = True
    heard = play(Relay(ReceiverSettings()), [x for x, k in zip(timed, kept, strict=True) if k])
    assert (np.diff(heard.seq) == 1).all()
    assert np.diff(heard.at).max() < 0.15
    assert np.mean(heard.predicted != ~kept[heard.seq // 10]) < 0.005


@pytest.mark.slow
def test_a_slow_irregular_sensor_is_relayed_sample_by_sample():
    pauses = np.random.default_rng(3).uniform(0.05, 0.6, 8000)
    frames = [frame(seq, 1, signal=rossler()) for seq in range(8000)]
    heard = play(Relay(ReceiverSettings()), list(zip(pauses.cumsum(), frames, strict=True)))
    assert heard.seq.tolist() == list(range(heard.seq[0], 8000))
    assert not heard.predicted.any()
    np.testing.assert_array_equal(heard.at, pauses.cumsum()[heard.seq])


def test_it_follows_a_source_that_slows_down_for_good():
    timed = [(at if at < 15 else 15 + 10 * (at - 15), f) for at, f in sender(18_000)]
    heard = play(Relay(ReceiverSettings()), timed)
    assert heard.seq.tolist() == list(range(heard.seq[0], 18_000))
    assert not heard.predicted[-500:].any()


def rough_link(seed):
    """Frames of mixed sizes with loss, copies, reordering, stalls and outages."""
    rng = np.random.default_rng(seed)
    timed = with_backlog(sender(12_000), until=11.0)
    seq, shift, held = 12_000, 0.0, 0.0
    while seq < 20_000:
        size = int(rng.choice([1, 10, 10, 10, 37]))
        at = seq / 1000 + shift
        match rng.integers(200):
            case 0:
                seq += int(rng.integers(1500))
            case 1:
                held = at + rng.uniform(0, 1.5)
            case 2:
                shift += rng.uniform(0, 1.5)
        for _ in range(rng.choice([0, 1, 2], p=[0.1, 0.85, 0.05])):
            arrival = max(at, held) + rng.exponential(0.01)
            timed.append((arrival, frame(seq, size, signal=rossler())))
        seq += size
    return sorted(timed, key=lambda x: x[0])


@pytest.mark.parametrize("seed", range(7, 10))
def test_whatever_the_link_does_each_sample_goes_out_once_and_is_right(seed):
    relay = Relay(ReceiverSettings())
    heard = play(relay, rough_link(seed), until=1000.0)
    assert np.diff(heard.seq).min() == 1
    assert heard.seq[-1] > 19_900
    assert np.abs(heard.y - rossler()[heard.seq])[heard.seq > 12_000].max() < 0.1 * rossler().std()
    status = relay.status()
    assert (status["published"], status["predicted"]) == (len(heard.seq), heard.predicted.sum())


def test_a_new_run_ends_the_holdover_of_the_old():
    again = [(at + 11, f) for at, f in sender(10_000, run="b")]
    relay = Relay(ReceiverSettings())
    heard = play(relay, sender(10_000) + again)
    (restart,) = np.flatnonzero(np.diff(heard.seq) != 1)
    assert heard.at[restart] < 11.1
    assert heard.seq[-1] == 9999
    assert error(heard.y[-1000:], rossler()[9000:10_000]) < 0.01
