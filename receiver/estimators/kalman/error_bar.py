"""How far off the estimate may be: the filter's own variance, and what the filter cannot know.

A filter with enough process noise follows any signal closely, and lets gain, offset and phase take
up what its model lacks. Its innovations then look harmless, but they depend on where the orbit is,
which those of true noise do not. So their mean is kept for each part of an oscillation. Process
noise counts as *distortion* until that test has cleared it.
"""

from math import exp, log, sqrt
from typing import Annotated

from chaoslink.arrays import Floats
from chaoslink.dynamics.jit.compilation import cold_kernel, kernel
from chaoslink.dynamics.jit.records import Record
from chaoslink.dynamics.jit.vectors import flush
from chaoslink.dynamics.wrapping import wrapped
from receiver.estimators.kalman import hypothesis
from receiver.estimators.kalman.bank import Bank, distance_from_trusted
from receiver.estimators.kalman.hypothesis import COLOUR, FADE, Hypothesis
from receiver.estimators.kalman.layout import OFFSET, Layout
from receiver.estimators.kalman.measurement import OUTLIER
from receiver.supervision.lock import SEARCHING

_LEVELS, _LEVEL_WIDTH = 8, 0.5  # bands of h, in amplitudes; each is split into rising and falling
_PARTS = 2 * _LEVELS
_TEST_MEMORY = 30  # windows
# With true noise the statistic is about χ² with a degree of freedom for each part.
_DISTORTED, _UNDISTORTED = 3.5 * _PARTS, 2.25 * _PARTS
_CLEARING = 12  # windows in which the cleared process noise comes e-fold nearer, in its logarithm
_CLEARED_MARGIN = 30.0  # the tuning wavers by about this factor
_HARMLESS = 1e-9  # process noise that may be no more than the error of the integration
# A window in which the model alone proves too little is a strike. One mishap brings one or two.
_SUSPECT_STRIKES, _CONVICTED_STRIKES, _MOST_STRIKES = 3.0, 6.0, 9.0
_FORGIVEN = 0.2  # by any other window
# So many windows in a row with next to no process noise clear all suspicion, such as a rough search
# leaves. A wrong model fits a near-linear stretch too, but none is that long.
_ACQUITTAL, _EXACT = 8, 1e-8
_LASTING = 25  # windows of conviction that make a misfit, whatever the test says
# What a window leaves of the roughness. The tuning may drop for a quiet spell and come back.
_KEPT, _KEPT_CONVICTED = 0.3, 0.8
# An echo delays the signal, which no receiver can see, and bends it only to second order. So the
# bias goes with the square root of the misfit, which is the root of the process noise.
_BIAS_PER_ROOT_MISFIT = 3.0
_SIGMA_PER_BIAS = 0.7  # the bias is a bound, which is seldom reached
# The tuning is itself an estimate, the more so where there is any process noise.
_MARGIN_CALM, _MARGIN_RESTLESS = 1.05, 1.35
_NONLINEAR = 10.0  # further margin for each amplitude of typical error, which it linearizes over
_PER_DOUBT = 0.4  # a further share of it for each point of the lock detector's doubt
_MOST_TYPICAL, _TYPICAL_MEMORY = 0.1, 4  # amplitudes, and windows
_DISSENT_MEMORY = 0.5  # windows
_WIDEST = 2.0  # amplitudes
# A link within so many biases of the trusted one may be no more than the misfit's doing.
_SAME_LINK, _OTHER_LINK = 2.0, 3.0
SURE_POLARITY = 0.25  # the most bias at which the sign of the gain is still evident


class ErrorBar(Record):
    # The test for distortion
    part: int
    last_output: float
    z: Annotated[Floats, _PARTS]  # summed over the window
    total: Annotated[Floats, _PARTS]  # fading sums of those sums, and of their squares
    squares: Annotated[Floats, _PARTS]
    statistic: float
    distorted: bool
    strikes: float
    suspect: bool
    convicted: bool
    convicted_windows: int
    exact_windows: int
    roughness: float  # the leader's, held over a few windows
    log_cleared: float
    # What is added to the filter's variance, on the sender's scale
    typical: float  # the filter's own deviation, in amplitudes; a running mean
    margin: float
    bias: float  # in amplitudes
    unseen: float
    dissent: float  # between a new leader and the old one
    belief_in_link: float  # 1, or less where the trusted link is reported in its place


