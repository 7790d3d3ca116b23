"""What was learned, and how well it predicts a part of the recording that it had not seen."""

from dataclasses import dataclass, field
from math import nan
from os import PathLike
from typing import Literal

from receiver.estimators.learned.model import LearnedModel
from receiver.estimators.learned.predictor import Predictor
from repeater.modelling.learn.evidence import LearnEvidence

Verdict = Literal["predictable", "no better than linear", "cannot be predicted"]


@dataclass(frozen=True)
class LearnScore:
    """Errors on the held-out part, in standard deviations of the recording."""

    error: float  # of each sample's estimate, made when the sample before it has arrived
    gap_error: float  # inside bursts of loss, half an oscillation long on average
    horizon: float  # time until the mean error passes 0.3; in samples where there is no dt
    horizon_reached: bool  # if not, the horizon is at least that long


@dataclass(frozen=True, eq=False)
class LearnResult:
    verdict: Verdict
    reason: str
    dt: float | None
    period: float  # of one oscillation; in samples where there is no dt
    held_out: int  # samples
    model: LearnScore
    linear: LearnScore
    last_value: LearnScore
    covered: float  # the share of the gaps' samples that lay within 2 sigma
    notes: tuple[str, ...]
    learned: LearnedModel = field(repr=False)  # from the whole recording, held-out part included
    evidence: LearnEvidence = field(repr=False)
    fill_error: float = nan  # in the same gaps as `gap_error`, when they are filled from both sides
    line_error: float = nan  # of straight lines across them

    @property
    def predictors(self) -> tuple[str, ...]:
        """What the model blends, in words. Every model can also fall back on the last value."""
        return tuple(map(_described, self.learned.predictors[1:]))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model file, which `Receiver` and `--system` take. Its name ends in .npz."""
        self.learned.save(path)

    def summary(self) -> dict[str, object]:
        """Everything but the model and the curves, as JSON can hold it."""
        plain = {k: v for k, v in vars(self).items() if k not in ("learned", "evidence")}
        scores = {name: vars(v) for name, v in plain.items() if isinstance(v, LearnScore)}
        return plain | scores | {"predictors": self.predictors}

    def plot(self, path: str | PathLike[str]) -> None:
        """Draw the held-out part into a PNG, SVG or PDF file, as its suffix says."""
        from repeater.modelling.learn.figure import draw

        draw(self.evidence, self.verdict, self.dt, path)


def _described(predictor: Predictor) -> str:
    recipe = predictor.recipe
    kind = "linear" if recipe.linear else f"{len(predictor.heights)} analogues"
    return f"{kind} over {recipe.lags * recipe.stride:,} samples"
