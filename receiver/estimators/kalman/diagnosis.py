"""Reads the leader and the screen, once a window, for evidence of each kind of fault."""

from math import log, nan, sqrt

from chaoslink.dynamics.jit.compilation import cold_kernel, kernel
from chaoslink.dynamics.jit.records import Record
from receiver.channel import evidence, screen
from receiver.channel.evidence import Diagnosis, Events, weigh
from receiver.estimators.kalman import error_bar, hypothesis, scouts, tuning
from receiver.estimators.kalman.bank import Bank
from receiver.estimators.kalman.error_bar import ErrorBar
from receiver.estimators.kalman.hypothesis import FADE, Hypothesis
from receiver.estimators.kalman.layout import OFFSET, RATE, Layout
from receiver.estimators.kalman.trials import Trials
from receiver.supervision.lock import SEARCHING

_SURE = 4.0  # standard deviations
# The least that is worth a finding. Sizes are in amplitudes of the received signal.
_OFFSET, _STEP, _COLOUR, _CLIPPED = 0.03, 0.05, 0.01, 0.02
_CLOCK = 5e-4  # five times the error of a cheap crystal
_USUAL_GAINS = (0.005, 5.0)  # a link may well lose 40 dB, but seldom gains much
_FAINT = 0.03  # of such a size: less harms no estimator
_PLAIN_WINDOWS = 10  # good ones in a row
BIAS = 0.03  # a lesser one is no misfit to speak of
_CLOCK_PER_BIAS = 0.2  # how far a misfit may pull the clock
_TRAVEL, _MOST_TRAVEL = 0.1, 0.3  # of the gain's logarithm, at a rate that is surely not zero
_TRAVEL_MEMORY, _STEADY = 300, 60  # windows
_NOISY = 0.15  # of the received variance, about 8 dB: a likely reason for having no lock
_USUAL_PACES = (0.55, 1.7)  # the filters' clock reaches nearly so far


class Symptoms(Record):
    diagnosis: Diagnosis
    spikes: Events
    zeros: Events
    above: Events
    below: Events
    top: float  # the limits that were passed
    bottom: float
    travel: float
    steady_windows: int
    # In the present window
    came: int
    usable: int
    stuck_at: float  # NaN for absurd samples


@kernel
def note_sample(bank: Bank, symptoms: Symptoms, y: float, verdict: int) -> None:
    if verdict == screen.LOST:
        return
    symptoms.came += 1
    if verdict < screen.LOST:
        symptoms.usable += 1
        return
    symptoms.stuck_at = nan if verdict == screen.ABSURD else y
    if bank.screen.zeros == 2 and verdict == screen.ZERO:
        evidence.note_event(symptoms.zeros)


@cold_kernel
def note_limit(layout: Layout, bank: Bank, symptoms: Symptoms, y: float, verdict: int) -> None:
    """A peak of a quantized signal also repeats, so the signal must be known to go on beyond."""
    leader, above = bank.filters[bank.leader], verdict == screen.ABOVE
    limit = bank.screen.top if above else bank.screen.bottom
    beyond = limit.side * (leader.predicted - y) - bank.screen.step
    least = _CLIPPED * hypothesis.received_amplitude(layout, leader)
    foreseen = beyond > max(_SURE * sqrt(leader.HPHt + leader.R), least)
    evident = bank.screen.step == 0 if bank.detector.state == SEARCHING else foreseen
    events = symptoms.above if above else symptoms.below
    if evident and limit.visits > 1 and (events.quiet_windows > 0 or events.count == 0):
        evidence.note_event(events)
        symptoms.top, symptoms.bottom = (y, symptoms.bottom) if above else (symptoms.top, y)


@cold_kernel
def is_unexplained(layout: Layout, bank: Bank, bar: ErrorBar) -> bool:
    if bank.searching_windows > layout.plan.patience_windows:
        return not _is_noisy(bank)
    return error_bar.is_misfit(bar) and bar.bias > BIAS


def is_plain(layout: Layout, bank: Bank, symptoms: Symptoms) -> bool:
    """Faults too small for a finding count too, if they are sure and could matter."""
    leader, offset, clock = bank.filters[bank.leader], layout.link + OFFSET, layout.clock
    scale = hypothesis.received_amplitude(layout, leader)
    faint = all(
        abs(leader.x[i]) < max(_SURE * sqrt(abs(leader.P[i, i])), _FAINT * least)
        for i, least in ((offset, _OFFSET * scale), (clock, _CLOCK))
    )
    found = (e.weight for k, e in enumerate(symptoms.diagnosis.evidence) if k != evidence.UNITS)
    events = (symptoms.spikes, symptoms.zeros, symptoms.above, symptoms.below)
    calm = bank.detector.streak >= _PLAIN_WINDOWS and hypothesis.total_noise(leader) == 0
    steady = leader.x[layout.link] > 0 and not hypothesis.is_fading(layout, leader)
    return bool(calm and steady and faint and not any(found) and all(e.count < 2 for e in events))


