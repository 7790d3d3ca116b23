"""The whole state of the estimator: its filters, and all that watches them."""

from collections.abc import Sequence
from math import hypot
from typing import Annotated

from chaoslink.arrays import Floats, Integers
from chaoslink.dynamics.jit.compilation import cold_kernel
from chaoslink.dynamics.jit.indirect import Address, invoke
from chaoslink.dynamics.jit.records import Record
from receiver.channel.levels import Levels
from receiver.channel.screen import Screen
from receiver.estimators.kalman import tuning
from receiver.estimators.kalman.filter import Workspace
from receiver.estimators.kalman.hypothesis import Hypothesis
from receiver.estimators.kalman.layout import MAX_SIZE, OFFSET, Layout
from receiver.supervision.lock import LockDetector

FILTERS = 15
_GOLDEN_SECTION = (5**0.5 - 1) / 2


class Trusted(Record):
    """The leader as it last was while it explained the signal; at first, a plain link."""

    proven: bool
    x: Annotated[Floats, MAX_SIZE]


class Bank(Record):
    filters: Annotated[Sequence[Hypothesis], FILTERS]
    leader: int
    running: Annotated[Integers, FILTERS]  # the places of those that are not idle
    running_count: int
    restarts: int
    draws: int
    trusted: Trusted
    miss: float  # the leader's error over the last tick, without spikes, on the received scale
    declared: float  # the variance that a relay upstream states, over the signal's; a running mean
    slack: float
    restless_windows: int  # for so long the leader has had some source of process noise
    searching_windows: int
    fading: bool  # beyond doubt, and for some time
    upset: bool  # in this window a leader was ousted by a rougher rival
    refuted: bool  # in this window the sceptic failed
    upsets: float  # a fading count of such windows
    foreseen_rate: float  # of the gain, when the lock detector's probe was cut loose
    screen: Screen
    levels: Levels
    detector: LockDetector
    work: Workspace


@cold_kernel
def draw(bank: Bank) -> float:
    """A number between 0 and 1. Successive ones spread evenly, and need no generator."""
    bank.draws += 1
    return float(bank.draws * _GOLDEN_SECTION % 1.0)


@cold_kernel
def launch(advance: Address, layout: Layout, bank: Bank, belief: Hypothesis, role: int) -> None:
    """Let a hypothesis that has just been made run from the next sample on."""
    belief.role, belief.altered = role, True
    belief.age, belief.calmer_ticks, belief.log_likelihood = 0, 0, 0.0
    tuning.retune(layout, belief, bank.slack)
    invoke(advance, layout, belief, bank.work)


@cold_kernel
def distance_from_trusted(layout: Layout, bank: Bank) -> float:
    """By how many amplitudes the leader's link and the trusted one differ, as they act on h."""
    x, trusted, link = bank.filters[bank.leader].x, bank.trusted.x, layout.link
    gain = x[link] / trusted[link] - 1
    shift = gain * layout.mean_output + (x[link + OFFSET] - trusted[link + OFFSET]) / trusted[link]
    return hypot(gain, shift / layout.plan.amplitude)


@cold_kernel
def trust(layout: Layout, trusted: Trusted, belief: Hypothesis) -> None:
    for i in range(layout.unknowns):
        trusted.x[i] = belief.x[i]
    trusted.proven = True
