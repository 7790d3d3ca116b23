"""Chooses the leader, once a tick, by a sequential probability ratio test of each rival against it.

A rival's `log_ratio` sums its log likelihood less the leader's. It wins when that passes DECISIVE;
or, if it was made by lowering this leader's process noise, when it ends its lifetime ahead at all.
Some rivals must first run for a while: see `_must_wait`. Of several winners the one that is
furthest ahead leads, and the old leader is dropped. A rival is dropped when it falls far behind,
leaves the attractor, or outlives its lifetime. A TRIAL never leads.
"""

from chaoslink.dynamics.jit.compilation import cold_kernel
from chaoslink.dynamics.jit.vectors import flush
from receiver.estimators.kalman import fresh_starts, hypothesis, process_noise, trials, variants
from receiver.estimators.kalman.bank import FILTERS, Bank, is_acquiring
from receiver.estimators.kalman.hypothesis import (
    EXACT,
    FRESH_START,
    IDLE,
    LEADER,
    TRIAL,
    WIDEBAND,
    WIDEBAND_GAIN,
    Hypothesis,
    total_noise,
)
from receiver.estimators.kalman.layout import StateLayout
from receiver.estimators.kalman.trials import Trials

# Thresholds on the natural logarithm of the likelihood ratio
DECISIVE = 6.0  # odds of 400 to 1
_PROMISING = 1.5  # above this a rival lives _LONGER times as long, so that a slow gain can add up
_DROP = -30.0  # below this a rival is dropped; one that allows a jump starts out well behind
_DROP_WIDEBAND = -4.0  # the same for a wideband rival, whose next copy then starts level again
_LONGER = 4
_LONGEST_GAP = 4  # periods without samples, after which all rivals are dropped
# A fresh start begins this far behind, and falls no further while its state is still converging.
_FRESH_START_RATIO, _CONVERGING_WINDOWS = -20.0, 3
# See `_must_wait`
_MUCH_LESS_NOISE = 3.0  # times less than the leader's
_WAIT_OF_A_GUESS, _LONGEST_WAIT = 2.0, 6.0  # windows
_FAILURE_MEMORY = 30  # windows


@cold_kernel
def choose(layout: StateLayout, bank: Bank, search: Trials, had_samples: bool) -> int:
    """End a tick for every filter. Returns the place of the one that is to lead."""
    winner, leaders_likelihood = bank.leader, bank.filters[bank.leader].log_likelihood
    for k in range(bank.running_count):
        i = bank.running[k]
        belief = bank.filters[i]
        belief.log_ratio += belief.log_likelihood - leaders_likelihood
        belief.log_likelihood = 0.0
        if had_samples:
            _grow_older(layout, bank, belief)
        if belief.role != LEADER and not _continues(layout, bank, search, belief, had_samples):
            bank.exact_failed |= belief.role == EXACT and belief.log_ratio < -DECISIVE
            belief.role = IDLE
            continue
        process_noise.update(layout, belief, bank.upstream_noise)
        best_so_far = winner == bank.leader or belief.log_ratio > bank.filters[winner].log_ratio
        if best_so_far and _has_won(layout, bank, belief):
            winner = i
    return winner


@cold_kernel
def change_leader(layout: StateLayout, bank: Bank, winner: int) -> None:
    old, new = bank.filters[bank.leader], bank.filters[winner]
    margin = new.log_ratio
    no_simpler = total_noise(new) >= total_noise(old) and not new.simpler
    bank.leader_failed |= margin > DECISIVE and no_simpler
    if new.role in (WIDEBAND, WIDEBAND_GAIN):
        variants.narrow_winner(layout, old, new)
        process_noise.update(layout, new, bank.upstream_noise)
    for i in range(FILTERS):
        bank.filters[i].log_ratio -= margin
        # What was simpler than the old leader need not be simpler than the new one.
        bank.filters[i].simpler = False
    old.role, new.role, bank.leader = IDLE, LEADER, winner


@cold_kernel
def end_window(bank: Bank) -> None:
    kept = flush(bank.recent_failures * (1 - 1 / _FAILURE_MEMORY))
    bank.recent_failures = kept + (bank.leader_failed and not is_acquiring(bank))
    bank.leader_failed = bank.exact_failed = False


@cold_kernel
def _has_won(layout: StateLayout, bank: Bank, belief: Hypothesis) -> bool:
    if belief.role in (LEADER, TRIAL) or _must_wait(layout, bank, belief):
        return False
    if belief.simpler and belief.age >= belief.lifetime:
        return belief.log_ratio > 0
    return belief.log_ratio > DECISIVE


@cold_kernel
def _must_wait(layout: StateLayout, bank: Bank, belief: Hypothesis) -> bool:
    """Where the model fails only on part of the orbit, a rival with little process noise or another
    link would win on the rest, and then lose the signal. So such a rival must first have run for a
    window for each recent failure of a leader.

    Any link fits a short stretch, such as a clipped peak. So once a link is trusted, a fresh start
    that guesses another always waits.
    """
    windows = min(bank.recent_failures, _LONGEST_WAIT)
    if belief.role == FRESH_START and belief.changes_link and bank.trusted.confirmed:
        windows = max(windows, _WAIT_OF_A_GUESS)
    wait = windows * layout.plan.window_ticks
    return 0 < belief.low_noise_ticks < wait or (belief.changes_link and belief.age < wait)


@cold_kernel
def _grow_older(layout: StateLayout, bank: Bank, belief: Hypothesis) -> None:
    belief.age += 1
    low_noise = _MUCH_LESS_NOISE * total_noise(belief) < total_noise(bank.filters[bank.leader])
    belief.low_noise_ticks = belief.low_noise_ticks + 1 if low_noise else 0
    hypothesis.note_orbit(layout, belief)


@cold_kernel
def _continues(
    layout: StateLayout, bank: Bank, search: Trials, rival: Hypothesis, had_samples: bool
) -> bool:
    plausible = hypothesis.is_plausible(layout, rival)
    plausible &= bank.detector.gap <= _LONGEST_GAP * layout.period
    if rival.role == TRIAL:
        return (plausible and not had_samples) or trials.review(layout, search, rival, plausible)
    if rival.role == FRESH_START:
        _let_converge(layout, rival, had_samples)
    least_ratio = _DROP_WIDEBAND if rival.role in (WIDEBAND, WIDEBAND_GAIN) else _DROP
    lifetime = _LONGER * rival.lifetime if rival.log_ratio > _PROMISING else rival.lifetime
    return plausible and rival.log_ratio > least_ratio and rival.age <= lifetime


@cold_kernel
def _let_converge(layout: StateLayout, fresh: Hypothesis, had_samples: bool) -> None:
    if fresh.age <= 1:
        fresh.log_ratio = _FRESH_START_RATIO
    elif fresh.age <= _CONVERGING_WINDOWS * layout.plan.window_ticks:
        fresh.log_ratio = max(fresh.log_ratio, _FRESH_START_RATIO)
    if had_samples:
        fresh_starts.anneal(layout, fresh, 0.0)
