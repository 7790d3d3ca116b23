"""The standard deviation of the observer's error, from what the observer can see by itself.

The error has two sources. The coupling lets in a known share of the white noise. Anything else
(bursts, a flaw of the model, interference) shows as a residual that is not white, and makes the
probe miss. In a gap the error then grows as the model's errors do.
"""

import numpy as np

from chaoslink.dynamics.jit.compilation import kernel
from chaoslink.dynamics.jit.records import Record
from receiver.model.plan import Plan
from receiver.supervision import lock, window
from receiver.supervision.lock import LockDetector

_UNRELATED = 2**0.5  # amplitudes: the error of a guess that has nothing to do with the signal
_ROUNDING = 1e-15  # amplitudes: no estimate is better than this
# A first-order loop that closes a share g of its error at each sample passes g / 2 of the noise's
# variance. The hidden states, which are corrected only through the output, about double that.
_NOISE_PASSED = 1.0
_PROBE_WEIGHT = 0.25  # the probe misses by about twice the error from which it starts
_KEPT = 0.9  # of a variance, by each tick: a burst is forgotten in a period or two
_ONSET = 3.0  # times the present coherent residual, as a variance: it lags a burst by a tick
_CHANCE = 4.0  # times the variance that white noise alone leaves in the smoothed residual
# Beyond the Lyapunov exponent, errors grow by this factor in the first period of a gap, as they
# turn towards the directions that stretch.
_TRANSIENT = 2.0
# x₂ follows much of a distortion, so the residual shows only a part of it. Until the link's model
# has ruled that out, an error beyond this many amplitudes counts so many times.
_UNSUSPECTED, _HIDDEN = 0.02, 6.0
_NOISE_MARGIN = 1.3  # times the noise that is passed, which is no sign of a distortion either
_WHILE_SUSPECTED = 0.3  # amplitudes, at least: a near-linear stretch fits even a wrong signal
# x₂ soon follows a sudden change of the link, such as an inversion, and looks calm again. So an
# error of this many amplitudes, just after a jump, leaves nothing known until so many windows in a
# row have been good.
_SHOCK, _SHAKEN_WINDOWS = 0.1, 5

# What the link's model has made of the link
UNEXAMINED, SUSPECTED, HEALTHY = range(3)


class ErrorBar(Record):
    sigma: float
    settled: float  # sigma as it was before the present gap
    noise: float  # the variance of the white noise, on the sender's scale
    coherent: float  # fading means of the squares of the smoothed residual and of the probe's miss
    missed: float
    standing: int
    shaken: int  # windows left


@kernel
def restart(plan: Plan, bar: ErrorBar) -> None:
    bar.sigma = bar.settled = _UNRELATED * plan.amplitude
    bar.coherent = bar.missed = 0.0


@kernel
def set_standing(bar: ErrorBar, standing: int) -> None:
    bar.standing = standing


@kernel
def miss_sample(plan: Plan, bar: ErrorBar) -> None:
    transient = _TRANSIENT * bar.settled * plan.interval / plan.period
    bar.sigma = min(bar.sigma * plan.gap_growth + transient, _UNRELATED * plan.amplitude)


@kernel
def passed_noise(plan: Plan, bar: ErrorBar, gamma: float) -> float:
    """The variance that the coupling lets into the estimate."""
    return _NOISE_PASSED * min(abs(gamma) * plan.leverage * plan.interval, 1.0) * bar.noise


@kernel
def end_tick(plan: Plan, bar: ErrorBar, detector: LockDetector, gamma: float, jumped: bool) -> None:
    if detector.gap >= plan.tick:
        return
    by_chance = _CHANCE * bar.noise * plan.smoothing / (2 - plan.smoothing)
    coherent = max(detector.window.smooth**2 - by_chance, 0.0)
    bar.coherent = _KEPT * bar.coherent + (1 - _KEPT) * coherent
    bar.missed = _KEPT * bar.missed + (1 - _KEPT) * detector.probe.miss
    passed = passed_noise(plan, bar, gamma)
    variance = passed + max(bar.coherent, _ONSET * coherent)
    variance = max(variance, _PROBE_WEIGHT * bar.missed, (_ROUNDING * plan.amplitude) ** 2)
    bar.settled = np.sqrt(variance)
    if jumped and bar.settled > _SHOCK * plan.amplitude:
        bar.shaken = _SHAKEN_WINDOWS
    if bar.standing != HEALTHY:
        explained = max(_UNSUSPECTED * plan.amplitude, _NOISE_MARGIN * np.sqrt(passed))
        bar.settled += (_HIDDEN - 1) * max(bar.settled - explained, 0.0)
    if bar.standing == SUSPECTED:
        bar.settled = max(bar.settled, _WHILE_SUSPECTED * plan.amplitude)
    if (
        bar.shaken
        or detector.state == lock.SEARCHING
        or not bar.settled < _UNRELATED * plan.amplitude
    ):
        bar.settled = _UNRELATED * plan.amplitude
    bar.sigma = bar.settled


@kernel
def end_window(bar: ErrorBar, detector: LockDetector) -> None:
    if bar.shaken:
        bar.shaken = bar.shaken - 1 if detector.streak else _SHAKEN_WINDOWS
    if detector.window.count:
        bar.noise = max(window.white_noise(detector.window), 0.0)
