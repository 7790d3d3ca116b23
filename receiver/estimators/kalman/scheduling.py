"""Decides which rivals run, and starts them. Each costs as much time as the leader.

    the leader                                rivals
    has no lock                               variants and fresh starts, unless that is hopeless
    has set off the alarm                     variants
    needs process noise                       fewer variants, and a fresh start if it needs much
    predicts well with none                   one variant now and then

The alarm is a cumulative sum (CUSUM) test that the leader's innovations have a mean of zero.
Whenever several variants run, so may the wideband and EXACT rivals, and under a misfit the trials.
"""

from typing import Annotated

from chaoslink.arrays import Integers
from chaoslink.dynamics.jit.compilation import cold_kernel, kernel
from chaoslink.dynamics.jit.indirect import Address
from chaoslink.dynamics.jit.records import Record
from receiver.estimators.kalman import fresh_starts, hypothesis, trials, variants
from receiver.estimators.kalman.bank import FILTERS, Bank, launch
from receiver.estimators.kalman.fresh_starts import GUESSES
from receiver.estimators.kalman.hypothesis import (
    CLOCK_NOISE,
    CORRELATED_NOISE,
    EXACT,
    FRESH_START,
    GAIN_NOISE,
    IDLE,
    LEADER,
    OFFSET_NOISE,
    ROLES,
    STATE_NOISE,
    TRIAL,
    VARIANT,
    WIDEBAND,
    WIDEBAND_GAIN,
    Hypothesis,
)
from receiver.estimators.kalman.layout import StateLayout
from receiver.estimators.kalman.measurement import OUTLIER
from receiver.estimators.kalman.trials import Trials
from receiver.estimators.kalman.variants import VARIATIONS
from receiver.supervision.lock import SEARCHING

# The CUSUM's drift and threshold. For white innovations its term has a mean of 1, and these give a
# false alarm in some 300 windows.
_DRIFT, _THRESHOLD = 3.0, 14.0
_ALARM_WINDOWS = 6  # for which an alarm lasts
_MOST_VARIANTS, _FEWER_VARIANTS, _MOST_FRESH_STARTS = 4, 3, 4
_MUCH_NOISE = 1e-6  # process noise with which the leader may be stuck at a wrong link
_IDLE_WINDOWS = 24  # between single variants, which find changes that are too slow for the alarm
# A search that has taken this many times the plan's patience goes on with a duty cycle.
_LONG_SEARCH = 8
_WINDOWS_ON, _WINDOWS_A_CYCLE = 12, 48
# A signal is only noise if the white noise has this many times the variance of the signal's median
# of three. That median has 0.45 of the variance of Gaussian noise, so pure noise gives 2.2.
_ONLY_NOISE = 1.5


class RivalSchedule(Record):
    z: float  # the sum of the leader's over the present tick, and the number of terms in it
    count: int
    cusum: float
    alarm_ticks: int  # left
    ticks: int  # in which samples came
    next_variation: int
    next_guess: int
    wanted: Annotated[Integers, ROLES]  # how many more of each


@kernel
def note(schedule: RivalSchedule, z: float) -> None:
    schedule.z += min(max(z, -OUTLIER), OUTLIER)
    schedule.count += 1


@cold_kernel
def raise_alarm(layout: StateLayout, schedule: RivalSchedule) -> None:
    if schedule.alarm_ticks == 0:  # the jumps come first, and win only if they are tried at once
        schedule.next_variation = 0
    schedule.alarm_ticks = _ALARM_WINDOWS * layout.plan.window_ticks


@cold_kernel
def end_tick(layout: StateLayout, schedule: RivalSchedule) -> None:
    """For a tick in which samples came."""
    schedule.cusum = max(schedule.cusum + schedule.z**2 / schedule.count - _DRIFT, 0.0)
    schedule.z, schedule.count = 0.0, 0
    schedule.ticks += 1
    if schedule.cusum > _THRESHOLD:
        schedule.cusum = _THRESHOLD / 2
        raise_alarm(layout, schedule)
    schedule.alarm_ticks = max(schedule.alarm_ticks - 1, 0)


