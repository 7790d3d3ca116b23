"""Decides when the link may be doing more than losing samples and adding white noise.

The model of the link costs tens of times what the observer does, so it runs only on suspicion: a
search that fails, a residual that is not white, samples that jump, or a gain that seems off.
Each false alarm makes the next one harder to raise.
"""

import numpy as np

from chaoslink.dynamics.attractor import SPANS
from chaoslink.dynamics.jit.compilation import kernel
from chaoslink.dynamics.jit.records import Record
from chaoslink.dynamics.jit.vectors import flush
from receiver.estimators.adaptive.jumps import Jumps
from receiver.model.plan import Plan
from receiver.supervision import periodicity, window
from receiver.supervision.lock import LockDetector

# A search may fail for this share of the guard's patience before the link is suspected: nearly all
# on a clean link succeed by then.
_PATIENCE = 0.6
_MOST_RELUCTANCE = 4  # a factor on that, which doubles whenever the link's model leaves
_RELUCTANCE_KEPT = 0.98  # of it by each window of a good lock
# Beyond this noise (in amplitudes, for the samples that are left) or below this delivered share,
# searches fail on a healthy link too, and the patience grows with the square of the excess.
_EASY_NOISE, _EASY_SHARE = 0.15, 0.5
_PATIENCE_WHEN_HARSH = 256  # windows at most, so that a node that runs for long still heals
_LEVEL_MARGIN = 1.15  # a factor beyond the model's own levels, for chance
_NOISE_MARGIN = 2.0  # times the noise, which adds to the level and is known only roughly
_WINDOWS_FOR_LEVEL = 3  # before the signal's level counts against the gain
# Once a search has failed for so many windows, one that a gain so far off explains is enough.
_WINDOWS_FOR_HINT, _LEAST_HINT = 4, 0.1
_SMOOTH_SHARE = 0.2  # of its variance: a signal with less than this in its tick means is noise
_BRIEF_LOCK = 6  # good windows in a row; a lock that ends sooner was only part of a failing search
_GOOD_LOCK = 10  # good windows in a row, which a model that does not fit seldom has
# A window is rough if its coherent residual, as a variance, passes all of these:
_SIGNIFICANT = 1.5  # standard deviations of what white noise leaves in it by chance
_OWN_NOISE = 2.0  # times the noise that the coupling lets into x₂
_HARMLESS = 1e-7  # of the signal's variance: an error of 0.0003
_WORSE = 4.0  # times the level at which the link was last found healthy
_ROUGH_WINDOWS = 6  # more rough ones than others; a fault lasts, and a burst of errors does not
_KEPT = 0.8  # of a level by each window: it spans a few
_TOLERANCE_KEPT = 0.998  # likewise, so that a bad hour does not deafen for ever
_JUMPS = 2.5  # recent ones; a single spike makes two
_REST, _LONGEST_REST = 16, 1024  # windows after a false alarm, in which the gain is not doubted
_REST_GROWTH = 4  # a factor, with each false alarm


class Suspicion(Record):
    aroused: bool
    outlived: bool  # the observer has had a good lock since the link's model last left
    # While locked
    level: float  # the coherent residual of late
    last: float  # that of the last window while it has only fallen since the lock; then −∞
    rough_windows: int
    tolerated: float
    declared: float  # the largest error that a relay has declared of late, as a variance
    rest: int  # windows left
    next_rest: int
    # While searching
    failed_windows: int
    energy: float  # Σ over those of the mean square of the signal
    reluctance: float  # a factor on the patience, for earlier alarms


def start(suspicion: Suspicion) -> None:
    suspicion.reluctance, suspicion.next_rest, suspicion.last = 1.0, _REST, np.inf


def arouse(suspicion: Suspicion) -> None:
    suspicion.aroused, suspicion.outlived = True, False


def tolerate(suspicion: Suspicion) -> None:
    """The link is healthy, so the present residual is to be expected."""
    suspicion.tolerated = max(suspicion.tolerated, suspicion.level)


def dismiss(suspicion: Suspicion) -> None:
    """The link's model has left."""
    suspicion.aroused = suspicion.outlived = False
    suspicion.rough_windows = suspicion.failed_windows = 0
    suspicion.energy = 0.0
    suspicion.rest = suspicion.next_rest
    suspicion.next_rest = min(_REST_GROWTH * suspicion.next_rest, _LONGEST_REST)
    suspicion.reluctance = min(2 * suspicion.reluctance, _MOST_RELUCTANCE)


@kernel
def has_seen_jumps(jumps: Jumps) -> bool:
    return jumps.recent > _JUMPS


def is_calm(suspicion: Suspicion, detector: LockDetector) -> bool:
    """Whether the lock is good and its residual white, so that x₂ has come to no harm."""
    return detector.streak >= _GOOD_LOCK and suspicion.rough_windows <= 1


