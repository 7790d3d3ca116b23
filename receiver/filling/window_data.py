"""A group's filler as plain data, and back.

Compiled code checks no bounds, so they are checked here. Whatever is wrong raises ValueError.
"""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from receiver.estimators.learned.model import MAX_PREDICTORS, Scales
from receiver.estimators.learned.predictor import (
    LEAST_VARIANCE,
    MAX_ANALOGUE_LAGS,
    MAX_ANALOGUES,
    MAX_COMPONENTS,
    Predictor,
    Recipe,
)
from receiver.filling.autoregression import Autoregression
from receiver.filling.blend import KINDS, TERMS, GapBlend
from receiver.filling.smoother import LearnedSmoother
from receiver.filling.window_group import (
    CANDIDATES,
    CURVES,
    LEARNED,
    LONGEST_REACH,
    GroupFiller,
    WindowModel,
)
from receiver.filling.window_scaling import WindowScaling

_LARGEST, _TINY = float(np.finfo(np.float64).max), 1e-15


def group_as_data(group: GroupFiller) -> dict[str, Any]:
    return {
        "scaling": group.scaling._asdict(),
        "never_falls": group.never_falls.astype(np.int64),
        "models": [_model_as_data(model) for model in group.models],
        "blend": None if group.blend is None else group.blend._asdict(),
    }


def _model_as_data(model: WindowModel) -> dict[str, Any]:
    place, channels, method = model
    data = {"place": place, "channels": channels}
    if isinstance(method, Autoregression):
        return data | {
            "lags": method.lags,
            "matrices": method.matrices,
            "constant": method.constant,
        }
    assert isinstance(method, LearnedSmoother)
    predictors = [_predictor_as_data(each) for each in method.predictors]
    return data | {"scales": asdict(method.scales), "predictors": predictors}


def _predictor_as_data(predictor: Predictor) -> dict[str, Any]:
    data = asdict(predictor)
    recipe: dict[str, Any] = data.pop("recipe")
    return data | {name: recipe[name] for name in ("stride", "ridge", "memory", "width")}


def group_from_data(data: Any, channels: int) -> GroupFiller:
    columns = _entry(data, "scaling")
    scaling = WindowScaling(
        *(array_in(columns, name, np.float64, [channels]) for name in WindowScaling._fields)
    )
    if ((scaling.deviation <= 0) | (scaling.low > scaling.high) | (scaling.turn < 0)).any():
        raise ValueError("scaling is out of range")
    never_falls = array_in(data, "never_falls", np.int64, [channels], 0, 1) > 0
    models = tuple(_model(entry, channels) for entry in list_in(data, "models"))
    group = GroupFiller(scaling, never_falls, models)
    if (blend := _entry(data, "blend")) is None:
        return group
    weights = array_in(blend, "weights", np.float64, [channels, KINDS, None, None], 0)
    if weights.shape[3] > group.candidates or not np.allclose(weights.sum(axis=3), 1):
        raise ValueError("weights do not suit the candidates")
    sigma_weights = array_in(blend, "sigma_weights", np.float64, [*weights.shape[:3], TERMS], 0)
    tested = array_in(blend, "tested", np.int64, [channels, KINDS], 0, weights.shape[2])
    return group._replace(blend=GapBlend(weights, sigma_weights, tested))


def _model(data: Any, channels: int) -> WindowModel:
    place = _count(data, "place", CURVES, CANDIDATES - 1)
    shape = [1 if place >= LEARNED else None]
    own = array_in(data, "channels", np.int64, shape, 0, channels - 1)
    if (np.diff(own) <= 0).any():
        raise ValueError("channels must rise")
    return WindowModel(place, own, _smoother(data) if place >= LEARNED else _linear(data, len(own)))


def _linear(data: Any, channels: int) -> Autoregression:
    lags = array_in(data, "lags", np.int64, [None], 0, LONGEST_REACH)
    if len(lags) < 2 or lags[0] or (np.diff(lags) <= 0).any():
        raise ValueError("lags must rise from 0")
    matrices = array_in(data, "matrices", np.float64, [len(lags), channels, channels])
    return Autoregression(lags, matrices, array_in(data, "constant", np.float64, [channels]))


def _smoother(data: Any) -> LearnedSmoother:
    predictors, scales = list_in(data, "predictors"), _entry(data, "scales")
    if not 0 < len(predictors) <= MAX_PREDICTORS:
        raise ValueError(f"a model has {len(predictors)} predictors")
    mean, low, high = (_number(scales, name) for name in ("mean", "low", "high"))
    deviation, period = _number(scales, "deviation", _TINY), _number(scales, "period", 1)
    readings = _count(scales, "readings", 1, _LARGEST)
    return LearnedSmoother(
        tuple(map(_predictor, predictors)), Scales(mean, deviation, period, low, high, readings)
    )


def _predictor(data: Any) -> Predictor:
    projection = array_in(data, "projection", np.float64, [None, None])
    heights = array_in(data, "heights", np.float64, [None])
    components, lags = projection.shape
    is_small = lags <= MAX_ANALOGUE_LAGS and len(heights) <= MAX_ANALOGUES
    if not is_small or components > min(lags, MAX_COMPONENTS):
        raise ValueError("a predictor is too large")
    recipe = Recipe(
        _count(data, "stride", 1, LONGEST_REACH), lags, _number(data, "ridge", 0),
        _number(data, "memory", 1), _number(data, "width", _TINY), components,
    )  # fmt: skip
    return Predictor(
        recipe,
        weights=array_in(data, "weights", np.float64, [lags]),
        bias=_number(data, "bias"),
        knot_variance=_number(data, "knot_variance", LEAST_VARIANCE),
        sample_variance=_number(data, "sample_variance", 0),
        projection=projection,
        analogues=array_in(data, "analogues", np.float64, [lags, len(heights)]),
        heights=heights,
    )


def _entry(data: Any, name: str) -> Any:
    if not isinstance(data, dict) or name not in data:
        raise ValueError(f"it lacks {name}")
    return data[name]


def list_in(data: Any, name: str) -> list[Any]:
    if not isinstance(found := _entry(data, name), list):
        raise ValueError(f"{name} is not a list")
    return found


def array_in(
    data: Any, name: str, dtype: type, shape: Sequence[int | None],
    low: float = -_LARGEST, high: float = _LARGEST,
) -> NDArray[Any]:  # fmt: skip
    """A copy that compiled code can take. None in the shape stands for any length but 0."""
    found = _entry(data, name)
    if not isinstance(found, np.ndarray) or found.dtype != dtype:
        raise ValueError(f"{name} is not an array of {dtype.__name__}")
    lengths = zip(shape, found.shape, strict=False)
    if found.ndim != len(shape) or not found.size or any(a not in (None, b) for a, b in lengths):
        raise ValueError(f"{name} has the wrong shape")
    if not ((found >= low) & (found <= high)).all():
        raise ValueError(f"{name} is out of range")
    return np.array(found, order="C")


def _number(data: Any, name: str, low: float = -_LARGEST, high: float = _LARGEST) -> float:
    found = _entry(data, name)
    if not isinstance(found, int | float) or not low <= found <= high:
        raise ValueError(f"{name} is not a number in range")
    return float(found)


def _count(data: Any, name: str, low: int, high: float) -> int:
    return int(_number(data, name, low, high))
