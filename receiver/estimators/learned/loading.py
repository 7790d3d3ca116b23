"""Builds a model from a file's arrays. Compiled code checks no bounds, so they are checked here."""

from collections.abc import Mapping
from os import PathLike

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.errors import InputError, printable
from chaoslink.learned import read_archive
from chaoslink.stream.protocol.limits import MAX_VALUE
from receiver.estimators.learned.model import (
    FARTHEST,
    LEAD_BINS,
    LINEAR,
    MAX_PREDICTORS,
    STORED_SYMPTOMS,
    Calibration,
    LearnedModel,
    Scales,
)
from receiver.estimators.learned.predictor import (
    LEAST_VARIANCE,
    MAX_ANALOGUE_LAGS,
    MAX_ANALOGUES,
    MAX_COMPONENTS,
    MAX_LAGS,
    MAX_STRIDE,
    Predictor,
    Recipe,
)

_LARGEST, _SMALLEST = 1e15, 1e-15  # of any standardized quantity, so that products stay finite
_LEAST_DEVIATION = 1e-150  # its square is still above zero


class UnsoundModel(ValueError):
    """An array is missing, or has the wrong shape or range."""


class _Fields:
    """The arrays whose names start alike."""

    def __init__(self, arrays: Mapping[str, Floats], prefix: str) -> None:
        self._arrays, self._prefix = arrays, prefix

    def length(self, name: str) -> int:
        return self._arrays.get(f"{self._prefix}.{name}", np.empty(0)).size

    def array(
        self, name: str, shape: tuple[int, ...], low: float = -_LARGEST, high: float = _LARGEST
    ) -> Floats:
        key = f"{self._prefix}.{name}"
        if key not in self._arrays:
            raise UnsoundModel(f"it lacks {key}")
        values = self._arrays[key]
        if values.shape != shape:
            raise UnsoundModel(f"{key} has the wrong shape")
        if not np.all((values >= low) & (values <= high)):
            raise UnsoundModel(f"{key} is out of range")
        return values

    def number(self, name: str, low: float = -_LARGEST, high: float = _LARGEST) -> float:
        return float(self.array(name, (), low, high))

    def count(self, name: str, low: int, high: float = _LARGEST) -> int:
        return int(self.number(name, low, high))


def load_model(path: str | PathLike[str]) -> LearnedModel:
    dt, arrays = read_archive(path)
    try:
        return model_from(arrays, dt)
    except UnsoundModel as fault:
        raise InputError(
            f"the model file {printable(path, 200)} is damaged: {fault}; learn it again"
        ) from None


def model_from(arrays: Mapping[str, Floats], dt: float | None) -> LearnedModel:
    """The reverse of `LearnedModel.arrays`."""
    measured = _Fields(arrays, "calibration")
    count = measured.length("innovation")
    if not LINEAR < count <= MAX_PREDICTORS:
        raise UnsoundModel(f"it has {count} predictors")
    predictors = tuple(_predictor(_Fields(arrays, f"predictor{i}")) for i in range(count))
    calibration = Calibration(
        error=measured.array("error", (count, LEAD_BINS), _SMALLEST),
        innovation=measured.array("innovation", (count,), _SMALLEST),
        sigma=measured.array("sigma", (LEAD_BINS,), _SMALLEST),
        best=measured.count("best", LINEAR, count - 1),
        horizon=measured.number("horizon", 0),
        spike=measured.number("spike", 0),
        roughness=measured.number("roughness", 0),
        symptoms=measured.array("symptoms", (STORED_SYMPTOMS,), 0),
    )
    return LearnedModel(dt, _scales(_Fields(arrays, "scales")), predictors, calibration)


def _scales(fields: _Fields) -> Scales:
    return Scales(
        mean=fields.number("mean", -MAX_VALUE, MAX_VALUE),
        deviation=fields.number("deviation", _LEAST_DEVIATION, MAX_VALUE),
        period=fields.number("period", 1, MAX_STRIDE),
        low=fields.number("low", -FARTHEST, -_SMALLEST),
        high=fields.number("high", _SMALLEST, FARTHEST),
        readings=fields.count("readings", 1),
    )


def _predictor(fields: _Fields) -> Predictor:
    components = fields.count("recipe.components", 0, MAX_COMPONENTS)
    lags = fields.count("recipe.lags", 1, MAX_ANALOGUE_LAGS if components else MAX_LAGS)
    analogues = int(np.clip(fields.length("heights"), 1, MAX_ANALOGUES)) if components else 0
    recipe = Recipe(
        stride=fields.count("recipe.stride", 1, MAX_STRIDE),
        lags=lags,
        ridge=fields.number("recipe.ridge", 0),
        memory=fields.number("recipe.memory", 1 if components else 0),
        width=fields.number("recipe.width", _SMALLEST),
        components=components,
    )
    spanned = lags if components else 0
    return Predictor(
        recipe,
        weights=fields.array("weights", (lags,)),
        bias=fields.number("bias"),
        knot_variance=fields.number("knot_variance", LEAST_VARIANCE),
        sample_variance=fields.number("sample_variance", 0),
        projection=fields.array("projection", (components, spanned)),
        analogues=fields.array("analogues", (spanned, analogues)),
        heights=fields.array("heights", (analogues,)),
    )
