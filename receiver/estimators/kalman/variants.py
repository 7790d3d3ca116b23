"""Rivals that are the leader with one thing changed. Together they climb to the likeliest tuning.

The sizes of the changes are drawn afresh each time, mostly small and sometimes large.
"""

from math import sqrt

import numpy as np

from chaoslink.dynamics.jit.compilation import cold_kernel
from receiver.estimators.kalman import hypothesis
from receiver.estimators.kalman.bank import Bank, draw
from receiver.estimators.kalman.hypothesis import (
    AGITATION,
    COLOUR,
    DRIFT,
    FADE,
    SOURCES,
    WANDER,
    Hypothesis,
    widen,
)
from receiver.estimators.kalman.layout import OFFSET, RATE, Layout
from receiver.estimators.kalman.tuning import LEAST, MOST, resolution

(
    LINK_JUMPED,
    STATE_JUMPED,
    MORE,  # of one source of process noise
    LESS,
    INSTEAD,  # one source takes the place of the others
    CALMER,  # less of all sources, or of all but the strongest
    CALM,
) = range(7)

# They are tried in turn. What is often needed stands twice.
VARIATIONS = np.array([
    (STATE_JUMPED, 0), (LINK_JUMPED, 0), (MORE, AGITATION), (CALM, 0),
    (MORE, FADE), (LESS, AGITATION), (INSTEAD, COLOUR), (CALMER, 0),
    (INSTEAD, FADE), (LESS, FADE), (MORE, COLOUR), (STATE_JUMPED, 0), (LINK_JUMPED, 0),
    (LESS, COLOUR), (LESS, AGITATION), (MORE, DRIFT), (LESS, DRIFT),
    (MORE, AGITATION), (MORE, WANDER), (LESS, WANDER), (CALMER, 0),
])  # fmt: skip

# Lives, in windows. A source that has long been needed may be needed only now and then, as the
# gain of a signal that shows it only in spikes, so doing without it is tried for longer.
_LIFE, _FOLLOWER_LIFE, _LONGEST_LIFE = 6, 2, 24
_LIFE_PER_RESTLESS_WINDOW = 0.25
# Ranges of sizes, in decades
_LINK_JUMPS, _STATE_JUMPS, _FIRST_AMOUNTS = 2.5, 1.5, 3.0
_SMALLEST_STEP, _LARGEST_STEP = 0.3, 2.5
_SMALLEST_COLOUR_STEP = 0.06  # every sample measures the correlated noise, so it can be known well
_CLOCK_JUMP, _PARAMETER_JUMP = 0.03, 0.1  # beside a jump of the gain by its own size
_LEFT_OVER = 0.003  # the share of a source that stays when something else is to explain the errors
_LEFT_OF_FADE = 0.3  # at least, while the gain moves: a steady rate will not last
# A follower's agitation is a hundred times the leader's, and enough to follow within a tick.
_FOLLOWER_FACTOR, _FOLLOWER_RESOLUTIONS = 100.0, 3000.0
_RATCHET = 3.0
_CALMING_SHARE = 0.6  # of the jumps of the link, which also calm the sources


@cold_kernel
def vary(layout: Layout, bank: Bank, belief: Hypothesis, variation: int) -> bool:
    """Change a clone of the leader. Returns whether that made it another hypothesis."""
    kind, source = VARIATIONS[variation, 0], VARIATIONS[variation, 1]
    size, miss = draw(bank), abs(bank.miss) / hypothesis.received_amplitude(layout, belief)
    belief.lead, belief.simpler = 0.0, kind in (LESS, CALMER, CALM)
    belief.life = _life(bank, belief.simpler) * layout.plan.window_ticks
    of_link = source in (DRIFT, WANDER) or (source == FADE and not bank.fading)
    belief.moves_link = kind == LINK_JUMPED or (of_link and kind != LESS)
    if source == FADE and layout.plan.gain_known:
        return False
    if kind == LINK_JUMPED:
        _open_link(layout, belief, max(2 * miss, 10 ** (-_LINK_JUMPS * size)))
        if draw(bank) < _CALMING_SHARE:
            _lessen_all(layout, belief, COLOUR, _LEFT_OVER)
        return True
    if kind == STATE_JUMPED:
        jump = max(miss, sqrt(resolution(layout, belief))) * 10 ** (_STATE_JUMPS * size)
        _open_state(layout, belief, jump)
        return True
    if kind == MORE:
        return _increase(layout, belief, source, size, miss)
    if kind == LESS:
        return _lessen(layout, belief, source, 1 / _step(source, size))
    if kind == INSTEAD:
        return _substitute(layout, belief, source, size)
    spared = _strongest(belief) if kind == CALMER and draw(bank) < 0.5 else SOURCES
    return _lessen_all(layout, belief, spared, 0.0 if kind == CALM else 0.1 ** (1 + 2 * size))


