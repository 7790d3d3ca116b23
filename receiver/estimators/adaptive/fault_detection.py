"""Raises an alarm when the link may be doing more than losing samples and adding white noise.

The alarm starts the link's model, which costs tens of times what the observer does. With a lock it
is raised by a residual that is not white, or by spikes. With none it is raised when the search has
taken too long, or sooner if the signal's level or the residual points to a wrong gain.
"""

import numpy as np

from chaoslink.dynamics.attractor import SPANS
from chaoslink.dynamics.jit.compilation import kernel
from chaoslink.dynamics.jit.records import Record
from chaoslink.dynamics.jit.vectors import flush
from receiver.estimators.adaptive.jumps import Jumps, are_frequent
from receiver.estimators.adaptive.stall import slowdowns
from receiver.model.plan import Plan
from receiver.supervision import periodicity, window
from receiver.supervision.lock import LockDetector
from receiver.supervision.window import Window

# A search may fail for this share of the guard's patience: nearly all on a clean link succeed by
# then. Loss and noise lengthen that, up to a number of windows.
_PATIENCE, _LONGEST_PATIENCE = 0.6, 256
_LEVEL_MARGIN = 1.15  # a factor beyond the model's own levels, for chance
_NOISE_MARGIN = 2.0  # times the noise, which adds to the level and is known only roughly
_WINDOWS_FOR_LEVEL, _WINDOWS_FOR_GAIN = 3, 5  # of a failing search, before each is believed
_LEAST_GAIN_ERROR = 0.1  # relative
_GAIN_SIGNIFICANCE = 9  # a squared z-score, which chance passes once in 400 windows
_SMOOTH_SHARE = 0.2  # of its variance: a signal with less than this in its tick means is noise
_BRIEF_LOCK = 6  # good windows in a row; a lock that ends sooner was only part of a failing search
_GOOD_LOCK = 10  # good windows in a row, which a model that does not fit seldom has
# The residual of a window is not white if its coherent variance passes all of these:
_SIGNIFICANT = 1.5  # standard deviations of what white noise leaves in it by chance
_OWN_NOISE = 2.0  # times the noise that the coupling lets into x₂
_HARMLESS = 1e-7  # of the signal's variance: an error of 0.0003
_WORSE = 4.0  # times the level at which the link was last found healthy
_ALARM_AT = 6  # more such windows than others; a fault lasts, and a burst of errors does not
_KEPT = 0.8  # of a running mean or peak by each window, so that it spans a few
_HEALTHY_KEPT = 0.998  # likewise of the healthy level, so that one bad hour is forgotten in the end


class FaultDetector(Record):
    """Variances are on the sender's scale."""

    alarm: bool
    examined: bool  # the link's model has stopped, and the observer has had no good lock since
    # With a lock
    coherent: float  # the residual's coherent variance; a running mean
    healthy_level: float  # the most that it was on a link that the model found healthy
    declared: float  # the recent peak of the variance that a relay upstream declares
    score: int  # windows whose residual was not white, less those whose residual was
    # With none
    failed_windows: int
    energy: float  # Σ over those of the mean square of the signal
    psi_e: float  # Σ ψe and Σ ψ² of the gain, over the present window; see gauss_newton.py
    psi_psi: float


def clear(faults: FaultDetector, healthy: bool) -> None:
    """The link's model has stopped. On a link that it found healthy, this residual is normal."""
    faults.alarm, faults.examined = False, True
    faults.score, faults.failed_windows, faults.energy = 0, 0, 0.0
    if healthy:
        faults.healthy_level = max(faults.healthy_level, faults.coherent)


@kernel
def note_declared(faults: FaultDetector, sigma: float) -> None:
    faults.declared = max(faults.declared, sigma**2)


@kernel
def note_tick(faults: FaultDetector, psi_e: float, psi_psi: float) -> None:
    faults.psi_e += psi_e
    faults.psi_psi += psi_psi


@kernel
def next_window(faults: FaultDetector) -> None:
    faults.psi_e = faults.psi_psi = 0.0


