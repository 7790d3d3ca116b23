"""The fields of a status, each checked for its type, since anyone may have sent it."""

from collections.abc import Mapping
from math import isfinite
from typing import Any

from chaoslink.errors import printable

_MOST_FINDINGS = 16  # of one node; a receiver knows fewer kinds than this
_LONGEST_FINDING = 300  # characters: a sentence and its remedy


def finite(value: object) -> float | None:
    """The value if it is a number that JSON can hold."""
    if not isinstance(value, int | float) or not abs(value) < 1e308:
        return None
    return value if isfinite(value) else None


def number(status: Mapping[str, Any], key: str) -> float | None:
    return finite(status.get(key))


def text(status: Mapping[str, Any], key: str, limit: int = 80) -> str:
    value = status.get(key)
    return printable(value, limit) if isinstance(value, str) else ""


def turn(status: Mapping[str, Any]) -> float:
    """By how much the node's signal wraps if it is an angle, and else 0."""
    return abs(number(status, "turn") or 0.0)


def strict(status: Mapping[str, Any]) -> dict[str, Any]:
    """The status with None for every number that is not finite."""
    return {k: finite(v) if isinstance(v, float) else v for k, v in status.items()}


def parameters(status: Mapping[str, Any]) -> dict[str, float | None]:
    """The parameters that a receiver identifies."""
    return {
        printable(key.removeprefix("parameter.")): finite(value)
        for key, value in status.items()
        if key.startswith("parameter.")
    }


def findings(status: Mapping[str, Any]) -> dict[str, str]:
    """The sentences of a receiver's diagnosis, by their kind or else by themselves."""
    diagnosis, kinds = status.get("diagnosis"), text(status, "findings", 1000).split(",")
    if not isinstance(diagnosis, str):
        return {}
    parts = filter(None, diagnosis.split(" | ", _MOST_FINDINGS)[:_MOST_FINDINGS])
    sentences = [printable(part, _LONGEST_FINDING) for part in parts]
    named = all(kinds) and len(kinds) == len(set(kinds)) == len(sentences)
    return dict(zip(kinds if named else sentences, sentences, strict=True))


def stable_ranges(status: Mapping[str, Any]) -> list[tuple[float, float]]:
    """The ranges of γ in which a receiver's model synchronizes, from "0.24:4.58,51:inf"."""
    try:
        pairs = [part.split(":") for part in text(status, "stable", 500).split(",")]
        ranges = [(float(low), float(high)) for low, high in pairs]
    except ValueError:
        return []
    return [(low, high) for low, high in ranges if low < high]


def loss(status: Mapping[str, Any]) -> float | None:
    """The share of samples lost since the node started."""
    lost, samples = number(status, "lost"), number(status, "samples")
    return finite(lost / samples) if lost is not None and samples else None
