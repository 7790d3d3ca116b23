"""Rivals that are copies of the leader with one thing changed.

Each winner is copied in its turn, so they are a random local search for the likeliest process
noise. The size of each change is drawn anew on a logarithmic scale.
"""

from math import sqrt

import numpy as np

from chaoslink.dynamics.jit.compilation import cold_kernel
from receiver.estimators.kalman import hypothesis
from receiver.estimators.kalman.bank import Bank, distance_from_trusted, draw
from receiver.estimators.kalman.hypothesis import (
    CLOCK_NOISE,
    CORRELATED_NOISE,
    GAIN_NOISE,
    OFFSET_NOISE,
    SOURCES,
    STATE_NOISE,
    WIDEBAND,
    Hypothesis,
    add_uncertainty,
)
from receiver.estimators.kalman.layout import GAIN, OFFSET, RATE, StateLayout
from receiver.estimators.kalman.process_noise import LEAST, MOST, resolution

(
    LINK_JUMPED,  # the gain, offset and clock are uncertain again, as after a sudden fade
    STATE_JUMPED,  # the state is, as after a restart of the sender
    LINK_RESTORED,  # to the trusted one, in case a jump of the state was taken for one of the link
    MORE,  # of one source of process noise
    LESS,
    INSTEAD,  # one source takes the place of the others
    LESS_OF_ALL,  # or, half of the time, of all but the strongest
    NO_NOISE,
) = range(8)

# Kinds and sources, in the order in which they are tried. What is often needed stands twice.
VARIATIONS = np.array([
    (STATE_JUMPED, 0), (LINK_JUMPED, 0), (LINK_RESTORED, 0), (MORE, STATE_NOISE), (NO_NOISE, 0),
    (MORE, GAIN_NOISE), (LESS, STATE_NOISE), (INSTEAD, CORRELATED_NOISE), (LESS_OF_ALL, 0),
    (INSTEAD, GAIN_NOISE), (LESS, GAIN_NOISE), (MORE, CORRELATED_NOISE),
    (STATE_JUMPED, 0), (LINK_JUMPED, 0), (LINK_RESTORED, 0), (LESS, CORRELATED_NOISE),
    (LESS, STATE_NOISE), (MORE, OFFSET_NOISE), (LESS, OFFSET_NOISE), (MORE, STATE_NOISE),
    (MORE, CLOCK_NOISE), (LESS, CLOCK_NOISE), (LESS_OF_ALL, 0),
])  # fmt: skip

# Lifetimes, in windows; see `_lifetime`
_LIFETIME, _WIDEBAND_LIFETIME, _LONGEST_LIFETIME = 6, 2, 24
_LIFETIME_PER_NOISY_WINDOW = 0.25
# Ranges of sizes, in decades
_LINK_JUMPS, _STATE_JUMPS, _FIRST_AMOUNTS = 2.5, 1.5, 3.0
_SMALLEST_STEP, _LARGEST_STEP = 0.3, 2.5
_SMALLEST_CORRELATED_STEP = 0.06  # every sample measures that noise, so it can be known well
_CLOCK_JUMP, _PARAMETER_JUMP = 0.03, 0.1  # beside a jump of the gain by its own size
_RESTORED_UNCERTAINTY = 0.01  # of the gain, and of the offset in amplitudes
_JUMPS_WITH_LESS_NOISE = 0.6  # the share of jumps of the link that are to explain the errors alone
_LEFT_OVER = 0.003  # the share of a source that stays when something else is to explain the errors
_LEFT_WHILE_FADING = 0.3  # of the gain's noise at least, since the fade's rate will change
# A wideband rival has so many times the leader's noise; on the states, at least these resolutions.
_WIDEBAND_FACTOR, _WIDEBAND_RESOLUTIONS = 100.0, 3000.0
_WINNER_FACTOR = 3.0  # times the old leader's noise, for a wideband rival that has won


