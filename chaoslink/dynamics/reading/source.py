"""A system is given as a name, a path, TOML text or a mapping. Settings hold each as a string."""

import os
import zlib
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator

from chaoslink.errors import InputError

SystemLike = str | os.PathLike[str] | Mapping[str, Any]

UNNAMED = "the system"
WITHOUT_EQUATIONS = "record the signal, and use: repeater learn RECORDING"
NO_FUNCTIONS = (
    'Python functions are not supported; write the equations as text, as x = "-y - z", or '
    + WITHOUT_EQUATIONS
)
_DEEPEST = 3  # the system, one of its tables, and a list in that


def is_text(system: str) -> bool:
    """Whether this is the system itself, and not its name or path."""
    written = "\n" in system or ("=" in system and "equations" in system)
    return written and not os.path.exists(system)  # noqa: PTH110 (never raises)


def as_string(system: object) -> str:
    """A mapping becomes TOML text. Anything else is a name, a path or such text already."""
    if isinstance(system, Mapping):
        import tomli_w

        return tomli_w.dumps(_plain(system, 0)) or "\n"
    if callable(system):
        raise InputError(NO_FUNCTIONS)
    return str(system)


def _plain(value: object, depth: int) -> Any:
    if depth > _DEEPEST:
        raise InputError("the system is nested too deeply; give tables of numbers and text")
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(k): _plain(v, depth + 1) for k, v in value.items() if v is not None}
    if isinstance(value, list | tuple | set):
        return [_plain(item, depth + 1) for item in value]
    if callable(value):
        raise InputError(NO_FUNCTIONS)
    if isinstance(value, int) and abs(value) > 1e300:
        raise InputError(f"a number in the system has {value.bit_length()} bits; correct it")
    return value if isinstance(value, int | float) else str(value)


def label(system: str) -> str:
    """A short name for a record or a title. Different texts get different ones."""
    if not is_text(system):
        return system
    return f"written in place, {zlib.crc32(system.encode(errors='replace')):08x}"


def _setting(value: object) -> object:
    given = isinstance(value, Mapping | os.PathLike) or callable(value)
    return as_string(value) if given else value


SystemSetting = Annotated[str, BeforeValidator(_setting)]
