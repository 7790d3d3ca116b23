"""Notices a gain that is slightly off, which hardly raises the residual of a near-linear system.

It is, once a wrong gain has explained the error for several windows running. A slightly wrong model
also looks a little like a wrong gain, so the smaller the change, the more it must explain.
"""

from chaoslink.dynamics.jit.compilation import kernel
from chaoslink.dynamics.jit.records import Record
from receiver.model.plan import Plan
from receiver.supervision import window
from receiver.supervision.window import Window

_NOTICEABLE = 9  # a squared z-score, which chance passes once in 400 windows
_SMALLEST_CHANGE = 1e-4  # relative; integration errors and the end of a transient pass for less
# The share of the coherent error that may stay unexplained: this much, and more for a large change,
# where the linearization is rough.
_SLACK, _SLACK_PER_CHANGE, _MOST_SLACK = 0.05, 5, 0.5
_AGREEING = 0.6, 3.0  # times the last window's change; one that shrinks faster is a transient
_WINDOWS_TO_AGREE = 3
_FLAT = 0.2  # of the amplitude; on a flatter stretch any offset looks like a wrong gain


class GainEvidence(Record):
    score: float  # Σ ψe and Σ ψ² of the gain, over the present window; see gauss_newton.py
    normal: float
    change: float  # relative, that the last window asked for
    agreeing: int  # windows in a row


@kernel
def forget(evidence: GainEvidence) -> None:
    evidence.agreeing, evidence.score, evidence.normal = 0, 0.0, 0.0


@kernel
def note_tick(evidence: GainEvidence, score: float, normal: float) -> None:
    evidence.score += score
    evidence.normal += normal


@kernel
def hint(evidence: GainEvidence) -> float:
    """By what share the last window alone found the gain off, or 0."""
    return evidence.change if evidence.agreeing else 0.0


@kernel
def end_window(plan: Plan, evidence: GainEvidence, sums: Window, gain: float) -> float:
    """Returns by what share the gain is off, or 0 if that is not evident."""
    score, normal = evidence.score, evidence.normal
    evidence.score = evidence.normal = 0.0
    if plan.gain_known or not (normal > 0 and sums.count):
        return 0.0
    if plan.memory_factor > 1 and window.variance(sums) < (_FLAT * plan.amplitude * gain) ** 2:
        return 0.0
    change = score / normal
    needed = 1 - min(_SLACK + _SLACK_PER_CHANGE * abs(change), _MOST_SLACK)
    least = max(_NOTICEABLE * window.white_noise(sums), needed * sums.coherent)
    convincing = change * score > least and abs(change) > _SMALLEST_CHANGE
    agrees = _AGREEING[0] < change / evidence.change < _AGREEING[1]
    evidence.agreeing = (evidence.agreeing + 1 if agrees else 1) if convincing else 0
    evidence.change = change
    return change if evidence.agreeing >= _WINDOWS_TO_AGREE else 0.0
