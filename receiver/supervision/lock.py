"""The lock detector. A lock means that the model predicts the received signal.

As in the paper, x₂ is the receiver's whole state. A strongly driven x₂ follows any slow signal, so
a small residual proves nothing: a probe must also stay close to x₂ on its own. Everything is
measured against the variance of the *received* signal, so no guess of the gain can shrink it.

An estimator calls `observe` and `count_sample` for every sample. When the second says that a tick
is over it calls `run_probe` and `end_tick`, and when that has judged a window, `next_window`.
"""

import numpy as np

from chaoslink.arrays import Vector
from chaoslink.dynamics.jit.compilation import kernel
from chaoslink.dynamics.jit.modules import CompiledSystem
from chaoslink.dynamics.jit.records import Record
from chaoslink.stream.protocol.telemetry import LockState
from receiver.model.plan import Plan
from receiver.supervision import periodicity, probe, window
from receiver.supervision.periodicity import TickMeans
from receiver.supervision.probe import Probe
from receiver.supervision.window import Window

SEARCHING, LOCKED, HOLDOVER = (int(state) for state in LockState)
GOOD_WINDOW, CONFIRMED, REFUTED, LONG_GAP, GAVE_UP = range(5)

TRANSITIONS = np.array(
    [  # GOOD_WINDOW  CONFIRMED  REFUTED    LONG_GAP   GAVE_UP
        [SEARCHING,   LOCKED,    SEARCHING, SEARCHING, SEARCHING],  # from SEARCHING
        [LOCKED,      LOCKED,    SEARCHING, HOLDOVER,  SEARCHING],  # from LOCKED
        [LOCKED,      LOCKED,    SEARCHING, HOLDOVER,  SEARCHING],  # from HOLDOVER
    ],
    np.uint8,
)  # fmt: skip

FEWEST_TO_JUDGE = 6  # samples in a window; with fewer its variance means nothing
# A window's model error is the error that noise does not explain, over the signal's deviation.
_GOOD_ERROR = 0.15  # a rough model of a real circuit stays below this, other signals above
_BAD_ERROR = 0.25
_FLAWLESS_ERROR = 0.003  # so close a fit needs no comparison with a sine wave
_SINE_ADVANTAGE = 0.3  # a sine wave with this share of the model's error is the better model
_WINDOWS_TO_LOCK = 3  # good ones in a row; another signal can fit one or two by chance
# The grades of a window. Each is added to the unlock score, and a good window takes 1 away.
_GOOD, _MARGINAL, _BAD, _VERY_BAD = range(4)
_UNLOCK_AT = 6  # two very bad windows, so that one burst of errors does not end a lock
_MOST_RESIDUAL = 0.7  # noise as strong as the signal
# What a window leaves of the memory of the signal's variance. A search must soon forget a level
# that has changed, and a lock must outlast a flat spell.
_KEPT_LOCKED, _KEPT_SEARCHING = 0.8, 0.3
_ROUNDING = 1e-15  # of the mean square: a smaller variance cannot be told from none
_LOUDEST = 2  # amplitudes; a louder past, as before a sudden fade, must not excuse errors
_DEAD = 1e-3  # of the model's quietest swing: the sensor is stuck
# Shares of a variance; see `_is_flat`
_FLAT_OF_NOISE, _FLAT_OF_QUIETEST, _HIDING_QUIETEST = 0.1, 0.01, 0.5


class LockDetector(Record):
    state: int  # LockState
    samples: int
    lost: int
    gap: int  # lost samples in a row
    phase: int  # samples into the tick
    window: Window
    recent: TickMeans
    probe: Probe
    streak: int  # good windows in a row
    unlock_score: int
    weight: float  # exponentially weighted sums of 1, y and y², a term for each window
    y: float
    yy: float
    residual: float
    model_error: float
    locked_at: int  # the sample of the first lock, or −1
    confirmed_at: int  # the sample at which a good window last won or upheld a lock
    restarted: bool  # since the last lock
    locks_by_law: int
    locks_after_restart: int


def start(detector: LockDetector) -> None:
    detector.locked_at, detector.residual = -1, np.nan


@kernel
def observe(plan: Plan, detector: LockDetector, y: float, e: float) -> bool:
    """Take in a sample and its error on the sender's scale. Returns whether it can be used."""
    if y - y != 0:  # NaN or infinity
        miss(plan, detector, True)
        return False
    if detector.gap:
        window.note_gap(plan, detector.window, detector.gap)
        detector.gap = 0
    return window.admit(plan, detector.window, y, e)


@kernel
def miss(plan: Plan, detector: LockDetector, lost: bool) -> None:
    """In place of `observe`, for a sample that was lost, or that came but is no reading."""
    detector.gap += 1
    detector.lost += lost
    if detector.gap >= plan.holdover_after:
        detector.streak = 0
        _transition(detector, GAVE_UP if detector.gap >= plan.holdover_limit else LONG_GAP)


@kernel
def count_sample(plan: Plan, detector: LockDetector) -> bool:
    """Returns whether a tick is over."""
    detector.samples += 1
    detector.phase += 1
    if detector.phase < plan.tick:
        return False
    detector.phase = 0
    return True


