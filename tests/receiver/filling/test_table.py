"""Whole tables, against SciPy's interpolators and what is known of each signal."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from receiver.filling.table import fill_gaps
from tests.losses import in_bursts, interpolation_error
from tests.sample_frames import rossler

T = np.arange(600)


def filled(truth, lost, **keywords):
    """The errors and the sigmas of the lost cells. The readings must come back as they were."""
    truth, lost = (np.reshape(each, (len(each), -1)) for each in (truth, lost))
    done = fill_gaps(np.where(lost, np.nan, truth), **keywords)
    assert_array_equal(done.values[~lost], truth[~lost])
    assert_array_equal(done.sigma > 0, lost)
    return np.abs(done.values - truth)[lost], done.sigma[lost]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_a_random_walk_is_filled_as_well_as_by_a_line_with_the_error_bars_of_a_bridge(rng):
    walk, lost = rng.standard_normal(2000).cumsum(), np.arange(2000) % 10 == 5
    errors, sigma = filled(walk, lost)
    assert errors.mean() < 1.05 * interpolation_error(walk, lost)
    assert sigma.mean() == pytest.approx(0.5**0.5, rel=0.15)


def test_a_noisy_sine_is_filled_to_its_noise_in_gaps_of_half_a_period(rng):
    y, lost = np.sin(T / 4) + rng.normal(0, 0.05, len(T)), in_bursts(len(T), 12, rng)
    errors, sigma = filled(y, lost)
    assert errors.mean() < 0.055
    assert np.mean(errors < 2 * sigma) > 0.88


def test_a_channel_is_filled_from_another_that_moves_with_it(rng):
    walk = rng.standard_normal(len(T)).cumsum()
    table = np.column_stack((walk, 100 - 3 * walk + rng.normal(0, 0.1, len(T))))
    lost = np.column_stack((in_bursts(len(T), 12, rng), T < 0))
    assert filled(table, lost)[0].mean() < 0.1 * interpolation_error(walk, lost[:, 0])


def test_in_a_wide_table_a_channel_finds_its_partner(rng):
    table = rng.standard_normal((300, 24)).cumsum(axis=0)
    table[:, 23] = table[:, 0] + rng.normal(0, 0.05, 300)
    lost = np.zeros(table.shape, bool)
    lost[:, 0] = in_bursts(300, 6, rng)
    assert filled(table, lost)[0].mean() < 0.3 * interpolation_error(table[:, 0], lost[:, 0])


def test_error_bars_are_narrow_where_the_signal_is_quiet(rng):
    y = (np.where(T < 300, 0.1, 2.0) * rng.standard_normal(len(T))).cumsum()
    lost = in_bursts(len(T), 2, rng)
    errors, sigma = filled(y, lost)
    quiet = T[lost] < 280
    assert sigma[quiet].mean() < 0.2 * sigma[~quiet].mean()
    assert np.mean((errors < 2 * sigma)[~quiet]) > 0.88


@pytest.mark.parametrize(
    "y",
    [
        np.full(len(T), 21.3),
        0.0 * T,
        1e9 + 3.0 * T,
        7.0 * T % 256,
        11.3 * T % 360,
        1e300 * np.sin(T),
    ],
    ids=["constant", "zero", "count", "byte", "angle", "huge"],
)
def test_a_channel_that_follows_a_rule_is_filled_by_that_rule(y, rng):
    errors, _ = filled(y, in_bursts(len(T), 4, rng))
    assert np.quantile(errors, 0.98) <= 1e-4 * np.ptp(y) + 1e-12


def test_a_wind_that_veers_through_north_is_not_filled_with_south(rng):
    wind, lost = (20 * np.sin(T / 9) + rng.normal(0, 3, len(T))) % 360, in_bursts(len(T), 3, rng)
    values = fill_gaps(np.where(lost, np.nan, wind)[:, None]).values
    assert ((values >= 0) & (values < 40) | (values > 320) & (values <= 360)).all()


def test_a_stepping_channel_stays_on_its_level_and_has_wide_error_bars_at_its_steps(rng):
    y, lost = rng.integers(0, 9, 15).repeat(40) * 1.0, in_bursts(len(T), 3, rng)
    errors, sigma = filled(y, lost)
    assert np.median(errors) < 0.01
    assert np.mean(errors > 10 * sigma) < 0.02


def test_a_meter_never_runs_backwards(rng):
    y = np.where(in_bursts(len(T), 8, rng), np.nan, rng.poisson(0.3, len(T)).cumsum())
    assert (np.diff(fill_gaps(y[:, None]).values[:, 0]) >= 0).all()


def test_spikes_stay_in_the_readings_and_out_of_the_fills(rng):
    y, lost = np.sin(T / 15) + rng.normal(0, 0.02, len(T)), in_bursts(len(T), 3, rng)
    beside_gaps = np.flatnonzero(~lost[:-1] & lost[1:])
    y[beside_gaps[2::12]] += 50
    assert filled(y, lost)[0].max() < 0.15


def test_uneven_times_are_used(rng):
    times, lost = rng.exponential(size=200).cumsum(), in_bursts(200, 2, rng)
    assert filled(2 * times + 1, lost, times=times)[0].max() < 0.01


@pytest.mark.parametrize("rows", [2, 3, 5, 10])
def test_a_table_of_a_few_rows_is_filled_between_its_readings(rows):
    table = np.column_stack((np.arange(rows) ** 1.5, np.full(rows, 4.0), np.full(rows, np.nan)))
    truth, table[rows // 2, :2] = table[rows // 2].copy(), [np.nan, np.inf]
    done = fill_gaps(table)
    assert_allclose(done.values[rows // 2], truth, atol=1.0)
    assert abs(done.values[rows // 2, 0] - truth[0]) <= 2 * done.sigma[rows // 2, 0]


def test_before_the_first_reading_and_after_the_last_a_sine_goes_on(rng):
    errors, sigma = filled(np.sin(T / 4) + rng.normal(0, 0.02, len(T)), (T < 10) | (T >= 590))
    assert errors.mean() < 0.1
    assert np.mean(errors < 2 * sigma) > 0.8


def test_a_long_gap_is_too_long_in_noise_and_not_in_a_sine(rng):
    table = np.column_stack((rng.standard_normal(len(T)), np.sin(T / 4)))
    table[200:300] = table[400:403] = np.nan
    too_long = fill_gaps(table).too_long
    assert_array_equal(too_long, np.column_stack(((T >= 200) & (T < 300), T < 0)))


def test_the_score_foretells_the_errors_in_the_real_gaps(rng):
    y, lost = np.sin(T / 4) + rng.normal(0, 0.2, len(T)), in_bursts(len(T), 3, rng)
    shares = []
    done = fill_gaps(np.where(lost, np.nan, 100 * y)[:, None], report=shares.append)
    (score,) = done.scores
    assert score.error == pytest.approx(np.abs(done.values[:, 0] - 100 * y)[lost].mean(), rel=0.2)
    assert score.line_error > 1.3 * score.error
    assert shares == sorted(shares) and shares[-1] == 1


@pytest.mark.slow
def test_a_long_table_is_learned_from_where_its_gaps_are(rng):
    t = np.arange(100_000)
    y = np.where(t < 70_000, 0, np.sin(t / 4)) + rng.normal(0, 0.02, len(t))
    assert filled(y, in_bursts(len(t), 12, rng) & (t > 80_000))[0].mean() < 0.03


@pytest.mark.slow
def test_chaos_is_left_to_the_learned_predictors(rng):
    y = rossler()[::30]
    lost = in_bursts(len(y), 10, rng)
    done = fill_gaps(np.where(lost, np.nan, y)[:, None])
    assert "learned" in done.scores[0].method
    assert np.abs(done.values[:, 0] - y)[lost].mean() < 0.03 * interpolation_error(y, lost)
