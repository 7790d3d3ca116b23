"""The loop over samples. It needs no equations, so it is compiled once for all systems."""

from collections.abc import Sequence
from math import inf, nan, sqrt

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
    contest,
    diagnosis,
    effort,
    error_bar,
    hypothesis,
    measurement,
    scouts,
    trials,
    tuning,
)
from receiver.estimators.kalman.bank import Bank, launch, trust
from receiver.estimators.kalman.diagnosis import Symptoms
from receiver.estimators.kalman.effort import Effort
from receiver.estimators.kalman.error_bar import ErrorBar
from receiver.estimators.kalman.hypothesis import LEADER, Hypothesis
from receiver.estimators.kalman.layout import NOISE, OFFSET, RATE, Layout
from receiver.estimators.kalman.trials import Trials
from receiver.supervision import lock

ESTIMATE, SIGMA, GAMMA, GAIN, LINK_OFFSET, CLOCK, CLEANED, ROWS = range(8)  # of the results

_MOST_DECLARED = 1e-3  # a variance; more adds no slack, and would only be slow to fade
_WINDOWS_TO_TRUST = 10  # good ones in a row
_TRUSTED_BIAS = 0.01  # amplitudes
_EXPLAINED_AGAIN = 30  # windows after which a misfit, and its culprit, are forgotten


class KalmanState(Record):
    bank: Bank
    effort: Effort
    trials: Trials
    bar: ErrorBar
    spikes: SpikeFilter
    symptoms: Symptoms
    ticks: int
    explained_windows: int


@announced("the Kalman filters")
@kernel
def track(
    advance: Address, run_probe: Address, layouts: Sequence[Layout], states: Sequence[KalmanState],
    samples: Floats, declared: Floats, results: Floats, lock_states: Codes, usable: Codes,
) -> None:  # fmt: skip
    """Fill in what is believed at each sample, just before it is used. `results` has one column
    more, for the sample after the last."""
    layout, state = layouts[0], states[0]
    bank, plan = state.bank, layout.plan
    if bank.filters[bank.leader].altered:
        launch(advance, layout, bank, bank.filters[bank.leader], LEADER)
    for k in range(len(samples) + 1):
        if not plan.output_box[0] < bank.filters[bank.leader].output < plan.output_box[1]:
            _restart(advance, layout, state)
        _report(layout, state, results, k)
        if k == len(samples):
            break
        if abs(samples[k]) < inf and (len(declared) > 0 or bank.declared > 0):
            _note_declared(layout, bank, declared[k] if len(declared) else 0.0)
        usable[k], results[CLEANED, k] = _weigh(layout, state, samples[k])
        lock_states[k] = bank.detector.state
        for i in range(bank.running_count):
            invoke(advance, layout, bank.filters[bank.running[i]], bank.work)
        if lock.count_sample(plan, bank.detector):
            _end_tick(advance, run_probe, layout, state)


@kernel
def _note_declared(layout: Layout, bank: Bank, sigma: float) -> None:
    share = sigma / hypothesis.received_amplitude(layout, bank.filters[bank.leader])
    square = min(share * share, _MOST_DECLARED) if share > 0 else 0.0
    bank.declared = flush(bank.declared + (square - bank.declared) / (1 + layout.period))


@kernel
def _report(layout: Layout, state: KalmanState, results: Floats, k: int) -> None:
    bank, plan = state.bank, layout.plan
    leader = bank.filters[bank.leader]
    gain, offset, clock = error_bar.link(layout, bank, state.bar)
    estimate, doubt = leader.output, 1 - state.bar.belief_in_link
    if doubt:  # what passes for correlated noise may then be signal too
        estimate = (leader.predicted - (1 - doubt) * leader.x[layout.link + NOISE] - offset) / gain
    results[ESTIMATE, k] = min(max(plan.output_box[0], estimate), plan.output_box[1])
    results[SIGMA, k] = error_bar.sigma(layout, bank, state.bar, leader, estimate)
    # The coupling that would correct the output as strongly
    results[GAMMA, k] = leader.HPHt / ((leader.HPHt + leader.R) * plan.interval * plan.leverage)
    results[GAIN, k], results[LINK_OFFSET, k], results[CLOCK, k] = gain, offset, clock


@kernel
def _weigh(layout: Layout, state: KalmanState, y: float) -> tuple[bool, float]:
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
    return True, (reading if bank.screen.step else y) - state.bar.belief_in_link * noise


@kernel
def _turn_between(layout: Layout, belief: Hypothesis, y: float) -> float:
    """An angle and its prediction may lie on either side of the seam. It is one turn at most, or a
    filter with a tiny gain would find every sample close."""
    turn = layout.plan.turn * abs(belief.x[layout.link])
    return float(min(max(whole_turns(y - belief.predicted, turn), -turn), turn))


