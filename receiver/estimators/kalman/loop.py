"""The loop over samples. It needs no equations, so it is compiled once for all systems."""

from collections.abc import Sequence
from math import inf, nan, sqrt
from typing import NamedTuple

from chaoslink.arrays import Codes, Floats
from chaoslink.dynamics.jit.compilation import cold_kernel, kernel
from chaoslink.dynamics.jit.indirect import Address, invoke
from chaoslink.dynamics.jit.notices import announced
from chaoslink.dynamics.jit.records import Record
from chaoslink.dynamics.jit.vectors import flush
from chaoslink.dynamics.wrapping import whole_turns
from receiver.channel import evidence, levels, screen, spikes
from receiver.channel.spikes import SpikeFilter
from receiver.estimators.kalman import (
    diagnosis,
    error_bar,
    fresh_starts,
    hypothesis,
    measurement,
    misfit,
    process_noise,
    scheduling,
    selection,
    trials,
)
from receiver.estimators.kalman.bank import Bank, launch, list_running, trust_leader
from receiver.estimators.kalman.diagnosis import Symptoms
from receiver.estimators.kalman.error_bar import KalmanErrorBar
from receiver.estimators.kalman.hypothesis import LEADER, Hypothesis
from receiver.estimators.kalman.layout import GAIN, NOISE, RATE, StateLayout
from receiver.estimators.kalman.misfit import Misfit
from receiver.estimators.kalman.scheduling import RivalSchedule
from receiver.estimators.kalman.trials import Trials
from receiver.supervision import lock

ESTIMATE, SIGMA, GAMMA, LINK_GAIN, LINK_OFFSET, CLOCK, CLEANED, ROWS = range(8)  # of the values

_MOST_UPSTREAM = 1e-3  # a variance; more would add no process noise, and only be slow to decay
_WINDOWS_TO_TRUST = 10  # good ones in a row
_TRUSTED_BIAS = 0.01  # amplitudes
_FORGET_MISFIT_AFTER = 30  # windows without it; the result of the trials goes with it


class KalmanState(Record):
    bank: Bank
    schedule: RivalSchedule
    trials: Trials
    misfit: Misfit
    bar: KalmanErrorBar
    spikes: SpikeFilter
    symptoms: Symptoms
    ticks: int
    explained_windows: int  # in a row, in which the model explained the signal


class KalmanOutputs(NamedTuple):
    """What is believed at each sample, just before it is used."""

    values: Floats  # ROWS by samples, with one column more for the sample after the last
    state: Codes  # LockState
    usable: Codes  # 1 for a plain reading


@announced("the Kalman filters")
@kernel
def track(
    advance: Address,
    run_probe: Address,
    layouts: Sequence[StateLayout],
    states: Sequence[KalmanState],
    samples: Floats,
    declared: Floats,
    outputs: KalmanOutputs,
) -> None:
    """`advance` and `run_probe` are the addresses of those kernels in filter.py."""
    layout, state = layouts[0], states[0]
    bank, plan = state.bank, layout.plan
    values, lock_states, usable = outputs
    if bank.filters[bank.leader].altered:
        launch(advance, layout, bank, bank.filters[bank.leader], LEADER)
    for k in range(len(samples) + 1):
        if not plan.output_box[0] < bank.filters[bank.leader].output < plan.output_box[1]:
            _restart(advance, layout, state)
        _report(layout, state, values, k)
        if k == len(samples):
            break
        if abs(samples[k]) < inf and (len(declared) > 0 or bank.upstream_variance > 0):
            _note_upstream(layout, bank, declared[k] if len(declared) else 0.0)
        usable[k], values[CLEANED, k] = _measure(layout, state, samples[k])
        lock_states[k] = bank.detector.state
        for i in range(bank.running_count):
            invoke(advance, layout, bank.filters[bank.running[i]], bank.work)
        if lock.count_sample(plan, bank.detector):
            _end_tick(advance, run_probe, layout, state)


