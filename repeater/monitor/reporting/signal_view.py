"""How the received signal and the error bar are drawn beside the estimate, in figure and page."""

from typing import NamedTuple

import numpy as np

from chaoslink.arrays import Floats
from repeater.monitor.reporting.decimation import drawable

BAND = 2  # sigmas on each side of the estimate, which should hold 95% of the true signal
RESCALED = "received, gain and offset undone"
_ROOM = 0.5  # swings of the estimate by which the received signal may stretch the axis
_LEAST_GAIN = 0.02  # a weaker signal would be a flat line on the estimate's axis
_SPIKES = 0.02  # the share of samples, at each end, that may be spikes
_PEAKS = 0.3  # times the range of the others, by which the signal's own peaks may pass it


class LinkScale(NamedTuple):
    gain: float
    offset: float


def link_to_undo(estimate: Floats, gain: Floats, offset: Floats) -> LinkScale | None:
    """The link's gain and offset, if the received signal cannot share the estimate's axis.

    An attenuated signal can, and is drawn as it came. The counts of an ADC cannot. Medians serve
    for the whole stretch, so that a fade still shows.
    """
    known = np.isfinite(drawable(estimate) + drawable(gain) + drawable(offset))
    if not known.any():
        return None
    scale = LinkScale(float(np.median(gain[known])), float(np.median(offset[known])))
    ends = usual_range(estimate[known])
    room, arriving = _ROOM * np.ptp(ends), scale.gain * ends + scale.offset
    fits = ends[0] - room <= arriving.min() and arriving.max() <= ends[1] + room
    return None if not scale.gain or (fits and abs(scale.gain) >= _LEAST_GAIN) else scale


def undone(received: Floats, scale: LinkScale | None) -> Floats:
    with np.errstate(over="ignore"):
        return (received - scale.offset) / scale.gain if scale else received


def usual_range(signal: Floats) -> Floats:
    """The least and the greatest value but for spikes; nothing if no value is known."""
    known = signal[np.isfinite(drawable(signal))]
    if not len(known):
        return known
    low, high = np.quantile(known, (_SPIKES, 1 - _SPIKES), method="nearest")
    room = _PEAKS * (high - low)
    usual = known[(low - room <= known) & (known <= high + room)]
    return np.array([usual.min(), usual.max()])


def band(t: Floats, estimate: Floats, sigma: Floats, points: int) -> tuple[Floats, Floats, Floats]:
    """Times, and the band's lower and upper edge, at about `points` places. NaN where unknown."""
    with np.errstate(over="ignore", invalid="ignore"):
        low, high = (drawable(estimate + side * BAND * sigma) for side in (-1, 1))
    step = len(t) // points + 1
    return t[::step], low[::step], high[::step]
