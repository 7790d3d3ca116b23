"""A learned model: its predictors, and what gaps in held-out samples showed about them."""

from dataclasses import dataclass, fields, is_dataclass
from os import PathLike

import numpy as np

from chaoslink.arrays import Floats, Integers
from chaoslink.learned import write_archive
from receiver.estimators.learned.predictor import Predictor

MAX_PREDICTORS = 6
LAST_VALUE, LINEAR = 0, 1  # the places of the two predictors that every model has
LEAD_BINS = 24  # a sample's lead is the number of samples lost in a row before it
STORED_SYMPTOMS = 9  # of a changed signal, in a model file; only earlier releases read them all
SYMPTOM_PLACES = [1, 3, 4, 5, 6, 7, 8]  # among those, of the ones that lock.py lists
SYMPTOMS = len(SYMPTOM_PLACES)
FARTHEST = 1e9  # standard deviations from the mean; a sample beyond is taken as that far


def lead_bin(leads: Integers) -> Integers:
    """Bin 0 is for a lead of 0. Then each holds leads up to twice as long as the one before."""
    bins: Integers = np.minimum(np.frexp(leads)[1], LEAD_BINS - 1)
    return bins


@dataclass(frozen=True)
class Scales:
    """The size and the pace of the signal that was learned."""

    mean: float
    deviation: float
    period: float  # samples in an oscillation
    low: float  # the range, in standard deviations from the mean
    high: float
    readings: int  # that it was learned from

    def standardize(self, samples: Floats) -> Floats:
        return np.clip((samples - self.mean) / self.deviation, -FARTHEST, FARTHEST)


@dataclass(frozen=True, eq=False)
class Calibration:
    error: Floats  # predictors × LEAD_BINS: mean error over the filter's own standard deviation
    innovation: Floats  # the usual size of each filter's innovations
    sigma: Floats  # LEAD_BINS: the standard deviation of the blend's error over its spread
    best: int  # the predictor with the least error in gaps
    horizon: float  # samples for which predictions are worth more than the mean; 0 if none is
    spike: float  # a reading whose error is well below this is never taken for a spike
    roughness: float  # the most that the signal showed; see screening.py
    symptoms: Floats  # STORED_SYMPTOMS: at SYMPTOM_PLACES, the highest of each that it showed


@dataclass(frozen=True, eq=False)
class LearnedModel:
    dt: float | None  # None if the samples had no time
    scales: Scales
    predictors: tuple[Predictor, ...]
    calibration: Calibration

    def arrays(self) -> dict[str, Floats]:
        """Every field but dt, under a name such as `predictor2.recipe.stride`."""
        named = _flattened("scales", self.scales) | _flattened("calibration", self.calibration)
        for i, predictor in enumerate(self.predictors):
            named |= _flattened(f"predictor{i}", predictor)
        return named

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model file, which `Receiver` and `--system` take. Its name ends in .npz."""
        write_archive(path, self.dt, self.arrays())


def _flattened(name: str, value: object) -> dict[str, Floats]:
    if not is_dataclass(value):
        return {name: np.asarray(value, np.float64)}
    parts = (_flattened(f"{name}.{f.name}", getattr(value, f.name)) for f in fields(value))
    return {key: array for part in parts for key, array in part.items()}
