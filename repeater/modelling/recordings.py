"""What `fit` and `learn` share: how a recording is given and read, and what a horizon is."""

from os import PathLike

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, field_validator

from chaoslink.arrays import Floats
from chaoslink.errors import InputError
from chaoslink.readings.settings import ReadingSettings
from chaoslink.readings.views.recording import Recording, read_recording
from chaoslink.settings import Seed
from chaoslink.units import Interval, Share

RecordingLike = str | PathLike[str] | Recording | ArrayLike

HORIZON_ERROR = 0.3  # standard deviations; past this a forecast no longer follows the waveform


class RecordingSettings(ReadingSettings):
    holdout: Share = Field(0.25, description="The end of the recording that tests the model.")
    dt: Interval = Field(
        None, gt=0, description="Time between samples, as 60, 60s or 10ms. Default: the file's."
    )
    seed: Seed = 0

    @field_validator("holdout")
    @classmethod
    def _leaves_both_parts(cls, holdout: float) -> float:
        if not 0.05 <= holdout <= 0.9:
            raise ValueError("it must be between 5% and 90%")
        return holdout


def samples_of(data: RecordingLike, settings: RecordingSettings) -> tuple[Floats, float | None]:
    """The samples, and the time between them if that is known."""
    if isinstance(data, str | PathLike):
        recording = read_recording(data, dt=settings.dt, **settings.for_reading())
        return recording.samples, recording.dt
    dt = settings.dt or (data.dt if isinstance(data, Recording) else None)
    try:
        samples = np.asarray(data.samples if isinstance(data, Recording) else data, np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError("the samples are not numbers; mark a lost one with NaN") from None
    if samples.ndim != 1:
        raise InputError(f"the samples have the shape {samples.shape}; give one flat sequence")
    return samples, dt
