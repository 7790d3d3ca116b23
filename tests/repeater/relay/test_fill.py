"""A filling relay loses no reading and changes none, whatever the link does."""

from math import nan

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from chaoslink.errors import InputError
from chaoslink.stream.protocol.frames import Source
from chaoslink.stream.protocol.telemetry import LockState, Trace
from receiver.settings import ReceiverSettings
from repeater.relay.core import Relay
from repeater.relay.settings import RelaySettings
from tests.manual import ROOT
from tests.repeater.relay.test_core import SAMPLES, degraded, described, relayed
from tests.repeater.relay.test_holdover import play, rough_link, sender, with_backlog, with_silence
from tests.sample_frames import batches, end, error, frame, rossler


def filling(receiver=None, **settings):
    return Relay(ReceiverSettings(**receiver or {}), RelaySettings(mode="fill", **settings))


def readings(frames):
    """(run, sample number, bits) of each sample that is neither lost nor predicted."""
    return sorted(
        (f.run, f.seq + i, value.hex())
        for f in frames
        if not f.predicted
        for i, value in enumerate(f.y.tolist())
        if value == value
    )


def predictions(frames):
    (batch,) = batches([f for f in frames if f.predicted])
    return batch


def test_readings_pass_from_the_first_and_gaps_are_predicted_on_their_scale():
    frames = degraded(gain=0.5, noise=0.02)
    out = relayed(frames, relay=filling())
    assert readings(out) == readings(frames)
    assert all(f.source == "measured" and not f.sigma.any() for f in out[:-1] if not f.predicted)
    (batch,) = batches(out)
    assert batch.numbers()[-20_000:].tolist() == list(range(20_000, SAMPLES))
    filled = predictions(f for f in out if f.seq > 30_000)
    assert error(filled.y / 0.5, rossler()[filled.numbers()]) < 0.01


def test_a_lost_sample_inside_a_frame_is_predicted_in_a_frame_of_its_own():
    signal = rossler().copy()
    signal[[5, 15_003, 15_004, 15_009]] = nan
    frames = [frame(seq, signal=signal) for seq in range(0, 16_000, 10)]
    out = relayed(frames, relay=filling())
    assert readings(out) == readings(frames)
    filled = predictions(out)
    assert filled.numbers().tolist() == [5, 15_003, 15_004, 15_009]  # with no lock yet at 5
    assert error(filled.y, rossler()[filled.numbers()]) < 0.01


def disordered(seed):
    """Loss, copies, frames that overlap, NaN, and frames that come up to 300 places late."""
    rng = np.random.default_rng(seed)
    signal = np.where(rng.random(20_000) < 0.01, nan, rossler()[:20_000])
    placed = [
        (
            seq / 10 + rng.choice([0, 5, 50, 300], p=[0.9, 0.04, 0.03, 0.03]) * (seq < 16_000),
            frame(seq, rng.choice([10, 25], p=[0.95, 0.05]), signal=signal, flat_out=True),
        )
        for seq in range(0, 19_900, 10)
        for _ in range(rng.choice([0, 1, 2], p=[0.1, 0.8, 0.1]))
    ]
    return [*(f for _, f in sorted(placed, key=lambda x: x[0])), end(20_000, flat_out=True)]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_each_reading_goes_out_once_however_late_and_however_batched(seed):
    frames = disordered(seed)
    out = relayed(frames, relay=filling())
    assert readings(out) == sorted(set(readings(frames)))
    for chunk in (1, 37):
        np.testing.assert_equal(described(relayed(frames, chunk, filling())), described(out))


def test_a_frame_from_before_the_first_ones_still_goes_out():
    frames = [frame(seq) for seq in (20, 30, 40, 50, 0, 0, 10)]
    assert readings(relayed(frames, relay=filling())) == sorted(set(readings(frames)))


