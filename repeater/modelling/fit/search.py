"""From rough values to the best ones: descend from several starts, then tighten."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from chaoslink.arrays import Floats
from repeater.modelling.fit.descent import descend
from repeater.modelling.fit.problem import Coordinates, FitPhase, Misses, Problem, units_of
from repeater.modelling.fit.signal import RecordedSignal
from repeater.modelling.fit.starts import model_signal, moving_model, scalings, scattered
from repeater.modelling.fit.template import GAIN, SCALES, Template, Values

_FIRST_PHASES = (FitPhase(0.12, 1e3), FitPhase(0.3, 1e2))
"""Short and firmly tied, so that rough values still synchronize."""
_RANKING_PHASE = FitPhase(0.5, 1e2)
"""Long enough to tell a good start from one that is merely driven."""
_PROCESS_NOISES = np.geomspace(1e-2, 1e5, 8)
"""One a decade, from trusting the model to trusting the samples."""
_AS_GOOD = 1.05  # times the least error, within which the firmer tie is taken
_WHITE = 0.15  # a correlation of neighbouring errors that still counts as white noise
_SEARCH_PERIODS = 30  # oscillations that rank the starts: few, since there are many starts
_ROUNDS = 12  # of starts before the search gives up, which bounds its time
_SCATTER = 0.25  # the parameters' relative spread in later rounds: about how rough guesses are
_FEWEST_SEARCHED = 600  # samples, for a signal with very few to an oscillation
_SEARCH_COARSENESS = 3.0  # times the accurate integration step; ranking needs no more
_SCALING_EVALUATIONS, _SCALING_RIDGE = 4, 0.5  # the scales are guessed well, and move little
_FIRST_EVALUATIONS, _FIRST_RIDGES = 15, (0.3, 0.1)  # each first phase may move further
_TIGHT_EVALUATIONS, _LAST_EVALUATIONS = 20, 25  # on the whole signal, enough to converge
_LAST_LARGE = 20  # typical misses; the last descent is all but plain least squares
_GOOD_ERRORS = (0.05, 0.2)
"""Standard deviations: an error is good below twice the one-step error, kept within these."""
_AGREEMENT, _AGREEMENT_SLACK = 1.1, 1e-3  # two errors agree within this ratio and difference
_INVERSION_PENALTY = 1.05  # times the error: enough to break a tie, and no more

StartingValues = list[dict[str, float]]


def best_values(
    template: Template, signal: RecordedSignal, free: Sequence[str], random: np.random.Generator
) -> tuple[dict[str, float], Misses]:
    """The values that predict the signal best, and the measure by which they do."""
    shape, values = moving_model(template, free, random)
    problem = Problem(template, shape, signal, max(signal.periods[0], 2.0))
    return _tighten(problem, _search(problem, _rounds(problem, values, free, random), free), free)


def _rounds(
    problem: Problem, values: Values, free: Sequence[str], random: np.random.Generator
) -> Iterator[StartingValues]:
    """Other parameters give another attractor, so each round guesses the scales anew."""
    template, shape = problem.template, problem.shape
    for attempt in range(10 * _ROUNDS):
        model = model_signal(template, values, shape)
        if model is None and not attempt:  # it comes to rest: take the scales of its transient
            model = RecordedSignal(np.empty(0), shape.period, 0.0, shape.amplitude, (1.0, 1.0))
        if model is not None:
            yield list(scalings(values, model, problem.signal, free))
        values = scattered(template, free, _SCATTER, random)


def _search(
    problem: Problem, rounds: Iterator[StartingValues], free: Sequence[str]
) -> dict[str, float]:
    """The best of several descents on the start of the signal.

    It goes on until two of them agree on an error that is not far above the noise.
    """
    count = round(_SEARCH_PERIODS * problem.period / np.isfinite(problem.signal.samples).mean())
    quick = replace(
        problem,
        signal=problem.signal.head(max(count, _FEWEST_SEARCHED)),
        coarseness=_SEARCH_COARSENESS,
    )
    phases = [Misses(quick, phase) for phase in _FIRST_PHASES]
    ranking, one_step = (
        Misses(quick, _RANKING_PHASE),
        Misses(quick, _RANKING_PHASE._replace(horizon=0.0)),
    )
    scales, units = [name for name in free if name in SCALES], units_of(problem)
    found: list[tuple[float, dict[str, float]]] = []
    for starts in islice(rounds, _ROUNDS):
        scaled = [
            descend(
                phases[0], Coordinates(scales, start, units), _SCALING_EVALUATIONS, _SCALING_RIDGE
            )
            for start in starts
        ]
        # Each sign of the gain keeps its best start: rough parameters may favour the wrong one.
        best = {values[GAIN] > 0: values for values in sorted(scaled, key=phases[1].error)[::-1]}
        for values in best.values():
            for misses, ridge in zip(phases, _FIRST_RIDGES, strict=True):
                values = descend(
                    misses, Coordinates(free, values, units), _FIRST_EVALUATIONS, ridge
                )
            found.append((ranking.error(values) * _inversion_penalty(values), values))
        found.sort(key=lambda entry: entry[0])
        good = max(_GOOD_ERRORS[0], min(2 * one_step.error(found[0][1]), _GOOD_ERRORS[1]))
        agreed = len(found) > 2 and found[1][0] < _AGREEMENT * found[0][0] + _AGREEMENT_SLACK
        if agreed and found[0][0] < good:
            break
    return found[0][1]


def _inversion_penalty(values: Values) -> float:
    """A symmetric system fits as well upside down. The upright fit is the one to report."""
    return _INVERSION_PENALTY if values[GAIN] < 0 else 1.0


def _tighten(
    problem: Problem, values: Values, free: Sequence[str]
) -> tuple[dict[str, float], Misses]:
    """Fit on the whole signal, with ever longer free runs and less allowance for large misses."""
    units, fitted = units_of(problem), dict(values)
    for horizon in (0.5, 1.0):
        misses = Misses(problem, FitPhase(horizon, best_process_noise(problem, fitted, horizon)))
        fitted = descend(misses, Coordinates(free, fitted, units), _TIGHT_EVALUATIONS)
    # Exact equations and white noise leave white errors. Where they do not, a receiver ties the
    # model more firmly than this filter, and values fitted under a firm tie make up for the flaws.
    if _neighbour_correlation(misses, fitted) > _WHITE:
        errors = _errors(problem, fitted, 0.0)
        firmest = _PROCESS_NOISES[errors <= _AS_GOOD * errors.min()][-1]
        misses = Misses(problem, FitPhase(1.0, float(firmest)))
    return descend(
        misses, Coordinates(free, fitted, units), _LAST_EVALUATIONS, large=_LAST_LARGE
    ), misses


def best_process_noise(problem: Problem, values: Values, horizon: float) -> float:
    """The process noise with which the filter predicts best, `horizon` periods ahead."""
    return float(_PROCESS_NOISES[_errors(problem, values, horizon).argmin()])


def _errors(problem: Problem, values: Values, horizon: float) -> Floats:
    return np.array([Misses(problem, FitPhase(horizon, a)).error(values) for a in _PROCESS_NOISES])


def _neighbour_correlation(misses: Misses, values: Values) -> float:
    """The correlation between the filter's errors at neighbouring samples."""
    problem, samples = misses.problem, misses.problem.signal.samples
    states = problem.follow(values, misses.phase).states
    errors = problem.free_runs(values, states, np.arange(len(samples)), 1, 1)[:, 0] - samples
    signs = np.sign(np.where(problem.settled(), errors, np.nan))  # so that no glitch decides
    return math.sin(math.pi / 2 * np.nansum(signs[1:] * signs[:-1]) / np.isfinite(signs).sum())
