"""Runs of one hop whose link keeps frames in order, as most of a sweep's are.

The link's stages and the Receiver are those of a simulation. With nothing to put back in order,
the samples go from one to the other as a single array, and no monitor is needed. That halves the
cost (benchmarks/sweep_cost.py), and changes no digit.
"""

from typing import Any, Self

import numpy as np

from chaoslink.allocator import keep_freed_memory
from chaoslink.dynamics.system import load_system
from chaoslink.learned import is_learned
from chaoslink.stream.ordering.candidate import CONFIRMING_FRAMES
from receiver.core import Receiver
from receiver.settings import ReceiverSettings
from receiver.streaming.settings import IntakeSettings
from repeater.lab.runs.direct_errors import RunErrors
from repeater.lab.runs.signal_cache import Signals
from repeater.link.core import Link
from repeater.link.settings import LinkSettings
from repeater.monitor.analysis.status_fields import finite
from repeater.rig.scenario import Scenario

_PIECE = 1 << 14  # samples that are tracked at once, so that their columns stay in the cache


class DirectRuns:
    def __init__(self, scenario: Scenario, signals: Signals) -> None:
        keep_freed_memory()
        (self._link,), (self._receiver,) = scenario.path, scenario.receivers
        self._signals = signals

    @classmethod
    def of(cls, scenario: Scenario, signals: Signals) -> Self | None:
        """None if the scenario needs a whole simulation."""
        if scenario.hops > 1 or len(scenario.receivers) > 1:
            return None
        node = scenario.receivers[0]
        settings, intake = node[ReceiverSettings], node[IntakeSettings]
        suits = (
            Link(scenario.links[0]).only_loses
            and not intake.changes
            and intake.gap_limit >= signals.count
            and not is_learned(settings.system)
            and not load_system(settings.system, settings.parameters).turn
        )
        return cls(scenario, signals) if suits else None

    def figures(self, seed: int) -> dict[str, Any] | None:
        """As in a summary. None if too few frames arrive for a node to be sure of the run."""
        seeded, signals = {"seed": seed}, self._signals
        sent = signals.frames(seed)
        link = Link(self._link[LinkSettings].model_copy(update=seeded), self._link.name)
        signals.supply_noise(link, seed)
        received, frames = link.carry_whole(sent)
        if frames < CONFIRMING_FRAMES:
            return None
        settings = self._receiver[ReceiverSettings].model_copy(update=seeded)
        receiver = Receiver.from_settings(settings, sent.dt, self._receiver.name)
        errors = RunErrors(sent.y, sent.dt)
        for piece in np.array_split(received, range(_PIECE, len(received), _PIECE)):
            errors.add(piece, receiver.track(piece))
        return errors.figures(signals.std(seed)) | {
            "locked": receiver.locked,
            "lock_time": receiver.lock_time,
            "gamma": finite(receiver.gamma),
            "restarts": receiver.restarts,
        }
