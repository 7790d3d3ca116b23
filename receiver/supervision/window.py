"""Admits each sample, and keeps the sums on which a window is judged."""

from chaoslink.dynamics.jit.compilation import kernel
from chaoslink.dynamics.jit.records import Record
from chaoslink.dynamics.jit.vectors import flush
from receiver.model.plan import Plan

_LARGEST = 1e100  # squares of this can still be summed
_SHORT_GAP_TICKS = 4  # a stronger coupling makes up for gaps this short, but not for an outage

Sums = tuple[float, float, float, float, float]
"""y, yy, ee, coherent and smooth, as in Window."""


class Window(Record):
    """Sums over the present window. y is the received sample, and e is on the sender's scale."""

    ticks: int
    count: int  # samples in the sums
    out_of_range: int  # samples that came, with an error beyond the plan's reach
    out_of_range_energy: float  # their Σ y²
    y: float
    yy: float
    ee: float
    coherent: float  # Σ e times `smooth`, an autocovariance, to which white noise adds nothing
    smooth: float  # the running mean of the earlier e, over about a tick
    short_gap_losses: int  # samples
    missed: float  # Σ over ticks of the probe's squared error


@kernel
def within_reach(reach: float, e: float) -> bool:
    return abs(e) < reach


@kernel
def summed(sums: Sums, smoothing: float, y: float, e: float) -> Sums:
    """The sums with one more sample in them."""
    total, yy, ee, coherent, smooth = sums
    smoother = smooth + smoothing * (e - smooth)
    return total + y, yy + y * y, ee + e * e, coherent + e * smooth, smoother


@kernel
def admit(plan: Plan, window: Window, y: float, e: float) -> bool:
    """Count a sample that came. Returns whether it can be a reading of the system."""
    if not within_reach(plan.reach, e):
        window.out_of_range += 1
        window.out_of_range_energy += min(abs(y), _LARGEST) ** 2
        return False
    sums = window.y, window.yy, window.ee, window.coherent, window.smooth
    set_sums(window, window.count + 1, summed(sums, plan.smoothing, y, e))
    return True


@kernel
def set_sums(window: Window, count: int, sums: Sums) -> None:
    window.count = count
    window.y, window.yy, window.ee, window.coherent, window.smooth = sums


@kernel
def note_gap(plan: Plan, window: Window, length: int) -> None:
    if length <= _SHORT_GAP_TICKS * plan.tick:
        window.short_gap_losses += length


@kernel
def note_miss(window: Window, squared_error: float) -> None:
    window.missed += squared_error


@kernel
def end_tick(window: Window, counts: bool) -> None:
    window.smooth = flush(window.smooth)
    window.ticks += counts


@kernel
def variance(window: Window) -> float:
    """Of the received samples."""
    return window.yy / window.count - (window.y / window.count) ** 2


@kernel
def white_noise(window: Window) -> float:
    """The variance of that part of e which does not last from one sample to the next."""
    return (window.ee - window.coherent) / window.count


@kernel
def clear(window: Window, keep_smooth: bool) -> None:
    window.ticks = window.out_of_range = window.short_gap_losses = 0
    window.out_of_range_energy = window.missed = 0.0
    set_sums(window, 0, (0.0, 0.0, 0.0, 0.0, window.smooth if keep_smooth else 0.0))


@kernel
def set_whole_tick(plan: Plan, window: Window, count: int, sums: Sums) -> None:
    """As after one more tick in which every sample came, and `count` of the window's were used."""
    set_sums(window, count, sums)
    window.out_of_range = (window.ticks + 1) * plan.tick - count
