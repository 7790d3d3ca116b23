"""Rivals that start afresh, from a point of the attractor and a guess at the link.

A scout begins with much process noise, so that it follows the signal from anywhere, and then
cools. If its guess was right it ends by predicting better than a leader that is stuck.
"""

from math import hypot, pi

import numpy as np

from chaoslink.dynamics.jit.compilation import cold_kernel
from receiver.channel import levels, robust
from receiver.channel.screen import LARGEST
from receiver.estimators.kalman import hypothesis
from receiver.estimators.kalman.bank import Bank, draw
from receiver.estimators.kalman.hypothesis import AGITATION, COLOUR, DRIFT, FADE, Hypothesis, widen
from receiver.estimators.kalman.layout import OFFSET, Layout
from receiver.estimators.kalman.tuning import MOST
from receiver.model.plan import RESTART_POINTS

(
    PLAIN,  # the usual gain, and no offset
    TRUSTED,  # the link that last explained the signal
    BY_LEVEL,  # the gain from the signal's root mean square, and no offset
    BY_SPREAD,  # gain and offset from its standard deviation and mean
    BY_SWING,  # the same within single periods, and the clock from its pace
) = range(5)

# Guesses and signs of the gain, in the order in which they are tried
GUESSES = np.array([
    (PLAIN, 1), (BY_SPREAD, 1), (BY_SPREAD, -1), (BY_LEVEL, 1), (TRUSTED, 1), (BY_LEVEL, -1),
    (PLAIN, 1), (BY_SWING, 1), (BY_SWING, -1), (TRUSTED, 1),
])  # fmt: skip

# How far each guess may be off: the gain as a share, the offset in amplitudes, and the clock
_DOUBTS = np.array([
    (0.003, 0.003, 1e-4), (0.02, 0.02, 1e-3), (0.15, 0.003, 1e-3), (0.2, 0.3, 0.02),
    (0.2, 0.3, 0.1),
])  # fmt: skip
_PARAMETER_DOUBT = 0.17  # as a share
_PLAIN_LEVELS = (0.2, 3.0)  # of the model's: beyond these the link cannot be plain
_FIRST_AGITATION = 1e-2
_FIRST_LINK_NOISE = 1e-3  # so that a link that was guessed is not fixed by the first wild steps
_COOLING = 0.3  # what a window leaves of the process noise
_FIRST_COLOUR_TIME = 0.2  # periods
_FIRST_NOISE = 0.1  # of the signal's variance, until the screen knows better


@cold_kernel
def send(layout: Layout, bank: Bank, belief: Hypothesis, guess: int, sign: float) -> bool:
    """Make a scout, unless the guess makes no sense. It may take the leader's own place."""
    gain, offset, clock = _guess_link(layout, bank, guess, sign)
    if not hypothesis.SMALLEST_GAIN < (abs(gain) if layout.two_signs else gain) < LARGEST:
        return False
    place(layout, bank, belief, guess, gain, offset, clock)
    return True


@cold_kernel
def place(
    layout: Layout, bank: Bank, belief: Hypothesis, guess: int, gain: float, offset: float,
    clock: float,
) -> None:  # fmt: skip
    plan, leader, noise = layout.plan, bank.filters[bank.leader], bank.screen.noise
    # Half of them take the noise as the leader sees it. They must not depend on its being right.
    inherits = draw(bank) < 0.5 and leader.R > 0
    R = min(leader.R, noise.value) if inherits else noise.value
    colour = leader.sources[COLOUR] * (leader.x[layout.link] / gain) ** 2 if inherits else 0.0
    belief.colour_time = leader.colour_time if colour > 0 else _FIRST_COLOUR_TIME
    hypothesis.clear(layout, belief)
    belief.R = R if noise.count >= robust.FEWEST else _FIRST_NOISE * (gain * plan.amplitude) ** 2
    belief.sources[COLOUR] = min(colour, MOST[COLOUR]) if colour > 0 else 0.0
    belief.sources[AGITATION] = _FIRST_AGITATION
    belief.sources[FADE] = _FIRST_LINK_NOISE if guess >= BY_LEVEL else 0.0
    belief.sources[DRIFT] = _FIRST_LINK_NOISE if guess >= BY_SPREAD else 0.0
    point = int(draw(bank) * RESTART_POINTS)
    for i in range(layout.clock):
        belief.x[i] = plan.points[point, i]
        widen(belief, i, plan.spread[i])
    for j in range(layout.identified):
        i = layout.first_parameter + j
        belief.x[i] = bank.trusted.x[i]
        widen(belief, i, _PARAMETER_DOUBT * layout.units[hypothesis.slot(layout, belief, j)])
    belief.x[layout.link], belief.x[layout.link + OFFSET] = gain, offset
    belief.x[layout.clock] = clock
    _doubt_link(layout, belief, guess)
    belief.life, belief.simpler = layout.scout_ticks, False
    belief.moves_link = guess != TRUSTED


@cold_kernel
def cool(layout: Layout, belief: Hypothesis, coolest: float) -> None:
    """Call it once a tick."""
    factor = _COOLING ** (1 / layout.plan.window_ticks)
    belief.sources[AGITATION] = max(factor * belief.sources[AGITATION], coolest)
    belief.sources[FADE] *= factor
    belief.sources[DRIFT] *= factor


@cold_kernel
def pace(layout: Layout, bank: Bank) -> float:
    """Roughly how many times as fast as the model the signal runs."""
    usual = 2 * np.sin(pi * min(layout.plan.tick / layout.period, 0.5))
    return float(levels.pace(bank.levels, bank.screen.noise.value) / usual)


@cold_kernel
def _guess_link(layout: Layout, bank: Bank, guess: int, sign: float) -> tuple[float, float, float]:
    """The gain, offset and clock. A gain of 0 says that there is no such guess."""
    plan, seen, trusted = layout.plan, bank.levels, bank.trusted.x
    by_level = hypot(seen.centre, seen.spread) / plan.level
    if guess == TRUSTED:
        gain = trusted[layout.link] if bank.trusted.proven else 0.0
        return gain, trusted[layout.link + OFFSET], trusted[layout.clock]
    if guess == PLAIN:
        suits = _PLAIN_LEVELS[0] < by_level / layout.usual_gain < _PLAIN_LEVELS[1]
        return layout.usual_gain if suits else 0.0, 0.0, 0.0
    if guess == BY_LEVEL:
        return 0.0 if plan.gain_known or not seen.spread > 0 else sign * by_level, 0.0, 0.0
    gain = (seen.spread if guess == BY_SPREAD else seen.swing) / plan.amplitude
    gain = sign * (layout.usual_gain if plan.gain_known else gain)
    clock = pace(layout, bank) - 1 if guess == BY_SWING and draw(bank) < 0.5 else 0.0
    return gain, seen.centre - gain * layout.mean_output, clock


@cold_kernel
def _doubt_link(layout: Layout, belief: Hypothesis, guess: int) -> None:
    link, gain = layout.link, belief.x[layout.link]
    gain_doubt = 0.0 if layout.plan.gain_known else _DOUBTS[guess, 0] * gain
    widen(belief, link, gain_doubt)
    widen(belief, link + OFFSET, _DOUBTS[guess, 1] * gain * layout.plan.amplitude)
    widen(belief, layout.clock, _DOUBTS[guess, 2])
    if guess >= BY_SPREAD:  # the signal's mean is known, so more gain means less offset
        widen(belief, link + OFFSET, gain_doubt * layout.mean_output)
        belief.P[link, link + OFFSET] = belief.P[link + OFFSET, link] = (
            -layout.mean_output * gain_doubt**2
        )
