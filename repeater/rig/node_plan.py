"""Which settings each kind of node takes, and the few that belong to a scenario as a whole."""

from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

from pydantic import Field

from chaoslink.settings import Settings
from receiver.settings import ReceiverSettings
from receiver.streaming.settings import IntakeSettings
from repeater.link.settings import LinkSettings
from repeater.monitor.settings import MonitorSettings
from repeater.relay.settings import RelaySettings
from sender.oscillator import OscillatorSettings
from sender.settings import SenderSettings

MOST_HOPS = 100  # far past where any chain keeps lock, and still quick to set up
MOST_RECEIVERS = 64  # each costs as much as a relay, and a figure cannot tell more apart

GROUPS: dict[str, tuple[type[Settings], ...]] = {
    "sender": (OscillatorSettings, SenderSettings),
    "link": (LinkSettings,),
    "relay": (ReceiverSettings, RelaySettings),
    "receiver": (ReceiverSettings, IntakeSettings),
    "monitor": (MonitorSettings,),
}

Group = TypeVar("Group", bound=Settings)


class ChainSettings(Settings):
    hops: int = Field(1, ge=1, le=MOST_HOPS, description="Links in the chain, with relays between.")


@cache
def settings_of(kind: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for group in GROUPS[kind] for name in group.model_fields))


@cache
def all_settings() -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for kind in GROUPS for name in settings_of(kind)))


@dataclass(frozen=True)
class NodePlan:
    """One node of a scenario. It holds the settings of its own kind, and no others."""

    name: str
    kind: str
    groups: tuple[Settings, ...]

    def __getitem__(self, group: type[Group]) -> Group:
        return next(settings for settings in self.groups if isinstance(settings, group))

    def updated(self, group: type[Settings], **values: Any) -> "NodePlan":
        groups = (s.model_copy(update=values) if isinstance(s, group) else s for s in self.groups)
        return NodePlan(self.name, self.kind, tuple(groups))

    def dump(self) -> dict[str, Any]:
        return {name: value for group in self.groups for name, value in group.dump().items()}
