"""Finds spikes in a stream. A spike's error is large, and also unlike its neighbours' errors."""

from chaoslink.dynamics.jit.compilation import kernel
from chaoslink.dynamics.jit.records import Record
from receiver.channel import robust
from receiver.channel.robust import Variance

_SPIKE = 5.5  # standard deviations; Gaussian noise gets that far once in 26 million samples
_ORDINARY = 3.0


class SpikeFilter(Record):
    """A Hampel filter on the errors of a model's predictions."""

    first: float  # the last three errors
    second: float
    third: float
    scatter: Variance  # of an error around their median
    ordinary: bool  # the last error that was no spike
    pending: bool  # a spike has followed an ordinary error
    confirmed: bool  # and the latest error is ordinary again


@kernel
def is_spike(recent: SpikeFilter, e: float, variance: float, after_gap: bool) -> bool:
    """`variance` is what the model expects of e."""
    square = (e - robust.median(recent.first, recent.second, recent.third)) ** 2
    spike = e * e > _SPIKE**2 * variance and square > _SPIKE**2 * recent.scatter.value
    spike &= recent.scatter.count >= robust.FEWEST
    if square > 0:
        robust.follow(recent.scatter, square)
    recent.first, recent.second, recent.third = recent.second, recent.third, e
    if after_gap:
        recent.ordinary = False
    if not spike:
        recent.ordinary = e * e < _ORDINARY**2 * variance
    recent.confirmed = recent.pending and recent.ordinary and not spike
    recent.pending = spike and recent.ordinary
    return spike
