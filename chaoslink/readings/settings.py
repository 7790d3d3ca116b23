"""What a user can say about readings. It means the same for a file and a live source."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from chaoslink.settings import Settings

NONE = "none"  # in place of a name or a number: look for none unasked


def _as_text(value: Any) -> Any:
    """From Python or a scenario, a name may be a number, and several may be a list."""
    if isinstance(value, list | tuple):
        return ",".join(map(str, value))
    return value.strip() or None if isinstance(value, str) else value


def _numbers(text: str) -> list[float]:
    return [] if text == NONE else [float(part) for part in text.split(",")]


Name = Annotated[str | None, Field(coerce_numbers_to_str=True), BeforeValidator(_as_text)]


class ReadingSettings(Settings):
    field: Name = Field(
        None,
        description="Where the value is: a name, a JSON key such as data.x, or a column from 1. "
        "Default: a file's first channel, or a live sensor's only one.",
    )
    column: Name = Field(None, description="The same as --field.")
    timestamp: Name = Field(
        None, description="The column with the time, or none. Default: the one that is found."
    )
    counter: Name = Field(
        None,
        description="The column that counts readings, or none. Default: the one that is found.",
    )
    by: Name = Field(
        None,
        description="The columns that name each row's device or sensor, or none. "
        "Default: those that are found.",
    )
    series: Name = Field(None, description="Which device or sensor to take. Default: the first.")
    missing: Name = Field(
        None, description="Numbers that stand for no value, as in --missing=-200; or none."
    )
    decimal: Literal["point", "comma"] | None = Field(
        None, description="The decimal mark, point or comma, if it is ambiguous."
    )
    lists: Literal["samples", "channels"] | None = Field(
        None, description="What a JSON list holds, samples or channels, if it is ambiguous."
    )

    @model_validator(mode="after")
    def _readable(self) -> Self:
        if self.field and self.column and self.field != self.column:
            raise ValueError("--field and --column are one flag; give only one of them")
        try:
            _numbers(self.missing or NONE)
        except ValueError:
            raise ValueError("missing must be a number, as in --missing=-200, or none") from None
        return self

    @property
    def channel(self) -> str:
        """The column that was asked for; "" if none was."""
        return self.field or self.column or ""

    @property
    def clock_names(self) -> list[str]:
        return [name for name in (self.timestamp, self.counter) if name and name != NONE]

    @property
    def missing_values(self) -> list[float] | None:
        return None if self.missing is None else _numbers(self.missing)

    def for_reading(self) -> dict[str, Any]:
        """Those that were given, without the settings that a subclass adds."""
        values = {name: getattr(self, name) for name in ReadingSettings.model_fields}
        return {name: value for name, value in values.items() if value is not None}
