"""Find a command, run it, and turn whatever went wrong into one line and an exit status."""

import logging
import sys
from collections.abc import Mapping, Sequence
from importlib import import_module
from itertools import pairwise
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from chaoslink.errors import InputError, RunError, printable, suggest
from repeater.cli import output
from repeater.flags import BARE_MEANS_ON
from repeater.version import __version__

log = logging.getLogger(__name__)

EPILOG = "Every flag is also a variable: --loss is REPEATER_LOSS. The flag wins."
_CONTEXT = {"help_option_names": ["-h", "--help"]}


class LazyGroup(TyperGroup):
    """Lists commands by their summaries, and imports only the one that is called."""

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        name = args[0]
        if name in self.commands:
            self.commands[name] = _load(name)
            args = _with_listeners_joined(_with_bare_switches_on(args, self.commands[name]))
        elif not ctx.resilient_parsing:
            raise InputError(f"{printable(name)} is not a command; {suggest(name, self.commands)}")
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        try:
            super().invoke(ctx)
            sys.stdout.flush()
        except BrokenPipeError:  # the reader, such as `head`, has all that it wants
            output.discard()


def _with_bare_switches_on(arguments: list[str], command: Any) -> list[str]:
    """--invert takes a value or a schedule, so typer would not let it stand alone."""
    switches = {n for o in command.params if o.metavar == BARE_MEANS_ON for n in o.opts}
    return [
        f"{word}=on" if word in switches and following.startswith("--") else word
        for word, following in zip(arguments, [*arguments[1:], "--"], strict=True)
    ]


def _with_listeners_joined(arguments: list[str]) -> list[str]:
    """The last of a repeated flag wins, but --to with UDP addresses means all of them."""
    listeners = [
        word.removeprefix("--to=")
        for before, word in pairwise(arguments)
        if before == "--to" or word.startswith("--to=")
    ]
    if len(listeners) < 2 or not all(word.lower().startswith("udp:") for word in listeners):
        return arguments
    return [*arguments, f"--to={','.join(listeners)}"]


def _command(app: typer.Typer) -> Any:
    command: Any = typer.main.get_command(app)
    for option in command.get_params(command.context_class(command, **_CONTEXT)):
        if getattr(option, "is_flag", False):
            option.metavar = ""  # typer's "<bool>" reads as if a switch took a value
    return command


def _load(name: str) -> Any:
    from repeater.cli.options import with_flags

    module = import_module(f"repeater.cli.{name}")
    app = typer.Typer(add_completion=False, rich_markup_mode="rich")
    options = {"epilog": EPILOG, **getattr(module, "COMMAND", {})}
    app.command(name, **options)(with_flags(getattr(module, name)))
    return _command(app)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"chaos-repeater {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Synchronize chaos over a network. Start with: repeater run"""


def _group(commands: Mapping[str, str]) -> Any:
    app = typer.Typer(
        cls=LazyGroup,
        rich_markup_mode="rich",
        context_settings=_CONTEXT,
    )
    app.callback()(_root)
    for name, summary in commands.items():
        app.command(name, help=summary)(lambda: None)
    return _command(app)


def execute(arguments: Sequence[str], commands: Mapping[str, str]) -> int:
    """Run one command line and return its exit status: 0 done, 1 failed, 2 bad usage or input."""
    with output.terminal():
        try:
            status = _group(commands).main(
                list(arguments) or ["--help"], prog_name="repeater", standalone_mode=False
            )
        except Exception as error:
            return _explain(error)
    return int(status or 0)


def _explain(error: BaseException) -> int:
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    match error:
        case InputError():
            message, status = str(error), 2
        case RunError():
            message, status = str(error), 1
        case typer.TyperException():
            message, status = _usage(error), error.exit_code
        case OSError():
            where = f"{error.filename}: " if error.filename else ""
            message, status = f"{where}{error.strerror or error}", 1
        case MemoryError():
            message, status = "out of memory; ask for a shorter or smaller run", 1
        case _:
            raise error
    log.error("%s", message)
    return status


def _usage(error: typer.TyperException) -> str:
    context = getattr(error, "ctx", None)
    command = context.command_path if context else "repeater"
    cause = " ".join(error.format_message().split()).rstrip(".")
    return f"{cause[:1].lower()}{printable(cause[1:], 300)}; see {command} --help"
