"""Looks at each sample with no model: is it a reading at all, and how much noise does it carry?

It also finds the marks of an analogue-to-digital converter: the limits of its range, and its step.
"""

from math import inf, nan, sqrt

from chaoslink.dynamics.jit.compilation import kernel
from chaoslink.dynamics.jit.records import Record
from receiver.channel import robust
from receiver.channel.robust import Variance

Range = tuple[float, float]

# Verdicts. Those before LOST say something about the signal.
READING, ABOVE, BELOW, LOST, ZERO, STUCK, TOO_LARGE = range(7)

LARGEST = 1e60  # products of a few such values are still finite
_QUANTIZED_PATIENCE = 4  # times as long, since a live signal may stay within one step
_NOISE_MARGIN = 2.0  # over the measured variance, which is itself an estimate
_LEAST_DITHER = 0.03  # steps; no converter has edges that are sharper
_JUMP = 5  # times the usual change between samples: the signal did not come to zero by itself
# A difference is a whole number of steps by chance once in fifty, so 24 votes are beyond doubt.
_STEP_TOLERANCE = 0.01  # steps; it allows for values that were written with few digits
_VOTES_FOR_STEP, _MOST_VOTES = 24, 64
_VOTES_LOST = 4  # to a difference that does not fit, so that twice the true step is voted out
_MOST_STEPS = 1e4  # between two samples; a finer step does no harm


class Limit(Record):
    """A value that repeats exactly, and that the signal does not pass."""

    side: float  # 1 for the top of the range, and −1 for the bottom
    value: float  # NaN if there is none
    visits: int  # separate ones


class StepVote(Record):
    """A majority vote on the converter's step, in the manner of Boyer and Moore."""

    candidate: float
    votes: int


class Screen(Record):
    """Counts are of samples that came."""

    patience: int  # for so long a live signal may stand still
    centre: float  # the signal's mean, as the caller knows it; NaN until then
    seen: int
    last: float
    before_last: float
    since_last: int  # sample intervals
    last_spacing: int
    smooth: float  # the median of the last three
    repeats: int  # of the last value
    since_repeat: int  # of a value other than zero
    since_positive: int
    since_negative: int
    zeros: int  # in the present run of them
    noise: Variance  # white noise, and the signal's own curvature: an upper bound
    change: Variance  # in one sample interval
    top: Limit
    bottom: Limit
    step_vote: StepVote
    step: float  # 0 if the values are not quantized


def start(screen: Screen, patience: int) -> None:
    screen.patience = screen.since_repeat = screen.since_negative = screen.since_positive = patience
    screen.centre = nan
    screen.top.side, screen.bottom.side = 1, -1
    screen.top.value = screen.bottom.value = nan


@kernel
def examine(screen: Screen, y: float) -> int:
    """Returns the verdict."""
    screen.since_last += 1
    if not abs(y) < LARGEST:
        return TOO_LARGE if abs(y) < inf else LOST
    if y == 0 and (screen.zeros > 0 or _is_dropout(screen)):
        screen.zeros += 1
        return ZERO
    repeated = screen.seen > 0 and y == screen.last
    screen.smooth = robust.median(y, screen.last, screen.before_last) if screen.seen > 1 else y
    was_clipped = screen.last == screen.top.value or screen.last == screen.bottom.value
    above = _at_limit(screen.top, y, repeated, screen.smooth, screen.centre)
    below = _at_limit(screen.bottom, y, repeated, screen.smooth, screen.centre)
    if screen.seen > 1 and not repeated:
        _measure_noise(screen, y)
        if not (was_clipped or above or below):
            _vote(screen.step_vote, abs(y - screen.last))
    _remember(screen, y, repeated)
    if screen.repeats > screen.patience * (_QUANTIZED_PATIENCE if screen.step else 1):
        return STUCK
    return ABOVE if above else BELOW if below else READING


@kernel
def bounds(screen: Screen, y: float, verdict: int) -> Range:
    """Between which values the signal lay, noise included, when the converter read it as y."""
    low = -inf if verdict == BELOW else y - screen.step / 2
    return low, inf if verdict == ABOVE else y + screen.step / 2


@kernel
def noise_range(screen: Screen) -> Range:
    """The variance that the white noise may have, before any quantization."""
    known = screen.noise.count >= robust.FEWEST
    return (_LEAST_DITHER * screen.step) ** 2, _NOISE_MARGIN * screen.noise.value if known else inf


@kernel
def _at_limit(limit: Limit, y: float, repeated: bool, smooth: float, mean: float) -> bool:
    """Whether y is clipped. `smooth` is the signal without its spikes, which may pass a limit."""
    if limit.side * (smooth - limit.value) > 0:
        limit.value = nan
    if y == limit.value:
        limit.visits += not repeated
    elif repeated and limit.side * (y - mean) > 0 and not limit.side * (limit.value - y) > 0:
        limit.value, limit.visits = y, 1
    return y == limit.value


@kernel
def _vote(vote: StepVote, difference: float) -> None:
    """The step is a difference between neighbours of which nearly all others are multiples."""
    steps = difference / vote.candidate if vote.candidate else 0.0
    if 0.5 < steps < _MOST_STEPS and abs(steps - int(steps + 0.5)) < _STEP_TOLERANCE:
        vote.votes = min(vote.votes + 1, _MOST_VOTES)
    else:
        vote.votes -= _VOTES_LOST
    if vote.votes < 0:
        vote.candidate, vote.votes = difference, 0


@kernel
def _is_dropout(screen: Screen) -> bool:
    """Whether a sample of exactly 0 stands for a missing one.

    It does if the signal was too far from zero to get there. It also does if the signal takes both
    signs and is not quantized, since such a signal never hits zero exactly.
    """
    reach = 1.5 * screen.step + _JUMP * screen.since_last * sqrt(screen.change.value)
    both_signs = max(screen.since_positive, screen.since_negative) < screen.patience
    never_repeats = screen.since_repeat >= screen.patience
    return screen.seen == 0 or abs(screen.last) > reach or (both_signs and never_repeats)


@kernel
def _measure_noise(screen: Screen, y: float) -> None:
    """From the second difference, taken over whatever spacing loss has left."""
    w = screen.since_last / (screen.since_last + screen.last_spacing)
    bend = screen.last - (w * screen.before_last + (1 - w) * y)
    rounding = screen.step**2 / 12  # on a steady slope, quantized samples may show no bend at all
    robust.follow(screen.noise, max(bend**2 / (1 + w**2 + (1 - w) ** 2), rounding))
    robust.follow(screen.change, ((y - screen.last) / screen.since_last) ** 2)


@kernel
def _remember(screen: Screen, y: float, repeated: bool) -> None:
    screen.repeats = screen.repeats + 1 if repeated else 0
    is_code = y != 0 or screen.step > 0
    screen.since_repeat = 0 if repeated and is_code else screen.since_repeat + 1
    screen.since_positive = 0 if y > 0 else screen.since_positive + 1
    screen.since_negative = 0 if y < 0 else screen.since_negative + 1
    # A smooth signal with no noise also has equal differences for a while, but never repeats.
    quantized = screen.since_repeat < screen.patience
    elected = screen.step_vote.votes >= _VOTES_FOR_STEP
    screen.step = screen.step_vote.candidate if quantized and elected else 0.0
    screen.before_last, screen.last = screen.last, y
    screen.last_spacing, screen.since_last = screen.since_last, 0
    screen.seen, screen.zeros = screen.seen + 1, 0