@cold_kernel
def make(layout: StateLayout, bank: Bank, belief: Hypothesis, variation: int) -> bool:
    """Make a VARIANT from a row of VARIATIONS. Returns whether it differs from the leader."""
    kind, source = VARIATIONS[variation, 0], VARIATIONS[variation, 1]
    simpler = kind in (LESS, LESS_OF_ALL, NO_NOISE)
    _copy_leader(layout, bank, belief, _lifetime(bank, simpler), simpler)
    of_link = source in (OFFSET_NOISE, CLOCK_NOISE) or (source == GAIN_NOISE and not bank.fading)
    belief.changes_link = kind == LINK_JUMPED or (of_link and kind != LESS)
    size = draw(bank)
    error = abs(bank.mean_innovation) / hypothesis.received_amplitude(layout, belief)
    if source == GAIN_NOISE and layout.plan.gain_known:
        return False
    if kind == LINK_JUMPED:
        _allow_link_jump(layout, belief, max(2 * error, 10 ** (-_LINK_JUMPS * size)))
        if draw(bank) < _JUMPS_WITH_LESS_NOISE:
            _decrease_all(layout, belief, CORRELATED_NOISE, _LEFT_OVER)
        return True
    if kind == STATE_JUMPED:
        jump = max(error, sqrt(resolution(layout, belief))) * 10 ** (_STATE_JUMPS * size)
        _allow_state_jump(layout, belief, jump)
        return True
    if kind == LINK_RESTORED:
        return _restore_link(layout, bank, belief)
    if kind == MORE:
        return _increase(layout, belief, source, size, error)
    if kind == LESS:
        return _decrease(layout, belief, source, 1 / _step(source, size))
    if kind == INSTEAD:
        return _substitute(layout, belief, source, size)
    if kind == LESS_OF_ALL:
        kept = _strongest(belief) if draw(bank) < 0.5 else SOURCES
        return _decrease_all(layout, belief, kept, 0.1 ** (1 + 2 * size))
    return _decrease_all(layout, belief, SOURCES, 0.0)


@cold_kernel
def make_exact(layout: StateLayout, bank: Bank, belief: Hypothesis) -> None:
    """The EXACT rival takes the model for exact. If it wins, the leader's process noise was not
    needed. If it fails again and again, misfit.py concludes that the model is wrong."""
    _copy_leader(layout, bank, belief, _LIFETIME, True)
    belief.noise[STATE_NOISE] = belief.noise[OFFSET_NOISE] = belief.noise[CLOCK_NOISE] = 0.0


@cold_kernel
def make_wideband(layout: StateLayout, bank: Bank, belief: Hypothesis, role: int) -> None:
    """The WIDEBAND rival follows the signal within a tick, wherever that goes. So it still has the
    signal at the moment when a leader with a wrong model loses it. The WIDEBAND_GAIN rival follows
    a sudden turn of a fade, which would otherwise be taken for a wrong model."""
    _copy_leader(layout, bank, belief, _WIDEBAND_LIFETIME, False)
    source = _widened_source(role)
    least = _WIDEBAND_RESOLUTIONS * resolution(layout, belief) if role == WIDEBAND else 0.0
    _set(layout, belief, source, max(_WIDEBAND_FACTOR * belief.noise[source], least))


@cold_kernel
def narrow_winner(layout: StateLayout, old: Hypothesis, wideband: Hypothesis) -> None:
    """As the leader it keeps its state, but only a little more noise than the old one had."""
    source = _widened_source(wideband.role)
    amount = max(_WINNER_FACTOR * old.noise[source], resolution(layout, wideband))
    wideband.noise[source] = min(amount, MOST[source])


@cold_kernel
def _widened_source(role: int) -> int:
    return STATE_NOISE if role == WIDEBAND else GAIN_NOISE


@cold_kernel
def _copy_leader(
    layout: StateLayout, bank: Bank, belief: Hypothesis, windows: int, simpler: bool
) -> None:
    hypothesis.clone(layout, bank.filters[bank.leader], belief)
    belief.log_ratio, belief.lifetime = 0.0, windows * layout.plan.window_ticks
    belief.simpler, belief.changes_link = simpler, False


@cold_kernel
def _lifetime(bank: Bank, simpler: bool) -> int:
    """Process noise that has long been needed may be needed only now and then, as for the gain of
    a signal that shows it only in spikes. So doing without it is tried for longer."""
    longer = int(_LIFETIME_PER_NOISY_WINDOW * bank.noisy_windows) if simpler else 0
    return min(max(longer, _LIFETIME), _LONGEST_LIFETIME)


@cold_kernel
def _step(source: int, size: float) -> float:
    """A factor above 1, for a size between 0 and 1."""
    smallest = _SMALLEST_CORRELATED_STEP if source == CORRELATED_NOISE else _SMALLEST_STEP
    return float(10 ** (smallest * (_LARGEST_STEP / smallest) ** size))