@cold_kernel
def end_window(
    layout: Layout, bank: Bank, symptoms: Symptoms, bar: ErrorBar, search: Trials
) -> None:
    found, alive = symptoms.diagnosis, symptoms.usable > 0
    silent = symptoms.came == 0
    weigh(found, evidence.NO_SAMPLES, silent and bank.detector.state == SEARCHING, 0.0, 0.0)
    weigh(found, evidence.DEAD_SENSOR, not (silent or alive), symptoms.stuck_at, 0.0)
    _weigh_events(symptoms)
    symptoms.came = symptoms.usable = 0
    stalled = alive and bank.searching_windows > layout.plan.patience_windows
    pace = scouts.pace(layout, bank)
    noisy = stalled and _is_noisy(bank)
    # A signal with long flat spells has no one pace.
    slow = pace * layout.plan.lull**0.5 < _USUAL_PACES[0]
    off_pace = stalled and not noisy and (slow or pace > _USUAL_PACES[1])
    misfit = alive and is_unexplained(layout, bank, bar) and not off_pace
    weigh(found, evidence.NOISE, noisy, 0.0, 0.0)
    weigh(found, evidence.TIME_SCALE, off_pace, pace, 0.0)
    inherited = bank.declared > BIAS**2  # then the model is not to blame
    weigh(found, evidence.UPSTREAM, misfit and inherited, 0.0, 0.0)
    misfit &= not inherited
    weigh(found, evidence.MISFIT, misfit and search.concluded, float(search.culprit), 0.0)
    if alive or bank.detector.state == SEARCHING:
        _weigh_link(layout, bank, symptoms, bar, bank.detector.state != SEARCHING)


@cold_kernel
def _is_noisy(bank: Bank) -> bool:
    return bank.screen.noise.value > _NOISY * bank.levels.spread**2


@cold_kernel
def _weigh_events(symptoms: Symptoms) -> None:
    found, spikes = symptoms.diagnosis, evidence.rate(symptoms.spikes)
    share = spikes / symptoms.came if symptoms.came else found.evidence[evidence.SPIKES].amount
    weigh(found, evidence.SPIKES, spikes > 0, share, 0.0)
    weigh(found, evidence.ZEROS, evidence.rate(symptoms.zeros) > 0, 0.0, 0.0)
    above, below = evidence.rate(symptoms.above) > 0, evidence.rate(symptoms.below) > 0
    top, bottom = symptoms.top if above else nan, symptoms.bottom if below else nan
    weigh(found, evidence.CLIPPING, above or below, top, bottom)


@cold_kernel
def _weigh_link(
    layout: Layout, bank: Bank, symptoms: Symptoms, bar: ErrorBar, locked: bool
) -> None:
    found, leader, step = symptoms.diagnosis, bank.filters[bank.leader], bank.screen.step
    gain, offset, clock = error_bar.link(layout, bank, bar)
    amplitude, P = abs(gain) * layout.plan.amplitude, leader.P
    i, explained = layout.link + OFFSET, locked and not is_unexplained(layout, bank, bar)
    bias = bar.bias + bar.typical / 2  # a filter in strong noise has a bias of its own
    sure = _SURE * bar.margin**2  # the errors of these two last long, so they mislead for long
    offset_doubt = sure * sqrt(abs(P[i, i])) + 2 * bias * abs(gain) * layout.plan.level
    clock_doubt = sure * sqrt(abs(P[layout.clock, layout.clock])) + _CLOCK_PER_BIAS * bias
    shifted = locked and abs(offset) > max(_OFFSET * amplitude, offset_doubt)
    rescaled = locked and not _USUAL_GAINS[0] < abs(gain) / layout.usual_gain < _USUAL_GAINS[1]
    coarse = locked and step > _STEP * amplitude and step**2 / 12 > leader.R
    colour = sqrt(tuning.colour_variance(leader))
    coloured = explained and colour > _COLOUR and (colour * amplitude) ** 2 > leader.R / 2
    fading = _follow_fade(layout, symptoms, leader, explained, bar.convicted)
    bank.fading = symptoms.travel > _TRAVEL
    weigh(
        found,
        evidence.INVERTED,
        locked and gain < 0 and bar.bias < error_bar.SURE_POLARITY,
        0.0,
        0.0,
    )
    weigh(found, evidence.UNITS, rescaled, abs(gain), 0.0)
    weigh(found, evidence.OFFSET, shifted, offset, 0.0)
    weigh(found, evidence.CLOCK, locked and abs(clock) > max(_CLOCK, clock_doubt), clock, 0.0)
    weigh(found, evidence.FADING, fading, gain, 0.0)
    weigh(found, evidence.QUANTIZATION, coarse, step, 0.0)
    weigh(found, evidence.CORRELATED_NOISE, coloured and bar.bias < BIAS, colour, 0.0)


@cold_kernel
def _follow_fade(
    layout: Layout, symptoms: Symptoms, leader: Hypothesis, explained: bool, rough: bool
) -> bool:
    """A fade stands still at its turning points, so the gain's travel is summed over time."""
    i = layout.link + RATE
    moving = explained and not rough and hypothesis.is_fading(layout, leader)
    travel = log(1 + abs(leader.x[i] / leader.x[layout.link]) * layout.period) if moving else 0.0
    symptoms.travel = min(symptoms.travel * (1 - 1 / _TRAVEL_MEMORY) + travel, _MOST_TRAVEL)
    restless = explained and leader.sources[FADE] > 0
    symptoms.steady_windows = 0 if moving and restless else symptoms.steady_windows + 1
    if symptoms.steady_windows > _STEADY:
        symptoms.travel = 0.0
    return explained and symptoms.travel > _TRAVEL
