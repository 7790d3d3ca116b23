"""What a user can choose about the monitor."""

from pydantic import Field

from chaoslink.settings import Settings
from repeater.monitor.control.endpoint import ListenAddress, listen

KEEP = 1_000_000  # samples: 17 minutes at the default rate


class MonitorSettings(Settings):
    keep: int = Field(
        KEEP,
        ge=0,
        le=10**12,
        description="Samples of each node that the record keeps in full, at up to 58 bytes "
        "each. Summaries are kept for all time.",
    )
    quiet: bool = Field(False, description="Show nothing while the run goes on.")
    dashboard: ListenAddress = Field(
        None, description="Serve the live page and its controls at PORT, HOST:PORT or auto."
    )
    metrics: ListenAddress = Field(
        None, description="Serve Prometheus metrics at PORT or HOST:PORT."
    )
    token_file: str | None = Field(
        None, description="File with the token that the controls ask for. Or set REPEATER_TOKEN."
    )
    published_on_loopback: bool = Field(
        False,
        description="Declare that a container's port is published on loopback only, so that the "
        "controls need no token.",
    )

    def check(self) -> None:
        """Refuse a port that is busy, before anything has been started."""
        for flag, endpoint in (("--dashboard", self.dashboard), ("--metrics", self.metrics)):
            if endpoint:
                listen(endpoint, flag).close()
