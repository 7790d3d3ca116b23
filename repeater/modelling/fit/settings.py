"""What a user can choose about a fit."""

from pydantic import Field, field_validator, model_validator

from chaoslink.dynamics.reading.source import SystemSetting
from chaoslink.learned import ONLINE, is_learned
from chaoslink.settings import Assignments, Names, Settings
from receiver.settings import ReceiverSettings
from repeater.modelling.recordings import RecordingSettings

WITHOUT_EQUATIONS = "with no equations, use: repeater learn RECORDING"


class _ModelSettings(Settings):
    system: SystemSetting = Field(
        description="The model with rough values: a catalogue name or a file."
    )
    parameters: Assignments = Field({}, description="Other values to start from, as a=0.2,c=5.7.")
    fix: Names = Field(
        (), description="Names to hold: parameters, time_unit, gain, offset or coupling."
    )
    law: str = Field("saturated", description="The law of the receiver that tests the fit.")


class FitSettings(RecordingSettings, _ModelSettings):
    """The model's settings, and then the recording's."""

    @model_validator(mode="before")
    @classmethod
    def _has_equations(cls, given: object) -> object:
        if isinstance(given, dict) and is_learned(str(given.get("system") or ONLINE)):
            raise ValueError(f"fit needs equations, as --system NAME or FILE; {WITHOUT_EQUATIONS}")
        return given

    @field_validator("law")
    @classmethod
    def _known_law(cls, law: str) -> str:
        return ReceiverSettings._known_law(law)