def start(bar: ErrorBar) -> None:
    bar.log_cleared, bar.margin, bar.belief_in_link = log(_HARMLESS), _MARGIN_RESTLESS, 1.0


@kernel
def sigma(layout: Layout, bank: Bank, bar: ErrorBar, leader: Hypothesis, estimate: float) -> float:
    amplitude, gain = layout.plan.amplitude, leader.x[layout.link]
    # Errors that keep one sign for a tick, beyond what the filter expects
    expected = OUTLIER**2 * (leader.HPHt + leader.R * layout.plan.smoothing)
    astray = max(bank.miss**2 - expected, 0.0) / gain**2
    variance = bar.margin**2 * leader.output_variance + bar.unseen + bar.dissent + astray
    variance += (estimate - leader.output) ** 2 / 2  # where the leader's link is not believed
    least = amplitude if bank.detector.state == SEARCHING else 0.0
    return (
        max(sqrt(variance), least) if variance < (_WIDEST * amplitude) ** 2 else _WIDEST * amplitude
    )


@kernel
def link(layout: Layout, bank: Bank, bar: ErrorBar) -> tuple[float, float, float]:
    """The gain, offset and clock to report. A misfit must not pass for a fault of the link."""
    x, trusted, share = bank.filters[bank.leader].x, bank.trusted.x, bar.belief_in_link
    gain, offset, clock = layout.link, layout.link + OFFSET, layout.clock
    if share == 1:
        return x[gain], x[offset], x[clock]
    return (
        share * x[gain] + (1 - share) * trusted[gain],
        share * x[offset] + (1 - share) * trusted[offset],
        share * x[clock] + (1 - share) * trusted[clock],
    )


@kernel
def note(bar: ErrorBar, z: float) -> None:
    bar.z[bar.part] += min(max(z, -OUTLIER), OUTLIER)


@cold_kernel
def note_new_leader(layout: Layout, bar: ErrorBar, old: Hypothesis, new: Hypothesis) -> None:
    difference = wrapped(new.output - old.output, layout.plan.turn) ** 2
    if difference > bar.dissent:
        bar.dissent = difference


@cold_kernel
def end_tick(layout: Layout, bank: Bank, bar: ErrorBar, heard: bool) -> None:
    plan, leader = layout.plan, bank.filters[bank.leader]
    band = (leader.output - layout.mean_output) / (_LEVEL_WIDTH * plan.amplitude) + _LEVELS / 2
    bar.part = 2 * int(min(max(band, 0.0), _LEVELS - 1.0)) + (leader.output > bar.last_output)
    bar.last_output = leader.output
    roughness = hypothesis.total_noise(leader, FADE) if bar.suspect or bar.distorted else 0.0
    kept = _KEPT_CONVICTED if bar.convicted else _KEPT
    if heard:
        deviation = min(sqrt(leader.output_variance) / plan.amplitude, _MOST_TYPICAL)
        share = 1 / (_TYPICAL_MEMORY * plan.window_ticks)
        bar.typical += share * (deviation - bar.typical)
        bar.dissent = flush(
            min(bar.dissent, plan.reach**2) * exp(-1 / (_DISSENT_MEMORY * plan.window_ticks))
        )
        bar.roughness = max(flush(bar.roughness * kept ** (1 / plan.window_ticks)), roughness)
    suspect = max(bar.roughness - _CLEARED_MARGIN * exp(bar.log_cleared), 0.0)
    bar.bias = min(_BIAS_PER_ROOT_MISFIT * suspect**0.25, 1.0)
    bar.unseen = (_SIGMA_PER_BIAS * bar.bias * plan.amplitude) ** 2
    approximate = hypothesis.total_noise(leader) > 0 or bank.screen.step**2 / 12 > leader.R
    bar.margin = (_MARGIN_RESTLESS if approximate else _MARGIN_CALM) + _NONLINEAR * bar.typical
    bar.margin *= 1 + _PER_DOUBT * bank.detector.doubt * (bank.detector.state != SEARCHING)
    unsure = is_misfit(bar) and not bank.fading  # then no earlier link is any better
    bar.belief_in_link = _belief_in_link(layout, bank, bar) if unsure else 1.0
    if bar.convicted and not unsure:  # the link that it reports may yet be the misfit's doing
        doubtful = min(distance_from_trusted(layout, bank), _OTHER_LINK * bar.bias)
        bar.unseen += (_SIGMA_PER_BIAS * doubtful * plan.amplitude) ** 2