@cold_kernel
def start_rivals(
    advance: Address,
    layout: StateLayout,
    bank: Bank,
    schedule: RivalSchedule,
    search: Trials,
    unexplained: bool,
) -> None:
    """Fill idle places with the rivals that are wanted and not yet running."""
    count_wanted(layout, bank, schedule, unexplained)
    for i in range(FILTERS):
        schedule.wanted[bank.filters[i].role] -= 1
    for i in range(FILTERS):
        belief, role = bank.filters[i], _first_wanted(schedule)
        if belief.role != IDLE or role == IDLE:
            continue
        schedule.wanted[role] -= 1
        if _make(layout, bank, schedule, search, belief, role):
            launch(advance, layout, bank, belief, role)


@cold_kernel
def count_wanted(
    layout: StateLayout, bank: Bank, schedule: RivalSchedule, unexplained: bool
) -> None:
    wanted, noise = schedule.wanted, bank.filters[bank.leader].noise
    if bank.detector.state == SEARCHING:
        wanted[VARIANT], wanted[FRESH_START] = _wanted_without_lock(layout, bank)
    else:
        wanted[VARIANT], wanted[FRESH_START] = _wanted_with_lock(layout, bank, schedule)
    busy = wanted[VARIANT] > 1
    inexact = noise[STATE_NOISE] + noise[OFFSET_NOISE] + noise[CLOCK_NOISE] > 0
    wanted[EXACT] = busy and inexact
    wanted[WIDEBAND] = busy and (inexact or schedule.alarm_ticks > 0 or noise[CORRELATED_NOISE] > 0)
    wanted[WIDEBAND_GAIN] = busy and bank.fading and noise[GAIN_NOISE] > 0
    wanted[TRIAL] = trials.AT_ONCE if busy and unexplained else 0


@cold_kernel
def _wanted_without_lock(layout: StateLayout, bank: Bank) -> tuple[int, int]:
    """How many variants and fresh starts."""
    if bank.levels.windows == 0:  # a guess needs the signal's mean and spread
        return _MOST_VARIANTS, 0
    long_search = bank.searching_windows > _LONG_SEARCH * layout.plan.patience_windows
    paused = long_search and bank.searching_windows % _WINDOWS_A_CYCLE >= _WINDOWS_ON
    only_noise = bank.screen.noise.value > _ONLY_NOISE * bank.levels.spread**2
    return (0, 0) if paused or only_noise else (_MOST_VARIANTS, _MOST_FRESH_STARTS)


@cold_kernel
def _wanted_with_lock(layout: StateLayout, bank: Bank, schedule: RivalSchedule) -> tuple[int, int]:
    """How many variants and fresh starts."""
    noise = hypothesis.total_noise(bank.filters[bank.leader])
    if schedule.alarm_ticks or noise:
        return _MOST_VARIANTS if schedule.alarm_ticks else _FEWER_VARIANTS, int(noise > _MUCH_NOISE)
    return int(schedule.ticks % (_IDLE_WINDOWS * layout.plan.window_ticks) == 0), 0


@cold_kernel
def _first_wanted(schedule: RivalSchedule) -> int:
    for role in range(LEADER + 1, ROLES):
        if schedule.wanted[role] > 0:
            return role
    return IDLE


@cold_kernel
def _make(
    layout: StateLayout,
    bank: Bank,
    schedule: RivalSchedule,
    search: Trials,
    belief: Hypothesis,
    role: int,
) -> bool:
    """Returns whether there is such a rival to make."""
    if role == TRIAL:
        return trials.make(layout, bank, search, belief)
    if role == FRESH_START:
        return _make_fresh_start(layout, bank, schedule, belief)
    if role == VARIANT:
        _make_variant(layout, bank, schedule, belief)
    elif role == EXACT:
        variants.make_exact(layout, bank, belief)
    else:
        variants.make_wideband(layout, bank, belief, role)
    return True


@cold_kernel
def _make_variant(
    layout: StateLayout, bank: Bank, schedule: RivalSchedule, belief: Hypothesis
) -> None:
    """With the next variation that applies. Some always do."""
    made = False
    while not made:
        made = variants.make(layout, bank, belief, schedule.next_variation)
        schedule.next_variation = (schedule.next_variation + 1) % len(VARIATIONS)


@cold_kernel
def _make_fresh_start(
    layout: StateLayout, bank: Bank, schedule: RivalSchedule, belief: Hypothesis
) -> bool:
    """With the next guess that applies, if any does."""
    for _ in range(len(GUESSES)):
        k = schedule.next_guess = (schedule.next_guess + 1) % len(GUESSES)
        if fresh_starts.make(layout, bank, belief, GUESSES[k, 0], float(GUESSES[k, 1])):
            return True
    return False
