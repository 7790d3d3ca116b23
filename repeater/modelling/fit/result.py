"""What a fit found, and how well it predicts the part of the recording that it never saw."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np

from chaoslink.arrays import Floats
from repeater.lab import outputs
from repeater.modelling.fit.trial import Forecasts
from repeater.modelling.recordings import HORIZON_ERROR

FitVerdict = Literal["fits", "rough", "does not fit"]


@dataclass(frozen=True)
class Value:
    name: str
    given: float
    fitted: float
    uncertainty: float | None  # a rough standard error, from noise alone
    held: bool


@dataclass(frozen=True)
class Score:
    """Errors on the held-out part, in standard deviations of the recording."""

    error: float  # of each sample's estimate, made before that sample is used
    gap_error: float  # inside gaps of one oscillation
    horizon: float  # stream time until the mean error passes HORIZON_ERROR
    horizon_reached: bool  # if not, the horizon is at least that long

    @classmethod
    def of(cls, forecasts: Forecasts, gap: int, error: float) -> "Score":
        beyond = np.append(forecasts.growth() > HORIZON_ERROR, True)
        leads = int(beyond.argmax())
        return cls(
            error, forecasts.error(gap), leads * forecasts.signal.dt, leads < len(beyond) - 1
        )


@dataclass(frozen=True, eq=False)
class FitEvidence:
    """What the figure shows."""

    model: Forecasts
    linear: Forecasts
    gap: int  # samples
    free_run: Floats  # the fitted model on its own


@dataclass(frozen=True, eq=False)
class FitResult:
    verdict: FitVerdict
    reason: str
    text: str  # the fitted system file
    parameters: dict[str, float]
    time_unit: float
    gain: float
    offset: float
    values: tuple[Value, ...]  # all of those, each beside the one given
    ambiguous: tuple[tuple[str, ...], ...]  # groups that the recording cannot tell apart
    period: float  # of one oscillation, in stream time
    held_out: int  # samples
    locked: float  # the share of them at which the receiver had lock
    model: Score
    linear: Score
    linear_order: int
    notes: tuple[str, ...]
    evidence: FitEvidence = field(repr=False)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fitted system file."""
        outputs.write(Path(path), self.text.encode())

    def summary(self) -> dict[str, Any]:
        """Everything but the file's text and the curves, as JSON can hold it."""
        return {
            **{k: v for k, v in vars(self).items() if k not in ("text", "evidence", "values")},
            "uncertainty": {value.name: value.uncertainty for value in self.values},
            "held": [value.name for value in self.values if value.held],
            "error": self.model.error,
            "model": vars(self.model),
            "linear": vars(self.linear),
        }