@kernel
def _note_upstream(layout: StateLayout, bank: Bank, sigma: float) -> None:
    share = sigma / hypothesis.received_amplitude(layout, bank.filters[bank.leader])
    square = min(share * share, _MOST_UPSTREAM) if share > 0 else 0.0
    change = (square - bank.upstream_variance) / (1 + layout.period)
    bank.upstream_variance = flush(bank.upstream_variance + change)


@kernel
def _report(layout: StateLayout, state: KalmanState, values: Floats, k: int) -> None:
    bank, plan = state.bank, layout.plan
    leader = bank.filters[bank.leader]
    gain, offset, clock = error_bar.link(layout, bank, state.bar)
    estimate = error_bar.estimate(layout, leader, state.bar, gain, offset)
    values[ESTIMATE, k] = min(max(plan.output_box[0], estimate), plan.output_box[1])
    values[SIGMA, k] = error_bar.sigma(layout, bank, state.bar, estimate)
    # The coupling that would correct the output as strongly
    values[GAMMA, k] = leader.HPHt / ((leader.HPHt + leader.R) * plan.interval * plan.leverage)
    values[LINK_GAIN, k], values[LINK_OFFSET, k], values[CLOCK, k] = gain, offset, clock


@kernel
def _measure(layout: StateLayout, state: KalmanState, y: float) -> tuple[bool, float]:
    """Show a sample to every filter. Returns whether it is a plain reading, and its best value."""
    bank = state.bank
    verdict = screen.examine(bank.screen, y)
    diagnosis.note_sample(bank, state.symptoms, y, verdict)
    reading, e = nan, 0.0
    if verdict < screen.LOST:
        levels.note(bank.levels, bank.screen.smooth)
        bounds, white = screen.bounds(bank.screen, y, verdict), screen.noise_range(bank.screen)
        for i in range(bank.running_count):
            belief = bank.filters[bank.running[i]]
            turns = _turn_between(layout, belief, y) if layout.plan.turn else 0.0
            nearest = bounds[0] - turns, bounds[1] - turns
            measurement.weigh(layout, belief, y - turns, nearest, white)
        reading, e = _watch_leader(layout, state, y, verdict)
    else:
        for i in range(bank.running_count):
            measurement.skip(bank.filters[bank.running[i]])
    if reading == reading:
        lock.observe(layout.plan, bank.detector, reading, e)
    else:
        lock.miss(layout.plan, bank.detector, verdict == screen.LOST)
    if verdict != screen.READING or reading != reading:
        return False, y
    noise = bank.filters[bank.leader].x[layout.link + NOISE]
    return True, (reading if bank.screen.step else y) - state.bar.link_weight * noise


@kernel
def _turn_between(layout: StateLayout, belief: Hypothesis, y: float) -> float:
    """An angle may have wrapped where its prediction has not. At most one turn is allowed for, or a
    filter with a tiny gain would find every sample close."""
    turn = layout.plan.turn * abs(belief.x[layout.link + GAIN])
    return float(min(max(whole_turns(y - belief.predicted, turn), -turn), turn))


@kernel
def _watch_leader(
    layout: StateLayout, state: KalmanState, y: float, verdict: int
) -> tuple[float, float]:
    """Returns the sample as the lock detector is to see it, NaN for a spike, and its error."""
    bank = state.bank
    leader = bank.filters[bank.leader]
    S = leader.HPHt + leader.R
    e = leader.z * sqrt(S)
    scheduling.note(state.schedule, leader.z)
    if verdict != screen.READING:
        diagnosis.note_limit(layout, bank, state.symptoms, y, verdict)
    variance, after_gap = S + bank.screen.step**2 / 12, bank.detector.gap > layout.plan.tick
    if spikes.is_spike(state.spikes, e, variance, after_gap):
        return nan, 0.0
    if state.spikes.confirmed:
        evidence.note_event(state.symptoms.spikes)
    misfit.note(state.misfit, leader.z)
    bank.mean_innovation += layout.plan.smoothing * (e - bank.mean_innovation)
    # Correlated noise could be any signal, so it must not help the model to a lock.
    return leader.predicted + e, (e + leader.x[layout.link + NOISE]) / leader.x[layout.link + GAIN]


