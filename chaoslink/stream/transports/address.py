"""Addresses as users write them. A host that is left out means loopback."""

import ipaddress
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from urllib.parse import parse_qsl, unquote

from chaoslink.errors import InputError, printable, suggest
from chaoslink.stream.transports.topic_filters import is_filter

LOOPBACK = "127.0.0.1"
EVERY_INTERFACE = ("0.0.0.0", "::")
STANDARD_OUTPUT = "-"  # in place of an address to publish on
MOST_DESTINATIONS = 64

_BROKER_PORTS = {"mqtt": 1883, "mqtts": 8883}
_MQTT_OPTIONS = ("format", "max_packet_size", "qos", "version")
_OPTIONS = {"tcp": ("peer_key",), "udp": ("format",), "mqtt": _MQTT_OPTIONS, "mqtts": _MQTT_OPTIONS}
_VALUE_FORMATS = ("value", "number")
_CHOICES = {
    "format": ("msgpack", "json", *_VALUE_FORMATS),
    "qos": ("0", "1", "2"),
    "version": ("3", "5"),
}
_FORMS = "write tcp://HOST:PORT, HOST:PORT, :PORT, udp://HOST:PORT or mqtt://HOST:PORT/TOPIC"
_SHAPE = re.compile(
    r"(?:(?P<scheme>[a-z]+)://)?(?:(?P<user>[^@/:]+)@)?"
    r"(?P<host>\[[0-9a-f:.]+\]|\*|(?:[a-z0-9][\w-]{0,62}\.?)?(?:(?<=\.)[\w-]{1,63}\.?)*)"
    r"(?::(?P<port>\d{1,9}|\*))?(?:/(?P<topic>[^?]*))?(?:\?(?P<options>.*))?",
    re.IGNORECASE | re.ASCII,
)
_PASSWORD = re.compile(r"^(?:\w+://)?[^/:]*:(?!//|\d+/).*@|[?&](?:pass|pw|secret|token)", re.I)
_LIST_SEPARATOR = re.compile(r",(?= *[a-z]+://)", re.IGNORECASE)  # a topic may hold a comma too
_LONGEST = 1000  # characters; bounds the time that the patterns take


@dataclass(frozen=True)
class Address:
    scheme: str  # tcp, udp, mqtt or mqtts
    host: str
    port: int  # 0 lets the end that listens pick a free one
    topic: str = ""
    user: str = ""
    options: Mapping[str, str] = field(default_factory=dict)
    others: tuple["Address", ...] = ()  # further listeners that a UDP publisher sends to

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{self.port}" + (f"/{self.topic}" if self.topic else "")

    @property
    def has_broker(self) -> bool:
        return self.scheme in _BROKER_PORTS

    @property
    def takes_datagrams(self) -> bool:
        """The subscriber listens and never answers: only the signal passes, and nobody waits."""
        return self.scheme == "udp"

    @property
    def takes_values(self) -> bool:
        """Each message is one sample for other programs to read, and not a frame."""
        return self.options.get("format") in _VALUE_FORMATS

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"


def parse_address(text: str, wildcards: bool = False) -> Address:
    """With `wildcards`, an MQTT topic may be a filter such as sensors/+/state."""
    text = text.strip()
    if _PASSWORD.search(text[:_LONGEST]):
        raise InputError(
            "an address holds a password, which process lists show to everyone; "
            "take it out, and use --password-file or REPEATER_PASSWORD"
        )
    try:
        return _parse(f":{text}" if text.isascii() and text.isdigit() else text, wildcards)
    except ValueError as error:
        raise InputError(f"the address {printable(text) or '(empty)'} {error}") from None


def parse_destinations(text: str) -> list[Address]:
    """One address to publish on, or several UDP addresses with commas between."""
    parts = _LIST_SEPARATOR.split(text, MOST_DESTINATIONS)
    if len(parts) > MOST_DESTINATIONS:
        raise InputError(f"--to lists over {MOST_DESTINATIONS} addresses; add a relay for the rest")
    addresses = [parse_address(part) for part in parts]
    if len(addresses) > 1 and not all(address.takes_datagrams for address in addresses):
        raise InputError(
            "--to may list only udp:// addresses; any number can subscribe to one of another kind"
        )
    if any(address.options != addresses[0].options for address in addresses):
        raise InputError("the addresses of --to differ in their format; give all the same")
    return list({str(address): address for address in addresses}.values())


def _parse(text: str, wildcards: bool) -> Address:
    parts = _SHAPE.fullmatch(text) if len(text) <= _LONGEST and text.isprintable() else None
    scheme = (text.partition("://")[0].lower() if "://" in text else "") or "tcp"
    if scheme not in _OPTIONS:
        raise ValueError(f"has an unknown scheme; {_FORMS}")
    if text.lower().endswith((".csv", ".txt")) and ":" not in text:
        raise ValueError("is a file; to write one, give --to - and redirect the output to it")
    if parts is None:
        raise ValueError(f"cannot be read; {_FORMS}")
    host, topic = _host(parts["host"]), unquote(parts["topic"] or "")
    if scheme not in _BROKER_PORTS:
        if topic or parts["user"] or not parts["port"]:
            raise ValueError(f"needs a host and a port, and nothing else; {_FORMS}")
    elif wildcards:
        if not (topic.isprintable() and is_filter(topic)):
            raise ValueError(
                f"needs a topic, as in {scheme}://HOST/sensors/+/state; a + stands for one whole "
                "level, and a # at the end for all the rest"
            )
    elif not topic or not topic.isprintable() or {"#", "+"} & set(topic):
        raise ValueError(f"needs a topic without wildcards, as in {scheme}://HOST/chaos/signal")
    port = int((parts["port"] or "").replace("*", "0") or _BROKER_PORTS[scheme])
    if port > 65535:
        raise ValueError("has no valid port; it must be between 1 and 65535")
    options = _options(scheme, parts["options"] or "")
    address = Address(scheme, host, port, topic, unquote(parts["user"] or ""), options)
    if address.takes_values and not address.has_broker:
        raise ValueError("asks for plain values, which only MQTT carries; use format=json")
    return address


def _host(text: str) -> str:
    if text == "*":
        return EVERY_INTERFACE[0]
    if text.startswith("[") or text.replace(".", "").isdigit():
        try:
            return str(ipaddress.ip_address(text.strip("[]")))
        except ValueError:
            raise ValueError("has no valid IP address; write one such as 127.0.0.1") from None
    return text or LOOPBACK


def _options(scheme: str, query: str) -> dict[str, str]:
    options = dict(parse_qsl(query.replace("+", "%2B"), keep_blank_values=True))
    for name, value in options.items():
        if name not in _OPTIONS[scheme]:
            raise ValueError(f"has an unknown option; {suggest(name, _OPTIONS[scheme])}")
        if name in _CHOICES and value not in _CHOICES[name]:
            raise ValueError(f"has an unknown {name}; choose from {', '.join(_CHOICES[name])}")
        if name == "max_packet_size" and not re.fullmatch(r"[1-9]\d{2,8}", value, re.ASCII):
            raise ValueError("has no valid max_packet_size; give it in bytes, 100 or more")
    return options
