"""A scenario: every node of a chain with its settings, and what is expected of the result."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import tomli_w

from chaoslink.dynamics.reading.source import label
from chaoslink.dynamics.system import System, load_system
from chaoslink.errors import InputError, printable, suggest
from chaoslink.textfile import parse_toml, read_toml
from chaoslink.units import DEFAULT_RATE
from receiver.settings import ReceiverSettings
from repeater.link.settings import LinkSettings
from repeater.relay.settings import RelaySettings
from repeater.rig import buffers, document, models
from repeater.rig.document import TomlTable
from repeater.rig.expectations import Expectation
from repeater.rig.node_plan import GROUPS, MOST_RECEIVERS, NodePlan, settings_of
from sender.oscillator import OscillatorSettings, refuse_learned
from sender.settings import SenderSettings

SHIPPED = Path(__file__).parent / "scenarios"
DEFAULT_SAMPLES = 30_000  # half a minute at the default rate
SAMPLES_A_RELAY = 10_000  # more, since a relay publishes nothing until it has lock
FOREVER = "forever"


@dataclass(frozen=True)
class Scenario:
    name: str
    sender: NodePlan
    path: tuple[NodePlan, ...]  # link, relay, link, ..., link
    receivers: tuple[NodePlan, ...]  # all on the stream that leaves the last link
    monitor: NodePlan
    expectations: tuple[Expectation, ...]
    endless: bool
    written: TomlTable = field(repr=False, compare=False)

    @classmethod
    def from_text(cls, text: str, name: str = "scenario") -> Self:
        """A scenario in TOML, with paths relative to the working directory."""
        return cls._build(name, document.checked(parse_toml(text, "the scenario"), Path()))

    def vary(self, overrides: Mapping[str, Any]) -> Self:
        """The same with other settings, named as "loss" or, for one node, as "link-2.loss"."""
        if not overrides:
            return self
        return self._build(self.name, document.overridden(self.written, overrides))

    @property
    def text(self) -> str:
        """TOML that gives the same result again, overrides included. How it is watched is not."""
        watching = ("monitor", *settings_of("monitor"))
        kept = {key: value for key, value in self.written.items() if key not in watching}
        return tomli_w.dumps({"format": document.FORMAT, **kept})

    @property
    def description(self) -> str:
        return str(self.written.get("description", ""))

    @property
    def hops(self) -> int:
        return (len(self.path) + 1) // 2

    @property
    def seed(self) -> int:
        return self.sender[OscillatorSettings].seed

    @property
    def nodes(self) -> tuple[NodePlan, ...]:
        return (self.sender, *self.path, *self.receivers)

    @property
    def links(self) -> list[LinkSettings]:
        return [node[LinkSettings] for node in self.path[::2]]

    @property
    def estimating(self) -> tuple[NodePlan, ...]:
        """The receivers, and the relays that do more than forward."""
        return tuple(filter(_estimates, self.nodes))

    @property
    def pace(self) -> float:
        """Samples a second by which delays and rate limits are reckoned."""
        sender = self.sender[SenderSettings]
        return DEFAULT_RATE if sender.flat_out else sender.true_rate

    @property
    def lacks_duration(self) -> bool:
        """Whether the run would not end unless it were given the default length."""
        sender = self.sender[SenderSettings]
        return sender.duration is None and sender.recording is None and not self.endless

    @property
    def default_samples(self) -> int:
        return DEFAULT_SAMPLES + SAMPLES_A_RELAY * sum(map(_estimates, self.path))

    def timed(self) -> Self:
        """The same, with the default length if it has none."""
        if not self.lacks_duration:
            return self
        oscillator, system = self.sender[OscillatorSettings], self._oscillator_system()
        if not (dt := oscillator.dt or system.dt):
            from chaoslink.dynamics.attractor import default_dt  # loads the compiler

            dt = default_dt(system)
        sender = self.sender.updated(SenderSettings, duration=self.default_samples * dt)
        return replace(self, sender=sender)

    def systems(self) -> dict[str, str]:
        """The text of every system in use. Reading them checks them."""
        texts: dict[str, str] = {}
        for node in self.estimating:
            texts |= models.model_texts(node[ReceiverSettings])
        if self.sender[SenderSettings].recording is None:
            texts[label(self.sender[OscillatorSettings].system)] = self._oscillator_system().text
        return texts

    def _oscillator_system(self) -> System:
        oscillator = self.sender[OscillatorSettings]
        refuse_learned(oscillator.system)
        return load_system(oscillator.system, oscillator.parameters)

    @classmethod
    def _build(cls, name: str, written: TomlTable) -> Self:
        for place in document.beyond_the_chain(written):
            raise InputError(f"hops is {document.hops(written)}, so there is no {place}; raise it")
        values = _values(written, "sender", {})
        if endless := str(values.get("duration")).lower() in (FOREVER, "inf"):
            del values["duration"]
        places = [
            (kind, hop) for hop in range(document.hops(written)) for kind in ("link", "relay")
        ]
        path = [_on_the_path(written, kind, f"{kind}-{hop + 1}") for kind, hop in places[:-1]]
        scenario = cls(
            name=name,
            sender=_node("sender", "sender", values),
            path=(),
            receivers=tuple(_receivers(written)),
            monitor=_node("monitor", "monitor", _values(written, "monitor", {})),
            expectations=(),
            endless=endless,
            written=written,
        )
        scenario = scenario._with_buffers(path)._with_expectations()
        models.refuse_shared_model_file(node[ReceiverSettings] for node in scenario.estimating)
        return scenario

    def _with_buffers(self, path: list[NodePlan]) -> Self:
        frames_a_second = self.pace / self.sender[SenderSettings].frame
        links: list[LinkSettings] = []
        for place, node in enumerate(path):
            if node.kind == "link":
                links.append(node[LinkSettings])
            else:
                path[place] = buffers.sized(node, links, frames_a_second)
                links = [] if _estimates(node) else links
        receivers = tuple(buffers.sized(node, links, frames_a_second) for node in self.receivers)
        return replace(self, path=tuple(path), receivers=receivers)

    def _with_expectations(self) -> Self:
        name, count = Counter(node.name for node in self.nodes).most_common(1)[0]
        if count > 1:
            raise InputError(f"{count} nodes are named {name}; give each a name of its own")
        judged = [node.name for node in self.estimating]
        everyone = {"node": [node.name for node in self.receivers]}
        tables = self.written.get("expect", [])
        expectations = tuple(Expectation.parse(everyone | table, "expect") for table in tables)
        for name in (name for expectation in expectations for name in expectation.node or [""]):
            if name not in judged:
                raise InputError(
                    f"expect.node is {printable(name) or 'empty'}, which is no receiver or "
                    f"regenerating relay; {suggest(name, judged)}"
                )
        return replace(self, expectations=expectations)


def shipped_names() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


def load_scenario(
    source: Scenario | str | Path | None = None, overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """A shipped scenario by name, a file by path or, with None, one clean hop."""
    if isinstance(source, Scenario):
        return source.vary(overrides or {})
    if source is None:
        return Scenario._build("run", document.overridden({}, overrides or {}))
    path = _find(str(source))
    written = read_toml(path, "scenario")
    if not written:  # it would run a clean link, and pass
        raise InputError(f"the scenario {printable(source, 200)} is empty; check that it was saved")
    try:
        scenario = Scenario._build(path.stem, document.checked(written, path.parent))
    except InputError as error:
        raise InputError(f"{printable(source, 200)}: {error}") from None
    return scenario.vary(overrides or {})


def _find(source: str) -> Path:
    names = shipped_names()
    if source in names:
        return SHIPPED / f"{source}.toml"
    if os.path.exists(source) or any(mark in source for mark in "./\\"):  # noqa: PTH110 (never raises)
        return Path(source)
    raise InputError(f"{printable(source)} is not a scenario or a file; {suggest(source, names)}")


def _estimates(node: NodePlan) -> bool:
    return node.kind == "receiver" or (node.kind == "relay" and not node[RelaySettings].forward)


def _values(written: TomlTable, kind: str, own: TomlTable) -> TomlTable:
    shared = {key: written[key] for key in settings_of(kind) if key in written}
    return {**shared, **written.get(kind, {}), **own}


def _laws(values: TomlTable) -> list[Any]:
    law = values.get("law", [])
    laws = [name.strip() for name in law.split(",")] if isinstance(law, str) else law
    return laws if isinstance(laws, list) else []


def _on_the_path(written: TomlTable, kind: str, place: str) -> NodePlan:
    values = _values(written, kind, written.get(place, {}))
    if laws := _laws(values):
        values["law"] = laws[0]
    return _node(kind, place, values, place if place in written else kind)


def _receivers(written: TomlTable) -> Iterator[NodePlan]:
    """One for each [[receivers]] table, and one for each law where several are named."""
    tables = written.get("receivers") or []
    plans = []
    for number, table in enumerate(tables or [{}], 1):
        values = _values(written, "receiver", table)
        place = f"receiver-{number}" if tables else "receiver"
        if len(laws := _laws(values)) > 1:
            prefix = f"{values.get('name', place)}-" if tables or "name" in values else ""
            plans += [(place, values | {"law": law, "name": f"{prefix}{law}"}) for law in laws]
        else:
            plans.append((place, values | {"law": laws[0]} if laws else values))
    if len(plans) > MOST_RECEIVERS:
        raise InputError(f"there are {len(plans)} receivers; have at most {MOST_RECEIVERS}")
    return (_node("receiver", place, values) for place, values in plans)


def _node(kind: str, place: str, values: TomlTable, where: str = "") -> NodePlan:
    name = values.get("name", place)
    if not (isinstance(name, str) and 0 < len(name) <= 64 and name.isprintable()):
        raise InputError(f"{place}.name is {printable(name)}; it must be 1 to 64 printable letters")
    groups = (
        group.parse({k: v for k, v in values.items() if k in group.model_fields}, where or place)
        for group in GROUPS[kind]
    )
    return NodePlan(name, kind, tuple(groups))
