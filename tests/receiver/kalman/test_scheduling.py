"""Which rivals run."""

import numpy as np
import pytest

from receiver.estimators.kalman import scheduling, variants
from receiver.estimators.kalman.hypothesis import (
    CORRELATED_NOISE,
    EXACT,
    FRESH_START,
    GAIN_NOISE,
    STATE_NOISE,
    TRIAL,
    VARIANT,
    WIDEBAND,
    WIDEBAND_GAIN,
)
from receiver.supervision.lock import SEARCHING


def wanted(kalman, misfit=False):
    schedule = kalman.state.schedule
    scheduling.count_wanted(kalman.layout, kalman.bank, schedule, misfit)
    return set(np.flatnonzero(schedule.wanted > 0))


def share_under_alarm(kalman, mean, ticks):
    schedule, alarms = kalman.state.schedule, 0
    for tick in mean + np.random.default_rng(0).standard_normal((ticks, 4)):
        for z in tick:
            scheduling.note(schedule, z)
        scheduling.end_tick(kalman.layout, schedule)
        alarms += schedule.alarm_ticks > 0
    return alarms / ticks


def test_white_innovations_seldom_raise_the_alarm_and_a_mean_does_at_once(kalman):
    assert share_under_alarm(kalman, 0.0, 2000) < 0.1
    assert share_under_alarm(kalman, 1.5, 30) > 0.8
    assert wanted(kalman) == {VARIANT, WIDEBAND}


def test_a_new_alarm_tries_the_jumps_first(kalman):
    schedule = kalman.state.schedule
    schedule.next_variation = 7
    scheduling.raise_alarm(kalman.layout, schedule)
    kinds = variants.VARIATIONS[schedule.next_variation :][:2, 0]
    assert set(kinds) == {variants.STATE_JUMPED, variants.LINK_JUMPED}


def test_a_leader_that_needs_no_process_noise_meets_one_variant_now_and_then(kalman):
    seen = []
    for tick in range(50 * kalman.window):
        kalman.state.schedule.ticks = tick
        seen += wanted(kalman)
    assert seen == [VARIANT] * 3


@pytest.mark.parametrize(
    ("source", "amount", "misfit", "rivals"),
    [
        (GAIN_NOISE, 1e-8, False, {VARIANT}),
        (CORRELATED_NOISE, 1e-8, False, {VARIANT, WIDEBAND}),
        (STATE_NOISE, 1e-8, False, {VARIANT, WIDEBAND, EXACT}),
        (STATE_NOISE, 1e-4, False, {VARIANT, WIDEBAND, EXACT, FRESH_START}),
        (STATE_NOISE, 1e-4, True, {VARIANT, WIDEBAND, EXACT, FRESH_START, TRIAL}),
    ],
)
def test_the_more_the_leader_lacks_the_more_rivals_run(kalman, source, amount, misfit, rivals):
    kalman.leader.noise[source] = amount
    assert wanted(kalman, misfit) == rivals


def test_a_fade_is_followed_by_a_rival_with_far_more_noise_on_the_gain(kalman):
    kalman.leader.noise[GAIN_NOISE], kalman.bank.fading = 1e-8, True
    assert wanted(kalman) == {VARIANT, WIDEBAND_GAIN}
    rival = kalman.free_place()
    variants.make_wideband(kalman.layout, kalman.bank, rival, WIDEBAND_GAIN)
    assert rival.noise[GAIN_NOISE] > 1e-7 and rival.noise[STATE_NOISE] == 0


def test_a_search_has_fresh_starts_unless_the_signal_is_only_noise(kalman):
    kalman.bank.detector.state = SEARCHING
    assert wanted(kalman) == {VARIANT, FRESH_START}
    kalman.bank.screen.noise.value = 2 * kalman.bank.levels.spread**2
    assert wanted(kalman) == set()


def test_a_search_that_has_long_failed_runs_a_quarter_of_the_time(kalman):
    kalman.bank.detector.state, running = SEARCHING, []
    for windows in range(1000, 1480):
        kalman.bank.searching_windows = windows
        running.append(bool(wanted(kalman)))
    assert np.mean(running) == 0.25
