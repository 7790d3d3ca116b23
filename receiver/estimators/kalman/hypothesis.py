"""One filter of the bank: its state and covariance, its process noise, and its score."""

from math import inf
from typing import Annotated

from chaoslink.arrays import Floats
from chaoslink.dynamics.attractor import SPANS
from chaoslink.dynamics.jit.compilation import cold_kernel, kernel
from chaoslink.dynamics.jit.records import Record
from receiver.channel.screen import LARGEST
from receiver.estimators.kalman.layout import GAIN, MAX_SIZE, RATE, StateLayout

# Roles. Free places in the bank go to the rivals in this order.
(
    IDLE,  # a free place
    LEADER,
    WIDEBAND,  # the leader with far more state noise; see variants.py
    WIDEBAND_GAIN,  # the same with noise on the gain, during a fade
    EXACT,  # the leader if the model were exact
    VARIANT,  # the leader with one other change
    FRESH_START,  # see fresh_starts.py
    TRIAL,  # see trials.py
    ROLES,
) = range(9)

# The sources of process noise. Each is the variance that something gains in one period.
(
    STATE_NOISE,  # each state of the model, over that state's own variance
    GAIN_NOISE,  # the gain's change in a period, over the square of its peak
    OFFSET_NOISE,  # the offset, over the signal's variance
    CLOCK_NOISE,  # the clock
    CORRELATED_NOISE,  # the correlated part of the link's noise, over the signal's variance
    SOURCES,
) = range(6)

SMALLEST_GAIN = 1e-40
_SIGNIFICANT_RATE = 4.0  # standard deviations
_ORBIT_MEMORY = 12  # windows
# The least root mean square and standard deviation of h, as shares of the least on the attractor,
# and the windows that must have passed before each is checked.
_LEAST_LEVEL, _WINDOWS_FOR_LEVEL = 0.6, 3
_LEAST_SWING, _WINDOWS_FOR_SWING = 0.4, 6


class Hypothesis(Record):
    # What selection.py judges it by
    role: int
    age: int  # in ticks in which samples came, as is the lifetime
    lifetime: int
    log_likelihood: float  # of the present tick's samples
    log_ratio: float  # its log likelihood less the leader's, summed since it started
    simpler: bool  # it was made by lowering the leader's process noise
    changes_link: bool  # it supposes that the gain, offset or clock has moved
    low_noise_ticks: int  # for so long it has had much less process noise than the leader
    # Its noise
    noise: Annotated[Floats, SOURCES]
    peak_gain: float  # the gain's recent greatest size
    correlation_time: float  # of the correlated noise, in periods
    correlation_decay: float  # the share of that noise that is left after one sample
    R: float  # the white noise's variance
    trial: int  # where the parameter on trial stands in p
    # Its prediction of the next sample
    output: float  # h(x)
    output_variance: float
    predicted: float  # as received
    HPHt: float
    # What that sample showed
    z: float  # the innovation in standard deviations
    e: float  # the innovation and its variance, as the filter is to use them
    S: float
    altered: bool  # x or P was set from outside, so the same sample must be predicted again
    # Exponentially weighted sums of 1, h and h², with a term for each tick
    weight: float
    h: float
    hh: float
    # The filter, under the textbook's names
    x: Annotated[Floats, MAX_SIZE]
    Q: Annotated[Floats, MAX_SIZE]  # its diagonal
    PHt: Annotated[Floats, MAX_SIZE]
    P: Annotated[Floats, (MAX_SIZE, MAX_SIZE)]


@cold_kernel
def clear(layout: StateLayout, belief: Hypothesis) -> None:
    for i in range(layout.unknowns):
        belief.x[i] = 0.0
        for j in range(layout.unknowns):
            belief.P[i, j] = 0.0
    for source in range(SOURCES):
        belief.noise[source] = 0.0
    belief.weight = belief.h = belief.hh = belief.peak_gain = 0.0
    belief.trial = layout.parameter_count