@cold_kernel
def make_sceptic(layout: Layout, belief: Hypothesis) -> None:
    """Turn a clone of the leader into one that takes the model for exact."""
    belief.sources[AGITATION] = belief.sources[DRIFT] = belief.sources[WANDER] = 0.0
    belief.lead, belief.simpler = 0.0, True
    belief.life, belief.moves_link = _LIFE * layout.plan.window_ticks, False


@cold_kernel
def make_follower(layout: Layout, belief: Hypothesis) -> None:
    """Turn a clone of the leader into one whose state goes wherever the signal does."""
    least = _FOLLOWER_RESOLUTIONS * resolution(layout, belief)
    _set(layout, belief, AGITATION, max(_FOLLOWER_FACTOR * belief.sources[AGITATION], least))
    belief.lead, belief.simpler = 0.0, False
    belief.life, belief.moves_link = _FOLLOWER_LIFE * layout.plan.window_ticks, False


@cold_kernel
def settle_follower(layout: Layout, old: Hypothesis, follower: Hypothesis) -> None:
    """One that has won keeps its state, but only a little more process noise than the leader."""
    amount = max(_RATCHET * old.sources[AGITATION], resolution(layout, follower))
    follower.sources[AGITATION] = min(amount, MOST[AGITATION])


@cold_kernel
def _life(bank: Bank, simpler: bool) -> int:
    earned = int(_LIFE_PER_RESTLESS_WINDOW * bank.restless_windows) if simpler else 0
    return min(max(earned, _LIFE), _LONGEST_LIFE)


@cold_kernel
def _step(source: int, size: float) -> float:
    smallest = _SMALLEST_COLOUR_STEP if source == COLOUR else _SMALLEST_STEP
    return float(10 ** (smallest * (_LARGEST_STEP / smallest) ** size))


@cold_kernel
def _open_state(layout: Layout, belief: Hypothesis, jump: float) -> None:
    for i in range(layout.clock):
        widen(belief, i, min(jump, 1.0) * layout.plan.spread[i])


@cold_kernel
def _open_link(layout: Layout, belief: Hypothesis, jump: float) -> None:
    """`jump` is in units of the gain."""
    gain = belief.x[layout.link]
    widen(belief, layout.link, 0.0 if layout.plan.gain_known else jump * gain)
    widen(belief, layout.link + OFFSET, jump * gain * layout.plan.level)
    widen(belief, layout.clock, _CLOCK_JUMP * min(jump, 1.0))
    for j in range(layout.identified):
        unit = layout.units[hypothesis.slot(layout, belief, j)]
        widen(belief, layout.first_parameter + j, _PARAMETER_JUMP * min(jump, 1.0) * unit)


@cold_kernel
def _set(layout: Layout, belief: Hypothesis, source: int, amount: float) -> None:
    belief.sources[source] = amount = min(amount, MOST[source])
    if source == FADE:  # as if it had acted for a period already
        widen(belief, layout.link + RATE, sqrt(amount) * belief.x[layout.link] / layout.period)


@cold_kernel
def _increase(layout: Layout, belief: Hypothesis, source: int, size: float, miss: float) -> bool:
    before = belief.sources[source]
    amount = before * _step(source, size)
    if before == 0:
        least = 10 * LEAST[source] * resolution(layout, belief)
        amount = least * max(10**_FIRST_AMOUNTS, min(miss * miss, 1.0) / least) ** size
    _set(layout, belief, source, amount)
    return bool(before < MOST[source])


@cold_kernel
def _lessen(layout: Layout, belief: Hypothesis, source: int, factor: float) -> bool:
    before = belief.sources[source]
    if source == FADE and hypothesis.is_fading(layout, belief):
        factor = max(factor, _LEFT_OF_FADE)
    needed = factor * before >= LEAST[source] * resolution(layout, belief)
    belief.sources[source] = factor * before if needed else 0.0
    return bool(before > 0)


@cold_kernel
def _lessen_all(layout: Layout, belief: Hypothesis, spared: int, factor: float) -> bool:
    changed = False
    for source in range(SOURCES):
        if source != spared:
            changed |= _lessen(layout, belief, source, factor)
    return changed


@cold_kernel
def _substitute(layout: Layout, belief: Hypothesis, source: int, size: float) -> bool:
    others = hypothesis.total_noise(belief, source)
    if not others > 0:
        return False
    amount = belief.sources[FADE] + others * 10 ** (2 * size - 0.5)
    if source == COLOUR:  # as much as keeps the filter's gain K where it is: Q = K² S
        Q = belief.HPHt**2 / (belief.HPHt + belief.R)
        signal = hypothesis.received_amplitude(layout, belief) ** 2
        amount = Q * layout.period / signal * 2 ** (size - 0.5)
    _set(layout, belief, source, amount)
    _lessen_all(layout, belief, source, _LEFT_OVER)
    if source == FADE:  # the link has been misjudged all the while
        _open_link(layout, belief, sqrt(belief.sources[FADE]))
    return True


@cold_kernel
def _strongest(belief: Hypothesis) -> int:
    strongest = 0
    for source in range(SOURCES):
        if belief.sources[source] > belief.sources[strongest]:
            strongest = source
    return strongest
