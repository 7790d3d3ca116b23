"""Turn the Settings in a command's signature into flags and REPEATER_* variables.

    def link(source: From, to: To, *, link: LinkSettings, as_json: Json = False) -> None: ...

Each field of LinkSettings becomes a flag, and the command gets the parsed object, whose
`model_fields_set` names what the user gave. Groups that share a field's name share its flag.
A secret has a variable and no flag, which keeps it out of process lists.
"""

import inspect
import json
import os
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any, get_args, get_origin, get_type_hints

import typer
from typer.models import OptionInfo

from chaoslink.errors import InputError
from repeater.cli.standard_streams import require_open
from repeater.flags import BARE_MEANS_ON, flag, variable

if TYPE_CHECKING:
    from pydantic.fields import FieldInfo

    from chaoslink.settings import Settings


def _checked_source(text: str | None) -> str | None:
    """Refuse a bad address now, not after the node has waited for its peers or compiled."""
    from chaoslink.stream.transports.address import parse_address

    if text is not None:
        parse_address(text)
    return text


def _checked_destinations(text: str) -> str:
    from chaoslink.stream.transports.address import STANDARD_OUTPUT, parse_destinations

    if text != STANDARD_OUTPUT:
        parse_destinations(text)
    return text


_FROM = typer.Option(
    "--from",
    metavar="ADDRESS",
    help="Where to subscribe: tcp://HOST:PORT or mqtt://HOST:PORT/TOPIC; or udp://HOST:PORT, "
    "to listen there.",
    callback=_checked_source,
)
_TO = typer.Option(
    "--to",
    metavar="ADDRESS",
    help="Where to publish: tcp://HOST:PORT, mqtt://HOST:PORT/TOPIC, or one or more "
    "udp://HOST:PORT. For plain values: - (CSV on standard output), or an MQTT address with "
    "?format=value or ?format=number.",
    callback=_checked_destinations,
)
From = Annotated[str, _FROM]
OptionalFrom = Annotated[str | None, _FROM]
To = Annotated[str, _TO]
Json = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]


def refuse_two_outputs(to: str, as_json: bool) -> None:
    if as_json and to == "-":
        raise InputError("--json and --to - both want standard output; leave one of them out")


def is_from_environment(name: str, value: object) -> bool:
    """A switch's variable arrives parsed, so for a switch it is enough that one is set."""
    text = os.environ.get(variable(name))
    return text is not None and (isinstance(value, bool) or text == value)


@dataclass(frozen=True)
class FlagGroup:
    """Options for the flags of one Settings class, given in `Annotated`.

    `Annotated[LinkSettings, Flags(without=("seed",))]` leaves a flag out.
    `Annotated[dict[str, Any], Flags(LinkSettings)]` gives the command only the values that the
    user gave, not yet parsed, to lay over those of a scenario.
    """

    settings: "type[Settings] | None" = None
    without: tuple[str, ...] = ()
    title: str = ""  # of the panel in --help; by default from the class's name


def _from_text(value: Any) -> Any:
    """Any mapping may be given as a JSON object, whatever short form it also has."""
    if isinstance(value, str) and value.startswith("{"):
        with suppress(ValueError, RecursionError):
            return json.loads(value)
    return value


@dataclass(frozen=True)
class _Group:
    settings: "type[Settings]"
    fields: "dict[str, FieldInfo]"
    title: str
    parsed: bool

    def value(self, options: Mapping[str, Any]) -> Any:
        given = {
            name: (os.environ.get(variable(name)) or None)
            if _is_secret(field)
            else options[_key(name)]
            for name, field in self.fields.items()
        }
        given = {name: _from_text(value) for name, value in given.items() if value is not None}
        return self.settings.parse(given) if self.parsed else given