def test_a_very_late_frame_just_before_the_end_still_goes_out():
    frames = [*(frame(seq) for seq in range(0, 2000, 10) if seq != 500), frame(500), end(2000)]
    assert readings(relayed(frames, relay=filling())) == readings(frames)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_run_too_short_to_confirm_goes_out(count):
    frames = [frame(seq, 1) for seq in range(count)]
    assert readings(relayed(frames, relay=filling())) == readings(frames)


def test_no_reading_is_lost_across_a_long_gap_a_far_jump_and_a_new_run():
    first = sender(15_000) + sender(21_000, start=20_000) + sender(41_000, start=40_000)
    timed = first + [(at + 42, f) for at, f in sender(1000, run="b")]
    heard = play(filling(gap_limit=10_000), timed, until=100.0)
    assert_array_equal(heard.y[~heard.predicted], np.concatenate([f.y for _, f in timed]))
    assert 1000 < heard.predicted.sum() < 4000  # as far as the model reaches into the first gap


def test_a_run_that_the_model_refuses_is_passed_on_with_its_gaps():
    relay = filling()
    frames = [frame(seq, dt=1e6) for seq in range(0, 1000, 10) if seq != 500]
    out = relayed([*frames, end(1000, dt=1e6)], relay=relay)
    assert readings(out) == readings(frames)
    assert out[-1].end and not any(f.predicted for f in out)
    status = relay.status()
    assert (status["findings"], status["samples"], status["lost"]) == ("refused", 1000, 10)


@pytest.mark.slow
def test_what_a_relay_before_it_published_keeps_its_marks_and_error_bars():
    first = relayed(degraded(missing=range(20_000, 30_000)))
    second = relayed(first, relay=filling({"holdover": 0}))
    np.testing.assert_equal(described(second[:-1]), described(first[:-1]))
    assert set(batches(second[:-1])[0].source) == {Source.REGENERATED, Source.PREDICTED}


@pytest.mark.slow
@pytest.mark.parametrize("resume", ["skips", "bursts", "carries on"])
@pytest.mark.parametrize("holdover", [None, 10.0])
def test_overdue_samples_are_predicted_only_with_holdover_and_cost_no_reading(holdover, resume):
    timed = with_silence(with_backlog(sender(23_000), until=19.0), resume)
    heard = play(filling({"holdover": holdover}), timed)
    assert_array_equal(heard.y[~heard.predicted], np.concatenate([f.y for _, f in timed]))
    assert set(heard.seq) == set(range(23_000))
    assert (np.diff(heard.at).max() < 0.15) == bool(holdover)
    assert holdover or (np.diff(heard.seq) == 1).all()


def test_on_a_rough_link_with_holdover_every_reading_goes_out_once():
    timed = rough_link(7)
    heard = play(filling({"holdover": 20.0}), timed, until=1000.0)
    came = np.unique(np.concatenate([f.seq + np.arange(len(f.y)) for _, f in timed]))
    assert_array_equal(np.sort(heard.seq[~heard.predicted]), came)
    assert heard.error < 0.02


@pytest.mark.parametrize(
    ("values", "system", "mode"),
    [
        ({}, "rossler", "regenerate"),
        ({}, "sensor.npz", "fill"),
        ({}, "learn", "fill"),
        ({"mode": "regenerate"}, "learn", "regenerate"),
        ({"forward": True}, "learn", "forward"),
        ({"mode": "forward"}, "rossler", "forward"),
    ],
)
def test_the_mode_in_force(values, system, mode):
    settings = RelaySettings.parse(values)
    assert (settings.mode_for(system), settings.forward) == (mode, mode == "forward")
    assert RelaySettings.parse(settings.dump()) == settings


def test_two_modes_at_once_are_refused():
    with pytest.raises(InputError, match="forward contradicts mode fill"):
        RelaySettings.parse({"mode": "fill", "forward": True})