@cold_kernel
def _end_tick(
    advance: Address, run_probe: Address, layout: StateLayout, state: KalmanState
) -> None:
    bank, plan, had_samples = state.bank, layout.plan, state.schedule.count > 0
    bank.upstream_noise = process_noise.for_upstream(bank.upstream_variance)
    winner = selection.choose(layout, bank, state.trials, had_samples)
    leader = bank.filters[winner]
    if winner != bank.leader:
        error_bar.note_new_leader(layout, state.bar, bank.filters[bank.leader], leader)
        selection.change_leader(layout, bank, winner)
    if not hypothesis.is_plausible(layout, leader):
        _restart(advance, layout, state)
    _check_lock(run_probe, layout, bank)
    levels.end_tick(bank.levels, plan.turn * abs(leader.x[layout.link + GAIN]))
    misfit.end_tick(layout, bank, state.misfit, had_samples)
    error_bar.end_tick(layout, bank, state.misfit, state.bar, had_samples)
    bank.mean_innovation = flush(bank.mean_innovation)
    if had_samples:
        scheduling.end_tick(layout, state.schedule)
        if state.schedule.ticks % plan.window_ticks == 0:
            _end_window_of_samples(layout, state)
        unexplained = state.explained_windows == 0
        scheduling.start_rivals(advance, layout, bank, state.schedule, state.trials, unexplained)
    list_running(bank)
    state.ticks += 1
    if state.ticks % plan.window_ticks == 0:
        diagnosis.end_window(layout, bank, state.symptoms, state.misfit, state.bar, state.trials)


@cold_kernel
def _check_lock(run_probe: Address, layout: StateLayout, bank: Bank) -> None:
    leader, probe = bank.filters[bank.leader], bank.detector.probe
    # The probe continues the gain at the rate that it started with, or a fade would end the lock.
    probe.gain += bank.probe_gain_rate * layout.plan.tick
    invoke(run_probe, layout, leader, bank.detector)
    if probe.age == 1:
        bank.probe_gain_rate = leader.x[layout.link + RATE]
    if lock.end_tick(layout.plan, bank.detector, leader.x[layout.link + GAIN]):
        lock.next_window(bank.detector)


@cold_kernel
def _end_window_of_samples(layout: StateLayout, state: KalmanState) -> None:
    """Here a window counts only the ticks in which samples came."""
    bank = state.bank
    searching = bank.detector.state == lock.SEARCHING
    levels.end_window(bank.levels)
    bank.screen.centre = bank.levels.centre
    misfit.end_window(bank, state.misfit)
    selection.end_window(bank)
    noisy = hypothesis.total_noise(bank.filters[bank.leader]) > 0
    bank.noisy_windows = bank.noisy_windows + 1 if noisy and not searching else 0
    bank.searching_windows = bank.searching_windows + 1 if searching else 0
    if bank.detector.streak >= _WINDOWS_TO_TRUST and state.misfit.bias < _TRUSTED_BIAS:
        trust_leader(layout, bank)
    trials.end_window(state.trials)
    unexplained = diagnosis.is_unexplained(layout, bank, state.misfit)
    state.explained_windows = 0 if unexplained else state.explained_windows + 1
    if state.explained_windows == _FORGET_MISFIT_AFTER and state.trials.started == 0:
        trials.forget(state.trials)


@cold_kernel
def _restart(advance: Address, layout: StateLayout, state: KalmanState) -> None:
    """The leader has left the attractor, and makes a fresh start with the trusted link."""
    bank = state.bank
    leader, link = bank.filters[bank.leader], fresh_starts.trusted_link(layout, bank)
    bank.restarts += 1
    fresh_starts.place(layout, bank, leader, fresh_starts.TRUSTED, link)
    leader.log_ratio, bank.mean_innovation = 0.0, 0.0
    launch(advance, layout, bank, leader, LEADER)
    lock.restart(bank.detector)
    scheduling.raise_alarm(layout, state.schedule)