@kernel
def run_probe(
    system: CompiledSystem, plan: Plan, detector: LockDetector, x: Vector, p: Vector, gain: float,
    speed: float,
) -> None:  # fmt: skip
    window.note_miss(
        detector.window, probe.advance(system, plan, detector.probe, x, p, gain, speed)
    )


@kernel
def end_tick(plan: Plan, detector: LockDetector, gain: float) -> bool:
    """Returns whether a window was complete, and has been judged."""
    sums = detector.window
    periodicity.note_tick(detector.recent, sums)
    window.end_tick(sums, detector.gap < plan.holdover_after)
    if sums.ticks < plan.window_ticks or sums.count + sums.out_of_range < FEWEST_TO_JUDGE:
        return False
    _judge_window(plan, detector, gain)
    return True


@kernel
def note_whole_tick(
    plan: Plan, detector: LockDetector, count: int, sums: window.Sums, squared_miss: float
) -> None:
    """In place of the calls before `end_tick`, for a caller that sums a lossless stream itself."""
    detector.samples += plan.tick
    window.set_whole_tick(plan, detector.window, count, sums)
    window.note_miss(detector.window, squared_miss)


@kernel
def next_window(detector: LockDetector) -> None:
    window.clear(detector.window, True)
    periodicity.next_window(detector.recent)


@kernel
def restart(detector: LockDetector) -> None:
    """x₂ was put elsewhere, so any lock is over and the window's sums say nothing."""
    window.clear(detector.window, False)
    periodicity.next_window(detector.recent)
    probe.discard(detector.probe)
    detector.streak, detector.restarted = 0, True
    _transition(detector, REFUTED)


@kernel
def forget_level(detector: LockDetector) -> None:
    detector.weight = detector.y = detector.yy = 0.0


@kernel
def _transition(detector: LockDetector, event: int) -> None:
    before, after = detector.state, TRANSITIONS[detector.state, event]
    detector.state = after
    if before == SEARCHING and after == LOCKED:
        if detector.locked_at < 0:
            detector.locked_at = detector.samples
        if detector.restarted:
            detector.locks_after_restart += 1
        else:
            detector.locks_by_law += 1
        detector.unlock_score, detector.restarted = 0, False


@kernel
def _judge_window(plan: Plan, detector: LockDetector, gain: float) -> None:
    grade = _grade_window(plan, detector, gain)
    if grade != _GOOD:
        detector.streak = 0
        detector.unlock_score += grade
        if detector.unlock_score >= _UNLOCK_AT:
            _transition(detector, REFUTED)
        return
    detector.streak += 1
    detector.unlock_score = max(0, detector.unlock_score - 1)
    if detector.gap < plan.holdover_after:
        _transition(detector, CONFIRMED if detector.streak >= _WINDOWS_TO_LOCK else GOOD_WINDOW)
    if detector.state == LOCKED:
        detector.confirmed_at = detector.samples


@kernel
def _grade_window(plan: Plan, detector: LockDetector, gain: float) -> int:
    """It also sets the residual and the model error."""
    sums = detector.window
    detector.model_error = np.inf
    if sums.count <= sums.out_of_range:
        return _VERY_BAD
    present = max(window.variance(sums), 0.0) / gain**2
    variance = min(_recent_variance(detector) / gain**2, (_LOUDEST * plan.amplitude) ** 2 + present)
    detector.residual = np.sqrt(sums.ee / sums.count / variance)
    if not (detector.residual < _MOST_RESIDUAL and present > (_DEAD * plan.quietest) ** 2):
        return _VERY_BAD
    if _is_flat(plan, present, window.white_noise(sums)):
        return _MARGINAL
    unexplained = max(sums.coherent / sums.count, sums.missed / sums.ticks)
    model_error = np.sqrt(unexplained / variance)
    if model_error > _FLAWLESS_ERROR:
        by_sine = periodicity.unexplained(plan, detector.recent) / gain**2
        if by_sine < _SINE_ADVANTAGE**2 * unexplained:
            return _VERY_BAD
    detector.model_error = model_error
    return _GOOD if model_error < _GOOD_ERROR else _MARGINAL if model_error < _BAD_ERROR else _BAD


@kernel
def _is_flat(plan: Plan, variance: float, noise: float) -> bool:
    """Whether the signal hardly moves, beside the noise or the model's quietest stretch. x₂ at a
    point of rest predicts such a window well, so it proves nothing."""
    least = max(_FLAT_OF_NOISE * noise, _FLAT_OF_QUIETEST * plan.quietest**2)
    noise_could_hide_signal = not least < _HIDING_QUIETEST * plan.quietest**2
    return variance - noise < least and not noise_could_hide_signal


@kernel
def _recent_variance(detector: LockDetector) -> float:
    """Of the received signal over the last few windows, this one included."""
    sums = detector.window
    square = sums.yy / sums.count
    kept = _KEPT_LOCKED if detector.state != SEARCHING or detector.streak else _KEPT_SEARCHING
    detector.weight = kept * detector.weight + 1
    detector.y = kept * detector.y + sums.y / sums.count
    detector.yy = kept * detector.yy + square
    variance = detector.yy / detector.weight - (detector.y / detector.weight) ** 2
    return max(variance, _ROUNDING * square)
