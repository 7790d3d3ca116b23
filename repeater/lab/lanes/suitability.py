"""Which scenarios can go in lanes. A setting that is not listed here sends one to the cores."""

from chaoslink.dynamics.system import System, load_system
from chaoslink.learned import is_learned
from receiver.registry import moves_gamma
from receiver.settings import ReceiverSettings
from repeater.link.settings import LinkSettings
from repeater.rig.scenario import Scenario
from sender.oscillator import OscillatorSettings

_SENDER = {"system", "parameters", "mismatch", "dt", "duration", "frame", "rate", "seed"}
_RECEIVER = {
    "system", "parameters", "law", "gamma0", "beta", "nu", "alpha", "plain", "state0", "seed",
    "holdover", "buffer", "buffer_wait", "gap_limit",  # these four act only on loss and disorder
}  # fmt: skip


def suits_lanes(scenario: Scenario) -> bool:
    """Whether it is one plain receiver of the sender's own equations, over one clean link."""
    if scenario.hops > 1 or len(scenario.receivers) > 1:
        return False
    link, receiver = scenario.path[0][LinkSettings], scenario.receivers[0][ReceiverSettings]
    return (
        receiver.plain
        and receiver.system == scenario.sender[OscillatorSettings].system
        and not any(link.uses(name) for name in link.dump() if name != "seed")
        and set(scenario.sender.dump()) <= _SENDER
        and set(scenario.receivers[0].dump()) <= _RECEIVER
        and moves_gamma(receiver.law)
        and not is_learned(receiver.system)
        and _is_as_in_the_paper(load_system(receiver.system))
    )


def _is_as_in_the_paper(system: System) -> bool:
    return system.file.coupling is not None and not system.equations.angles
