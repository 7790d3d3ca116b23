from math import inf

import numpy as np
import pytest

from chaoslink.errors import InputError
from chaoslink.stream.protocol.arrivals import part
from receiver.settings import ReceiverSettings
from receiver.streaming.intake import Intake
from repeater.relay.core import Relay, make_relay
from repeater.relay.settings import RelaySettings
from tests.sample_frames import batches, end, error, frame, rossler

SAMPLES = 40_000


def degraded(seed=1, loss=0.2, noise=0.05, gain=1.0, size=10, missing=range(0)):
    rng = np.random.default_rng(seed)
    signal = gain * rossler() + noise * rng.standard_normal(len(rossler()))
    frames = [
        frame(seq, size, signal=signal, flat_out=True, sent=1e9 + seq)
        for seq in range(0, SAMPLES, size)
        if (rng.random() >= loss or not seq) and seq not in missing
    ]
    return [*frames, end(SAMPLES, flat_out=True)]


def relayed(frames, chunk=10**6, relay=None):
    relay = relay or Relay(ReceiverSettings())
    (batch,) = batches(frames)
    out = []
    for start in range(0, len(batch), chunk):
        piece = part(batch, start, min(start + chunk, len(batch)))
        relay.push(piece)
        out += relay.pop(piece.at[-1])
    return [f for batch in out + relay.pop(inf) for f in batch.frames()]


def described(frames):
    """All that the frames hold. Their `sigma` and `source` are no part of the tuple."""
    return [(*f, f.sigma, f.source) for f in frames]


def signal_of(frames):
    (batch,) = batches(frames)
    return batch.numbers(), batch.y


@pytest.mark.slow
def test_it_fills_gaps_restores_amplitude_and_removes_noise():
    seq, y = signal_of(relayed(degraded(gain=0.5, noise=0.1)))
    assert seq[-20_000:].tolist() == list(range(20_000, SAMPLES))
    noise_alone = 0.8 * 0.1 / 0.5 / rossler().std()
    assert error(y[-10_000:], rossler()[seq[-10_000:]]) < noise_alone / 2


@pytest.mark.slow
@pytest.mark.parametrize("size", [40, 1000])
@pytest.mark.parametrize("chunk", [1, 13, 200])
def test_frames_out_do_not_depend_on_how_frames_in_were_batched(chunk, size):
    frames = degraded(size=size, missing=range(15_000, 20_000))
    np.testing.assert_equal(described(relayed(frames, chunk)), described(relayed(frames)))


