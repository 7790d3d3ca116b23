"""How a setting is spelled as a flag and as an environment variable."""

import json
from collections.abc import Mapping
from typing import Any

PREFIX = "REPEATER_"
BARE_MEANS_ON = "[VALUE]"  # in --help, for a flag such as --invert that may stand alone


def variable(name: str) -> str:
    return PREFIX + name.lstrip("-").upper().replace("-", "_")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def as_flags(values: Mapping[str, Any]) -> list[str]:
    """The arguments that give another process these values, such as those of `settings.dump()`."""
    return [
        flag(name if value else f"no_{name}")
        if isinstance(value, bool)
        else f"{flag(name)}={_as_text(value)}"
        for name, value in values.items()
        if value is not None
    ]


def _as_text(value: Any) -> str:
    if isinstance(value, Mapping):
        return json.dumps(value)
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
