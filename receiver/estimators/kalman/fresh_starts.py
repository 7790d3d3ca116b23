"""Rivals that start from a point of the attractor and a guess at the link, not from the leader.

They are the way out of a local optimum, such as a wrong sign of the gain. A fresh start has much
process noise at first, so that it follows the signal from anywhere, and that noise is then
annealed. If its guess was right it ends by predicting better than a leader that is stuck.
"""

from math import hypot, pi

import numpy as np

from chaoslink.dynamics.jit.compilation import cold_kernel
from receiver.channel import levels, robust
from receiver.estimators.kalman import hypothesis
from receiver.estimators.kalman.bank import Bank, draw
from receiver.estimators.kalman.hypothesis import (
    CORRELATED_NOISE,
    GAIN_NOISE,
    OFFSET_NOISE,
    STATE_NOISE,
    Hypothesis,
    add_uncertainty,
)
from receiver.estimators.kalman.layout import GAIN, OFFSET, StateLayout
from receiver.estimators.kalman.process_noise import MOST
from receiver.model.plan import RESTART_POINTS

Guess = tuple[float, float, float]
"""Of the link's gain, offset and clock."""

(
    PLAIN,  # the usual gain, and no offset
    TRUSTED,  # the link that last explained the signal
    BY_LEVEL,  # the gain from the signal's root mean square, and no offset
    BY_SPREAD,  # gain and offset from its standard deviation and mean
    BY_SWING,  # the same within single periods, and the clock from its speed
) = range(5)

# Ways to guess and signs of the gain, in the order in which they are tried
GUESSES = np.array([
    (PLAIN, 1), (BY_SPREAD, 1), (BY_SPREAD, -1), (BY_LEVEL, 1), (TRUSTED, 1), (BY_LEVEL, -1),
    (PLAIN, 1), (BY_SWING, 1), (BY_SWING, -1), (TRUSTED, 1),
])  # fmt: skip

# The standard deviations of each way: of the gain as a share, the offset in amplitudes, the clock
_UNCERTAINTIES = np.array([
    (0.003, 0.003, 1e-4), (0.02, 0.02, 1e-3), (0.15, 0.003, 1e-3), (0.2, 0.3, 0.02),
    (0.2, 0.3, 0.1),
])  # fmt: skip
_PARAMETER_UNCERTAINTY = 0.17  # as a share
_PLAIN_LEVELS = (0.2, 3.0)  # of the model's: beyond these the link cannot be plain
_FIRST_STATE_NOISE = 1e-2
_FIRST_LINK_NOISE = 1e-3  # so that the first large innovations do not fix a link that was guessed
_ANNEALING = 0.3  # the share of that process noise that is left after a window
_FIRST_CORRELATION_TIME = 0.2  # periods
_FIRST_WHITE_NOISE = 0.1  # of the signal's variance, until the screen has measured it


@cold_kernel
def make(layout: StateLayout, bank: Bank, belief: Hypothesis, way: int, sign: float) -> bool:
    """Returns whether this way to guess gives a possible link."""
    link = _guess_link(layout, bank, way, sign)
    if not hypothesis.is_possible_gain(layout, link[0]):
        return False
    place(layout, bank, belief, way, link)
    return True


@cold_kernel
def trusted_link(layout: StateLayout, bank: Bank) -> Guess:
    x = bank.trusted.x
    return x[layout.link + GAIN], x[layout.link + OFFSET], x[layout.clock]


@cold_kernel
def place(layout: StateLayout, bank: Bank, belief: Hypothesis, way: int, link: Guess) -> None:
    """Start `belief` anew with this link. It may be the leader itself."""
    _reset_noise(layout, bank, belief, way, link[0])
    point = int(draw(bank) * RESTART_POINTS)
    for i in range(layout.clock):
        belief.x[i] = layout.plan.points[point, i]
        add_uncertainty(belief, i, layout.plan.spread[i])
    for j in range(layout.identified):
        i, unit = layout.first_parameter + j, layout.units[hypothesis.slot(layout, belief, j)]
        belief.x[i] = bank.trusted.x[i]
        add_uncertainty(belief, i, _PARAMETER_UNCERTAINTY * unit)
    belief.x[layout.link + GAIN], belief.x[layout.link + OFFSET], belief.x[layout.clock] = link
    _add_link_uncertainty(layout, belief, way)
    belief.lifetime, belief.simpler = layout.fresh_start_ticks, False
    belief.changes_link = way != TRUSTED


