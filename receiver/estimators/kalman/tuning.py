"""Turns a hypothesis's sources of process noise into Q, and keeps its state within bounds.

Small amounts are measured against the *resolution*: the variance of the mean of a period's white
noise, over the signal's. A source far below that changes nothing.
"""

from math import exp, sqrt

from chaoslink.dynamics.jit.compilation import cold_kernel
from chaoslink.dynamics.jit.vectors import NEGLIGIBLE
from receiver.estimators.kalman import hypothesis
from receiver.estimators.kalman.hypothesis import AGITATION, COLOUR, DRIFT, FADE, WANDER, Hypothesis
from receiver.estimators.kalman.layout import NOISE, OFFSET, RATE, Layout

# For each source in turn. The least that is worth having, in resolutions, and the most.
LEAST = (0.03, 1e-4, 1e-3, 1e-4, 1.0)
MOST = (0.1, 0.03, 0.1, 1e-3, 30.0)
# With every source off, these resolutions remain. They give the state a memory of about ten
# periods, and the link one of some hundreds, so that an endless run never stops learning.
_CALM_STATE, _CALM_GAIN, _CALM_OFFSET, _CALM_CLOCK = 0.01, 1e-4, 1e-5, 1e-9
_SLACK_PER_DECLARED, _MOST_SLACK = 20.0, 1.5e-3  # with more, a filter passes on too much noise
_COARSEST = 0.01  # resolution: the noise of a filter that is lost is no measure
_PARAMETER_SHARE = 0.1  # of the agitation, since parameters change more slowly than states
_GAIN_SHARE = 0.03  # of the fade, by which the gain also moves apart from its rate
_PEAK_MEMORY, _DEEPEST = 100, 10.0  # periods, and the most that a peak counts over the gain
_RATE_MEMORY = 20  # periods; no fade keeps its pace for ever
_COLOUR_MEMORY = 20  # periods, over which the correlation time is learned
_LONGEST_COLOUR = 3.0  # periods; slower noise is a drift of the offset
_CLOCK_RANGE = (-1 / 3, 1 / 2)  # the integration step is accurate well beyond this
_MOST_DOUBT = 2.0  # spreads of a state. In a long gap P would grow without bound.


@cold_kernel
def resolution(layout: Layout, belief: Hypothesis) -> float:
    signal = hypothesis.received_amplitude(layout, belief) ** 2
    return min(belief.R / (signal * layout.period), _COARSEST)


@cold_kernel
def colour_variance(belief: Hypothesis) -> float:
    """Of the correlated noise, over the signal's."""
    return float(belief.sources[COLOUR] * belief.colour_time / 2)


@cold_kernel
def slack_for(declared: float) -> float:
    """For a relay upstream whose error has this variance, over the signal's.

    Every filter amplifies slow errors a little, and along a chain that compounds. A wide band
    amplifies least, so the slack is far above what would predict best. It keeps to the states that
    h shows, since noise in the others would spoil predictions across gaps.
    """
    return min(_SLACK_PER_DECLARED * declared, _MOST_SLACK)


@cold_kernel
def retune(layout: Layout, belief: Hypothesis, slack: float) -> None:
    """Call it once a tick."""
    belief.slack = slack
    _follow_peak(layout, belief)
    _set_process_noise(layout, belief)
    _follow_colour(layout, belief)
    _fade(layout, belief, layout.link + RATE, 1 - layout.plan.tick / (_RATE_MEMORY * layout.period))
    _keep_in_bounds(layout, belief)


@cold_kernel
def _follow_peak(layout: Layout, belief: Hypothesis) -> None:
    """A fade bends as sharply in a trough as at a peak, where the gain is far larger."""
    gain, kept = abs(belief.x[layout.link]), 1 - 1 / (_PEAK_MEMORY * layout.plan.window_ticks)
    peak = min(kept * belief.peak_gain, _DEEPEST * gain) if belief.sources[FADE] else 0.0
    belief.peak_gain = max(peak, gain)


@cold_kernel
def _set_process_noise(layout: Layout, belief: Hypothesis) -> None:
    plan, link, period = layout.plan, layout.link, layout.period
    Q, sources, calm = belief.Q, belief.sources, resolution(layout, belief)
    agitation = (sources[AGITATION] + _CALM_STATE * calm) / period
    for i in range(layout.clock):
        Q[i] = (agitation + belief.slack * layout.shown[i] / period) * plan.spread[i] ** 2
    Q[layout.clock] = (sources[WANDER] + _CALM_CLOCK * calm) / period
    for j in range(layout.identified + 1):
        unit = layout.units[hypothesis.slot(layout, belief, j)]
        Q[layout.first_parameter + j] = _PARAMETER_SHARE * agitation * unit**2
    gain = 0.0 if plan.gain_known else belief.peak_gain**2
    signal = hypothesis.received_amplitude(layout, belief) ** 2
    Q[link] = gain * (_GAIN_SHARE * sources[FADE] + _CALM_GAIN * calm) / period
    Q[link + RATE] = gain * sources[FADE] / period**3
    Q[link + OFFSET] = signal * (sources[DRIFT] + _CALM_OFFSET * calm) / period
    Q[link + NOISE] = signal * sources[COLOUR] / period


@cold_kernel
def _follow_colour(layout: Layout, belief: Hypothesis) -> None:
    """Move the correlation time to where the noise has the variance that it is seen to have."""
    i = layout.link + NOISE
    if belief.sources[COLOUR] == 0:
        _fade(layout, belief, i, 0.0)
    elif belief.age > layout.plan.window_ticks:
        seen = 2 * (belief.x[i] ** 2 + belief.P[i, i]) / (belief.Q[i] * layout.period)
        share = 1 / (_COLOUR_MEMORY * layout.plan.window_ticks)
        time = belief.colour_time + share * (seen - belief.colour_time)
        belief.colour_time = min(max(time, 1 / layout.period), _LONGEST_COLOUR)
    belief.colour_decay = exp(-1 / (belief.colour_time * layout.period))


@cold_kernel
def _fade(layout: Layout, belief: Hypothesis, i: int, factor: float) -> None:
    factor = factor if belief.P[i, i] > NEGLIGIBLE else 0.0
    belief.x[i] *= factor
    hypothesis.narrow(layout, belief, i, factor)


@cold_kernel
def _keep_in_bounds(layout: Layout, belief: Hypothesis) -> None:
    x = belief.x
    for i in range(layout.clock):
        most = _MOST_DOUBT * layout.plan.spread[i]
        if belief.P[i, i] > most**2:
            hypothesis.narrow(layout, belief, i, most / sqrt(belief.P[i, i]))
    x[layout.clock] = min(max(x[layout.clock], _CLOCK_RANGE[0]), _CLOCK_RANGE[1])
    for j in range(layout.identified + 1):
        i, k = layout.first_parameter + j, hypothesis.slot(layout, belief, j)
        x[i] = min(max(x[i], layout.bounds[k, 0]), layout.bounds[k, 1])
