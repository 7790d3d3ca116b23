"""What a study of stability finds."""

from dataclasses import asdict, dataclass, field
from typing import Any

from chaoslink.arrays import Floats


@dataclass(frozen=True)
class StabilityResult:
    """Rates and times are in model time. Every margin is half of a 95% confidence interval."""

    system: str
    stable: list[tuple[float, float]]  # cut off at the ends of the range of γ
    stable_margin: list[tuple[float, float]]  # NaN for an end that was cut off
    unbounded: bool  # the last stable range goes on, however large γ gets
    best: float | None  # None if no γ is stable
    best_exponent: float | None
    gamma: Floats
    exponent: Floats  # the master stability function at each γ
    exponent_margin: Floats
    spectrum: Floats
    spectrum_margin: Floats
    lyapunov_time: float  # infinite unless the system is chaotic
    time_unit: float  # stream time per unit of model time
    coupling: dict[str, float | str] = field(default_factory=dict)  # H, as a system file holds it
    designed: bool = False  # the system gave none

    def dump(self) -> dict[str, Any]:
        return asdict(self)