@cold_kernel
def anneal(layout: StateLayout, belief: Hypothesis, least_state_noise: float) -> None:
    """Call it once a tick."""
    factor = _ANNEALING ** (1 / layout.plan.window_ticks)
    belief.noise[STATE_NOISE] = max(factor * belief.noise[STATE_NOISE], least_state_noise)
    belief.noise[GAIN_NOISE] *= factor
    belief.noise[OFFSET_NOISE] *= factor


@cold_kernel
def relative_speed(layout: StateLayout, bank: Bank) -> float:
    """Roughly how many times as fast as the model the signal runs."""
    usual = 2 * np.sin(pi * min(layout.plan.tick / layout.period, 0.5))
    return float(levels.speed(bank.levels, bank.screen.noise.value) / usual)


@cold_kernel
def _guess_link(layout: StateLayout, bank: Bank, way: int, sign: float) -> Guess:
    """A gain of 0 says that there is no such guess."""
    plan, seen = layout.plan, bank.levels
    by_level = hypot(seen.centre, seen.spread) / plan.level
    if way == TRUSTED:
        return trusted_link(layout, bank) if bank.trusted.confirmed else (0.0, 0.0, 0.0)
    if way == PLAIN:
        suits = _PLAIN_LEVELS[0] < by_level / layout.usual_gain < _PLAIN_LEVELS[1]
        return layout.usual_gain if suits else 0.0, 0.0, 0.0
    if way == BY_LEVEL:
        return 0.0 if plan.gain_known or not seen.spread > 0 else sign * by_level, 0.0, 0.0
    gain = (seen.spread if way == BY_SPREAD else seen.swing) / plan.amplitude
    gain = sign * (layout.usual_gain if plan.gain_known else gain)
    clock = relative_speed(layout, bank) - 1 if way == BY_SWING and draw(bank) < 0.5 else 0.0
    return gain, seen.centre - gain * layout.mean_output, clock


@cold_kernel
def _reset_noise(
    layout: StateLayout, bank: Bank, belief: Hypothesis, way: int, gain: float
) -> None:
    """Clear the filter, and set its noise. Half of the fresh starts take the link's white and
    correlated noise from the leader, without which they could not beat it under hum."""
    leader, measured = bank.filters[bank.leader], bank.screen.noise
    R, correlated = measured.value, 0.0
    if draw(bank) < 0.5 and leader.R > 0:
        R = min(leader.R, measured.value)
        correlated = leader.noise[CORRELATED_NOISE] * (leader.x[layout.link + GAIN] / gain) ** 2
    if measured.count < robust.FEWEST:
        R = _FIRST_WHITE_NOISE * (gain * layout.plan.amplitude) ** 2
    hypothesis.clear(layout, belief)
    belief.R, belief.noise[STATE_NOISE] = R, _FIRST_STATE_NOISE
    belief.noise[GAIN_NOISE] = _FIRST_LINK_NOISE if way >= BY_LEVEL else 0.0
    belief.noise[OFFSET_NOISE] = _FIRST_LINK_NOISE if way >= BY_SPREAD else 0.0
    if correlated > 0:
        belief.noise[CORRELATED_NOISE] = min(correlated, MOST[CORRELATED_NOISE])
        belief.correlation_time = leader.correlation_time
    else:
        belief.correlation_time = _FIRST_CORRELATION_TIME


@cold_kernel
def _add_link_uncertainty(layout: StateLayout, belief: Hypothesis, way: int) -> None:
    link, gain = layout.link, belief.x[layout.link + GAIN]
    of_gain = 0.0 if layout.plan.gain_known else _UNCERTAINTIES[way, 0] * gain
    add_uncertainty(belief, link, of_gain)
    add_uncertainty(belief, link + OFFSET, _UNCERTAINTIES[way, 1] * gain * layout.plan.amplitude)
    add_uncertainty(belief, layout.clock, _UNCERTAINTIES[way, 2])
    if way >= BY_SPREAD:  # the signal's mean is known, so more gain means less offset
        add_uncertainty(belief, link + OFFSET, of_gain * layout.mean_output)
        covariance = -layout.mean_output * of_gain**2
        belief.P[link, link + OFFSET] = belief.P[link + OFFSET, link] = covariance
