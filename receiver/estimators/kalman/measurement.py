"""What one sample tells a filter, and how likely the filter found it.

A clipped or coarsely quantized sample says only that the signal lay between two values. The filter
then takes the mean and variance that the normal distribution has between them.
"""

from math import erfc, exp, inf, log, pi, sqrt

from chaoslink.dynamics.jit.compilation import kernel
from receiver.channel.robust import TRIM, TRIMMED_MEAN
from receiver.channel.screen import Range
from receiver.estimators.kalman.hypothesis import Hypothesis, received_amplitude
from receiver.estimators.kalman.layout import StateLayout

# An error of more standard deviations is weighted down until it has just so many. It is never
# dropped, or a filter that had lost the signal could not come back.
OUTLIER = 3.0
_CERTAIN = 6.0  # standard deviations inside both bounds, where a sample tells nothing new
_FARTHEST = 40.0  # standard deviations that stand in for infinity
_LEAST_REDUCTION = 1e-12  # of the variance by one sample, as a share; it keeps a quotient finite
_QUIETEST_NOISE = 1e-12  # of the signal's variance, so that rounding leaves P positive


@kernel
def weigh(layout: StateLayout, belief: Hypothesis, y: float, bounds: Range, noise: Range) -> None:
    """The signal was read as y, and lay within `bounds`. R must stay within `noise`."""
    low, high = bounds
    S, width = belief.HPHt + belief.R, high - low
    if width * width < S:
        excess = _weigh_value(belief, y, width, S + width * width / 12)
    else:
        excess = _weigh_bounds(belief, low, high, sqrt(S))
    R = belief.R * (1 + layout.noise_learning * excess * belief.R / S)
    quietest = _QUIETEST_NOISE * received_amplitude(layout, belief) ** 2
    belief.R = max(min(R, noise[1]), noise[0], quietest)


@kernel
def skip(belief: Hypothesis) -> None:
    belief.z, belief.e, belief.S = 0.0, 0.0, inf


@kernel
def _weigh_value(belief: Hypothesis, y: float, width: float, S: float) -> float:
    """Returns by how much z² exceeds what was expected."""
    e = belief.e = y - belief.predicted
    belief.z, belief.S = e / sqrt(S), max(S, e * e / OUTLIER**2)
    unit = width if width else 1.0  # so that it compares with the probability between bounds
    belief.log_likelihood -= (e * e / belief.S + log(2 * pi * belief.S / unit**2)) / 2
    return min(belief.z**2, TRIM) - TRIMMED_MEAN


@kernel
def _weigh_bounds(belief: Hypothesis, low: float, high: float, deviation: float) -> float:
    """Returns the same as `_weigh_value`."""
    outside = max(low - belief.predicted, belief.predicted - high)
    if outside < -_CERTAIN * deviation:
        skip(belief)
        return 0.0
    unit = max(deviation, outside / OUTLIER)
    a = max((low - belief.predicted) / unit, -_FARTHEST)
    b = min((high - belief.predicted) / unit, _FARTHEST)
    probability, mean, square = truncated_normal(a, b)
    reduction = min(max(1 - (square - mean * mean), _LEAST_REDUCTION), 1.0)
    belief.z = mean * unit / deviation
    belief.e, belief.S = mean * unit / reduction, unit * unit / reduction
    belief.log_likelihood += log(probability)
    if high - low == inf and outside < 0 and belief.HPHt > belief.R:
        # Sample after sample would cut the same tail off anew, and drive the state from the limit.
        belief.S = inf
    return min(square, TRIM + 1) - 1


@kernel
def truncated_normal(a: float, b: float) -> tuple[float, float, float]:
    """The probability that a standard normal z lies in [a, b], and there the means of z and z²."""
    probability = max((erfc(a / sqrt(2)) - erfc(b / sqrt(2))) / 2, 1e-300)
    at_a, at_b = exp(-a * a / 2), exp(-b * b / 2)
    weight = 1 / (sqrt(2 * pi) * probability)
    return probability, (at_a - at_b) * weight, 1 + (a * at_a - b * at_b) * weight
