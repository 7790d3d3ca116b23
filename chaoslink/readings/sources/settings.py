"""What a user can choose about a live sensor."""

import re
from typing import Self

from pydantic import Field, field_validator, model_validator

from chaoslink.readings.settings import ReadingSettings
from chaoslink.readings.sources.serial_address import DEFAULT_BAUD, is_serial, parse_serial

STANDARD_INPUT = "-"


class SensorSettings(ReadingSettings):
    sensor: str | None = Field(
        None,
        description="Take live readings from - (standard input), serial://PORT?baud=115200 or "
        "mqtt://HOST:PORT/TOPIC.",
    )
    arrival_gaps: bool = Field(
        False, description="Find gaps from arrival times. A late reading then looks like one."
    )

    @field_validator("sensor")
    @classmethod
    def _known_kind(cls, sensor: str | None) -> str | None:
        if sensor is None or sensor == STANDARD_INPUT or sensor.lower().startswith("mqtt"):
            return sensor
        if is_serial(sensor):
            parse_serial(sensor)
            return sensor
        if re.fullmatch(r"/dev/\S+|COM\d+", sensor, re.IGNORECASE):
            raise ValueError(f"for a serial port, write serial://{sensor}?baud={DEFAULT_BAUD}")
        raise ValueError(
            "it must be -, serial://PORT or mqtt://HOST:PORT/TOPIC; for a file, write - < FILE"
        )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.arrival_gaps and self.clock_names:
            raise ValueError("give only one of --arrival-gaps and a --counter or --timestamp")
        if self.sensor is None and (self.arrival_gaps or self.clock_names or self.field):
            raise ValueError("a field or a way to find gaps needs a live sensor; add --sensor")
        return self
