"""What a user can choose about a study of stability."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, field_validator

from chaoslink.dynamics.reading.source import SystemSetting
from chaoslink.learned import is_learned
from chaoslink.settings import Assignments, Seed, Settings, split_assignments
from repeater.lab.settings import WorkerCount


def _split_range(value: Any) -> Any:
    ends = value.split(":") if isinstance(value, str) else value
    if isinstance(value, str | list | tuple) and len(ends) != 2:
        raise ValueError("write it as from:to, such as 0:10")
    return ends


_Entry = Annotated[float | str, Field(union_mode="left_to_right")]
_Coupling = Annotated[dict[str, _Entry], BeforeValidator(split_assignments)]


class StabilitySettings(Settings):
    system: SystemSetting = Field(
        "rossler", description="A catalogue name or the path of a system file."
    )
    parameters: Assignments = Field({}, description="Overrides of the model, as a=0.2,c=5.7.")
    output: str | None = Field(None, description="Another h than the system's, as y or x+z.")
    coupling: _Coupling | None = Field(
        None, description="Another H than the system's, as y=1 or x=1,z=0.5."
    )
    gamma: Annotated[tuple[float, float], BeforeValidator(_split_range)] | None = Field(
        None, description="The range of γ, as 0:10. Default: a wide one that suits the system."
    )
    points: int = Field(48, ge=3, le=2000, description="Evenly spaced values of γ to start from.")
    periods: int = Field(
        8000, ge=100, le=10**7, description="Oscillations to average over; more narrows the bars."
    )
    step: float | None = Field(
        None, gt=0, description="Integration step, in model time. Default: one that is accurate."
    )
    seed: Seed = 0
    workers: WorkerCount = None

    @field_validator("system")
    @classmethod
    def _has_equations(cls, system: str) -> str:
        if is_learned(system):
            raise ValueError("a learned model has no equations and no γ; give a system that has")
        return system

    @field_validator("gamma")
    @classmethod
    def _rising(cls, ends: tuple[float, float] | None) -> tuple[float, float] | None:
        if ends and not ends[0] < ends[1]:
            raise ValueError("its first value must be the smaller")
        return ends
