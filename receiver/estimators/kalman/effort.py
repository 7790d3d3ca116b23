"""Decides how many rivals run, and starts them. On a calm link they sleep.

They wake when the leader's errors stop being white: a cumulative sum test watches their mean over
each tick. On a signal that has long resisted, they work only part of the time.
"""

from typing import Annotated

from chaoslink.arrays import Integers
from chaoslink.dynamics.jit.compilation import cold_kernel, kernel
from chaoslink.dynamics.jit.indirect import Address
from chaoslink.dynamics.jit.records import Record
from receiver.estimators.kalman import hypothesis, scouts, trials, variants
from receiver.estimators.kalman.bank import FILTERS, Bank, launch
from receiver.estimators.kalman.hypothesis import (
    AGITATION,
    COLOUR,
    DRIFT,
    FOLLOWER,
    IDLE,
    LEADER,
    ROLES,
    SCEPTIC,
    SCOUT,
    TRIAL,
    VARIANT,
    WANDER,
    Hypothesis,
)
from receiver.estimators.kalman.layout import Layout
from receiver.estimators.kalman.measurement import OUTLIER
from receiver.estimators.kalman.scouts import GUESSES
from receiver.estimators.kalman.trials import Trials
from receiver.estimators.kalman.variants import VARIATIONS
from receiver.supervision.lock import SEARCHING

# For white errors a tick's z² has a mean of 1, and these give a false alarm in some 300 windows.
_ALLOWANCE, _ALARM = 3.0, 14.0
_ALERT = 6  # windows of full effort, after an alarm
_VARIANTS_ALERT, _VARIANTS_RESTLESS = 4, 3
_SCOUTS_SEARCHING = 4
_SUSPECT = 1e-6  # process noise at which a scout looks for better
_PATROL = 24  # windows between single variants on a calm link, for changes too slow for the alarm
_FRUITLESS = 8  # times the plan's patience
_SHIFT, _SHIFTS = 12, 4  # a fruitless search then runs so many windows in every so many shifts
_DROWNED = 1.5  # the noise's variance over that of the signal's median of three; 2.2 if it is all


class Effort(Record):
    z: float  # the leader's, summed over the tick
    count: int
    alarm: float
    alert: int  # ticks
    ticks: int  # in which samples came
    next_variation: int
    next_guess: int
    wanted: Annotated[Integers, ROLES]  # how many more of each


@kernel
def note(effort: Effort, z: float) -> None:
    effort.z += min(max(z, -OUTLIER), OUTLIER)
    effort.count += 1


@cold_kernel
def alert(layout: Layout, effort: Effort) -> None:
    effort.alert = _ALERT * layout.plan.window_ticks


@cold_kernel
def end_tick(layout: Layout, effort: Effort) -> None:
    """For a tick in which samples came."""
    effort.alarm = max(effort.alarm + effort.z**2 / effort.count - _ALLOWANCE, 0.0)
    effort.z, effort.count = 0.0, 0
    effort.ticks += 1
    if effort.alarm > _ALARM:
        effort.alarm = _ALARM / 2
        alert(layout, effort)
    effort.alert = max(effort.alert - 1, 0)


@cold_kernel
def is_drowned(bank: Bank) -> bool:
    return bank.screen.noise.value > _DROWNED * bank.levels.spread**2


@cold_kernel
def recruit(
    advance: Address, layout: Layout, bank: Bank, effort: Effort, search: Trials, misfit: bool
) -> None:
    """Fill idle places with the rivals that are wanted and not yet running."""
    wanted = effort.wanted
    _decide(layout, bank, effort, misfit)
    for i in range(FILTERS):
        wanted[bank.filters[i].role] -= 1
    for i in range(FILTERS):
        belief, role = bank.filters[i], _most_urgent(effort)
        if belief.role != IDLE or role == IDLE:
            continue
        wanted[role] -= 1
        if _make(layout, bank, effort, search, belief, role):
            launch(advance, layout, bank, belief, role)


@cold_kernel
def _decide(layout: Layout, bank: Bank, effort: Effort, misfit: bool) -> None:
    wanted, sources = effort.wanted, bank.filters[bank.leader].sources
    wanted[VARIANT], wanted[SCOUT] = _wanted(layout, bank, effort)
    awake = wanted[VARIANT] > 1
    inexact = sources[AGITATION] + sources[DRIFT] + sources[WANDER] > 0
    wanted[SCEPTIC] = awake and inexact
    wanted[FOLLOWER] = awake and (inexact or effort.alert > 0 or sources[COLOUR] > 0)
    wanted[TRIAL] = trials.AT_ONCE if awake and misfit else 0


@cold_kernel
def _most_urgent(effort: Effort) -> int:
    for role in range(LEADER + 1, ROLES):
        if effort.wanted[role] > 0:
            return role
    return IDLE


@cold_kernel
def _make(
    layout: Layout, bank: Bank, effort: Effort, search: Trials, belief: Hypothesis, role: int
) -> bool:
    if role == TRIAL:
        return trials.send(layout, bank, search, belief)
    if role == SCOUT:
        return _make_scout(layout, bank, effort, belief)
    while True:  # until a variation applies, as some always do
        hypothesis.clone(layout, bank.filters[bank.leader], belief)
        if role == SCEPTIC:
            variants.make_sceptic(layout, belief)
        elif role != VARIANT:
            variants.make_follower(layout, belief)
        if role != VARIANT or variants.vary(layout, bank, belief, _next_variation(effort)):
            return True


@cold_kernel
def _wanted(layout: Layout, bank: Bank, effort: Effort) -> tuple[int, int]:
    """How many variants and scouts."""
    if bank.detector.state == SEARCHING:
        fruitless = bank.searching_windows > _FRUITLESS * layout.plan.patience_windows
        resting = fruitless and bank.searching_windows // _SHIFT % _SHIFTS > 0
        if bank.levels.windows > 0 and (resting or is_drowned(bank)):
            return 0, 0
        return _VARIANTS_ALERT, _SCOUTS_SEARCHING if bank.levels.windows else 0
    restlessness = hypothesis.total_noise(bank.filters[bank.leader])
    scout_count = int(restlessness > _SUSPECT)
    if effort.alert or restlessness:
        return _VARIANTS_ALERT if effort.alert else _VARIANTS_RESTLESS, scout_count
    return int(effort.ticks % (_PATROL * layout.plan.window_ticks) == 0), 0


@cold_kernel
def _next_variation(effort: Effort) -> int:
    variation = effort.next_variation
    effort.next_variation = (variation + 1) % len(VARIATIONS)
    return variation


@cold_kernel
def _make_scout(layout: Layout, bank: Bank, effort: Effort, belief: Hypothesis) -> bool:
    for _ in range(len(GUESSES)):
        k = effort.next_guess = (effort.next_guess + 1) % len(GUESSES)
        if scouts.send(layout, bank, belief, GUESSES[k, 0], float(GUESSES[k, 1])):
            return True
    return False
