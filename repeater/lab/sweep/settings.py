"""What a user can choose about a sweep, beyond its scenario and what is varied."""

from pydantic import Field

from chaoslink.settings import Settings
from chaoslink.units import Share

MOST_RUNS = 5_000_000  # in a sweep, whose results then take 200 MB


class SweepSettings(Settings):
    seeds: int = Field(
        50, ge=1, le=MOST_RUNS, description="Runs at each point. Their seeds count up from --seed."
    )
    node: str | None = Field(
        None, description="The relay or receiver whose figures count. Default: the last receiver."
    )
    target: Share = Field(
        0.5, description="For --bisect, the share of runs that must end locked. Default: 50%."
    )
    halvings: int = Field(7, ge=1, le=30, description="For --bisect, how often to halve the span.")
