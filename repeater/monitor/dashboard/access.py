"""Who may look at the page, and who may change settings.

A web page from elsewhere can make its visitor's browser call a loopback port. Such a request has a
foreign Origin header or, after DNS rebinding, a foreign Host header. Both are refused.
"""

import hmac
from collections.abc import Mapping
from dataclasses import dataclass, field
from http import HTTPStatus
from typing import Self
from urllib.parse import urlsplit

from chaoslink.stream.transports.address import Address
from repeater.monitor.control.dispatcher import Refusal


@dataclass(frozen=True)
class Access:
    private: bool  # only this machine can reach the port
    token: str | None = field(default=None, repr=False)

    @classmethod
    def of(cls, where: Address, published_on_loopback: bool, token: str | None) -> Self:
        return cls(where.is_loopback or (published_on_loopback and not token), token)

    @property
    def control(self) -> str:
        return "token" if self.token else "open" if self.private else "off"

    def check_view(self, headers: Mapping[str, str]) -> None:
        host, origin = headers.get("Host", "").lower(), headers.get("Origin")
        if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
            raise Refusal(HTTPStatus.FORBIDDEN, "the Origin is foreign; use the monitor's own page")
        if self.private and not _names_loopback(host):
            raise Refusal(HTTPStatus.FORBIDDEN, "the Host is foreign; use localhost or 127.0.0.1")

    def check_control(self, headers: Mapping[str, str]) -> None:
        if self.token:
            scheme, _, given = headers.get("Authorization", "").partition(" ")
            if scheme.lower() != "bearer" or not hmac.compare_digest(
                given.strip().encode(), self.token.encode()
            ):
                raise Refusal(HTTPStatus.UNAUTHORIZED, "the token is missing or wrong; give it")
        elif not self.private:
            raise Refusal(HTTPStatus.FORBIDDEN, NEEDS_TOKEN)


NEEDS_TOKEN = "beyond loopback the controls need a token; start the monitor with REPEATER_TOKEN set"


def _names_loopback(host: str) -> bool:
    try:
        return Address("http", urlsplit(f"//{host}").hostname or "", 0).is_loopback
    except ValueError:
        return False
