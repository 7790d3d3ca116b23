"""Open the source that the settings name. The node and the simulation both come through here."""

from collections.abc import Callable
from dataclasses import dataclass

from chaoslink.arrays import Floats
from chaoslink.dynamics.system import load_system
from chaoslink.errors import InputError
from chaoslink.learned import is_learned, learned_dt
from sender.core import SampleSource
from sender.oscillator import Oscillator, OscillatorSettings, refuse_learned
from sender.settings import SenderSettings


@dataclass(frozen=True)
class _Relabelled:
    dt: float
    read: Callable[[int], Floats]


def open_source(oscillator: OscillatorSettings, settings: SenderSettings) -> SampleSource:
    """May compile, or read a long file."""
    if settings.recording is not None:
        from sender.playback import Playback

        usual_dt = learned_dt(oscillator.system) if is_learned(oscillator.system) else None
        reading = settings.for_reading()
        return Playback(settings.recording, dt=oscillator.dt, usual_dt=usual_dt, **reading)
    for name in settings.for_reading().keys() - {"decimal"}:
        raise InputError(
            f"{name} picks from a recording or a sensor; give --recording too, or add --sensor"
        )
    refuse_learned(oscillator.system)
    if not settings.clock_skew:
        return Oscillator(oscillator)
    # A fast clock takes its samples closer together than the interval that it reports.
    from chaoslink.dynamics.attractor import default_dt

    dt = oscillator.dt or default_dt(load_system(oscillator.system, oscillator.parameters))
    skewed = oscillator.model_copy(update={"dt": dt / (1 + settings.clock_skew)})
    return _Relabelled(dt, Oscillator(skewed).read)