@cold_kernel
def clone(layout: StateLayout, original: Hypothesis, copy: Hypothesis) -> None:
    for i in range(layout.unknowns):
        copy.x[i] = original.x[i]
        for j in range(layout.unknowns):
            copy.P[i, j] = original.P[i, j]
    for source in range(SOURCES):
        copy.noise[source] = original.noise[source]
    copy.R, copy.correlation_time = original.R, original.correlation_time
    copy.HPHt, copy.peak_gain, copy.trial = original.HPHt, original.peak_gain, original.trial
    copy.weight, copy.h, copy.hh = original.weight, original.h, original.hh


@cold_kernel
def add_uncertainty(belief: Hypothesis, i: int, deviation: float) -> None:
    """Allow that the i-th unknown may have jumped by about so much."""
    belief.P[i, i] += deviation * deviation


@cold_kernel
def scale_uncertainty(layout: StateLayout, belief: Hypothesis, i: int, factor: float) -> None:
    """Scale the standard deviation of the i-th unknown, and keep its correlations."""
    for j in range(layout.unknowns):
        belief.P[i, j] *= factor
        belief.P[j, i] *= factor


@kernel
def slot(layout: StateLayout, belief: Hypothesis, j: int) -> int:
    """Where the j-th parameter of the filter's state stands in p."""
    return int(layout.plan.slots[j + 1]) if j < layout.identified else belief.trial


@kernel
def received_amplitude(layout: StateLayout, belief: Hypothesis) -> float:
    return float(abs(belief.x[layout.link + GAIN]) * layout.plan.amplitude)


@cold_kernel
def total_noise(belief: Hypothesis, without: int = SOURCES) -> float:
    """The sum of its sources of process noise. One of them may be left out."""
    total = 0.0
    for source in range(SOURCES):
        if source != without:
            total += belief.noise[source]
    return total


@cold_kernel
def is_fading(layout: StateLayout, belief: Hypothesis) -> bool:
    """Whether the gain's rate of change differs significantly from zero."""
    i = layout.link + RATE
    return bool(belief.x[i] ** 2 > _SIGNIFICANT_RATE**2 * belief.P[i, i] > 0)


@cold_kernel
def note_orbit(layout: StateLayout, belief: Hypothesis) -> None:
    kept = 1 - 1 / (_ORBIT_MEMORY * layout.plan.window_ticks)
    belief.weight = kept * belief.weight + 1
    belief.h = kept * belief.h + belief.output
    belief.hh = kept * belief.hh + belief.output**2


@cold_kernel
def is_plausible(layout: StateLayout, belief: Hypothesis) -> bool:
    """Whether its numbers are finite, and its orbit is near the attractor and about as large."""
    plan, gain = layout.plan, belief.x[layout.link + GAIN]
    if not is_possible_gain(layout, gain) or not abs(belief.predicted) + belief.HPHt < inf:
        return False
    for i in range(layout.clock):
        if not plan.box[0, i] < belief.x[i] < plan.box[1, i]:
            return False
    return not _orbit_has_shrunk(layout, belief)


@cold_kernel
def is_possible_gain(layout: StateLayout, gain: float) -> bool:
    return SMALLEST_GAIN < (abs(gain) if layout.two_signs else gain) < LARGEST


@cold_kernel
def _orbit_has_shrunk(layout: StateLayout, belief: Hypothesis) -> bool:
    """A small orbit near a fixed point, times a large gain, could fit almost any oscillation."""
    plan = layout.plan
    windows = min(int(belief.weight / plan.window_ticks), SPANS)
    if windows < _WINDOWS_FOR_LEVEL:
        return False
    square = belief.hh / belief.weight
    variance = square - (belief.h / belief.weight) ** 2
    if square < (_LEAST_LEVEL * plan.level_range[windows - 1, 0]) ** 2:
        return True
    return windows >= _WINDOWS_FOR_SWING and not variance > (_LEAST_SWING * plan.quietest) ** 2