@cold_kernel
def end_window(bank: Bank, bar: ErrorBar) -> None:
    kept, bar.statistic = 1 - 1 / _TEST_MEMORY, 0.0
    for k in range(_PARTS):
        bar.total[k] = flush(kept * bar.total[k] + bar.z[k])
        bar.squares[k] = flush(kept**2 * bar.squares[k] + bar.z[k] ** 2)
        bar.z[k] = 0.0
        if bar.squares[k] > 0:
            bar.statistic += bar.total[k] ** 2 / bar.squares[k]
    bar.distorted = bar.statistic > (_UNDISTORTED if bar.distorted else _DISTORTED)
    _count_exact_windows(bank, bar)
    _count_strikes(bank, bar)
    if bar.distorted:
        bar.log_cleared = log(_HARMLESS)
    elif bank.upset or bank.refuted:
        bar.log_cleared += (log(_HARMLESS) - bar.log_cleared) / (2 * _CLEARING)
    elif bar.statistic < _UNDISTORTED:
        clearable = bank.filters[bank.leader].sources[COLOUR]
        bar.log_cleared += (log(max(clearable, _HARMLESS)) - bar.log_cleared) / _CLEARING


@cold_kernel
def _count_exact_windows(bank: Bank, bar: ErrorBar) -> None:
    leader = bank.filters[bank.leader]
    calm = hypothesis.total_noise(leader, FADE) < _EXACT
    exact = calm and bank.detector.streak > 0 and not bank.upset
    bar.exact_windows = bar.exact_windows + 1 if exact else 0
    if bar.exact_windows == _ACQUITTAL and bar.suspect:
        bar.strikes = bar.roughness = 0.0
        for k in range(_PARTS):
            bar.total[k] = bar.squares[k] = 0.0


@cold_kernel
def _count_strikes(bank: Bank, bar: ErrorBar) -> None:
    change = 1.0 if bank.upset or bank.refuted else -_FORGIVEN
    least = _SUSPECT_STRIKES if bank.detector.state == SEARCHING else 0.0
    bar.strikes = min(max(bar.strikes + change, least), _MOST_STRIKES)
    bar.suspect = bar.strikes >= (1.0 if bar.suspect else _SUSPECT_STRIKES)
    bar.convicted = bar.suspect and (bar.convicted or bar.strikes >= _CONVICTED_STRIKES)
    served = bar.convicted_windows + (bar.exact_windows == 0)
    bar.convicted_windows = served if bar.convicted else 0


@cold_kernel
def is_misfit(bar: ErrorBar) -> bool:
    return bar.bias > 0 and (bar.distorted or bar.convicted_windows > _LASTING)


@cold_kernel
def _belief_in_link(layout: Layout, bank: Bank, bar: ErrorBar) -> float:
    biases = distance_from_trusted(layout, bank) / bar.bias
    if bank.filters[bank.leader].x[layout.link] * bank.trusted.x[layout.link] < 0:  # never mix
        return 1.0 if bar.bias < SURE_POLARITY else 0.0
    return min(max((biases - _SAME_LINK) / (_OTHER_LINK - _SAME_LINK), 0.0), 1.0)