@cold_kernel
def _restore_link(layout: StateLayout, bank: Bank, belief: Hypothesis) -> bool:
    distance = distance_from_trusted(layout, bank)
    if not bank.trusted.confirmed or bank.fading or distance < _RESTORED_UNCERTAINTY:
        return False
    for i in (layout.clock, layout.link + GAIN, layout.link + RATE, layout.link + OFFSET):
        belief.x[i] = bank.trusted.x[i]
        hypothesis.scale_uncertainty(layout, belief, i, 0.0)
    belief.noise[GAIN_NOISE] = belief.noise[OFFSET_NOISE] = belief.noise[CLOCK_NOISE] = 0.0
    _allow_link_jump(layout, belief, _RESTORED_UNCERTAINTY)
    _allow_state_jump(layout, belief, distance)
    return True


@cold_kernel
def _allow_state_jump(layout: StateLayout, belief: Hypothesis, jump: float) -> None:
    """`jump` is in spreads of each state."""
    for i in range(layout.clock):
        add_uncertainty(belief, i, min(jump, 1.0) * layout.plan.spread[i])


@cold_kernel
def _allow_link_jump(layout: StateLayout, belief: Hypothesis, jump: float) -> None:
    """`jump` is in units of the gain."""
    gain = belief.x[layout.link + GAIN]
    add_uncertainty(belief, layout.link + GAIN, 0.0 if layout.plan.gain_known else jump * gain)
    add_uncertainty(belief, layout.link + OFFSET, jump * gain * layout.plan.level)
    add_uncertainty(belief, layout.clock, _CLOCK_JUMP * min(jump, 1.0))
    for j in range(layout.identified):
        unit = layout.units[hypothesis.slot(layout, belief, j)]
        add_uncertainty(belief, layout.first_parameter + j, _PARAMETER_JUMP * min(jump, 1.0) * unit)


@cold_kernel
def _set(layout: StateLayout, belief: Hypothesis, source: int, amount: float) -> None:
    belief.noise[source] = amount = min(amount, MOST[source])
    if source == GAIN_NOISE:  # as if it had acted for a period already
        rate = sqrt(amount) * belief.x[layout.link + GAIN] / layout.period
        add_uncertainty(belief, layout.link + RATE, rate)


@cold_kernel
def _increase(
    layout: StateLayout, belief: Hypothesis, source: int, size: float, error: float
) -> bool:
    """A source that was off starts between the least that matters and the square of the error."""
    before = belief.noise[source]
    amount = before * _step(source, size)
    if before == 0:
        least = 10 * LEAST[source] * resolution(layout, belief)
        amount = least * max(10**_FIRST_AMOUNTS, min(error * error, 1.0) / least) ** size
    _set(layout, belief, source, amount)
    return bool(before < MOST[source])


@cold_kernel
def _decrease(layout: StateLayout, belief: Hypothesis, source: int, factor: float) -> bool:
    before = belief.noise[source]
    if source == GAIN_NOISE and hypothesis.is_fading(layout, belief):
        factor = max(factor, _LEFT_WHILE_FADING)
    matters = factor * before >= LEAST[source] * resolution(layout, belief)
    belief.noise[source] = factor * before if matters else 0.0
    return bool(before > 0)


@cold_kernel
def _decrease_all(layout: StateLayout, belief: Hypothesis, kept: int, factor: float) -> bool:
    """All but the source `kept`, which may be SOURCES for none."""
    changed = False
    for source in range(SOURCES):
        if source != kept:
            changed |= _decrease(layout, belief, source, factor)
    return changed


@cold_kernel
def _substitute(layout: StateLayout, belief: Hypothesis, source: int, size: float) -> bool:
    others = hypothesis.total_noise(belief, source)
    if not others > 0:
        return False
    if source == CORRELATED_NOISE:  # as much as keeps the filter's gain K where it is: Q = K² S
        Q = belief.HPHt**2 / (belief.HPHt + belief.R)
        signal = hypothesis.received_amplitude(layout, belief) ** 2
        _set(layout, belief, source, Q * layout.period / signal * 2 ** (size - 0.5))
    else:
        _set(layout, belief, source, belief.noise[source] + others * 10 ** (2 * size - 0.5))
    _decrease_all(layout, belief, source, _LEFT_OVER)
    if source == GAIN_NOISE:  # the link has been misjudged all the while
        _allow_link_jump(layout, belief, sqrt(belief.noise[source]))
    return True


@cold_kernel
def _strongest(belief: Hypothesis) -> int:
    strongest = 0
    for source in range(SOURCES):
        if belief.noise[source] > belief.noise[strongest]:
            strongest = source
    return strongest
