"""serial:///dev/ttyUSB0?baud=115200, or serial://COM3."""

import re
from typing import NamedTuple
from urllib.parse import parse_qsl, unquote

from chaoslink.errors import printable

DEFAULT_BAUD = 115_200
_FASTEST = 100_000_000  # baud; USB adapters stop near a tenth of it
_FORM = "write serial:///dev/ttyUSB0?baud=115200, or serial://COM3"


class SerialAddress(NamedTuple):
    device: str
    baud: int


def is_serial(text: str) -> bool:
    return text.lower().startswith("serial:")


def parse_serial(text: str) -> SerialAddress:
    """Raises ValueError with the remedy."""
    parts = re.fullmatch(r"serial://([^?]+)(?:\?(.*))?", text.strip(), re.IGNORECASE)
    if parts is None or not unquote(parts[1]).isprintable():
        raise ValueError(f"it names no port; {_FORM}")
    options = dict(parse_qsl(parts[2] or "", keep_blank_values=True))
    baud = options.pop("baud", str(DEFAULT_BAUD))
    if options:
        raise ValueError(f"{printable(next(iter(options)))} is not an option; {_FORM}")
    if not re.fullmatch("[0-9]{1,9}", baud) or not 0 < int(baud) <= _FASTEST:
        raise ValueError("its baud rate must be a whole number such as 9600 or 115200")
    device = unquote(parts[1])
    return SerialAddress(f"/{device}" if device.startswith("dev/") else device, int(baud))