def test_it_marks_exactly_the_frames_that_were_lost_and_passes_the_rest_on():
    frames = degraded()
    came = {f.seq // 10: f for f in frames}
    *out, last = relayed(frames)
    assert (last.end, last.seq, len(last.y)) == (True, SAMPLES, 0)
    for f in out:
        assert (f.run, f.flat_out, f.t) == ("a", True, pytest.approx(f.seq * f.dt))
        assert f.predicted == (f.seq // 10 not in came)
        assert f.source == ("predicted" if f.predicted else "regenerated")
        assert f.predicted or f.sent == came[f.seq // 10].sent


def test_a_frame_leaves_when_it_came_or_when_its_gap_was_given_up():
    (batch,) = batches(degraded(loss=0, missing=[30_000]))
    relay = Relay(ReceiverSettings(), RelaySettings(buffer=4))
    relay.push(batch)
    at = {seq: at for b in relay.pop(inf) for seq, at in zip(b.seq, b.at, strict=True)}
    came = dict(zip(batch.seq, batch.at, strict=True))
    assert [at[seq] for seq in (29_990, 30_060)] == [came[29_990], came[30_060]]
    assert {at[seq] for seq in range(30_000, 30_060, 10)} == {came[30_050]}


def test_marks_pass_along_a_chain_and_holdover_does_not_add_up():
    first = relayed(degraded(missing=range(20_000, 30_000)))
    second = relayed(first, relay=Relay(ReceiverSettings(), name="second"))
    marked = {f.seq for f in first if f.predicted}
    assert all(f.predicted for f in second if f.seq in marked)
    reach = [max(f.seq for f in frames if f.seq < 30_000) for frames in (first, second)]
    assert 21_000 < reach[0] < 24_000
    assert abs(reach[1] - reach[0]) <= 20


@pytest.mark.parametrize("kind", ["noise", "zeros"])
def test_without_lock_it_publishes_no_sample_yet_the_next_node_sees_the_end(kind):
    relay = Relay(ReceiverSettings())
    out = relayed(degraded(gain=0.0, noise=5.0 * (kind == "noise")), relay=relay)
    assert sum(len(f.y) for f in out) == 0
    assert relay.status()["withheld"] == SAMPLES
    following = Intake(ReceiverSettings())
    following.push(*batches(out))
    following.poll(inf)
    assert following.estimation.ended
    assert following.status()["lost"] == SAMPLES


def test_an_end_on_the_last_frame_of_samples_is_passed_on():
    *frames, last, _ = degraded(loss=0)
    out = relayed([*frames, last._replace(end=True)], chunk=1)
    assert [(f.seq, len(f.y), f.end) for f in out[-2:]] == [(39_990, 10, False), (SAMPLES, 0, True)]


@pytest.mark.slow
def test_forwarding_passes_every_frame_as_it_came_but_for_strays():
    frames = degraded(gain=0.5)
    relay = make_relay(ReceiverSettings(), RelaySettings(forward=True))
    out = relayed([*frames[:99], frame(10**15, flat_out=True), *frames[99:]], 50, relay)
    np.testing.assert_equal(out, frames)
    assert (relay.traces(), relay.status()["strays"]) == ([], 1)
    with pytest.raises(InputError, match="without --forward"):
        relay.change({"law": "gradient"})


def test_a_gap_too_long_to_fill_counts_as_withheld():
    relay = Relay(ReceiverSettings(), RelaySettings(gap_limit=2000))
    out = relayed(degraded(loss=0, missing=range(15_000, 25_000)), relay=relay)
    status = relay.status()
    assert status["skipped"] == 10_000
    assert status["withheld"] == SAMPLES - sum(len(f.y) for f in out)


def test_a_lost_sample_inside_a_frame_is_marked_as_predicted():
    signal = rossler().copy()
    signal[15_003:15_005] = np.nan
    out = relayed([frame(seq, signal=signal) for seq in range(0, 16_000, 10)])
    assert [(f.seq, len(f.y)) for f in out if f.predicted] == [(15_003, 2)]


@pytest.mark.parametrize("mode", ["regenerate", "fill"])
def test_a_long_frame_is_cut_so_that_its_error_bars_fit_a_message(mode):
    frames = [*(frame(seq, signal=rossler()) for seq in range(0, 15_000, 10))]
    frames.append(frame(15_000, 45_000, signal=rossler()))
    out = relayed(frames, 1500, Relay(ReceiverSettings(), RelaySettings(mode=mode)))
    assert [(f.seq, len(f.sigma)) for f in out[-3:]] == [
        (15_000, 20_000),
        (35_000, 20_000),
        (55_000, 5000),
    ]


@pytest.mark.slow
def test_error_bars_grow_through_a_gap_and_still_hold_after_three_relays():
    settings, rng = ReceiverSettings(law="kalman"), np.random.default_rng(2)
    frames, widths = degraded(noise=0.3, missing=range(30_000, 31_500)), []
    for hop in range(3):
        out = relayed(frames, relay=Relay(settings, name=f"relay-{hop}"))
        (batch,) = batches([f for f in out if f.seq >= 20_000])
        sigma = dict(zip(batch.numbers(), batch.sigma, strict=True))
        assert sigma[31_490] > sigma[30_000]
        missed = np.abs(batch.y - rossler()[batch.numbers()])
        assert np.mean(missed < 2 * batch.sigma) > 0.85
        assert batch.sigma.mean() < 4 * missed.mean()
        widths.append(np.median(batch.sigma))
        frames = [f._replace(y=f.y + rng.normal(0, 0.01, len(f.y))) for f in out]
    assert widths == sorted(widths)
