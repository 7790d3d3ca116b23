"""What a user can choose about a relay, beyond its receiver."""

from collections.abc import Mapping
from typing import Literal, Self

from pydantic import Field, model_validator

from chaoslink.learned import is_learned
from chaoslink.settings import Settings
from chaoslink.units import Interval
from receiver.streaming.settings import IntakeSettings

Mode = Literal["regenerate", "fill", "forward"]


class IntervalSettings(Settings):
    dt: Interval = Field(
        None,
        gt=0,
        description="Time between the sensor's readings, as 60, 60s or 10ms. "
        "Default: the model's, or else that of the sensor's own times.",
    )


class RelaySettings(IntakeSettings):
    mode: Mode | None = Field(
        None,
        description="regenerate publishes estimates; fill passes each sample on as measured and "
        "predicts only gaps; forward passes frames on as they are. "
        "Default: regenerate, or fill with a learned model.",
    )
    forward: bool = Field(False, description="The same as --mode forward: the baseline.")

    @model_validator(mode="before")
    @classmethod
    def _mode_sets_forward(cls, values: object) -> object:
        if isinstance(values, Mapping) and values.get("mode") == "forward":
            return {**values, "forward": True}
        return values

    @model_validator(mode="after")
    def _one_mode(self) -> Self:
        if self.forward and self.mode not in (None, "forward"):
            raise ValueError(f"forward contradicts mode {self.mode}; give only one of them")
        return self

    def mode_for(self, system: str) -> Mode:
        """The mode in force, for a relay with this model."""
        if self.forward:
            return "forward"
        return self.mode or ("fill" if is_learned(system) else "regenerate")
