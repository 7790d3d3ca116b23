"""Finds the wrong parameter when the model does not explain the signal.

A trial is a fresh start with one more parameter free, and with far less process noise than the
leader needs. It can beat the leader only if that parameter is the wrong one. It never leads, since
only the user may change the model: its result goes into the diagnosis.
"""

from chaoslink.dynamics.jit.compilation import cold_kernel
from chaoslink.dynamics.jit.records import Record
from receiver.estimators.kalman import fresh_starts, hypothesis
from receiver.estimators.kalman.bank import Bank
from receiver.estimators.kalman.fresh_starts import BY_SPREAD, TRUSTED
from receiver.estimators.kalman.hypothesis import (
    CORRELATED_NOISE,
    GAIN_NOISE,
    STATE_NOISE,
    Hypothesis,
)
from receiver.estimators.kalman.layout import GAIN, StateLayout
from receiver.estimators.kalman.process_noise import MOST

AT_ONCE = 3
NONE = -1
_ROUNDS = 2  # over all parameters: with the trusted link, and with one guessed from the signal
_SETTLING, _SCORED = 12, 8  # windows
_NOISE_SHARE = 0.02  # the trial's process noise, over the leader's
_UNCERTAINTY = 0.3  # of the parameter, as a share
_PAUSE = 100  # windows before a search that has ended is made again


class Trials(Record):
    """A search through the parameters. Each is known by its place in p."""

    started: int  # trials
    ended: int
    pause: int  # windows left
    state_noise: float  # to which a trial is annealed
    best: int  # so far, or NONE
    best_log_ratio: float
    concluded: bool  # a search has ended since the model last explained the signal
    wrong_parameter: int  # its result, or NONE


@cold_kernel
def forget(trials: Trials) -> None:
    trials.started = trials.ended = trials.pause = 0
    trials.best = trials.wrong_parameter = NONE
    trials.best_log_ratio, trials.concluded = 0.0, False


@cold_kernel
def end_window(trials: Trials) -> None:
    trials.pause = max(trials.pause - 1, 0)


@cold_kernel
def make(layout: StateLayout, bank: Bank, trials: Trials, belief: Hypothesis) -> bool:
    """Make the next trial. Returns whether one was due."""
    count, leader = layout.parameter_count, bank.filters[bank.leader]
    if count == layout.identified:  # every parameter is free already
        trials.concluded = True
        return False
    # A round begins only when the one before has found nothing.
    round_is_ending = trials.started % count == 0 and trials.ended < trials.started
    if round_is_ending or (trials.concluded and trials.pause > 0):
        return False
    if trials.started == 0:
        leaders_noise = min(hypothesis.total_noise(leader, GAIN_NOISE), MOST[STATE_NOISE])
        trials.state_noise = _NOISE_SHARE * leaders_noise
    parameter, first_round = trials.started % count, trials.started < count
    trials.started += 1
    sign = 1.0 if leader.x[layout.link + GAIN] > 0 else -1.0
    if first_round or not fresh_starts.make(layout, bank, belief, BY_SPREAD, sign):
        fresh_starts.place(layout, bank, belief, TRUSTED, fresh_starts.trusted_link(layout, bank))
    for j in range(layout.identified):
        if hypothesis.slot(layout, belief, j) == parameter:
            _end_trial(layout, trials)
            return False
    belief.trial, belief.x[layout.on_trial] = parameter, layout.p[parameter]
    hypothesis.add_uncertainty(belief, layout.on_trial, _UNCERTAINTY * layout.units[parameter])
    belief.noise[CORRELATED_NOISE] = 0.0
    belief.lifetime = (_SETTLING + _SCORED) * layout.plan.window_ticks
    return True


@cold_kernel
def review(layout: StateLayout, trials: Trials, belief: Hypothesis, plausible: bool) -> bool:
    """Call it once a tick. Returns whether the trial goes on."""
    fresh_starts.anneal(layout, belief, trials.state_noise)
    if belief.age <= _SETTLING * layout.plan.window_ticks:
        belief.log_ratio = 0.0
    if plausible and belief.age < belief.lifetime:
        return True
    if plausible and belief.log_ratio > trials.best_log_ratio:
        trials.best, trials.best_log_ratio = belief.trial, belief.log_ratio
    _end_trial(layout, trials)
    return False


@cold_kernel
def _end_trial(layout: StateLayout, trials: Trials) -> None:
    trials.ended += 1
    rounds, more = divmod(trials.ended, layout.parameter_count)
    if more == 0 and (trials.best != NONE or rounds == _ROUNDS):
        result = trials.wrong_parameter if trials.best == NONE else trials.best
        forget(trials)
        trials.wrong_parameter, trials.concluded, trials.pause = result, True, _PAUSE