@pytest.mark.slow
@pytest.mark.parametrize("system", ["learn", str(ROOT / "tests/receiver/learned/format-1.npz")])
def test_a_learned_model_fills_the_same_however_frames_are_batched(system):
    signal, rng = rossler()[::30], np.random.default_rng(1)
    kept = [seq for seq in range(0, 800, 4) if rng.random() > 0.2 and not 500 < seq < 700]
    frames = [frame(seq, 4, signal=signal, dt=0.3, flat_out=True) for seq in kept]
    whole, single = (relayed(frames, n, filling({"system": system})) for n in (1000, 1))
    np.testing.assert_equal(described(single), described(whole))
    assert readings(whole) == readings(frames)
    filled = predictions(whole)
    assert np.mean(np.abs(filled.y - signal[filled.numbers()]) < 2 * filled.sigma) > 0.85


@pytest.mark.slow
def test_a_learning_relay_stops_at_its_limit_though_a_sine_keeps_sigma_small():
    signal = np.sin(0.2 * np.arange(9000)) + np.random.default_rng(1).normal(0, 0.01, 9000)
    relay = filling({"system": "learn"})
    frames = [frame(seq, signal=signal) for seq in (*range(0, 1000, 10), 8970, 8980, 8990)]
    filled = predictions(relayed(frames, relay=relay))
    assert len(filled.y) == pytest.approx(relay.intake.estimation.receiver.holdover_samples, abs=1)


def slow_sensor(count, seed):
    """A random walk, on which no model beats a straight line, and which samples are lost."""
    rng = np.random.default_rng(seed)
    lost = rng.random(count) < 0.3
    lost[[0, -1]] = False
    return 20 + rng.normal(0, 0.1, count).cumsum(), lost


@pytest.mark.parametrize("as_nan", [False, True], ids=["frames lost", "nan sent"])
def test_a_learning_relay_fills_every_gap_from_the_first_as_well_as_a_straight_line(as_nan):
    y, lost = slow_sensor(400, 0)
    heard, index = np.where(lost, nan, y), np.arange(400)
    sent = index if as_nan else index[~lost]
    frames = [frame(int(seq), 1, signal=heard, flat_out=True) for seq in sent]
    filled = predictions(relayed(frames, 1, filling({"system": "learn"})))
    assert_array_equal(filled.numbers(), index[lost])
    errors = np.abs(filled.y - y[lost])
    assert errors.mean() < 1.1 * np.abs(np.interp(index, index[~lost], y[~lost]) - y)[lost].mean()
    assert np.mean(errors < 2 * filled.sigma) > 0.88


def test_the_monitor_is_told_the_fills_that_went_out_also_without_lock():
    y, lost = slow_sensor(60, 1)
    relay = filling({"system": "learn", "gain": 2})
    frames = [frame(int(seq), 1, signal=y, flat_out=True) for seq in np.flatnonzero(~lost)]
    filled = predictions(relayed(frames, relay=relay))
    trace = Trace.joined(relay.traces())
    assert_array_equal(2 * trace.estimate[lost], filled.y)
    assert_array_equal(2 * trace.sigma[lost], filled.sigma)
    assert_array_equal(trace.state == LockState.HOLDOVER, lost)


def test_a_gap_that_is_still_open_at_the_end_of_the_run_is_predicted():
    signal = rossler().copy()
    signal[14_985:] = nan
    frames = [*(frame(seq, signal=signal) for seq in range(0, 15_000, 10)), end(15_000)]
    filled = predictions(relayed(frames, 1, filling()))
    assert filled.numbers().tolist() == list(range(14_985, 15_000))
    assert error(filled.y, rossler()[filled.numbers()]) < 0.01


def test_a_model_that_never_locks_does_no_harm():
    y, lost = slow_sensor(3000, 2)
    index = np.arange(3000)
    frames = [frame(int(seq), 1, signal=y, flat_out=True) for seq in index[~lost]]
    filled = predictions(relayed(frames, relay=filling({"system": "lorenz"})))
    line = np.abs(np.interp(index, index[~lost], y[~lost]) - y)[lost].mean()
    assert np.abs(filled.y - y[lost]).mean() < 1.1 * line
