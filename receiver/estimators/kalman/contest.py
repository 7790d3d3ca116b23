"""Decides, once a tick, which hypothesis leads: the one that has found the samples likeliest."""

from chaoslink.dynamics.jit.compilation import cold_kernel
from chaoslink.dynamics.jit.vectors import flush
from receiver.estimators.kalman import hypothesis, scouts, trials, tuning, variants
from receiver.estimators.kalman.bank import FILTERS, Bank
from receiver.estimators.kalman.hypothesis import (
    FOLLOWER,
    IDLE,
    LEADER,
    SCEPTIC,
    SCOUT,
    TRIAL,
    Hypothesis,
)
from receiver.estimators.kalman.layout import Layout
from receiver.estimators.kalman.trials import Trials

# Leads, in natural logarithms of the likelihood ratio
DECISIVE = 6.0  # odds of 400 to 1
_PROMISING = 1.5  # earns a variant a longer life
_HOPELESS = -30.0  # more than a rival pays for opening the whole link
_FOLLOWER_BEHIND = -4.0  # it is then cloned anew, so that it is never far from a win
_HANDICAP = -20.0  # a scout never falls further behind, so its wild first steps are forgiven
_LONGEST_LIVES = 4
# Where a model fails only now and then, a calmer rival would win between the failures, and lose
# the signal at the next. So each recent upset makes it wait longer.
_CALMER = 3.0  # times less process noise than the leader
_WAIT_PER_UPSET, _LONGEST_WAIT = 1.0, 6.0  # windows
_UPSET_MEMORY = 30  # windows
_FORGIVEN = 3  # windows, for a scout


@cold_kernel
def judge(layout: Layout, bank: Bank, search: Trials, heard: bool) -> int:
    """Retire the rivals that have failed, and return the place of the winner."""
    leader, winner = bank.filters[bank.leader], bank.leader
    standard = leader.log_likelihood
    for k in range(bank.running_count):
        i = bank.running[k]
        belief = bank.filters[i]
        belief.lead += belief.log_likelihood - standard
        belief.log_likelihood = 0.0
        if heard:
            belief.age += 1
            calmer = _CALMER * hypothesis.total_noise(belief) < hypothesis.total_noise(leader)
            belief.calmer_ticks = belief.calmer_ticks + 1 if calmer else 0
            hypothesis.note_orbit(layout, belief)
        if belief.role != LEADER and not _goes_on(layout, bank, search, belief, heard):
            bank.refuted |= belief.role == SCEPTIC and belief.lead < -DECISIVE
            belief.role = IDLE
            continue
        tuning.retune(layout, belief, bank.slack)
        ahead = winner == bank.leader or belief.lead > bank.filters[winner].lead
        if belief.role not in (LEADER, TRIAL) and ahead and _has_won(layout, bank, belief):
            winner = i
    return winner


@cold_kernel
def hand_over(layout: Layout, bank: Bank, winner: int) -> None:
    old, new = bank.filters[bank.leader], bank.filters[winner]
    margin = new.lead
    rougher = hypothesis.total_noise(new) >= hypothesis.total_noise(old)
    bank.upset |= margin > DECISIVE and rougher and not new.simpler
    if new.role == FOLLOWER:
        variants.settle_follower(layout, old, new)
        tuning.retune(layout, new, bank.slack)
    for i in range(FILTERS):
        bank.filters[i].lead -= margin
        # What was simpler than the old leader need not be simpler than the new one.
        bank.filters[i].simpler = False
    old.role, new.role, bank.leader = IDLE, LEADER, winner


@cold_kernel
def end_window(bank: Bank) -> None:
    bank.upsets = flush(bank.upsets * (1 - 1 / _UPSET_MEMORY)) + bank.upset
    bank.upset = bank.refuted = False


@cold_kernel
def list_running(bank: Bank) -> None:
    bank.running_count = 0
    for i in range(FILTERS):
        if bank.filters[i].role != IDLE:
            bank.running[bank.running_count] = i
            bank.running_count += 1


@cold_kernel
def _goes_on(layout: Layout, bank: Bank, search: Trials, belief: Hypothesis, heard: bool) -> bool:
    plausible = hypothesis.is_plausible(layout, belief)
    plausible &= bank.detector.gap <= _LONGEST_LIVES * layout.period
    if belief.role == TRIAL:
        return (plausible and not heard) or trials.review(layout, search, belief, plausible)
    if belief.role == SCOUT:
        if belief.age <= _FORGIVEN * layout.plan.window_ticks:
            belief.lead = max(belief.lead, _HANDICAP) if belief.age > 1 else _HANDICAP
        if heard:
            scouts.cool(layout, belief, 0.0)
    if not (
        plausible and belief.lead > (_FOLLOWER_BEHIND if belief.role == FOLLOWER else _HOPELESS)
    ):
        return False
    promising = belief.lead > _PROMISING
    life = _LONGEST_LIVES * belief.life if promising else belief.life
    return belief.age <= life


@cold_kernel
def _has_won(layout: Layout, bank: Bank, belief: Hypothesis) -> bool:
    wait = min(_WAIT_PER_UPSET * bank.upsets, _LONGEST_WAIT) * layout.plan.window_ticks
    if 0 < belief.calmer_ticks < wait or (belief.moves_link and belief.age < wait):
        return False
    return belief.lead > (0.0 if belief.simpler and belief.age >= belief.life else DECISIVE)
