"""The scenario that repeats a recorded run, with the changes that were made while it ran."""

import json
import logging
from itertools import count
from typing import Any

import tomli_w

from chaoslink.errors import InputError
from chaoslink.stream.runtime.control import RESET
from receiver.streaming.settings import IntakeSettings, ReceiverChange
from repeater.link.changes import LiveSettings
from repeater.link.settings import LinkSettings
from repeater.monitor.analysis import status_fields
from repeater.monitor.analysis.events import AppliedChange
from repeater.monitor.storage.database import printable_path
from repeater.monitor.storage.reader import RunRecord
from repeater.rig.node_plan import GROUPS, settings_of
from repeater.rig.scenario import Scenario

log = logging.getLogger(__name__)


def replay(record: RunRecord) -> Scenario:
    """Of a record with several runs, the first: later ones start from what it left behind."""
    first = next(iter(record.streams.values()), None)
    changes = [c for c in record.changes() if c.run in ("", first and first.run)]
    if len({stream.run for stream in record.streams.values()}) > 1:
        log.warning("the record holds several runs; this scenario repeats the first")
    written = record.about().scenario
    scenario = Scenario.from_text(
        written if written and not changes else tomli_w.dumps(_as_reported(record, changes))
    )
    if first and (scenario.endless or scenario.lacks_duration):
        end = max(record.end(s) for s in record.streams.values() if s.run == first.run)
        scenario = scenario.vary({"duration": float(f"{end * first.dt:.15g}")})
    return scenario


def _as_reported(record: RunRecord, changes: list[AppliedChange]) -> dict[str, Any]:
    """A scenario from the settings in each node's status, even if no launcher started it."""
    kinds = [status_fields.text(status, "kind") for status in record.statuses.values()]
    hops = kinds.count("link")
    chain = ["sender", *(["link", "relay"] * hops)[:-1]]
    if not hops or kinds[: len(chain)] != chain or set(kinds[len(chain) :]) != {"receiver"}:
        raise InputError(
            f"{printable_path(record.path)} does not hold a whole chain, so no scenario repeats "
            "it; let the monitor hear the sender, every link and relay, and the receivers, in that "
            "order"
        )
    document: dict[str, Any] = {"hops": hops, "receivers": []}
    numbers = {kind: count(1) for kind in GROUPS}
    for (name, status), kind in zip(record.statuses.items(), kinds, strict=True):
        reported = json.loads(str(status.get("settings", "{}")))
        table = {key: reported[key] for key in settings_of(kind) if reported.get(key) is not None}
        if own := [change for change in changes if change.node == name]:
            table |= _link_changed(table, own) if kind == "link" else _receiver_changed(table, own)
        place = kind if kind in ("sender", "receiver") else f"{kind}-{next(numbers[kind])}"
        # A node draws its randomness from the seed and its name.
        if kind == "receiver":
            document["receivers"].append({"name": name, **table})
        else:
            document[place] = table if name == place else {"name": name, **table}
    return document


def _link_changed(table: dict[str, Any], changes: list[AppliedChange]) -> dict[str, Any]:
    names = {name for change in changes for name in change.values} - {RESET}
    settings = LiveSettings(LinkSettings.parse({n: table[n] for n in names if n in table}))
    for change in changes:
        settings.change(change.values, change.t or 0.0)
    return {name: str(getattr(settings.current, name)) for name in sorted(names)}


def _receiver_changed(table: dict[str, Any], changes: list[AppliedChange]) -> dict[str, Any]:
    planned = IntakeSettings.parse({"changes": table.get("changes", "")}).changes
    made = [ReceiverChange.parse(change.seq, change.values) for change in changes]
    in_order = sorted((*planned, *made), key=lambda change: change.seq)
    return IntakeSettings.parse({"changes": in_order}).dump()