@kernel
def handicaps(plan: Plan, share: float, noise: float) -> tuple[float, float]:
    """The factors by which loss and noise prolong a search. Below 1 they do not."""
    return (_EASY_SHARE / share) ** 2, noise / share / (_EASY_NOISE * plan.amplitude) ** 2


@kernel
def note_declared(suspicion: Suspicion, sigma: float) -> None:
    suspicion.declared = max(suspicion.declared, sigma**2)


@kernel
def review_hint(suspicion: Suspicion, gain_error: float) -> None:
    """`gain_error` is relative, and what the last window alone suggests."""
    failing = suspicion.failed_windows >= _WINDOWS_FOR_HINT and suspicion.rest == 0
    suspicion.aroused |= failing and abs(gain_error) > _LEAST_HINT


@kernel
def review_search(
    plan: Plan, suspicion: Suspicion, detector: LockDetector, jumps: Jumps, gain: float,
    share: float,
) -> None:  # fmt: skip
    """After a window with no lock. `share` of the samples are delivered."""
    sums = detector.window
    suspicion.last = np.inf
    if detector.streak:
        return
    suspicion.failed_windows += 1
    suspicion.energy += (
        (sums.out_of_range_energy + sums.yy) / (sums.count + sums.out_of_range) / gain**2
    )
    harshness = max(handicaps(plan, share, jumps.noise))
    patience = _PATIENCE * plan.patience_windows * suspicion.reluctance
    looked_before = suspicion.reluctance > 1
    if not _level_is_wrong(plan, suspicion, jumps.noise):
        patience = max(patience, min(patience * harshness, _PATIENCE_WHEN_HARSH))
    elif not looked_before:
        patience = _WINDOWS_FOR_LEVEL
    if suspicion.failed_windows >= patience and not (
        looked_before and _is_hopeless(plan, detector)
    ):
        suspicion.aroused = True


@kernel
def _level_is_wrong(plan: Plan, suspicion: Suspicion, noise: float) -> bool:
    low, high = plan.level_range[min(suspicion.failed_windows, SPANS) - 1]
    square = suspicion.energy / suspicion.failed_windows
    return (
        not (low / _LEVEL_MARGIN) ** 2
        < square
        < (high * _LEVEL_MARGIN) ** 2 + _NOISE_MARGIN * noise
    )


@kernel
def _is_hopeless(plan: Plan, detector: LockDetector) -> bool:
    """No model of the link can help a signal that is mere noise, or that stands still."""
    if detector.window.count <= detector.window.out_of_range:
        return False
    smooth = periodicity.variance_of_means(plan, detector.recent)
    return not smooth > _SMOOTH_SHARE * window.variance(detector.window) > 0


@kernel
def review_lock(
    plan: Plan, suspicion: Suspicion, detector: LockDetector, jumps: Jumps, gain_error: float,
    passed_noise: float,
) -> None:  # fmt: skip
    """After a window with a lock. `gain_error` is relative, and 0 unless there is evidence of one.
    `passed_noise` is the variance that the coupling lets into x₂."""
    if detector.streak >= _BRIEF_LOCK:
        suspicion.failed_windows, suspicion.energy = 0, 0.0
    if detector.streak >= _GOOD_LOCK and not suspicion.aroused:
        suspicion.outlived = True
        suspicion.reluctance = max(_RELUCTANCE_KEPT * suspicion.reluctance, 1.0)
    rough = _is_rough(plan, suspicion, detector, passed_noise)
    suspicion.rough_windows = max(suspicion.rough_windows + (1 if rough else -1), 0)
    gain_is_off = suspicion.rest == 0 and (gain_error * plan.amplitude) ** 2 > suspicion.declared
    if gain_is_off or suspicion.rough_windows >= _ROUGH_WINDOWS or has_seen_jumps(jumps):
        suspicion.aroused = True
    suspicion.rest = max(suspicion.rest - 1, 0)
    suspicion.declared = flush(_KEPT * suspicion.declared)
    suspicion.tolerated = flush(_TOLERANCE_KEPT * suspicion.tolerated)


@kernel
def _is_rough(
    plan: Plan, suspicion: Suspicion, detector: LockDetector, passed_noise: float
) -> bool:
    sums = detector.window
    if not sums.count:
        return True
    coherent = sums.coherent / sums.count
    if coherent < _KEPT * suspicion.last:  # the error of the search is still dying away
        suspicion.level, suspicion.last = coherent, coherent if coherent > 0 else -np.inf
        return False
    suspicion.level, suspicion.last = _KEPT * suspicion.level + (1 - _KEPT) * coherent, -np.inf
    chance = window.white_noise(sums) * np.sqrt(plan.smoothing / (2 * sums.count))
    expected = _SIGNIFICANT * chance + _OWN_NOISE * passed_noise
    accepted = max(_HARMLESS * plan.amplitude**2, _WORSE * suspicion.tolerated, suspicion.declared)
    return bool(coherent > max(expected, accepted))
