"""The points of a sweep mostly share their senders, so a worker keeps the signals it made."""

from functools import lru_cache

from chaoslink.arrays import Floats
from chaoslink.dynamics.system import load_system
from repeater.rig.simulation import Simulation
from sender.core import Sender
from sender.oscillator import Oscillator, OscillatorSettings

_LONGEST = 1 << 17  # samples in a signal that is kept: a megabyte
_MOST = 100  # signals: twice a sweep's default seeds, and 100 MB at most


class _CachedSource:
    def __init__(self, dt: float, samples: Floats) -> None:
        self.dt, self._rest = dt, samples

    def read(self, count: int, /) -> Floats:
        taken, self._rest = self._rest[:count], self._rest[count:]
        return taken.copy()


def reuse_signal(simulation: Simulation) -> None:
    """Give a simulation that has not started the same samples, from memory where possible."""
    sender, oscillator = simulation.sender, simulation.scenario.sender[OscillatorSettings]
    own_clock = sender.settings.recording is not None or sender.settings.clock_skew
    if not own_clock and sender.total and sender.total <= _LONGEST:
        equations = load_system(oscillator.system).text
        samples = _signal(oscillator.model_dump_json(), equations, sender.total)
        simulation.sender = Sender(_CachedSource(sender.dt, samples), sender.settings)


@lru_cache(maxsize=_MOST)
def _signal(settings: str, equations: str, count: int) -> Floats:
    """`equations` is here as part of the key, since a system file can change."""
    return Oscillator(OscillatorSettings.model_validate_json(settings)).read(count)