@kernel
def _watch_leader(
    layout: Layout, state: KalmanState, y: float, verdict: int
) -> tuple[float, float]:
    """Returns the sample as the lock detector is to see it, NaN for a spike, and its error."""
    bank = state.bank
    leader = bank.filters[bank.leader]
    S = leader.HPHt + leader.R
    e = leader.z * sqrt(S)
    effort.note(state.effort, leader.z)
    if verdict != screen.READING:
        diagnosis.note_limit(layout, bank, state.symptoms, y, verdict)
    variance, after_gap = S + bank.screen.step**2 / 12, bank.detector.gap > layout.plan.tick
    if spikes.is_spike(state.spikes, e, variance, after_gap):
        return nan, 0.0
    if state.spikes.confirmed:
        evidence.note_event(state.symptoms.spikes)
    error_bar.note(state.bar, leader.z)
    bank.miss += layout.plan.smoothing * (e - bank.miss)
    # Correlated noise could be any signal, so it must not help the model to a lock.
    return leader.predicted + e, (e + leader.x[layout.link + NOISE]) / leader.x[layout.link]


@cold_kernel
def _end_tick(advance: Address, run_probe: Address, layout: Layout, state: KalmanState) -> None:
    bank, plan, heard = state.bank, layout.plan, state.effort.count > 0
    bank.slack = tuning.slack_for(bank.declared)
    _hold_contest(layout, state, heard)
    leader = bank.filters[bank.leader]
    if not hypothesis.is_plausible(layout, leader):
        _restart(advance, layout, state)
    # The probe keeps the gain that it started with, but may foresee a fade.
    bank.detector.probe.gain += bank.foreseen_rate * plan.tick
    invoke(run_probe, layout, leader, bank.detector)
    if bank.detector.probe.age == 1:
        bank.foreseen_rate = leader.x[layout.link + RATE]
    if lock.end_tick(plan, bank.detector, leader.x[layout.link]):
        lock.next_window(bank.detector)
    levels.end_tick(bank.levels, plan.turn * abs(leader.x[layout.link]))
    error_bar.end_tick(layout, bank, state.bar, heard)
    bank.miss = flush(bank.miss)
    if heard:
        effort.end_tick(layout, state.effort)
        if state.effort.ticks % plan.window_ticks == 0:
            _end_heard_window(layout, state)
        misfit = state.explained_windows == 0
        effort.recruit(advance, layout, bank, state.effort, state.trials, misfit)
    contest.list_running(bank)
    state.ticks += 1
    if state.ticks % plan.window_ticks == 0:
        diagnosis.end_window(layout, bank, state.symptoms, state.bar, state.trials)


@cold_kernel
def _hold_contest(layout: Layout, state: KalmanState, heard: bool) -> None:
    bank = state.bank
    winner = contest.judge(layout, bank, state.trials, heard)
    if winner == bank.leader:
        return
    new = bank.filters[winner]
    error_bar.note_new_leader(layout, state.bar, bank.filters[bank.leader], new)
    contest.hand_over(layout, bank, winner)


@cold_kernel
def _end_heard_window(layout: Layout, state: KalmanState) -> None:
    bank = state.bank
    leader, searching = bank.filters[bank.leader], bank.detector.state == lock.SEARCHING
    levels.end_window(bank.levels)
    bank.screen.centre = bank.levels.centre
    error_bar.end_window(bank, state.bar)
    contest.end_window(bank)
    restless = hypothesis.total_noise(leader) > 0
    bank.restless_windows = bank.restless_windows + 1 if restless and not searching else 0
    bank.searching_windows = bank.searching_windows + 1 if searching else 0
    if bank.detector.streak >= _WINDOWS_TO_TRUST and state.bar.bias < _TRUSTED_BIAS:
        trust(layout, bank.trusted, leader)
    trials.end_window(state.trials)
    unexplained = diagnosis.is_unexplained(layout, bank, state.bar)
    state.explained_windows = 0 if unexplained else state.explained_windows + 1
    if state.explained_windows == _EXPLAINED_AGAIN and state.trials.started == 0:
        trials.forget(state.trials)


@cold_kernel
def _restart(advance: Address, layout: Layout, state: KalmanState) -> None:
    """The leader has left the attractor. It starts again as a scout would."""
    bank = state.bank
    leader, link = bank.filters[bank.leader], bank.trusted.x
    bank.restarts += 1
    gain, offset = link[layout.link], link[layout.link + OFFSET]
    scouts.place(layout, bank, leader, scouts.TRUSTED, gain, offset, link[layout.clock])
    leader.lead, bank.miss = 0.0, 0.0
    launch(advance, layout, bank, leader, LEADER)
    lock.restart(bank.detector)
    effort.alert(layout, state.effort)
