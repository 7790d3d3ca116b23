"""The bank of filters, and what the parts of the estimator share about it."""

from collections.abc import Sequence
from math import hypot
from typing import Annotated

from chaoslink.arrays import Floats, Integers
from chaoslink.dynamics.jit.compilation import cold_kernel
from chaoslink.dynamics.jit.indirect import Address, invoke
from chaoslink.dynamics.jit.records import Record
from receiver.channel.levels import Levels
from receiver.channel.screen import Screen
from receiver.estimators.kalman import process_noise
from receiver.estimators.kalman.filter import Workspace
from receiver.estimators.kalman.hypothesis import IDLE, Hypothesis
from receiver.estimators.kalman.layout import MAX_SIZE, OFFSET, StateLayout
from receiver.supervision.lock import LockDetector

FILTERS = 15
_USUAL_SEARCH = 10  # windows
_GOLDEN_SECTION = (5**0.5 - 1) / 2


class TrustedState(Record):
    """The leader's x when it last explained the signal well. At first its link changes nothing."""

    x: Annotated[Floats, MAX_SIZE]
    confirmed: bool  # x does come from a leader that explained the signal


class Bank(Record):
    filters: Annotated[Sequence[Hypothesis], FILTERS]
    leader: int  # its place among them
    running: Annotated[Integers, FILTERS]  # the places of those that are not idle
    running_count: int
    trusted: TrustedState
    restarts: int
    draws: int
    # Kept by selection.py
    leader_failed: bool  # in this window it lost to a rival with no less process noise
    exact_failed: bool  # in this window the EXACT rival fell far behind
    recent_failures: float  # an exponentially weighted count of windows in which a leader failed
    # Kept by loop.py
    mean_innovation: float  # the leader's over about a tick, without spikes, on the received scale
    upstream_variance: float  # that a relay upstream declares, over the signal's; a running mean
    upstream_noise: float  # the state noise that every filter adds for it
    noisy_windows: int  # in a row with a lock, in which the leader had some process noise
    searching_windows: int  # in a row with no lock
    probe_gain_rate: float  # the gain's rate when the lock detector's probe last started
    # Kept by diagnosis.py
    fading: bool  # the gain has been moving for some time
    # Parts that need no hypothesis
    screen: Screen
    levels: Levels
    detector: LockDetector
    work: Workspace


@cold_kernel
def draw(bank: Bank) -> float:
    """The next number of a low-discrepancy sequence between 0 and 1. It needs no seed."""
    bank.draws += 1
    return float(bank.draws * _GOLDEN_SECTION % 1.0)


@cold_kernel
def is_acquiring(bank: Bank) -> bool:
    """Whether a search is still so young that failed leaders are only the way to a lock."""
    return 0 < bank.searching_windows < _USUAL_SEARCH


@cold_kernel
def launch(
    advance: Address, layout: StateLayout, bank: Bank, belief: Hypothesis, role: int
) -> None:
    """Let a hypothesis that has just been made run from the next sample on."""
    belief.role, belief.altered = role, True
    belief.age, belief.low_noise_ticks, belief.log_likelihood = 0, 0, 0.0
    process_noise.update(layout, belief, bank.upstream_noise)
    invoke(advance, layout, belief, bank.work)


@cold_kernel
def list_running(bank: Bank) -> None:
    bank.running_count = 0
    for i in range(FILTERS):
        if bank.filters[i].role != IDLE:
            bank.running[bank.running_count] = i
            bank.running_count += 1


@cold_kernel
def trust_leader(layout: StateLayout, bank: Bank) -> None:
    for i in range(layout.unknowns):
        bank.trusted.x[i] = bank.filters[bank.leader].x[i]
    bank.trusted.confirmed = True


@cold_kernel
def distance_from_trusted(layout: StateLayout, bank: Bank) -> float:
    """By how many amplitudes the leader's link and the trusted one differ, as they act on h."""
    x, trusted, link = bank.filters[bank.leader].x, bank.trusted.x, layout.link
    gain = x[link] / trusted[link] - 1
    shift = gain * layout.mean_output + (x[link + OFFSET] - trusted[link + OFFSET]) / trusted[link]
    return hypot(gain, shift / layout.plan.amplitude)
