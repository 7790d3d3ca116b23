"""A second look at a pace where most rows may be missing, with all of a series' marks at hand.

The usual step is found among the short ones. That fails in two ways: a grid that has lost nearly
all its rows looks uneven, and a few uneven times can look like a grid that has lost most of them.
Whether the steps are whole multiples tells the two apart.
"""

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.readings.clocks.pace import RowPace

_LONGEST = 12  # steps; the error of a step adds up over a longer gap
_ON_GRID = 0.25  # steps from a whole number, which half of all uneven times are by chance
_BY_CHANCE, _SURE = 0.75, 0.95  # shares of the gaps that are on the grid
_FEW_GAPS, _MANY_GAPS = 4, 16
_RAREST = 0.02  # share of the steps that span no gap
_EXACT = 0.005  # steps; to be nearer than this to the grid is no further evidence
_SIGNIFICANT = 2.5  # standard deviations
_MANY_PAIRS = 10  # of steps, that chance would give; to find none is then no accident


def corrected_time_pace(steps: Floats, pace: RowPace) -> RowPace | None:
    """None if the pace stands. The steps are all positive."""
    if pace.is_rounded:
        return None
    finest = float(np.median(steps[steps < (1 + _ON_GRID) * steps.min()]))
    if (not pace.is_steady or finest < (1 - _ON_GRID) * pace.step) and _is_grid(steps, finest):
        return RowPace.of(finest, len(steps))
    gaps, on_grid = _gaps(steps, pace.step)
    is_sparse = pace.is_steady and gaps >= max(2, len(steps) / 4)
    are_gaps_off = gaps >= _FEW_GAPS and on_grid < _BY_CHANCE * gaps
    if is_sparse and (are_gaps_off or _fits_by_chance(steps, pace.step)):
        usual = float(np.median(steps))
        return RowPace(usual, 0.0, float(steps.max()) / usual, is_steady=False)
    return None


def corrected_counter_pace(steps: Floats, pace: RowPace, may_count_more: bool) -> RowPace | None:
    """Likewise. A counter that also counts other packets rises by 1 and 2 in a pattern. Lost rows
    blur the pattern, but it still never rises by 1 twice running, as it would by chance."""
    is_one, pairs = steps == 1, len(steps) * np.mean(steps == 1) ** 2
    has_pattern = np.count_nonzero(is_one[1:] & is_one[:-1]) < pairs // _MANY_PAIRS
    if may_count_more and has_pattern and np.mean(steps > 2) >= _RAREST:
        return RowPace(float(steps[steps <= 2].mean()), 0.0, is_rounded=True, support=len(steps))
    finest = float(steps.min())
    is_finer = np.mean(steps == finest) >= _RAREST and np.mean(steps % pace.step == 0) < _BY_CHANCE
    if is_finer and not (pace.is_rounded or pace.message or (steps % finest).any()):
        return RowPace(finest, 0.0, support=len(steps))
    return None


def _fits_by_chance(steps: Floats, step: float) -> bool:
    """True if uneven times could well lie as near to a grid. Their distances from it would be
    uniform, and Fisher's method combines them: each logarithm has a mean and a variance of 1."""
    multiples = steps[steps < _LONGEST * step] / step
    distances = np.maximum(np.abs(multiples - np.round(multiples)), _EXACT)
    evidence = -np.log(2 * np.sort(distances)[1:])  # the step was fitted, so one is small anyway
    return bool(evidence.sum() < len(evidence) + _SIGNIFICANT * np.sqrt(len(evidence)))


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
