"""Synchronize chaos over a network. The public names load on first use, to keep start-up short."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import chaoslink  # noqa: F401 (it must install its import hook first)
from repeater.version import __version__ as __version__

if TYPE_CHECKING:
    from chaoslink.errors import InputError as InputError
    from chaoslink.readings.views.recording import read_recording as read_recording
    from receiver.core import Receiver as Receiver
    from repeater.lab.paper.reproduction import paper as paper
    from repeater.lab.stability.analysis import stability as stability
    from repeater.lab.sweep.core import sweep as sweep
    from repeater.modelling.fit.fitting import fit as fit
    from repeater.modelling.learn.learning import learn as learn
    from repeater.monitor.storage.reader import read_record as read_record
    from repeater.rig.scenario import Scenario as Scenario
    from repeater.rig.scenario import load_scenario as load_scenario
    from repeater.rig.simulation import simulate as simulate
    from repeater.streams.publishing import publish as publish
    from repeater.streams.subscribing import subscribe as subscribe
    from repeater.tables.filling import fill as fill

_HOMES = {
    "InputError": "chaoslink.errors",
    "Receiver": "receiver.core",
    "fill": "repeater.tables.filling",
    "fit": "repeater.modelling.fit.fitting",
    "learn": "repeater.modelling.learn.learning",
    "paper": "repeater.lab.paper.reproduction",
    "stability": "repeater.lab.stability.analysis",
    "sweep": "repeater.lab.sweep.core",
    "Scenario": "repeater.rig.scenario",
    "load_scenario": "repeater.rig.scenario",
    "simulate": "repeater.rig.simulation",
    "publish": "repeater.streams.publishing",
    "subscribe": "repeater.streams.subscribing",
    "read_record": "repeater.monitor.storage.reader",
    "read_recording": "sender.recording.reader",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted(_HOMES)
