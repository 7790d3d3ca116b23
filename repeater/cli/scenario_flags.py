"""The argument and flags of every command that takes a scenario."""

import logging
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import typer

from chaoslink.errors import InputError, printable
from receiver.settings import ReceiverSettings
from repeater.cli.options import FlagGroup
from repeater.link.settings import LinkSettings
from repeater.relay.settings import RelaySettings
from repeater.rig.node_plan import ChainSettings
from repeater.rig.scenario import Scenario, load_scenario, shipped_names
from sender.oscillator import OscillatorSettings
from sender.settings import SenderSettings

log = logging.getLogger(__name__)

ScenarioName = Annotated[
    str | None,
    typer.Argument(
        metavar="SCENARIO",
        help=f"A scenario file, or one of {', '.join(shipped_names())}. Default: one clean hop.",
        show_default=False,
    ),
]
Assignments = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NODE.SETTING=VALUE",
        help="A setting of one node, as link-2.loss=30%, or of one kind of node. Can repeat.",
        show_default=False,
    ),
]

ChainFlags = Annotated[dict[str, Any], FlagGroup(ChainSettings)]
SenderFlags = Annotated[dict[str, Any], FlagGroup(SenderSettings)]
OscillatorFlags = Annotated[dict[str, Any], FlagGroup(OscillatorSettings)]
LinkFlags = Annotated[dict[str, Any], FlagGroup(LinkSettings, title="Every link")]
ReceiverFlags = Annotated[dict[str, Any], FlagGroup(ReceiverSettings, title="Relays and receivers")]
RelayFlags = Annotated[dict[str, Any], FlagGroup(RelaySettings, title="Relays and receivers")]


def given_scenario(
    name: str | None, assignments: Sequence[str] | None, *flags: Mapping[str, Any]
) -> Scenario:
    """The scenario, with the flags and --set laid over it."""
    overrides = {key: value for group in flags for key, value in group.items()}
    for assignment in assignments or ():
        path, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set is {printable(assignment)}; write it as link-2.loss=30%")
        overrides[path.strip()] = value.strip()
    scenario = load_scenario(name, overrides)
    for name, value in overrides.items():
        if name.endswith("attenuation") and str(value).startswith("-"):
            log.warning("%s is %s, which amplifies; for a loss, drop the sign", name, value)
    scenario.systems()  # refuses a bad system before anything is started or written
    return scenario
