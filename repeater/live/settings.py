"""What a user can say to `fill` about a live source."""

from pathlib import Path

from pydantic import Field

from chaoslink.settings import Settings
from repeater.monitor.control.endpoint import ListenAddress


class LiveSourceSettings(Settings):
    lookahead: int = Field(
        0,
        ge=0,
        le=1000,
        description="Wait for this many more readings after the one that ends a gap. Default: 0.",
    )
    state: Path | None = Field(
        None,
        description="A folder in which to keep models, places and the MQTT session, and from "
        "which to go on after a restart.",
    )
    metrics: ListenAddress = Field(
        None, description="Serve Prometheus metrics at PORT or HOST:PORT."
    )