@kernel
def review_search(
    plan: Plan,
    faults: FaultDetector,
    detector: LockDetector,
    noise: float,
    gain: float,
    share: float,
) -> None:
    """After a window with no lock. `noise` is a variance, and `share` of the samples arrive."""
    if detector.streak:
        return
    sums = detector.window
    faults.failed_windows += 1
    energy, count = sums.out_of_range_energy + sums.yy, sums.count + sums.out_of_range
    faults.energy += energy / count / gain**2
    wrong_level = _level_is_wrong(plan, faults, noise)
    patience = _PATIENCE * plan.patience_windows
    if not wrong_level:
        longer = min(patience * max(slowdowns(plan, share, noise)), _LONGEST_PATIENCE)
        patience = max(patience, longer)
    too_long = faults.failed_windows >= patience
    if faults.examined:
        faults.alarm |= too_long and not _is_only_noise(plan, detector)
    else:
        by_level = wrong_level and faults.failed_windows >= _WINDOWS_FOR_LEVEL
        by_gain = faults.failed_windows >= _WINDOWS_FOR_GAIN and _gain_is_wrong(plan, faults, sums)
        faults.alarm |= too_long or by_level or by_gain


@kernel
def review_lock(
    plan: Plan, faults: FaultDetector, detector: LockDetector, jumps: Jumps, passed_noise: float
) -> None:
    """After a window with a lock. `passed_noise` is the variance that the coupling lets into x₂."""
    if detector.streak >= _BRIEF_LOCK:
        faults.failed_windows, faults.energy = 0, 0.0
    if detector.streak >= _GOOD_LOCK and not faults.alarm:
        faults.examined = False
    white = _residual_is_white(plan, faults, detector.window, passed_noise)
    faults.score = max(faults.score + (-1 if white else 1), 0)
    faults.alarm |= faults.score >= _ALARM_AT or are_frequent(jumps)
    faults.declared = flush(_KEPT * faults.declared)
    faults.healthy_level = flush(_HEALTHY_KEPT * faults.healthy_level)


@kernel
def _level_is_wrong(plan: Plan, faults: FaultDetector, noise: float) -> bool:
    low, high = plan.level_range[min(faults.failed_windows, SPANS) - 1]
    least, most = (low / _LEVEL_MARGIN) ** 2, (high * _LEVEL_MARGIN) ** 2 + _NOISE_MARGIN * noise
    return not least < faults.energy / faults.failed_windows < most


@kernel
def _gain_is_wrong(plan: Plan, faults: FaultDetector, sums: Window) -> bool:
    """Whether a quite different gain would explain half of the window's coherent residual."""
    if plan.gain_known or not (faults.psi_psi > 0 and sums.count):
        return False
    change = faults.psi_e / faults.psi_psi
    least = max(_GAIN_SIGNIFICANCE * window.white_noise(sums), sums.coherent / 2)
    return change * faults.psi_e > least and abs(change) > _LEAST_GAIN_ERROR


@kernel
def _is_only_noise(plan: Plan, detector: LockDetector) -> bool:
    """No model of the link can help a signal that is mere noise, or that stands still."""
    if detector.window.count <= detector.window.out_of_range:
        return False
    smooth = periodicity.variance_of_means(plan, detector.recent)
    return not smooth > _SMOOTH_SHARE * window.variance(detector.window) > 0


@kernel
def _residual_is_white(
    plan: Plan, faults: FaultDetector, sums: Window, passed_noise: float
) -> bool:
    if not sums.count:
        return False
    coherent = sums.coherent / sums.count
    faults.coherent = _KEPT * faults.coherent + (1 - _KEPT) * coherent
    chance = window.white_noise(sums) * np.sqrt(plan.smoothing / (2 * sums.count))
    expected = _SIGNIFICANT * chance + _OWN_NOISE * passed_noise
    accepted = max(_HARMLESS * plan.amplitude**2, _WORSE * faults.healthy_level, faults.declared)
    return not coherent > max(expected, accepted)
