from typing import Annotated, Any

import typer

from chaoslink.errors import InputError, printable
from chaoslink.stream.runtime.control import RESET
from repeater.cli.options import Json
from repeater.cli.output import print_json
from repeater.monitor.control import client, endpoint

# Unknown flags reach the command, which explains that settings are written as loss=30% here.
COMMAND = {"context_settings": {"ignore_unknown_options": True}, "epilog": None}

Name = Annotated[
    str, typer.Argument(metavar="[NODE]", help="A link, relay or receiver.", show_default=False)
]
Values = Annotated[
    list[str] | None,
    typer.Argument(metavar="[SETTING=VALUE]...", help="As loss=30% or law=kalman."),
]
Where = Annotated[str, typer.Option(metavar="[HOST:]PORT", help="The monitor's --dashboard.")]
Reset = Annotated[
    bool, typer.Option("--reset", help="First go back to the settings that the link started with.")
]
TokenFile = Annotated[
    str | None, typer.Option(help="File with the monitor's token. Or set REPEATER_TOKEN.")
]


def set(
    node: Name = "",
    values: Values = None,
    dashboard: Where = str(endpoint.USUAL_PORT),
    token_file: TokenFile = None,
    as_json: Json = False,
    reset: Reset = False,
) -> None:
    """Change a running link or receiver, as in: repeater set link-1 loss=30% delay=100ms

    It returns once the change is in force, and names the first sample that it applies to. With no
    values it shows a node's settings, and with no node it lists the nodes.
    """
    try:
        where = endpoint.parse_endpoint(dashboard) or endpoint.AUTO
    except ValueError as error:
        raise InputError(f"dashboard is {printable(dashboard)}; {error}") from None
    if flag := next((word for word in (node, *(values or ())) if word.startswith("--")), None):
        raise InputError(
            f"set has no flag {printable(flag)}; write settings as: repeater set link-1 loss=30%"
        )
    if "=" in node.lstrip("=") and not values:
        raise InputError(f"no node is named; write it as: repeater set link-1 {printable(node)}")
    if reset and not node:
        raise InputError("no link is named; write it as: repeater set link-1 --reset")
    changes = ({RESET: "on"} if reset else {}) | _assignments(values or [])
    answer = client.call(where, endpoint.read_token(token_file), node, changes or None)
    if as_json:
        print_json(answer)
    else:
        for line in _lines(answer):
            print(printable(line, 1000))


def _assignments(words: list[str]) -> dict[str, str]:
    for word in words:
        if "=" not in word:
            raise InputError(f"{printable(word)} has no value; write it as loss=30%")
    return {name: value for name, _, value in (word.partition("=") for word in words)}


def _lines(answer: dict[str, Any]) -> list[str]:
    if "nodes" in answer:
        return [f"{node['name']}: {node['kind']}, {node['state']}" for node in answer["nodes"]]
    if "settings" in answer:
        return [f"{name}={value}" for name, value in answer["settings"].items()]
    changed = " ".join(n if n == RESET else f"{n}={value}" for n, value in answer["set"].items())
    return [f"{answer['node']}: {changed} from sample {answer['seq']}"]
