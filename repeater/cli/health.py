from pathlib import Path
from typing import Annotated

import typer

from chaoslink.errors import RunError, printable
from chaoslink.stream.runtime.health import seconds_since_beat


def health(
    file: Annotated[Path, typer.Option("--health", help="The file that the node was given.")],
    within: Annotated[float, typer.Option(min=0, help="Seconds allowed without progress.")] = 5.0,
) -> None:
    """Exit 0 if samples have lately passed through a node, and 1 if not."""
    age = seconds_since_beat(file)
    if age is None:
        raise RunError(f"{printable(file)} shows no progress yet; check the node and its source")
    if age > within:
        raise RunError(f"no progress for {age:.0f} s; check the node and its source")
    print(f"healthy: progress {max(age, 0):.1f} s ago")
