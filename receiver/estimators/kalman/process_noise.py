"""Turns a hypothesis's sources of process noise into Q, and keeps its state within bounds.

Small amounts are measured against the *resolution*: the variance of the mean of a period's white
noise, over the signal's. A source far below that changes nothing.
"""

from math import exp, sqrt

from chaoslink.dynamics.jit.compilation import cold_kernel
from chaoslink.dynamics.jit.vectors import NEGLIGIBLE
from receiver.estimators.kalman import hypothesis
from receiver.estimators.kalman.hypothesis import (
    CLOCK_NOISE,
    CORRELATED_NOISE,
    GAIN_NOISE,
    OFFSET_NOISE,
    STATE_NOISE,
    Hypothesis,
)
from receiver.estimators.kalman.layout import GAIN, NOISE, OFFSET, RATE, StateLayout

# For each source in turn: the least that matters, in resolutions, and the most that it may be.
LEAST = (0.03, 1e-4, 1e-3, 1e-4, 1.0)
MOST = (0.1, 0.03, 0.1, 1e-3, 30.0)
# With every source off, these resolutions remain. They give the state a memory of about ten
# periods, and the link one of some hundreds, so that an endless run never stops learning.
_STATE_FLOOR, _GAIN_FLOOR, _OFFSET_FLOOR, _CLOCK_FLOOR = 0.01, 1e-4, 1e-5, 1e-9
_PER_UPSTREAM_VARIANCE, _MOST_FOR_UPSTREAM = 20.0, 1.5e-3  # with more, too much noise is passed on
_COARSEST = 0.01  # resolution: a filter that has lost the signal overestimates the white noise
_PARAMETER_SHARE = 0.1  # of the state noise, since parameters change more slowly than states
_GAIN_SHARE = 0.03  # of the gain's noise, which acts on the gain itself and not on its rate
_PEAK_MEMORY, _DEEPEST = 100, 10.0  # periods, and the most that a peak counts over the gain
_RATE_MEMORY = 20  # periods, in which the gain's rate decays
_CORRELATION_MEMORY = 20  # periods, over which the correlation time is learned
_LONGEST_CORRELATION = 3.0  # periods; slower noise is a drift of the offset
_CLOCK_RANGE = (-1 / 3, 1 / 2)  # the integration step is accurate well beyond this
_MOST_UNCERTAINTY = 2.0  # spreads of a state. In a long gap P would grow without bound.


@cold_kernel
def resolution(layout: StateLayout, belief: Hypothesis) -> float:
    signal = hypothesis.received_amplitude(layout, belief) ** 2
    return min(belief.R / (signal * layout.period), _COARSEST)


@cold_kernel
def correlated_variance(belief: Hypothesis) -> float:
    """Of the correlated noise, over the signal's."""
    return float(belief.noise[CORRELATED_NOISE] * belief.correlation_time / 2)


@cold_kernel
def for_upstream(variance: float) -> float:
    """The state noise to add behind a relay whose error has this variance, over the signal's.

    Every filter amplifies slow errors a little, and along a chain that compounds. A wide band
    amplifies least, so this is far above what would predict best. It goes only to the states that
    h shows, since noise in the others would spoil predictions across gaps.
    """
    return min(_PER_UPSTREAM_VARIANCE * variance, _MOST_FOR_UPSTREAM)


@cold_kernel
def update(layout: StateLayout, belief: Hypothesis, upstream_noise: float) -> None:
    """Call it once a tick."""
    _follow_peak(layout, belief)
    _set_Q(layout, belief, upstream_noise)
    _follow_correlation_time(layout, belief)
    rate_kept = 1 - layout.plan.tick / (_RATE_MEMORY * layout.period)
    _decay(layout, belief, layout.link + RATE, rate_kept)
    _keep_in_bounds(layout, belief)


@cold_kernel
def _follow_peak(layout: StateLayout, belief: Hypothesis) -> None:
    """The gain's noise is scaled by its peak, as a fade bends as sharply in a trough as there."""
    gain, kept = (
        abs(belief.x[layout.link + GAIN]),
        1 - 1 / (_PEAK_MEMORY * layout.plan.window_ticks),
    )
    peak = min(kept * belief.peak_gain, _DEEPEST * gain) if belief.noise[GAIN_NOISE] else 0.0
    belief.peak_gain = max(peak, gain)


@cold_kernel
def _set_Q(layout: StateLayout, belief: Hypothesis, upstream_noise: float) -> None:
    plan, link, period = layout.plan, layout.link, layout.period
    Q, noise, floor = belief.Q, belief.noise, resolution(layout, belief)
    of_states = (noise[STATE_NOISE] + _STATE_FLOOR * floor) / period
    for i in range(layout.clock):
        Q[i] = (of_states + upstream_noise * layout.shown[i] / period) * plan.spread[i] ** 2
    Q[layout.clock] = (noise[CLOCK_NOISE] + _CLOCK_FLOOR * floor) / period
    for j in range(layout.identified + 1):
        unit = layout.units[hypothesis.slot(layout, belief, j)]
        Q[layout.first_parameter + j] = _PARAMETER_SHARE * of_states * unit**2
    gain = 0.0 if plan.gain_known else belief.peak_gain**2
    signal = hypothesis.received_amplitude(layout, belief) ** 2
    Q[link] = gain * (_GAIN_SHARE * noise[GAIN_NOISE] + _GAIN_FLOOR * floor) / period
    Q[link + RATE] = gain * noise[GAIN_NOISE] / period**3
    Q[link + OFFSET] = signal * (noise[OFFSET_NOISE] + _OFFSET_FLOOR * floor) / period
    Q[link + NOISE] = signal * noise[CORRELATED_NOISE] / period


@cold_kernel
def _follow_correlation_time(layout: StateLayout, belief: Hypothesis) -> None:
    """Move it to where the correlated noise has the variance that it is seen to have."""
    i = layout.link + NOISE
    if belief.noise[CORRELATED_NOISE] == 0:
        _decay(layout, belief, i, 0.0)
    elif belief.age > layout.plan.window_ticks:
        seen = 2 * (belief.x[i] ** 2 + belief.P[i, i]) / (belief.Q[i] * layout.period)
        share = 1 / (_CORRELATION_MEMORY * layout.plan.window_ticks)
        time = belief.correlation_time + share * (seen - belief.correlation_time)
        belief.correlation_time = min(max(time, 1 / layout.period), _LONGEST_CORRELATION)
    belief.correlation_decay = exp(-1 / (belief.correlation_time * layout.period))


@cold_kernel
def _decay(layout: StateLayout, belief: Hypothesis, i: int, factor: float) -> None:
    factor = factor if belief.P[i, i] > NEGLIGIBLE else 0.0
    belief.x[i] *= factor
    hypothesis.scale_uncertainty(layout, belief, i, factor)


@cold_kernel
def _keep_in_bounds(layout: StateLayout, belief: Hypothesis) -> None:
    x = belief.x
    for i in range(layout.clock):
        most = _MOST_UNCERTAINTY * layout.plan.spread[i]
        if belief.P[i, i] > most**2:
            hypothesis.scale_uncertainty(layout, belief, i, most / sqrt(belief.P[i, i]))
    x[layout.clock] = min(max(x[layout.clock], _CLOCK_RANGE[0]), _CLOCK_RANGE[1])
    for j in range(layout.identified + 1):
        i, k = layout.first_parameter + j, hypothesis.slot(layout, belief, j)
        x[i] = min(max(x[i], layout.bounds[k, 0]), layout.bounds[k, 1])
