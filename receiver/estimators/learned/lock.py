"""The lock detector. A lock means that the signal behaves as the one that was learned did.

A filter's surprise is the size of its recent innovations, over their usual size. From it come the
symptoms of a changed signal. Training notes the worst that each gets on the signal that was
learned, and the lock is dropped when one goes well beyond that.
"""

from math import log
from typing import Annotated

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.dynamics.jit.records import Record
from chaoslink.stream.protocol.telemetry import LockState
from receiver.estimators.learned.model import LAST_VALUE, MAX_PREDICTORS, SYMPTOMS
from receiver.estimators.learned.vectors import routine

SEARCHING, LOCKED, HOLDOVER = (int(state) for state in LockState)
LEAST_SURPRISE = 0.05  # added to each innovation's size, so that an exact hit has a logarithm
_ROUNDING = 1e-2  # of an innovation's standard deviation: a smaller one is a rounding error

# How far beyond its worst each symptom may go. All but the last are logarithms.
_LASTING = log(2.0)  # the surprise over some oscillations
_SUDDEN = log(3.0)  # the surprise over a part of one
_RELATIVE = log(2.4)  # the lasting surprise over the last value's, which a smoother signal raises
_FASTER = log(2.0)  # the last value's surprise, which is the size of the signal's steps
_SLOWER = log(4.0)  # its inverse, as from a dead sensor
_COHERENCE = 0.25  # the correlation of the signs of the best predictor's successive innovations
MARGINS = np.array([_LASTING, _SUDDEN, _RELATIVE, _FASTER, _SLOWER, _COHERENCE])

_STANDSTILL = -log(LEAST_SURPRISE)  # as slow as a signal can be, which a mean is slow to reach
_NOTICEABLE = log(1.5)  # innovations with less surprise are small, so their pattern does no harm
_CHANCE_COHERENCE = 0.35  # what a running mean of a few dozen signs reaches by chance
_RECOVERED = 0.7  # share of its limit below which every symptom must be to end a mismatch
_SUDDEN_BY_CHANCE = 1.5  # a logarithm: only a sudden surprise beyond it scales a filter's errors


class Limits(Record):
    innovation: Annotated[Floats, (MAX_PREDICTORS,)]  # the usual size
    lasting_rate: Annotated[Floats, (MAX_PREDICTORS,)]  # per innovation, at which a mean forgets
    sudden_rate: Annotated[Floats, (MAX_PREDICTORS,)]
    best: int  # the predictor with the least error in gaps
    symptoms: Annotated[Floats, (SYMPTOMS,)]  # the most of each that the learned signal may show
    residual_rate: float  # per sample
    stuck_after: int  # readings that repeat
    relock_after: int  # samples that must arrive after a gap that was too long
    holdover_after: int  # samples lost in a row
    holdover_limit: int
    predictable: bool


class Detector(Record):
    state: int
    mismatch: bool  # the signal is not the one that was learned
    samples: int
    lost: int
    gap: int  # samples lost in a row
    wanted: int  # samples that must still arrive before a lock
    locked_at: int  # or -1
    square_residual: float
    lasting: Annotated[Floats, (MAX_PREDICTORS,)]  # running means of the surprise's logarithm
    sudden: Annotated[Floats, (MAX_PREDICTORS,)]
    surprise: Annotated[Floats, (MAX_PREDICTORS,)]  # by which a filter's errors are scaled
    last_sign: float  # of the best predictor's last innovation
    coherence: float
    symptoms: Annotated[Floats, (SYMPTOMS,)]
    worst: Annotated[Floats, (SYMPTOMS,)]  # so far


@routine
def count(limits: Limits, detector: Detector, residual: float) -> None:
    """Note that a sample has passed. Its residual is NaN if it was lost."""
    detector.samples += 1
    if np.isnan(residual):
        detector.lost += 1
        detector.gap += 1
        return
    detector.gap, detector.wanted = 0, max(detector.wanted - 1, 0)
    rate = max(limits.residual_rate, 1 / (detector.samples - detector.lost))
    detector.square_residual += rate * (residual * residual - detector.square_residual)


@routine
def weigh(limits: Limits, detector: Detector, i: int, innovation: float) -> None:
    """Take the innovation of filter i, if it has one."""
    if np.isnan(innovation):
        return
    ratio = max(abs(innovation), _ROUNDING) / max(limits.innovation[i], _ROUNDING)
    size = np.log(ratio + LEAST_SURPRISE)
    detector.lasting[i] += limits.lasting_rate[i] * (size - detector.lasting[i])
    detector.sudden[i] += limits.sudden_rate[i] * (size - detector.sudden[i])
    detector.surprise[i] = np.exp(max(detector.lasting[i], detector.sudden[i] - _SUDDEN_BY_CHANCE))
    if i == limits.best:
        sign = 1.0 if innovation > 0 else -1.0
        agreement = sign * detector.last_sign
        detector.coherence += limits.lasting_rate[i] * (agreement - detector.coherence)
        detector.last_sign = sign


@routine
def _doubt(limits: Limits, detector: Detector, stuck: bool) -> float:
    """The worst symptom, as a share of its limit."""
    symptoms, steps = detector.symptoms, detector.lasting[LAST_VALUE]
    lasting = detector.lasting[limits.best]
    noticeable = lasting > _NOTICEABLE
    symptoms[0], symptoms[1] = lasting, detector.sudden[limits.best]
    symptoms[2] = lasting - steps if noticeable else 0.0
    symptoms[3], symptoms[4] = steps, _STANDSTILL if stuck else -steps
    symptoms[5] = abs(detector.coherence) - _CHANCE_COHERENCE if noticeable else 0.0
    doubt = 0.0
    for s in range(SYMPTOMS):
        detector.worst[s] = max(detector.worst[s], symptoms[s])
        doubt = max(doubt, symptoms[s] / limits.symptoms[s])
    return doubt


@routine
def judge(limits: Limits, detector: Detector, too_rough: bool, repeats: int) -> None:
    """Set the state for the next sample. The last reading has come `repeats` times before."""
    stuck = repeats >= limits.stuck_after
    doubtful = _doubt(limits, detector, stuck) > (_RECOVERED if detector.mismatch else 1.0)
    detector.mismatch = doubtful or too_rough
    if detector.gap and detector.gap >= limits.holdover_limit:
        detector.wanted = max(detector.wanted, limits.relock_after)
    if detector.mismatch or detector.wanted or not limits.predictable:
        detector.state = SEARCHING
    else:
        detector.state = HOLDOVER if detector.gap >= limits.holdover_after else LOCKED
        if detector.locked_at < 0:
            detector.locked_at = detector.samples
