"""Choose the coupling. Driving only the measured state corrects the hidden ones slowly."""

import numpy as np

from chaoslink.dynamics.attractor import responding
from repeater.modelling.fit.descent import descend
from repeater.modelling.fit.model import Model
from repeater.modelling.fit.problem import Coordinates, FitPhase, Misses
from repeater.modelling.fit.search import best_process_noise
from repeater.modelling.fit.settings import FitSettings
from repeater.modelling.fit.template import OWN_COUPLING, TIME_UNIT, Values, added_coupling
from repeater.modelling.fit.trial import forecast_starts, open_receiver, run_receiver

_LOCKING_PERIODS = 15  # oscillations for the receiver to lock in, before the first gap
_WORTHWHILE = 0.85  # another coupling must leave at most this share of the given one's gap error
_FIRM = 1e3  # a process noise under which the filter follows the samples closely
_EVALUATIONS, _RIDGE = 15, 0.1  # of the descent, which only refines the filter's gain


def best_coupled(misses: Misses, model: Model, settings: FitSettings, notes: list[str]) -> Model:
    """The model with the coupling under which a receiver bridges gaps best, in the fitted part."""
    problem, signal = misses.problem, misses.problem.signal
    gap = max(1, round(problem.period))
    starts = forecast_starts(signal.samples, min(_LOCKING_PERIODS * gap, len(signal.samples) // 2))

    def gap_error(candidate: Model) -> float:
        receiver = open_receiver(problem.template, candidate, signal.dt, settings)
        return run_receiver(receiver, signal, starts, gap).forecasts.error(gap)

    others = [model._replace(values=values) for values in _tuned_couplings(misses, model.values)]
    errors = [gap_error(candidate) for candidate in (model, *others)]
    if not others or min(errors[1:]) > _WORTHWHILE * errors[0]:
        return model
    notes.append(
        f"the coupling was tuned too, which took the gap error from {errors[0]:.2g} to "
        f"{min(errors):.2g} on the fitted part; --fix coupling keeps yours"
    )
    return others[int(np.argmin(errors[1:]))]


def _tuned_couplings(misses: Misses, values: Values) -> list[dict[str, float]]:
    """The values with couplings that predict well near γ = 1.

    They come from a Kalman filter's mean gain, which stays stable over a wide range of γ.
    """
    problem = misses.problem
    names = [added_coupling(state) for state in problem.template.original.file.equations]
    period = problem.period * problem.signal.dt / values[TIME_UNIT]
    usual = 2 * np.pi / period * problem.shape.spread / problem.signal.deviation
    units, driven = dict(zip(names, usual.tolist(), strict=False)), Misses(problem, FitPhase(1.0))

    def like_filter(process_noise: float) -> dict[str, float]:
        mean = np.nan_to_num(problem.follow(values, FitPhase(1.0, process_noise)).correction)
        mean *= responding(problem.template.opened.equations)
        return {**values, OWN_COUPLING: 0.0, **dict(zip(names, mean.tolist(), strict=False))}

    calm = like_filter(best_process_noise(problem, values, 1.0))
    found = (
        calm,
        descend(driven, Coordinates(names, calm, units), _EVALUATIONS, _RIDGE),
        like_filter(_FIRM),
    )
    return [coupled for coupled in found if any(coupled[name] for name in names)]
