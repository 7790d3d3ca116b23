"""Finds the parameter to blame when the model does not explain the signal.

A trial is a scout with one more parameter free, and with far less process noise than the leader
needs. Only the right parameter lets it keep up. It never leads: the model is the user's to change.
"""

from chaoslink.dynamics.jit.compilation import cold_kernel
from chaoslink.dynamics.jit.records import Record
from receiver.estimators.kalman import hypothesis, scouts
from receiver.estimators.kalman.bank import Bank
from receiver.estimators.kalman.hypothesis import AGITATION, COLOUR, FADE, Hypothesis
from receiver.estimators.kalman.layout import OFFSET, Layout
from receiver.estimators.kalman.tuning import MOST

AT_ONCE = 3
NONE = -1
_ROUNDS = 2  # over all parameters: with the trusted link, and with one guessed from the signal
_SETTLING, _SCORED = 12, 8  # windows
_CALMER = 0.02  # the trial's process noise, over the leader's
_DOUBT = 0.3  # of the parameter, as a share
_PAUSE = 100  # windows before a search that has ended is made again


class Trials(Record):
    started: int  # in the present search
    ended: int
    pause: int
    agitation: float  # that a trial cools to
    best: int
    best_lead: float
    concluded: bool  # a search has ended since the model last explained the signal
    culprit: int  # where it stands in p, or NONE


@cold_kernel
def forget(trials: Trials) -> None:
    trials.started = trials.ended = trials.pause = 0
    trials.best = trials.culprit = NONE
    trials.best_lead, trials.concluded = 0.0, False


@cold_kernel
def end_window(trials: Trials) -> None:
    trials.pause = max(trials.pause - 1, 0)


@cold_kernel
def send(layout: Layout, bank: Bank, trials: Trials, belief: Hypothesis) -> bool:
    """Make the next trial, if one is due."""
    count, leader = layout.parameter_count, bank.filters[bank.leader]
    if count == layout.identified:
        trials.concluded = True
    # A round begins only when the one before has found nothing.
    waits = trials.started % max(count, 1) == 0 and trials.ended < trials.started
    if (trials.concluded and (trials.pause > 0 or count == layout.identified)) or waits:
        return False
    k, link = trials.started % count, bank.trusted.x
    if trials.started == 0:
        trials.agitation = _CALMER * min(hypothesis.total_noise(leader, FADE), MOST[AGITATION])
    trials.started += 1
    sign = 1.0 if leader.x[layout.link] > 0 else -1.0
    if trials.started <= count or not scouts.send(layout, bank, belief, scouts.BY_SPREAD, sign):
        gain, offset = link[layout.link], link[layout.link + OFFSET]
        scouts.place(layout, bank, belief, scouts.TRUSTED, gain, offset, link[layout.clock])
    for j in range(layout.identified):
        if hypothesis.slot(layout, belief, j) == k:
            _count(layout, trials)
            return False
    belief.trial, belief.x[layout.link - 1], belief.sources[COLOUR] = k, layout.p[k], 0.0
    hypothesis.widen(belief, layout.link - 1, _DOUBT * layout.units[k])
    belief.life = (_SETTLING + _SCORED) * layout.plan.window_ticks
    return True


@cold_kernel
def review(layout: Layout, trials: Trials, belief: Hypothesis, plausible: bool) -> bool:
    """Call it once a tick. Returns whether the trial goes on."""
    scouts.cool(layout, belief, trials.agitation)
    if belief.age <= _SETTLING * layout.plan.window_ticks:
        belief.lead = 0.0
    if plausible and belief.age < belief.life:
        return True
    if plausible and belief.lead > trials.best_lead:
        trials.best, trials.best_lead = belief.trial, belief.lead
    _count(layout, trials)
    return False


@cold_kernel
def _count(layout: Layout, trials: Trials) -> None:
    trials.ended += 1
    rounds, more = divmod(trials.ended, layout.parameter_count)
    if more == 0 and (trials.best != NONE or rounds == _ROUNDS):
        culprit = trials.culprit if trials.best == NONE else trials.best
        forget(trials)
        trials.culprit, trials.concluded = culprit, True
        trials.pause = _PAUSE
