"""A second look at a pace where most rows may be missing, with all of a series' times at hand.

The usual step is found among the short ones. That fails in two ways: a grid that has lost nearly
all its rows looks uneven, and a few uneven times can look like a grid that has lost most of them.
Whether the longer steps are whole multiples tells the two apart.
"""

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.readings.clocks.pace import RowPace

_LONGEST = 12  # steps; the error of a step adds up over a longer gap
_ON_GRID = 0.25  # steps from a whole number, which half of all uneven times are by chance
_BY_CHANCE, _SURE = 0.75, 0.95  # shares of the gaps that are on the grid
_FEW_GAPS, _MANY_GAPS = 4, 16
_RAREST = 0.02  # share of the steps that span no gap


def corrected_pace(times: Floats, pace: RowPace) -> RowPace | None:
    """None if the pace stands."""
    steps = np.abs(np.diff(times))
    steps = steps[steps > 0]
    if pace.bursts or pace.is_rounded or len(steps) < _FEW_GAPS:
        return None
    finest = float(np.median(steps[steps < (1 + _ON_GRID) * steps.min()]))
    if (not pace.is_steady or finest < (1 - _ON_GRID) * pace.step) and _is_grid(steps, finest):
        return RowPace.of(finest, len(steps))
    gaps, on_grid = _gaps(steps, pace.step)
    if pace.is_steady and gaps >= max(_FEW_GAPS, len(steps) / 4) and on_grid < _BY_CHANCE * gaps:
        usual = float(np.median(steps))
        return RowPace(usual, 0.0, float(steps.max()) / usual, is_steady=False)
    return None


def _gaps(steps: Floats, step: float) -> tuple[int, int]:
    """How many of the steps span a short gap, and how many of those end on the grid."""
    multiples = steps / step
    multiples = multiples[(multiples > 1.5) & (multiples < _LONGEST + 0.5)]
    return len(multiples), int(np.sum(np.abs(multiples - np.round(multiples)) < _ON_GRID))


def _is_grid(steps: Floats, step: float) -> bool:
    """All times are multiples of their last digit, so that is no evidence. And where most steps
    are alike, the shorter ones are extra rows."""
    gaps, on_grid = _gaps(steps, step)
    multiples = np.round(steps / step)
    is_last_digit = step <= 1 and abs(np.log10(step) - round(np.log10(step))) < 1e-3
    is_mostly_one = 2 * np.unique(multiples, return_counts=True)[1].max() > len(steps)
    has_whole_steps = np.mean(multiples == 1) >= _RAREST
    is_sure = gaps >= _MANY_GAPS and on_grid >= _SURE * gaps
    return bool(is_sure and has_whole_steps and not (is_last_digit or is_mostly_one))
