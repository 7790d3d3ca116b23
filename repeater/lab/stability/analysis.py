"""From exponents to answers: where γ synchronizes a system, and which γ does it best."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.dynamics.attractor import default_dt, study
from chaoslink.dynamics.coupling.design import coupling_table
from chaoslink.dynamics.reading.source import SystemLike, as_string
from chaoslink.dynamics.system import System, load_system
from chaoslink.errors import InputError, ModelWarning
from receiver.model.advice import better_coupling
from receiver.model.stable_range import intervals_below
from repeater.lab.stability.exponents import Exponents
from repeater.lab.stability.result import StabilityResult
from repeater.lab.stability.settings import StabilitySettings
from repeater.lab.statistics import mean_and_margin
from repeater.monitor.reporting.figure_settings import FigureSettings

# In units of the γ that closes an error e-fold in one oscillation:
_WEAKEST = 0.05  # far too weak to overcome any chaos
_USUAL_TOP = 300  # the default range ends here, past the catalogue's finite stable ranges
_STRONG = 3000  # a range that holds up to here counts as unbounded
_STRONGEST = 1e5  # beyond this the steps get too short to finish

_A_DECADE = 12  # values of γ in a decade, so that a range of ±10% is not stepped over
_FINER = 8  # parts into which a step is cut at an edge and at the minimum


class Stability(StabilityResult):
    """The result of `stability`, which can draw itself."""

    def plot(self, path: str | Path, **look: Any) -> None:
        """Draw the master stability function into a PNG, SVG or PDF file.

        The keywords are size, font_size and dpi.
        """
        from repeater.lab.stability.plot import plot_stability  # loads Matplotlib

        plot_stability(self, Path(path), FigureSettings.parse(look))


def stability(system: SystemLike = "rossler", **settings: Any) -> Stability:
    """The master stability function and the Lyapunov spectrum of a system.

    >>> stability("lorenz", gamma=(0, 100)).stable

    The keywords are those of StabilitySettings: parameters, output, coupling, gamma, points,
    periods, step, seed and workers.
    """
    return analyse(StabilitySettings.parse({"system": as_string(system), **settings}))


def analyse(settings: StabilitySettings) -> Stability:
    system = _system(settings)
    exponents = Exponents(system, settings)
    gamma = _first_grid(settings, exponents.unit)
    orbits = exponents.largest(gamma)
    finer = _finer_grid(gamma, orbits.mean(axis=0))
    gamma, order = np.unique(np.append(gamma, finer), return_index=True)
    exponent, margin = mean_and_margin(np.hstack((orbits, exponents.largest(finer)))[:, order])
    stable = stable_ranges(gamma, exponent, margin)
    edge_margins = [[_edge_margin(edge, gamma, exponent, margin) for edge in r] for r in stable]
    spectrum, spectrum_margin = mean_and_margin(-np.sort(-exponents.spectrum()))
    chaotic = study(system).chaotic and spectrum[0] > spectrum_margin[0]
    if not stable and settings.gamma is None:
        advice = better_coupling(system, default_dt(system))
        warnings.warn(f"{system.name} {advice}", ModelWarning, stacklevel=2)
    return Stability(
        system=system.name,
        stable=stable,
        stable_margin=[(low, high) for low, high in edge_margins],
        unbounded=bool(stable and stable[-1][1] == gamma[-1] and _holds(exponents, gamma[-1])),
        best=float(gamma[exponent.argmin()]) if stable else None,
        best_exponent=float(exponent.min()) if stable else None,
        gamma=gamma,
        exponent=exponent,
        exponent_margin=margin,
        spectrum=spectrum,
        spectrum_margin=spectrum_margin,
        lyapunov_time=float(1 / spectrum[0]) if chaotic else math.inf,
        time_unit=system.time_unit,
        coupling=coupling_table(system),
        designed=system.file.coupling is None,
    )


def _system(settings: StabilitySettings) -> System:
    system = load_system(settings.system)
    if changes := settings.model_dump(include={"output", "coupling"}, exclude_none=True):
        system = system.with_keys(changes | {"angles": system.angles})
    return system.with_parameters(settings.parameters)


def _first_grid(settings: StabilitySettings, unit: float) -> Floats:
    """Even steps, and geometric ones where those could stride over a narrow range near zero."""
    low, high = settings.gamma or (0.0, float(f"{_USUAL_TOP * unit:.1g}"))
    if max(-low, high) > _STRONGEST * unit:
        raise InputError(
            f"gamma is {low:g}:{high:g}, too stiff to integrate; "
            f"for this system stay within ±{0.95 * _STRONGEST * unit:.2g}"
        )
    even = np.linspace(low, high, settings.points)
    reach = (even[1] - even[0]) / (10 ** (1 / _A_DECADE) - 1)
    small = _geometric(_WEAKEST * unit, reach)
    small = np.concatenate((-small, [0], small))
    return np.union1d(even, small[(low < small) & (small < high)])


def _geometric(low: float, high: float) -> Floats:
    """From `low` to just short of `high`."""
    return low * 10 ** np.arange(0, math.log10(high / low), 1 / _A_DECADE)


def _finer_grid(gamma: Floats, exponent: Floats) -> Floats:
    least = int(exponent.argmin())
    steps = {*np.flatnonzero(np.diff(exponent < 0)).tolist(), least - 1, least}
    inside = sorted(steps - {-1, len(gamma) - 1})
    return np.concatenate([np.linspace(gamma[i], gamma[i + 1], _FINER + 1)[1:-1] for i in inside])


def stable_ranges(gamma: Floats, exponent: Floats, margin: Floats) -> list[tuple[float, float]]:
    """Where the exponent is below zero. Noise about zero makes neither a range nor a gap in one."""

    def surely(sign: int, low: float, high: float) -> bool:
        return bool((sign * exponent > margin)[(low <= gamma) & (gamma <= high)].any())

    ranges: list[tuple[float, float]] = []
    for low, high in intervals_below(gamma, exponent):
        if ranges and not surely(1, ranges[-1][1], low):
            low = ranges.pop()[0]
        ranges.append((low, high))
    return [ends for ends in ranges if surely(-1, *ends)]


def _edge_margin(edge: float, gamma: Floats, exponent: Floats, margin: Floats) -> float:
    """The exponent's margin over the slope at which it crosses zero."""
    if edge in (gamma[0], gamma[-1]):
        return math.nan
    place = int(np.searchsorted(gamma, edge))
    around = [max(place - _FINER // 2, 0), min(place + _FINER // 2, len(gamma) - 1)]
    return float(margin[place] * np.ptp(gamma[around]) / np.ptp(exponent[around]))


def _holds(exponents: Exponents, top: float) -> bool:
    """Whether no γ beyond `top` is found unstable. The margin is doubled, since many are tried."""
    beyond = _geometric(max(top, _WEAKEST * exponents.unit), _STRONG * exponents.unit)[::2]
    exponent, margin = mean_and_margin(exponents.largest(beyond))
    return bool((exponent < 2 * margin).all())
