"""How well a recording determines each unknown, and which of them can stand in for each other."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from chaoslink.arrays import Floats
from repeater.modelling.fit.descent import descend
from repeater.modelling.fit.problem import Coordinates, Misses, units_of
from repeater.modelling.fit.starts import PLAUSIBLE
from repeater.modelling.fit.template import GAIN, OFFSET, OWN_COUPLING, SCALES, TIME_UNIT, Values

_DIFFERENCE_STEP = 1e-6  # large changes, for derivatives: far above rounding, and still linear
"""Of a large change; small, since the descent's tolerance hides no slope then."""
_VAGUE = 0.15  # a standard error, in large changes, past which a value is not determined
_NEGLIGIBLE = 1e-4  # of the largest singular value: the size of the integration's own error
_SHARE = 0.01  # of a direction's squared length, for an unknown to count as part of it
_STRIDE = 0.15  # large changes between the descents of a walk, so that each starts close
_BLOCKS = 24  # stretches whose errors count as independent: each spans oscillations
_TOLERATED = 1.1  # times the least error, which a return to a given value may cost
_LINKED = 3 * _SHARE  # the overlap that puts two unknowns in one group, clear of chance
_ESCAPED = 20  # standard deviations from the mean, past which a free run has left the attractor
_SLOPE_QUANTILE = 0.95  # larger slopes are cut to this one's size: they come from lost synchrony
_ERROR_SLACK = 1e-4  # standard deviations, so that a near-perfect fit can move at all
_FAR_OFFSET = 2  # standard deviations; so large an offset is real, and is not walked back
_MOST_STRIDES = 12  # in a walk, which bounds its cost
_WALK_EVALUATIONS = 10  # of each descent in a walk; it starts close, so few do


class Uncertainty(NamedTuple):
    errors: dict[str, float]  # standard errors
    groups: list[list[str]]  # each can change together with no clear effect


def symmetries(misses: Misses, values: Values, free: Sequence[str]) -> list[list[str]]:
    """The groups that can change together with no effect at all, such as a gain and a bias.

    The model predicts its own output, which it does without error. A change of the values that
    leaves that error at zero cannot be seen in any recording.
    """
    if not free:
        return []
    problem, samples = misses.problem, misses.problem.signal.samples
    followed = problem.follow(values, misses.phase).states
    start = np.flatnonzero(problem.settled())[:1]
    own = problem.free_runs(values, followed, start, 1, len(samples))[0]
    if np.abs(own - problem.signal.mean).max() < _ESCAPED * problem.signal.deviation:
        misses = Misses(replace(problem, signal=replace(problem.signal, samples=own)), misses.phase)
    slopes = _slopes(misses, Coordinates(free, values, units_of(problem)))
    directions, strengths, _ = np.linalg.svd(slopes, full_matrices=False)
    return _groups(directions[:, strengths <= _NEGLIGIBLE * strengths[0]], free)


def uncertainty(misses: Misses, values: Values, free: Sequence[str]) -> Uncertainty:
    """Standard errors, from how far stretches of the recording disagree about the best values."""
    if not free:
        return Uncertainty({}, [])
    axes = Coordinates(free, values, units_of(misses.problem))
    slopes = _slopes(misses, axes)
    pulls = [part.sum(axis=1) for part in np.array_split(slopes * misses(values), _BLOCKS, axis=1)]
    shifts = np.linalg.pinv(slopes @ slopes.T, 1e-14, hermitian=True) @ np.transpose(pulls)
    directions, errors, _ = np.linalg.svd(shifts, full_matrices=False)
    spread = np.linalg.norm(shifts, axis=1).tolist()
    return Uncertainty(
        {name: error * axes.unit(name) for name, error in zip(free, spread, strict=True)},
        _groups(directions[:, errors > _VAGUE], free),
    )


def _slopes(misses: Misses, axes: Coordinates) -> Floats:
    """The derivatives of the misses, a row for each unknown, with outliers cut down."""
    here = misses(axes.origin)
    nudged = [misses(axes.values(_DIFFERENCE_STEP * axis)) for axis in np.eye(len(axes.names))]
    slopes: Floats = (np.array(nudged) - here) / _DIFFERENCE_STEP
    size = np.linalg.norm(slopes, axis=0)
    slopes *= np.minimum(1, np.quantile(size, _SLOPE_QUANTILE) / (size + 1e-300))
    return slopes


def _groups(directions: Floats, names: Sequence[str]) -> list[list[str]]:
    overlap = directions @ directions.T
    involved = np.diag(overlap) > _SHARE
    linked = (np.abs(overlap) > _LINKED) & involved & involved[:, None]
    labels = connected_components(linked)[1]
    return [np.array(names)[labels == label].tolist() for label in dict.fromkeys(labels[involved])]


def settle(
    misses: Misses, values: Values, free: Sequence[str], groups: list[list[str]]
) -> tuple[dict[str, float], list[str]]:
    """Where a symmetry leaves a choice, go back to what the user gave: the scales first.

    Returns the values, and the unknowns that are now as given.
    """
    problem, settled = misses.problem, dict(values)
    given, allowed = problem.template.given, _TOLERATED * misses.error(values) + _ERROR_SLACK
    kept: list[str] = []
    vague = {name for group in groups for name in group}
    for name in sorted((name for name in free if name in vague), key=lambda n: n not in SCALES):
        left = [other for other in free if other not in kept]
        if kept and not any(name in group for group in symmetries(misses, settled, left)):
            continue
        if (
            name in (GAIN, TIME_UNIT)
            and not 1 / PLAUSIBLE < settled[name] / given[name] < PLAUSIBLE
        ):
            continue
        if name == OFFSET and abs(settled[name]) > _FAR_OFFSET * problem.signal.deviation:
            continue
        moved = _walk(misses, settled, name, given[name], [n for n in left if n != name])
        if misses.error(moved) <= allowed:
            settled = moved
            kept.append(name)
    return settled | {OWN_COUPLING: 1 / settled[GAIN]}, kept


def _walk(
    misses: Misses, values: Values, name: str, goal: float, others: Sequence[str]
) -> dict[str, float]:
    units, moved = units_of(misses.problem), dict(values)
    distance = abs(goal - values[name]) / Coordinates([name], values, units).unit(name)
    for value in np.linspace(
        values[name], goal, 1 + min(math.ceil(distance / _STRIDE), _MOST_STRIDES)
    )[1:]:
        moved = descend(
            misses, Coordinates(others, moved | {name: float(value)}, units), _WALK_EVALUATIONS
        )
    return moved
