"""Reads the leader and the screen, once a window, for evidence of each kind of fault."""

from math import log, nan, sqrt

from chaoslink.dynamics.jit.compilation import cold_kernel, kernel
from chaoslink.dynamics.jit.records import Record
from receiver.channel import evidence, screen
from receiver.channel.evidence import Diagnosis, Events, weigh
from receiver.estimators.kalman import error_bar, fresh_starts, hypothesis, process_noise
from receiver.estimators.kalman.bank import Bank
from receiver.estimators.kalman.error_bar import KalmanErrorBar
from receiver.estimators.kalman.hypothesis import GAIN_NOISE, Hypothesis
from receiver.estimators.kalman.layout import GAIN, OFFSET, RATE, StateLayout
from receiver.estimators.kalman.misfit import Misfit, is_evident
from receiver.estimators.kalman.trials import Trials
from receiver.supervision.lock import SEARCHING

_SIGNIFICANT = 4.0  # standard deviations
# The least that is worth a finding. Sizes are in amplitudes of the received signal.
_OFFSET, _STEP, _CORRELATED, _CLIPPED = 0.03, 0.05, 0.01, 0.02
_CLOCK = 5e-4  # five times the error of a cheap crystal
_USUAL_GAINS = (0.005, 5.0)  # a link may well lose 40 dB, but seldom gains much
BIAS = 0.03  # a lesser one is no misfit to speak of
_CLOCK_PER_BIAS = 0.2  # how far a misfit may pull the clock
_FADE, _MOST_FADE = 0.1, 0.3  # of `gain_change`: the least for a finding, and its cap
_FADE_MEMORY = 300  # windows
_STEADY_WINDOWS = 60  # in a row, after which a fade is over
_NOISY = 0.15  # of the received variance, about 8 dB: a likely reason for having no lock
_USUAL_SPEEDS = (0.55, 1.7)  # the filters' clock reaches nearly so far


class Symptoms(Record):
    diagnosis: Diagnosis
    spikes: Events
    zeros: Events
    above: Events
    below: Events
    top: float  # the limits that were passed
    bottom: float
    gain_change: float  # Σ of the significant changes of the gain's logarithm, up or down
    steady_windows: int
    # In the present window
    came: int
    usable: int
    stuck_at: float  # NaN for samples that are too large


@kernel
def note_sample(bank: Bank, symptoms: Symptoms, y: float, verdict: int) -> None:
    if verdict == screen.LOST:
        return
    symptoms.came += 1
    if verdict < screen.LOST:
        symptoms.usable += 1
        return
    symptoms.stuck_at = nan if verdict == screen.TOO_LARGE else y
    if bank.screen.zeros == 2 and verdict == screen.ZERO:
        evidence.note_event(symptoms.zeros)


@cold_kernel
def note_limit(layout: StateLayout, bank: Bank, symptoms: Symptoms, y: float, verdict: int) -> None:
    """A peak of a quantized signal also repeats, so the signal must be known to go on beyond."""
    leader, above = bank.filters[bank.leader], verdict == screen.ABOVE
    limit = bank.screen.top if above else bank.screen.bottom
    beyond = limit.side * (leader.predicted - y) - bank.screen.step
    least = _CLIPPED * hypothesis.received_amplitude(layout, leader)
    predicted = beyond > max(_SIGNIFICANT * sqrt(leader.HPHt + leader.R), least)
    evident = bank.screen.step == 0 if bank.detector.state == SEARCHING else predicted
    events = symptoms.above if above else symptoms.below
    if evident and limit.visits > 1 and (events.quiet_windows > 0 or events.count == 0):
        evidence.note_event(events)
        symptoms.top, symptoms.bottom = (y, symptoms.bottom) if above else (symptoms.top, y)


@cold_kernel
def is_unexplained(layout: StateLayout, bank: Bank, misfit: Misfit) -> bool:
    """Whether the model fails to explain the signal, with a lock or without."""
    if bank.searching_windows > layout.plan.patience_windows:
        return not _is_noisy(bank)
    return is_evident(misfit) and misfit.bias > BIAS


