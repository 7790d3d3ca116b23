"""What a user can choose about a receiver."""

from pathlib import Path

from pydantic import Field, ValidationInfo, field_validator

from chaoslink.dynamics.reading.source import SystemSetting
from chaoslink.errors import suggest
from chaoslink.learned import ONLINE, SUFFIX
from chaoslink.settings import Assignments, Names, Numbers, Seed, Settings
from receiver.registry import law_names


class ReceiverSettings(Settings):
    system: SystemSetting = Field(
        "rossler", description="A catalogue name, a system file, a learned model (.npz), or learn."
    )
    parameters: Assignments = Field({}, description="Overrides of the model, as a=0.2,c=5.7.")
    law: str = Field("saturated", description=f"What moves γ: {', '.join(law_names())}.")
    gamma0: float = Field(0.0, ge=-1e100, le=1e100, description="γ at the start.")
    beta: float | None = Field(None, ge=0, description="β, the speed of the paper's two laws.")
    nu: float | None = Field(None, gt=0, description="ν, the rate at which G forgets.")
    alpha: float | None = Field(None, ge=0, description="α, the speed of the three earlier laws.")
    plain: bool = Field(False, description="The paper's equations and nothing more.")
    gain: float | None = Field(
        None, ge=1e-12, le=1e12, description="The link's gain, if known. Default: track it."
    )
    identify: Names = Field((), description="Parameters to estimate online, as a,b,c.")
    holdover: float | None = Field(
        None,
        ge=0,
        description="Stream time for which the model alone is trusted after the signal stops. "
        "Default: three Lyapunov times, and at most eight oscillations.",
    )
    state0: Numbers | None = Field(
        None, description="Start of the model's state. Default: a random point on the attractor."
    )
    seed: Seed = 0
    start_from: Path | None = Field(
        None, description="With --system learn: a saved model (.npz) to start from."
    )
    save_model: Path | None = Field(
        None,
        description="With --system learn: the .npz file that keeps what was learned. It may be "
        "--start-from's, which then need not exist yet.",
    )

    @field_validator("start_from", "save_model")
    @classmethod
    def _for_learning(cls, path: Path | None, info: ValidationInfo) -> Path | None:
        if path and str(info.data.get("system")).lower() != ONLINE:
            raise ValueError(f"it is only for --system {ONLINE}")
        if path and path.suffix.lower() != SUFFIX:
            raise ValueError(f"end its name in {SUFFIX}")
        return path

    @field_validator("law")
    @classmethod
    def _known_law(cls, law: str) -> str:
        if law not in law_names():
            raise ValueError(suggest(law, law_names()))
        return law
