"""What is found out about samples before anything is fitted to them."""

import numpy as np
import pytest

from chaoslink.signals.period import correlation_periods, spectral_period
from chaoslink.signals.spikes import without_spikes
from receiver.estimators.learned.history import CAPACITY, SampleHistory
from receiver.estimators.learned.training.readings import readings_of
from tests.receiver.learned.bursts import with_bursts
from tests.receiver.learned.made_up import noisy, rossler


@pytest.mark.parametrize("period", [5, 37, 300, 2000])
def test_the_period_is_found_through_noise_drift_and_loss(period):
    phase = 2 * np.pi * np.arange(60 * period) / period
    y = noisy(np.sin(phase) + 0.4 * np.sin(2 * phase) + phase / 100, share=0.2)
    assert spectral_period(with_bursts(y, period, 0)) == pytest.approx(period, rel=0.05)


def test_the_period_of_a_train_of_pulses_is_their_rate_and_not_their_width():
    y = np.exp(-((np.arange(6000) % 100 - 50) ** 2) / 200)
    assert spectral_period(y) == pytest.approx(100, rel=0.05)


def test_the_pace_of_a_sine_wave_is_its_period_despite_noise_and_loss():
    y = with_bursts(noisy(np.sin(2 * np.pi * np.arange(6000) / 100), share=0.3), 100, 0)
    assert correlation_periods(y) == pytest.approx((100, 100), rel=0.1)


def test_spikes_are_found_and_sharp_peaks_are_not():
    y, places = rossler(3000), np.arange(50, 3000, 97)
    peaks = np.exp(-((np.arange(3000) % 200 - 100) ** 2) / 8)
    assert np.isfinite(without_spikes(y)).all()
    assert np.isfinite(without_spikes(peaks + 0.01 * y / y.std())).all()
    y[places] += 5 * y.std() * (-1.0) ** places
    assert np.flatnonzero(np.isnan(without_spikes(y))).tolist() == places.tolist()


@pytest.mark.parametrize(
    ("period", "places", "size"),
    [(200, [500, 501], 1), (12, [492], 1.5), (200, range(500, 510), 20)],
    ids=["a pair", "on a steep slope", "a run far outside the range"],
)
def test_each_kind_of_spike_is_found(period, places, size):
    y = np.sin(2 * np.pi * np.arange(1000) / period)
    y[places] += size
    assert np.flatnonzero(np.isnan(without_spikes(y))).tolist() == list(places)


def test_a_long_outage_is_shortened_and_the_readings_are_kept():
    y = rossler(1000)
    readings = readings_of(np.concatenate(([np.nan], y[:500], np.full(10**5, np.inf), y[500:])))
    assert len(readings) == 1100
    np.testing.assert_array_equal(readings[np.isfinite(readings)], y)


def test_the_history_keeps_the_last_samples_and_no_more():
    history, samples = SampleHistory(), np.arange(2 * CAPACITY + 777.0)
    for block in np.array_split(samples, 41):
        history.add(block)
    twin = history.copy()
    twin.add(np.zeros(5000))
    np.testing.assert_array_equal(history.since(0), samples[-CAPACITY:])
    for count in (0, 1, 777, 778, 5000):
        np.testing.assert_array_equal(
            history.since(len(samples) - count), samples[::-1][:count][::-1]
        )


@pytest.mark.parametrize("start", [-5, 0, 2048, 3000, 4999])
def test_erasing_the_history_leaves_its_start_and_its_copies_alone(start):
    history, samples = SampleHistory(), np.arange(5000.0)
    history.add(samples)
    twin = history.copy()
    history.erase_since(start)
    np.testing.assert_array_equal(history.since(0), np.where(samples < start, samples, np.nan))
    np.testing.assert_array_equal(twin.since(0), samples)