@cold_kernel
def end_window(
    layout: StateLayout,
    bank: Bank,
    symptoms: Symptoms,
    misfit: Misfit,
    bar: KalmanErrorBar,
    search: Trials,
) -> None:
    found, alive = symptoms.diagnosis, symptoms.usable > 0
    silent = symptoms.came == 0
    weigh(found, evidence.NO_SAMPLES, silent and bank.detector.state == SEARCHING, 0.0, 0.0)
    weigh(found, evidence.DEAD_SENSOR, not (silent or alive), symptoms.stuck_at, 0.0)
    _weigh_events(symptoms)
    symptoms.came = symptoms.usable = 0
    stalled = alive and bank.searching_windows > layout.plan.patience_windows
    speed = fresh_starts.relative_speed(layout, bank)
    noisy = stalled and _is_noisy(bank)
    # A signal with long flat spells seems slow during them.
    slow = speed * layout.plan.memory_factor**0.5 < _USUAL_SPEEDS[0]
    wrong_speed = stalled and not noisy and (slow or speed > _USUAL_SPEEDS[1])
    unexplained = alive and is_unexplained(layout, bank, misfit) and not wrong_speed
    weigh(found, evidence.NOISE, noisy, 0.0, 0.0)
    weigh(found, evidence.TIME_SCALE, wrong_speed, speed, 0.0)
    from_upstream = bank.upstream_variance > BIAS**2
    weigh(found, evidence.UPSTREAM, unexplained and from_upstream, 0.0, 0.0)
    wrong_model = unexplained and not from_upstream and search.concluded
    weigh(found, evidence.MISFIT, wrong_model, float(search.wrong_parameter), 0.0)
    if alive or bank.detector.state == SEARCHING:
        _weigh_link(layout, bank, symptoms, misfit, bar)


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
    layout: StateLayout, bank: Bank, symptoms: Symptoms, misfit: Misfit, bar: KalmanErrorBar
) -> None:
    found, leader, step = symptoms.diagnosis, bank.filters[bank.leader], bank.screen.step
    gain, offset, clock = error_bar.link(layout, bank, bar)
    amplitude, locked = abs(gain) * layout.plan.amplitude, bank.detector.state != SEARCHING
    explained = locked and not is_unexplained(layout, bank, misfit)

    inverted = locked and gain < 0 and misfit.bias < error_bar.SURE_POLARITY
    weigh(found, evidence.INVERTED, inverted, 0.0, 0.0)
    rescaled = locked and not _USUAL_GAINS[0] < abs(gain) / layout.usual_gain < _USUAL_GAINS[1]
    weigh(found, evidence.UNITS, rescaled, abs(gain), 0.0)

    # The errors of the offset and the clock last long, so chance would mislead for long.
    deviations, P, i = _SIGNIFICANT * bar.margin**2, leader.P, layout.link + OFFSET
    bias = misfit.bias + bar.typical_error / 2  # a filter in strong noise has a bias of its own
    offset_error = deviations * sqrt(abs(P[i, i])) + 2 * bias * abs(gain) * layout.plan.level
    clock_error = deviations * sqrt(abs(P[layout.clock, layout.clock])) + _CLOCK_PER_BIAS * bias
    shifted = locked and abs(offset) > max(_OFFSET * amplitude, offset_error)
    weigh(found, evidence.OFFSET, shifted, offset, 0.0)
    weigh(found, evidence.CLOCK, locked and abs(clock) > max(_CLOCK, clock_error), clock, 0.0)

    _sum_gain_change(layout, symptoms, leader, explained and not misfit.likely)
    bank.fading = symptoms.gain_change > _FADE
    weigh(found, evidence.FADING, explained and bank.fading, gain, 0.0)

    coarse = locked and step > _STEP * amplitude and step**2 / 12 > leader.R
    weigh(found, evidence.QUANTIZATION, coarse, step, 0.0)
    size = sqrt(process_noise.correlated_variance(leader))
    correlated = explained and size > _CORRELATED and (size * amplitude) ** 2 > leader.R / 2
    weigh(found, evidence.CORRELATED_NOISE, correlated and misfit.bias < BIAS, size, 0.0)


@cold_kernel
def _sum_gain_change(
    layout: StateLayout, symptoms: Symptoms, leader: Hypothesis, believable: bool
) -> None:
    """A fade stands still at its turning points, so the gain's rate alone would not show it."""
    moving = believable and hypothesis.is_fading(layout, leader)
    rate = abs(leader.x[layout.link + RATE] / leader.x[layout.link + GAIN])
    change = log(1 + rate * layout.period) if moving else 0.0
    symptoms.gain_change = min(symptoms.gain_change * (1 - 1 / _FADE_MEMORY) + change, _MOST_FADE)
    steady = not (moving and leader.noise[GAIN_NOISE] > 0)
    symptoms.steady_windows = symptoms.steady_windows + 1 if steady else 0
    if symptoms.steady_windows > _STEADY_WINDOWS:
        symptoms.gain_change = 0.0
