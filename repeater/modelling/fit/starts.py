"""Where to start looking: the rough values and others near them, at each likely scale."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import product

import numpy as np

from chaoslink.dynamics import orbits
from chaoslink.dynamics.attractor import Attractor, study
from chaoslink.dynamics.jit.compilation import bind, compile_system
from chaoslink.errors import InputError
from repeater.modelling.fit.signal import RecordedSignal
from repeater.modelling.fit.template import GAIN, OFFSET, OWN_COUPLING, TIME_UNIT, Template, Values

PLAUSIBLE = 3.0  # a given gain or time_unit within this factor of the guess may be meant
_ROWS_A_PERIOD = 32  # samples of the model's output an oscillation, enough to time it
_PERIODS = 150  # oscillations of it, over which its mean and spread settle
_MOVING_TRIES = 40  # sets of nearby values, in search of a model that oscillates
_FIRST_SCATTER, _SCATTER_GROWTH = 0.1, 0.01  # their relative spread, which grows each try
_AMPLITUDE_RATIOS = (0.01, 100)  # outside these the orbit has come to rest or escaped
_TIME_STEP = 1.3  # the factor between tried time units: about as far as a descent reaches
_OTHER_TIME = 1.4  # a slow time unit that differs by this factor is tried too


def scattered(
    template: Template, free: Sequence[str], scatter: float, random: np.random.Generator
) -> dict[str, float]:
    values = template.given
    names = [name for name in free if name in template.original.parameters]
    return values | {name: values[name] * math.exp(random.normal(0, scatter)) for name in names}


def moving_model(
    template: Template, free: Sequence[str], random: np.random.Generator
) -> tuple[Attractor, dict[str, float]]:
    """The model's attractor. If rough values make it rest or escape, that of values nearby."""
    values = template.given
    for attempt in range(_MOVING_TRIES if set(free) & set(template.original.parameters) else 1):
        with suppress(InputError):
            if not (shape := study(template.system(values, template.opened.start))).at_rest:
                return shape, values
        values = scattered(template, free, _FIRST_SCATTER + _SCATTER_GROWTH * attempt, random)
    return study(template.opened), template.given


def model_signal(template: Template, values: Values, shape: Attractor) -> RecordedSignal | None:
    """The model's own output, with its dt in model time. None if it escapes or comes to rest."""
    outputs, interval = np.empty(_ROWS_A_PERIOD * _PERIODS), shape.period / _ROWS_A_PERIOD
    steps = math.ceil(interval / shape.step)
    bind(orbits.orbit, compile_system(template.opened.equations))(
        tuple(shape.points[0].tolist()), template.p(values), interval / steps, steps,
        np.empty((0, len(shape.spread))), outputs,
    )  # fmt: skip
    outputs = outputs[len(outputs) // 5 :]
    ratio = outputs[len(outputs) // 2 :].std() / shape.amplitude
    moves = _AMPLITUDE_RATIOS[0] < ratio < _AMPLITUDE_RATIOS[1]
    return RecordedSignal.of(outputs, interval) if moves else None


def scalings(
    values: Values, model: RecordedSignal, signal: RecordedSignal, free: Sequence[str]
) -> Iterator[dict[str, float]]:
    """The values with each likely time_unit, gain and offset."""
    quick, slow = np.divide(signal.periods, model.periods) * signal.dt / model.dt
    time_units = [quick, quick * _TIME_STEP, quick / _TIME_STEP] if TIME_UNIT in free else []
    if time_units and not 1 / _OTHER_TIME < slow / quick < _OTHER_TIME:
        time_units.append(slow)
    if not time_units or 1 / PLAUSIBLE < values[TIME_UNIT] / quick < PLAUSIBLE:
        time_units.insert(0, values[TIME_UNIT])
    ratio = signal.deviation / model.deviation
    gains = [ratio, -ratio] if GAIN in free else [1.0]
    levels = [(gain, signal.mean - gain * model.mean if OFFSET in free else 0.0) for gain in gains]
    if 1 / PLAUSIBLE < ratio < PLAUSIBLE and abs(signal.mean - model.mean) < 2 * signal.deviation:
        levels.insert(0, (1.0, 0.0))
    for time_unit, (gain, offset) in product(time_units, dict.fromkeys(levels)):
        yield {
            **values,
            TIME_UNIT: float(time_unit),
            GAIN: gain,
            OFFSET: offset,
            OWN_COUPLING: 1 / gain,
        }
