"""What a user can choose about a receiver on a stream, beyond the receiver itself."""

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

from pydantic import Field, PlainSerializer, PlainValidator

from chaoslink.errors import printable, suggest
from chaoslink.stream.ordering.jitter_buffer import BufferSettings
from chaoslink.units import NUMBER
from receiver.laws import law_names

_FORM = "write it as 1200:law=kalman,3000:gamma=0"


class ReceiverChange(NamedTuple):
    """A new law or a reset of γ, made just before a sample is used."""

    seq: int
    law: str | None = None
    gamma: float | None = None

    @classmethod
    def parse(cls, seq: int, values: Mapping[str, Any]) -> "ReceiverChange":
        for name in values:
            if name not in ("law", "gamma"):
                raise ValueError(f"{printable(name)} cannot be changed; only law and gamma can")
        law, gamma = values.get("law"), values.get("gamma")
        if "law" in values and law not in law_names():
            raise ValueError(f"law is {printable(law)}; {suggest(str(law), law_names())}")
        try:
            return cls(seq, law, NUMBER.parse(gamma) if "gamma" in values else None)
        except ValueError as error:
            raise ValueError(f"gamma is {printable(gamma)}; {error}") from None


def _parse_changes(value: Any) -> tuple[ReceiverChange, ...]:
    if isinstance(value, list | tuple):
        if all(isinstance(item, ReceiverChange) for item in value):
            return tuple(value)
        value = ",".join(map(str, value))
    changes = []
    for item in filter(None, str(value).replace(" ", "").split(",")):
        seq, _, assignment = item.partition(":")
        name, equals, setting = assignment.partition("=")
        if not (seq.isdecimal() and len(seq) < 19 and equals):
            raise ValueError(_FORM)
        changes.append(ReceiverChange.parse(int(seq), {name: setting}))
    return tuple(sorted(changes, key=lambda change: change.seq))


def _show_changes(changes: tuple[ReceiverChange, ...]) -> str:
    return ",".join(
        f"{change.seq}:{name}={value}"
        for change in changes
        for name, value in (("law", change.law), ("gamma", change.gamma))
        if value is not None
    )


ReceiverChanges = Annotated[
    tuple[ReceiverChange, ...], PlainValidator(_parse_changes), PlainSerializer(_show_changes)
]


class IntakeSettings(BufferSettings):
    changes: ReceiverChanges = Field(
        (), description="Changes at given sample numbers, as 1200:law=kalman,3000:gamma=0."
    )
