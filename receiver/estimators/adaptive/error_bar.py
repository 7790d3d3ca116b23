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
_PROBE_WEIGHT = 0.25  # the probe misses by about twice the error from which it starts
_KEPT = 0.9  # of a variance, by each tick: a burst is forgotten in a period or two
_ONSET = 3.0  # times the present coherent residual, as a variance: it lags a burst by a tick
_CHANCE = 4.0  # times the variance that white noise alone leaves in the smoothed residual
# Beyond the Lyapunov exponent, errors grow by this factor in the first period of a gap, as they
# turn towards the directions that stretch.
_TRANSIENT = 2.0
# x₂ follows much of a distortion, so the residual shows only a part of it. Unless the link's model
# has ruled that out, an error counts _HIDDEN times as far as it is more than a few hundredths of
# an amplitude, and more than the noise explains.
_HIDDEN, _SMALL_ERROR, _NOISE_MARGIN = 6.0, 0.02, 1.3
_LEAST_AFTER_ALARM = 0.3  # amplitudes, until then: a near-linear stretch fits even a wrong signal
# x₂ soon follows a sudden change of the link, such as an inversion, and its residual is small
# again. So an error of this many amplitudes, just after a jump, leaves nothing known until so many
# windows in a row have been good.
_SUDDEN_ERROR, _WINDOWS_AFTER_CHANGE = 0.1, 5


class ObserverErrorBar(Record):
    sigma: float
    before_gap: float  # sigma as it was before the present gap
    noise: float  # the variance of the white noise, on the sender's scale
    coherent: float  # running means of the squares of the smoothed residual and of the probe's miss
    missed: float
    link_is_healthy: bool  # the link's model has found so, and there has been no alarm since
    unknown_windows: int  # left, after a sudden change


@kernel
def restart(plan: Plan, bar: ObserverErrorBar) -> None:
    bar.sigma = bar.before_gap = _UNRELATED * plan.amplitude
    bar.coherent = bar.missed = 0.0


def note_verdict(bar: ObserverErrorBar, healthy: bool) -> None:
    bar.link_is_healthy = healthy


@kernel
def miss_sample(plan: Plan, bar: ObserverErrorBar) -> None:
    transient = _TRANSIENT * bar.before_gap * plan.interval / plan.period
    bar.sigma = min(bar.sigma * plan.gap_growth + transient, _UNRELATED * plan.amplitude)


@kernel
def passed_noise(plan: Plan, bar: ObserverErrorBar, gamma: float) -> float:
    """The variance that the coupling lets into the estimate.

    A first-order loop that closes a share g of its error at each sample passes g / 2 of the noise's
    variance. The hidden states, which are corrected only through the output, about double that.
    """
    return min(abs(gamma) * plan.leverage * plan.interval, 1.0) * bar.noise


@kernel
def end_tick(
    plan: Plan,
    bar: ObserverErrorBar,
    detector: LockDetector,
    gamma: float,
    jumped: bool,
    alarmed: bool,
) -> None:
    """`jumped`: the error has just jumped. `alarmed`: an alarm may still be justified."""
    if detector.gap >= plan.tick:
        return
    by_chance = _CHANCE * bar.noise * plan.smoothing / (2 - plan.smoothing)
    coherent = max(detector.window.smooth**2 - by_chance, 0.0)
    bar.coherent = _KEPT * bar.coherent + (1 - _KEPT) * coherent
    bar.missed = _KEPT * bar.missed + (1 - _KEPT) * detector.probe.miss
    passed = passed_noise(plan, bar, gamma)
    variance = passed + max(bar.coherent, _ONSET * coherent)
    sigma = np.sqrt(max(variance, _PROBE_WEIGHT * bar.missed, (_ROUNDING * plan.amplitude) ** 2))
    if jumped and sigma > _SUDDEN_ERROR * plan.amplitude:
        bar.unknown_windows = _WINDOWS_AFTER_CHANGE
    if not bar.link_is_healthy:
        explained = max(_SMALL_ERROR * plan.amplitude, _NOISE_MARGIN * np.sqrt(passed))
        sigma += (_HIDDEN - 1) * max(sigma - explained, 0.0)
        if alarmed:
            sigma = max(sigma, _LEAST_AFTER_ALARM * plan.amplitude)
    unknown = bar.unknown_windows > 0 or detector.state == lock.SEARCHING
    if unknown or not sigma < _UNRELATED * plan.amplitude:
        sigma = _UNRELATED * plan.amplitude
    bar.sigma = bar.before_gap = sigma


@kernel
def end_window(bar: ObserverErrorBar, detector: LockDetector) -> None:
    if bar.unknown_windows:
        bar.unknown_windows = bar.unknown_windows - 1 if detector.streak else _WINDOWS_AFTER_CHANGE
    if detector.window.count:
        bar.noise = max(window.white_noise(detector.window), 0.0)
