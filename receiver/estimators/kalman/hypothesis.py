"""One filter: a belief about the sender and the link, and about how restless each of them is."""

from math import inf
from typing import Annotated

from chaoslink.arrays import Floats
from chaoslink.dynamics.attractor import SPANS
from chaoslink.dynamics.jit.compilation import cold_kernel, kernel
from chaoslink.dynamics.jit.records import Record
from receiver.channel.screen import LARGEST
from receiver.estimators.kalman.layout import MAX_SIZE, RATE, Layout

# Roles. Free places go to the rivals in this order.
IDLE, LEADER, FOLLOWER, SCEPTIC, VARIANT, SCOUT, TRIAL, ROLES = range(8)

# The sources of process noise. Each is the variance gained in a period: by every state over its
# own, by the gain's change in a period over its peak squared, by the offset over the signal's,
# by the clock, and by the correlated noise over the signal's.
AGITATION, FADE, DRIFT, WANDER, COLOUR, SOURCES = range(6)

SMALLEST_GAIN = 1e-40
_SURE_RATE = 4.0  # standard deviations
# A large gain with a small orbit explains almost anything, so the orbit must keep its size.
_SIZE_MEMORY = 12  # windows
_LEAST_LEVEL, _WINDOWS_FOR_LEVEL = 0.6, 3  # a share of the least on the attractor
_LEAST_SWING, _WINDOWS_FOR_SWING = 0.4, 6


class Hypothesis(Record):
    # Its standing in the contest
    role: int
    age: int  # ticks in which samples came
    life: int
    calmer_ticks: int  # for so long it has had much less process noise than the leader
    simpler: bool  # than the leader, so that a draw is enough
    moves_link: bool
    log_likelihood: float  # of the present tick's samples
    lead: float  # in log likelihood, over the leader
    # Its tuning
    sources: Annotated[Floats, SOURCES]
    slack: float  # agitation of the states that h shows, for the error of a relay upstream
    peak_gain: float  # its recent greatest size, which sets the scale of a fade
    colour_time: float  # in periods
    colour_decay: float  # in a sample
    R: float  # the white noise's variance
    trial: int  # where the parameter on trial stands in p
    # Its prediction of the next sample
    output: float  # h(x)
    output_variance: float
    predicted: float
    HPHt: float
    # What that sample showed
    z: float  # its error in standard deviations
    e: float  # the innovation and its variance, as the filter is to use them
    S: float
    altered: bool  # from outside: the filter is only to predict the same sample anew
    # Fading sums of h, a term for each tick
    weight: float
    h: float
    hh: float
    # The filter, under the textbook's names
    x: Annotated[Floats, MAX_SIZE]
    Q: Annotated[Floats, MAX_SIZE]  # its diagonal
    PHt: Annotated[Floats, MAX_SIZE]
    P: Annotated[Floats, (MAX_SIZE, MAX_SIZE)]


@cold_kernel
def clear(layout: Layout, hypothesis: Hypothesis) -> None:
    for i in range(layout.unknowns):
        hypothesis.x[i] = 0.0
        for j in range(layout.unknowns):
            hypothesis.P[i, j] = 0.0
    for k in range(SOURCES):
        hypothesis.sources[k] = 0.0
    hypothesis.weight = hypothesis.h = hypothesis.hh = hypothesis.peak_gain = 0.0
    hypothesis.trial = layout.parameter_count


@cold_kernel
def clone(layout: Layout, original: Hypothesis, twin: Hypothesis) -> None:
    for i in range(layout.unknowns):
        twin.x[i] = original.x[i]
        for j in range(layout.unknowns):
            twin.P[i, j] = original.P[i, j]
    for k in range(SOURCES):
        twin.sources[k] = original.sources[k]
    twin.R, twin.colour_time, twin.trial = original.R, original.colour_time, original.trial
    twin.HPHt, twin.peak_gain = original.HPHt, original.peak_gain
    twin.weight, twin.h, twin.hh = original.weight, original.h, original.hh


@cold_kernel
def widen(hypothesis: Hypothesis, i: int, deviation: float) -> None:
    """Allow that the i-th unknown may have jumped by about so much."""
    hypothesis.P[i, i] += deviation * deviation


@cold_kernel
def narrow(layout: Layout, hypothesis: Hypothesis, i: int, factor: float) -> None:
    """Scale the standard deviation of the i-th unknown, and keep its correlations."""
    for j in range(layout.unknowns):
        hypothesis.P[i, j] *= factor
        hypothesis.P[j, i] *= factor


@kernel
def slot(layout: Layout, hypothesis: Hypothesis, j: int) -> int:
    """Where the j-th parameter of the filter's state stands in p."""
    return int(layout.plan.slots[j + 1]) if j < layout.identified else hypothesis.trial


@kernel
def received_amplitude(layout: Layout, hypothesis: Hypothesis) -> float:
    return float(abs(hypothesis.x[layout.link]) * layout.plan.amplitude)


@cold_kernel
def total_noise(hypothesis: Hypothesis, without: int = SOURCES) -> float:
    """The sum of its sources of process noise, but for one that may be left out."""
    total = 0.0
    for source in range(SOURCES):
        if source != without:
            total += hypothesis.sources[source]
    return total


@cold_kernel
def is_fading(layout: Layout, hypothesis: Hypothesis) -> bool:
    i = layout.link + RATE
    return bool(hypothesis.x[i] ** 2 > _SURE_RATE**2 * hypothesis.P[i, i] > 0)


@cold_kernel
def note_orbit(layout: Layout, hypothesis: Hypothesis) -> None:
    kept = 1 - 1 / (_SIZE_MEMORY * layout.plan.window_ticks)
    hypothesis.weight = kept * hypothesis.weight + 1
    hypothesis.h = kept * hypothesis.h + hypothesis.output
    hypothesis.hh = kept * hypothesis.hh + hypothesis.output**2


@cold_kernel
def is_plausible(layout: Layout, hypothesis: Hypothesis) -> bool:
    plan, gain = layout.plan, hypothesis.x[layout.link]
    if not SMALLEST_GAIN < (abs(gain) if layout.two_signs else gain) < LARGEST:
        return False
    if not abs(hypothesis.predicted) + hypothesis.HPHt < inf:
        return False
    for i in range(layout.clock):
        if not plan.box[0, i] < hypothesis.x[i] < plan.box[1, i]:
            return False
    windows = min(int(hypothesis.weight / plan.window_ticks), SPANS)
    if windows < _WINDOWS_FOR_LEVEL:
        return True
    square = hypothesis.hh / hypothesis.weight
    variance = square - (hypothesis.h / hypothesis.weight) ** 2
    if square < (_LEAST_LEVEL * plan.level_range[windows - 1, 0]) ** 2:
        return False
    return windows < _WINDOWS_FOR_SWING or variance > (_LEAST_SWING * plan.quietest) ** 2