def with_flags(command: Callable[..., Any]) -> Callable[..., None]:
    """The command as typer needs it: one parameter for each flag."""
    hints = get_type_hints(command, include_extras=True)
    groups = {name: group for name, hint in hints.items() if (group := _group(hint))}
    own = [
        parameter.replace(annotation=_with_variable(name, hints[name]), kind=parameter.KEYWORD_ONLY)
        for name, parameter in inspect.signature(command).parameters.items()
        if name not in groups
    ]
    parameters = [*own, *_parameters(groups.values())]

    def call(**options: Any) -> None:
        require_open({key.removeprefix(_key("")): value for key, value in options.items()})
        command(
            **{parameter.name: options[parameter.name] for parameter in own},
            **{name: group.value(options) for name, group in groups.items()},
        )

    call.__doc__ = re.sub(r"(?<=\S)\n(?=\S)", " ", inspect.getdoc(command) or "")  # typer rewraps
    call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return call


def _group(hint: Any) -> _Group | None:
    kind, *notes = get_args(hint) if get_origin(hint) is Annotated else (hint,)
    options = next((note for note in notes if isinstance(note, FlagGroup)), FlagGroup())
    if parsed := hasattr(kind, "model_fields"):
        options = replace(options, settings=kind)
    if options.settings is None:
        return None
    fields = {n: f for n, f in options.settings.model_fields.items() if n not in options.without}
    words = re.findall("[A-Z][a-z]*", options.settings.__name__.removesuffix("Settings"))
    return _Group(options.settings, fields, options.title or " ".join(words).capitalize(), parsed)


def _with_variable(name: str, hint: Any) -> Any:
    """Give one of the command's own options the variable that goes with its flag."""
    if get_origin(hint) is not Annotated:
        return hint
    kind, option, *notes = get_args(hint)
    if not isinstance(option, OptionInfo) or option.envvar:
        return hint
    option = copy(option)
    # Inside Annotated, typer keeps the first name of an option in `default`.
    declared = option.default if isinstance(option.default, str) else name
    option.envvar, option.show_envvar = variable(declared.partition("/")[0]), False
    return Annotated[kind, option, *notes]


def _parameters(groups: Iterable[_Group]) -> list[inspect.Parameter]:
    parameters: dict[str, inspect.Parameter] = {}
    for group in groups:
        for name, field in group.fields.items():
            if name not in parameters and not _is_secret(field):
                parameters[name] = _parameter(name, field, group.title)
    return list(parameters.values())


def _parameter(name: str, field: "FieldInfo", title: str) -> inspect.Parameter:
    """Values stay text and default to None, so that Settings alone parses and fills them in."""
    switch = field.annotation in (bool, bool | None)
    option = typer.Option(
        f"{flag(name)}/{flag('no_' + name)}" if switch else flag(name),
        help=_help(field),
        metavar=_metavar(field),
        envvar=variable(name),
        show_envvar=False,
        show_default=False,
        rich_help_panel=title,
    )
    kind = bool | None if switch else str | None
    return inspect.Parameter(
        _key(name), inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, option]
    )


def _key(name: str) -> str:
    return f"setting_{name}"  # never the name of one of the command's own parameters


def _help(field: "FieldInfo") -> str:
    text = field.description or ""
    default = getattr(field.default, "text", field.default)
    if default and isinstance(default, str | int | float) and "Default" not in text:
        text += f" Default: {f'{default:g}' if isinstance(default, float) else default}."
    return text.replace("[", r"\[")  # rich would take a bracket for markup


def _metavar(field: "FieldInfo") -> str:
    from chaoslink.units import SWITCH  # late, so that a command with no settings starts quickly

    if any(getattr(note, "unit", None) is SWITCH for note in field.metadata):
        return BARE_MEANS_ON
    return "N" if field.annotation in (int, int | None) else "VALUE"


def _is_secret(field: "FieldInfo") -> bool:
    kinds = (field.annotation, *get_args(field.annotation))
    return any(hasattr(kind, "get_secret_value") for kind in kinds)
