"""What a user can choose about a sweep, beyond its scenario and what is varied."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from chaoslink.settings import Settings, split_assignments
from chaoslink.units import Share

MOST_RUNS = 5_000_000  # in a sweep, whose results then take 400 MB


class SweepSettings(Settings):
    seeds: int = Field(
        50, ge=1, le=MOST_RUNS, description="Runs at each point. Their seeds count up from --seed."
    )
    node: str | None = Field(
        None, description="The relay or receiver whose figures count. Default: the last receiver."
    )
    target: Share = Field(
        0.5, description="For --bisect, the share of runs that must succeed. Default: 50%."
    )
    halvings: int = Field(7, ge=1, le=30, description="For --bisect, how often to halve the span.")
    expect: Annotated[dict[str, Any], BeforeValidator(split_assignments)] = Field(
        {},
        description="What makes a run a success, as availability=90%,mean_error=0.02. "
        "Default: that it ends locked.",
    )
