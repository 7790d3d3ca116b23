"""Which filter leads, and which rivals are dropped."""

from math import log

import pytest

from receiver.estimators.kalman import selection
from receiver.estimators.kalman.bank import list_running
from receiver.estimators.kalman.hypothesis import (
    EXACT,
    FRESH_START,
    IDLE,
    LEADER,
    STATE_NOISE,
    TRIAL,
    VARIANT,
    WIDEBAND,
)


def outcome(kalman, rival, most_ticks=1000, gain=0.0):
    """Its role once it has won or been dropped, and the ticks until then. In each tick its log
    likelihood is `gain` above the leader's."""
    ticks = 0
    while ticks < most_ticks and rival.role not in (LEADER, IDLE):
        rival.log_likelihood, ticks = kalman.leader.log_likelihood + gain, ticks + 1
        kalman.leader.output = rival.output = kalman.amplitude * 2**0.5 * (-1) ** ticks
        winner = selection.choose(kalman.layout, kalman.bank, kalman.state.trials, True)
        if winner != kalman.bank.leader:
            selection.change_leader(kalman.layout, kalman.bank, winner)
        list_running(kalman.bank)
    return rival.role, ticks


@pytest.mark.parametrize(("odds", "role"), [(500, LEADER), (300, VARIANT)])
def test_a_rival_wins_at_odds_of_about_400_to_1(kalman, odds, role):
    assert outcome(kalman, kalman.rival(), 1, log(odds)) == (role, 1)


def test_the_furthest_ahead_wins_and_the_others_are_then_compared_with_it(kalman):
    old, second, best = kalman.leader, kalman.rival(log_ratio=7), kalman.rival(log_ratio=9)
    assert outcome(kalman, best) == (LEADER, 1)
    assert (old.role, second.role, second.log_ratio) == (IDLE, VARIANT, -2)
    assert kalman.bank.leader_failed


def test_a_trial_never_leads(kalman):
    assert outcome(kalman, kalman.rival(TRIAL), gain=100)[0] == IDLE


@pytest.mark.parametrize(("simpler", "role"), [(True, LEADER), (False, IDLE)])
def test_only_a_simpler_rival_wins_by_ending_its_lifetime_just_ahead(kalman, simpler, role):
    assert outcome(kalman, kalman.rival(simpler=simpler), gain=0.001)[0] == role
    assert not kalman.bank.leader_failed


def test_a_rival_that_gains_slowly_is_given_time_to_win(kalman):
    role, ticks = outcome(kalman, kalman.rival(), gain=2.5 / kalman.window)
    assert role == LEADER and ticks > 2 * kalman.window


@pytest.mark.parametrize("difference", ["another link", "less noise"])
def test_after_three_failures_of_a_leader_a_bold_rival_waits_three_windows(kalman, difference):
    kalman.leader.noise[STATE_NOISE], kalman.bank.recent_failures = 1e-4, 3
    rival = kalman.rival(changes_link=difference == "another link")
    if difference == "less noise":
        rival.noise[STATE_NOISE] = 1e-6
    assert outcome(kalman, rival, gain=10) == (LEADER, 3 * kalman.window)


@pytest.mark.parametrize(("confirmed", "waits"), [(True, True), (False, False)])
def test_a_guessed_link_must_fit_for_two_windows_to_replace_a_trusted_one(kalman, confirmed, waits):
    kalman.bank.trusted.confirmed = confirmed
    fresh = kalman.rival(FRESH_START, lifetime=8 * kalman.window, changes_link=True)
    assert outcome(kalman, fresh, gain=30) == (LEADER, 2 * kalman.window if waits else 2)


@pytest.mark.parametrize(("searching_windows", "counted"), [(0, 1), (3, 0), (30, 1)])
def test_failures_early_in_a_search_make_no_rival_wait(kalman, searching_windows, counted):
    kalman.bank.searching_windows, kalman.bank.leader_failed = searching_windows, True
    selection.end_window(kalman.bank)
    assert kalman.bank.recent_failures == counted


@pytest.mark.parametrize(("role", "ticks"), [(VARIANT, 10), (EXACT, 10), (WIDEBAND, 2)])
def test_a_rival_that_falls_behind_is_dropped_and_a_wideband_one_soonest(kalman, role, ticks):
    assert outcome(kalman, kalman.rival(role), gain=-3) == (IDLE, ticks)
    assert kalman.bank.exact_failed == (role == EXACT)


def test_the_first_large_errors_of_a_fresh_start_do_not_count_against_it(kalman):
    fresh = kalman.rival(FRESH_START, lifetime=8 * kalman.window)
    assert outcome(kalman, fresh, 2 * kalman.window, gain=-1000)[0] == FRESH_START
    assert outcome(kalman, fresh, gain=10) == (LEADER, 3)


def test_a_wideband_winner_keeps_only_a_little_more_state_noise(kalman):
    kalman.leader.noise[STATE_NOISE] = 1e-4
    wideband = kalman.rival(WIDEBAND)
    wideband.noise[STATE_NOISE] = 1e-2
    assert outcome(kalman, wideband, gain=10)[0] == LEADER
    assert 1e-4 < wideband.noise[STATE_NOISE] < 1e-3


@pytest.mark.parametrize(("mean", "deviation"), [(0.0, 0.3), (1.0, 0.0)])
def test_an_orbit_that_is_too_small_cannot_win_however_well_it_fits(kalman, mean, deviation):
    weight, amplitude = 1e4 * kalman.window, kalman.amplitude
    sums = {"h": weight * mean * amplitude, "hh": weight * (mean**2 + deviation**2) * amplitude**2}
    assert outcome(kalman, kalman.rival(weight=weight, **sums), gain=100) == (IDLE, 1)


def test_a_long_gap_ends_the_rivals(kalman):
    kalman.bank.detector.gap = round(5 * kalman.layout.period)
    assert outcome(kalman, kalman.rival()) == (IDLE, 1)
