"""How variants and fresh starts are made, and what their process noise becomes."""

import numpy as np
import pytest

from receiver.estimators.kalman import fresh_starts, process_noise, variants
from receiver.estimators.kalman.hypothesis import (
    CLOCK_NOISE,
    CORRELATED_NOISE,
    GAIN_NOISE,
    OFFSET_NOISE,
    SOURCES,
    STATE_NOISE,
)
from receiver.estimators.kalman.layout import OFFSET, RATE
from receiver.estimators.kalman.variants import (
    INSTEAD,
    LESS,
    LESS_OF_ALL,
    LINK_JUMPED,
    LINK_RESTORED,
    MORE,
    NO_NOISE,
    STATE_JUMPED,
)

NOISE = np.array([1e-4, 1e-5, 1e-5, 1e-6, 1e-3])  # of the leader, for each source


def made(kalman, kind, source=0, count=20):
    """So many variants of one kind."""
    row, belief = variants.VARIATIONS.tolist().index([kind, source]), kalman.free_place()
    return [
        belief.copy()
        for _ in range(count)
        if variants.make(kalman.layout, kalman.bank, belief, row)
    ]


def factors(kalman, kind, source=0):
    """Variants by sources: their process noise over the leader's."""
    kalman.leader.noise[:] = NOISE
    return np.array([variant.noise for variant in made(kalman, kind, source)]) / NOISE


@pytest.mark.parametrize("source", range(SOURCES))
@pytest.mark.parametrize(("kind", "sign"), [(MORE, 1), (LESS, -1)])
def test_each_source_is_tried_higher_and_lower_by_itself(kalman, kind, sign, source):
    assert (np.sign(factors(kalman, kind, source) - 1) == sign * np.eye(SOURCES)[source]).all()


def test_correlated_noise_is_tried_in_finer_steps(kalman):
    finest = factors(kalman, MORE, CORRELATED_NOISE)[:, CORRELATED_NOISE].min()
    assert finest < 1.3 < 1.9 < factors(kalman, MORE, STATE_NOISE)[:, STATE_NOISE].min()


@pytest.mark.parametrize("source", [GAIN_NOISE, CORRELATED_NOISE])
def test_a_fade_or_correlated_noise_is_tried_in_place_of_state_noise(kalman, source):
    kalman.leader.noise[STATE_NOISE] = 1e-4
    noise = np.array([variant.noise for variant in made(kalman, INSTEAD, source)])
    assert len(noise) and (noise[:, source] > 0).all() and (noise[:, STATE_NOISE] < 1e-6).all()


def test_all_sources_are_lowered_together_or_all_but_the_strongest(kalman):
    assert not factors(kalman, NO_NOISE).any()
    lowered = {tuple(row < 1) for row in factors(kalman, LESS_OF_ALL)}
    assert lowered == {(True,) * 5, (True,) * 4 + (False,)}


def test_a_gain_that_is_moving_keeps_much_of_its_noise(kalman):
    kalman.leader.x[kalman.layout.link + RATE] = 0.01
    kalman.leader.P[kalman.layout.link + RATE, kalman.layout.link + RATE] = 1e-8
    assert factors(kalman, NO_NOISE)[:, GAIN_NOISE] == pytest.approx(0.3)


def test_doing_without_noise_that_was_long_needed_is_tried_for_longer(kalman):
    kalman.leader.noise[:], kalman.bank.noisy_windows = NOISE, 100
    assert made(kalman, NO_NOISE)[0].lifetime == 4 * made(kalman, MORE)[0].lifetime


def test_a_jump_makes_the_link_or_the_state_uncertain(kalman):
    link, before = kalman.layout.link, kalman.leader.P.diagonal()
    for kind, unknowns in (STATE_JUMPED, [0, 1, 2]), (LINK_JUMPED, [3, link, link + OFFSET]):
        grown = made(kalman, kind)[0].P.diagonal() > before
        assert np.flatnonzero(grown).tolist() == unknowns


def test_the_trusted_link_is_tried_again_once_the_leader_has_left_it(kalman):
    assert not made(kalman, LINK_RESTORED)
    kalman.leader.x[kalman.layout.link] = 0.7
    assert made(kalman, LINK_RESTORED)[0].x[kalman.layout.link] == pytest.approx(1, abs=0.01)


def test_some_jumps_of_the_link_are_to_explain_the_errors_alone(kalman):
    assert 0.3 < np.mean(factors(kalman, LINK_JUMPED)[:, STATE_NOISE] < 0.01) < 0.9


def test_the_exact_rival_has_no_noise_that_could_hide_a_wrong_model(kalman):
    kalman.leader.noise[:] = NOISE
    variants.make_exact(kalman.layout, kalman.bank, exact := kalman.free_place())
    assert np.flatnonzero(exact.noise == 0).tolist() == [STATE_NOISE, OFFSET_NOISE, CLOCK_NOISE]


@pytest.mark.parametrize(
    ("way", "gain", "offset"),
    [
        (fresh_starts.PLAIN, 1, 0),
        (fresh_starts.BY_LEVEL, -0.01, 0),
        (fresh_starts.BY_SPREAD, 12, 512),
        (fresh_starts.BY_SWING, -12, 512),
    ],
)
def test_a_fresh_start_guesses_the_link_from_the_signal(kalman, way, gain, offset):
    levels, link, belief = kalman.bank.levels, kalman.layout.link, kalman.free_place()
    levels.centre = gain * levels.centre + offset
    levels.spread, levels.swing = abs(gain) * levels.spread, abs(gain) * levels.swing
    kalman.layout.two_signs = True
    assert [way, np.sign(gain)] in fresh_starts.GUESSES.tolist()
    assert fresh_starts.make(kalman.layout, kalman.bank, belief, way, np.sign(gain))
    assert belief.x[[link, link + OFFSET]] == pytest.approx([gain, offset], rel=0.2)


def test_half_of_the_fresh_starts_take_the_leaders_correlated_noise(kalman):
    kalman.leader.noise[CORRELATED_NOISE], belief, taken = 0.5, kalman.free_place(), 0
    for _ in range(40):
        fresh_starts.make(kalman.layout, kalman.bank, belief, fresh_starts.PLAIN, 1.0)
        taken += belief.noise[CORRELATED_NOISE] > 0
    assert 15 <= taken <= 25


def test_in_the_trough_of_a_fade_the_gain_may_bend_as_at_its_peak(kalman):
    leader, rate = kalman.leader, kalman.layout.link + RATE
    leader.noise[GAIN_NOISE] = 1e-4
    process_noise.update(kalman.layout, leader, 0.0)
    at_peak = leader.Q[rate]
    leader.x[kalman.layout.link] *= 0.3
    process_noise.update(kalman.layout, leader, 0.0)
    assert leader.Q[rate] / at_peak == pytest.approx(1, abs=0.01)


def test_the_error_of_a_relay_upstream_adds_noise_only_to_the_state_that_is_sent(kalman):
    process_noise.update(kalman.layout, kalman.leader, 0.0)
    before = kalman.leader.Q.copy()
    process_noise.update(kalman.layout, kalman.leader, process_noise.for_upstream(1e-5))
    assert np.flatnonzero(before != kalman.leader.Q).tolist() == [0]
