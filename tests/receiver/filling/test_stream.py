"""Gaps that are filled as they close, each with only the one reading that ends it."""

import numpy as np

from chaoslink.arrays import stretches
from receiver.filling.stream import HISTORY, ClosedGap, StreamFiller
from tests.losses import in_bursts, interpolation_error


def errors_and_sigmas(y, lost):
    heard, filler, found = np.where(lost, np.nan, y), StreamFiller(), []
    for start, stop in zip(*stretches(lost), strict=True):
        first = max(start - HISTORY, 0)
        gap = ClosedGap(heard[first : stop + 1], start - first, stop - first, stop + 1)
        found.append(filler.fill(gap)[0])
    values, sigma = map(np.concatenate, zip(*found, strict=True))
    return np.abs(values - y[lost]), sigma


def test_it_starts_with_a_straight_line():
    errors, sigma = errors_and_sigmas(np.array([1.0, 2, 3, 4]), np.array([0, 1, 1, 0], bool))
    assert errors.max() < 1e-12 < sigma.min()


def test_it_learns_a_sine_from_its_own_gaps():
    rng = np.random.default_rng(0)
    y, lost = np.sin(np.arange(1500) / 3) + rng.normal(0, 0.02, 1500), in_bursts(1500, 6, rng)
    errors, sigma = errors_and_sigmas(y, lost)
    assert errors[len(errors) // 2 :].mean() < 0.1 * interpolation_error(y, lost)
    assert np.mean(errors < 2 * sigma) > 0.88


def test_it_follows_a_signal_that_leaves_a_constant_for_another_level():
    rng = np.random.default_rng(0)
    y = np.append(np.full(300, 5.0), 900 + rng.standard_normal(300).cumsum())
    lost = in_bursts(600, 2, rng) & (np.abs(np.arange(600) - 300) > 10)
    errors, sigma = errors_and_sigmas(y, lost)
    assert errors.mean() < 1.15 * interpolation_error(y, lost)
    assert np.mean(errors > 10 * sigma) < 0.02
