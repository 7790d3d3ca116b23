"""A scenario as it is written: its tables, their keys, and overrides laid over them.

A setting at the top reaches every node that has it. Under [link] it reaches every link, and under
[link-2] that one. The narrower place wins, but an override wins over all that it covers.
"""

import os
import re
from collections.abc import Iterator, Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

from chaoslink.dynamics.reading.source import as_string, is_text
from chaoslink.dynamics.system import catalogue_names
from chaoslink.errors import InputError, printable, suggest
from chaoslink.learned import ONLINE
from repeater.rig.node_plan import GROUPS, ChainSettings, all_settings, settings_of
from sender.oscillator import OscillatorSettings

FORMAT = 1

TomlTable = dict[str, Any]

_OWN_KEYS = ("format", "description", "hops", "receivers", "expect")
_NUMBERED = re.compile(r"(link|relay)-([1-9]\d{0,8})", re.ASCII)
_MAPPINGS = ("parameters", "mismatch", "drift")
_PATHS = ("system", "recording", "loss_trace", "token_file", "start_from", "save_model")


def checked(document: TomlTable, folder: Path) -> TomlTable:
    """The document with every key known, and its paths taken from `folder`."""
    if "equations" in document:
        raise InputError("this is a system file and no scenario; give it as --system")
    version = document.get("format", FORMAT)
    if version != FORMAT:
        raise InputError(
            f"format is {printable(version)}, and this version reads format {FORMAT}; "
            "mend the number or upgrade chaos-repeater"
        )
    for key, value in document.items():
        if _kind(key):
            if not isinstance(value, dict):
                raise InputError(f"{key} must be one table; write [{key}] above its settings")
        elif key not in _OWN_KEYS and key not in all_settings():
            known = (*all_settings(), *_OWN_KEYS, *GROUPS, "link-1", "relay-1")
            raise InputError(f"{printable(key)} is not a setting or table; {suggest(key, known)}")
    for key in ("receivers", "expect"):
        if isinstance(tables := document.get(key, []), dict):
            tables = document[key] = [tables]
        if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
            raise InputError(f"{key} must be tables; write [[{key}]] above each")
    _anchor(document, folder)
    for place, kind, table in _tables(document):
        for key in table:
            _check_key(place, kind, key)
        _anchor(table, folder)
    return document


def overridden(document: TomlTable, overrides: Mapping[str, Any]) -> TomlTable:
    """A copy with overrides such as "loss", "link-2.loss" or "mismatch.c". The narrowest wins.

    None takes a setting back to its default.
    """
    document = deepcopy(document)
    if overrides.get("hops") is not None:
        for place in list(beyond_the_chain(document | {"hops": overrides["hops"]})):
            del document[place]
    for path, value in sorted(overrides.items(), key=lambda item: item[0].count(".")):
        place, _, key = path.rpartition(".")
        if place.rpartition(".")[2] in _MAPPINGS:
            _set_entry(document, place, key, _plain(value))
            continue
        for table in _covered(document, place, key):
            table.pop(key, None)
        if value is not None:
            plain = as_string(value) if key == "system" else _plain(value)
            _table(document, place).update(_anchor({key: plain}, Path()))
    return document


def _set_entry(document: TomlTable, path: str, entry: str, value: Any) -> None:
    """Set one parameter in a setting such as `mismatch`, and keep the others that it names."""
    place, _, key = path.rpartition(".")
    tables = _covered(document, place, key)
    wider = (document.get(_kind(place) or "", {}).get(key), document.get(key))
    _table(document, place).setdefault(key, next(filter(None, wider), {}))
    for table in tables:
        if key in table:
            before = OscillatorSettings.parse({key: table[key]}).dump().get(key, {})
            table[key] = before | {entry: value}


def hops(document: TomlTable) -> int:
    return ChainSettings.parse({"hops": document.get("hops", 1)}).hops


def beyond_the_chain(document: TomlTable) -> Iterator[str]:
    """The tables of links and relays that the chain is too short to have."""
    for place in document:
        if (match := _NUMBERED.fullmatch(place)) and (
            int(match[2]) > hops(document) - (match[1] == "relay")
        ):
            yield place


def _kind(place: str) -> str | None:
    match = _NUMBERED.fullmatch(place)
    return match[1] if match else place if place in GROUPS else None


def _tables(document: TomlTable) -> Iterator[tuple[str, str, TomlTable]]:
    for place, table in document.items():
        if kind := _kind(place):
            yield place, kind, table
    for number, table in enumerate(document.get("receivers", []), 1):
        yield f"receiver-{number}", "receiver", table


def _check_key(place: str, kind: str, key: str) -> None:
    if key in settings_of(kind) or (key == "name" and place not in ("link", "relay", "monitor")):
        return
    remedy = suggest(key, settings_of(kind))
    if key in _OWN_KEYS:
        remedy = "move it to the top of the file, above every [table]"
    elif owners := [other for other in GROUPS if key in settings_of(other)]:
        remedy = f"move it under [{owners[-1]}], or to the top of the file"
    raise InputError(f"{place}.{printable(key)} is not a setting of a {kind}; {remedy}")


def _covered(document: TomlTable, place: str, key: str) -> list[TomlTable]:
    """The tables whose value of `key` an override at `place` takes the place of."""
    if not place:
        if key != "hops" and key not in all_settings():
            remedy = suggest(key, ("hops", *all_settings()))
            raise InputError(f"{printable(key)} is not a setting; {remedy}")
        return [document, *(table for _, _, table in _tables(document))]
    own = _table(document, place)
    _check_key(place, next(kind for _, kind, table in _tables(document) if table is own), key)
    return [table for _, kind, table in _tables(document) if table is own or kind == place]


def _table(document: TomlTable, place: str) -> TomlTable:
    if not place:
        return document
    named = {str(table.get("name", own)): table for own, _, table in _tables(document)}
    if place in named and place not in GROUPS:
        return named[place]
    if not _kind(place):
        remedy = suggest(place, dict.fromkeys((*GROUPS, "link-1", "relay-1", *named)))
        raise InputError(f"{printable(place)} is not a node or a kind of node; {remedy}")
    table: TomlTable = document.setdefault(place, {})
    return table


def _anchor(table: TomlTable, folder: Path) -> TomlTable:
    for key in _PATHS:
        path = table.get(key)
        if not isinstance(path, str) or not path or (key == "system" and is_text(path)):
            continue
        whole = os.path.abspath(folder / os.path.expanduser(path))  # noqa: PTH100, PTH111 (never raise)
        looks_like_path = os.path.exists(whole) or any(mark in path for mark in "./\\")  # noqa: PTH110
        if key != "system" or (
            looks_like_path and path.lower() not in (*catalogue_names(), ONLINE)
        ):
            table[key] = whole
    return table


def _plain(value: Any) -> Any:
    """A value from Python, as TOML can hold it."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value if isinstance(value, bool | int | float) else str(value)
