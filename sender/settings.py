"""What a user can choose about a sender, whatever its source."""

import re
from math import isinf

from pydantic import Field, field_validator

from chaoslink.readings.settings import ReadingSettings
from chaoslink.stream.protocol.limits import MAX_SAMPLES
from chaoslink.units import DEFAULT_RATE, Rate, RelativeChange


class SenderSettings(ReadingSettings):
    rate: Rate = Field(DEFAULT_RATE, description="Samples a second of wall time, or max.")
    duration: float | None = Field(
        None, gt=0, description="Stream time to run for. Default: as long as the source lasts."
    )
    frame: int = Field(10, ge=1, le=MAX_SAMPLES, description="Samples in a frame.")
    clock_skew: RelativeChange = Field(
        0.0, description="How fast the sender's clock runs, as 0.1%. The signal then seems slower."
    )
    recording: str | None = Field(None, description="A file to play in place of the oscillator.")

    @field_validator("duration", mode="before")
    @classmethod
    def _in_stream_time(cls, duration: object) -> object:
        if isinstance(duration, str) and re.fullmatch(r"[\d.]+ *(m?s|sec|m|min|h)", duration):
            raise ValueError("it is in the model's time and not the clock's, so write no unit")
        return duration

    @field_validator("clock_skew")
    @classmethod
    def _modest_skew(cls, skew: float) -> float:
        if not -0.5 <= skew <= 0.5:
            raise ValueError("it must be between -50% and 50%")
        return skew

    @property
    def flat_out(self) -> bool:
        return isinf(self.rate)

    @property
    def true_rate(self) -> float:
        """Samples a second by a true clock. A flat-out stream is timed as if at the default."""
        return (DEFAULT_RATE if self.flat_out else self.rate) * (1 + self.clock_skew)
