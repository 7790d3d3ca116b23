"""The points of a sweep share their seeds, so a worker keeps what a seed alone decides.

That is the sender's signal, its spread and running level, and the normal deviates behind the first
link's noise. They are the very numbers that a simulation would make for itself.
"""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property, partial
from math import sqrt
from typing import Self

import numpy as np

from chaoslink.arrays import Flags, Floats
from chaoslink.dynamics.attractor import default_dt
from chaoslink.dynamics.jit.compilation import bind, kernel
from chaoslink.dynamics.jit.internals import standard_normal
from chaoslink.dynamics.system import load_system
from chaoslink.stream.protocol.frames import Batch
from chaoslink.stream.protocol.level import RunningLevel
from repeater.lab.lanes.signals import signals
from repeater.link.core import Link
from repeater.link.stages.noise import GaussianNoise, NoiseByRatio
from repeater.monitor.analysis.measures import RunningStd
from repeater.rig.scenario import Scenario
from repeater.rig.simulation import Simulation
from sender.core import Framer, Sender
from sender.oscillator import DIVERGED, Oscillator, OscillatorSettings, refuse_learned
from sender.settings import SenderSettings

_LONGEST = 1 << 20  # samples in a run for which anything is kept
_LONGEST_IN_LANES = 1 << 19  # so that the signals that are made together fit the store
_FEWEST_IN_LANES = 3  # seeds; for fewer, one at a time is as quick
_CAPACITY = 10_000_000  # numbers, or 80 MB: enough for all the seeds of one job


class _Store:
    """Arrays by key. Those that were used longest ago go first."""

    def __init__(self) -> None:
        self._arrays: OrderedDict[Hashable, Floats] = OrderedDict()
        self._numbers = 0

    def keep(self, key: Hashable) -> bool:
        """Whether it is there. If so, it counts as just used."""
        if found := key in self._arrays:
            self._arrays.move_to_end(key)
        return found

    def get(self, key: Hashable, make: Callable[[], Floats]) -> Floats:
        if not self.keep(key):
            self.put(key, make())
        return self._arrays[key]

    def put(self, key: Hashable, values: Floats) -> None:
        values.flags.writeable = False
        self._numbers += len(values)
        while self._numbers > _CAPACITY:
            self._numbers -= len(self._arrays.popitem(last=False)[1])
        self._arrays[key] = values

    def clear(self) -> None:
        self._arrays.clear()
        self._numbers = 0


_store = _Store()
clear = _store.clear


class _Reader:
    """Hands out an array's numbers in order."""

    def __init__(self, values: Floats, dt: float = 0.0) -> None:
        self._rest, self.dt = values, dt

    def read(self, count: int, /) -> Floats:
        taken, self._rest = self._rest[:count], self._rest[count:]
        return taken


class _KnownLevel(RunningLevel):
    def __init__(self, levels: Floats) -> None:
        self._levels = _Reader(levels)

    def after_frame(self, y: Floats) -> float:
        return self._levels.read(1).item()

    def after_each(self, batch: Batch, which: Flags) -> Floats:
        return self._levels.read(len(batch))


@kernel
def _running_levels(y: Floats, frame: int, levels: Floats) -> None:
    """A RunningLevel's after each frame, for a signal with no faults, in a fifth of its time."""
    total = squares = 0.0
    for i in range(len(levels)):
        count = min((i + 1) * frame, len(y))
        for k in range(i * frame, count):
            deviation = y[k] - y[0]
            total += deviation
            squares += deviation * deviation
        mean = total / count
        levels[i] = sqrt(max(squares / count - mean * mean, 0.0))


@kernel
def _draw_normals(bits: np.random.BitGenerator, normals: Floats) -> None:
    """The numbers of a Generator's `standard_normal`, in a third of its time."""
    for k in range(len(normals)):
        normals[k] = standard_normal(bits)


class Signals:
    """What a scenario's oscillator sends, by seed."""

    def __init__(self, oscillator: OscillatorSettings, sender: SenderSettings) -> None:
        refuse_learned(oscillator.system)
        system = load_system(oscillator.system, oscillator.parameters)
        self._oscillator, self._sender = oscillator, sender
        self.dt = oscillator.dt or default_dt(system)
        self.count = Framer(self.dt, sender, "").total or 0
        # A system file can change, so its text is part of the key.
        self._key = oscillator.model_dump_json(exclude={"seed"}), system.text, self.count

    @classmethod
    def of(cls, scenario: Scenario) -> Self | None:
        """None if the source has a clock of its own, or the run is too long to keep."""
        sender = scenario.timed().sender[SenderSettings]
        if sender.recording or sender.for_reading() or sender.clock_skew:
            return None
        found = cls(scenario.sender[OscillatorSettings], sender)
        return found if 0 < found.count <= _LONGEST else None

    def make_together(self, seeds: Sequence[int]) -> None:
        """Those of up to VECTOR seeds that are not kept yet. This only saves time."""
        missing = [seed for seed in seeds if not _store.keep((self._key, seed))]
        steady = not (self._oscillator.drift or self._oscillator.process_noise)
        if steady and len(missing) >= _FEWEST_IN_LANES and self.count <= _LONGEST_IN_LANES:
            made = signals(self._oscillator, self.dt, self.count, missing)
            for seed, samples in zip(missing, made, strict=True):
                if abs(samples[-1]) < DIVERGED:
                    _store.put((self._key, seed), samples)

    def samples(self, seed: int) -> Floats:
        """Raises RunError if the orbit escapes."""

        def make() -> Floats:
            return Oscillator(self._oscillator.model_copy(update={"seed": seed})).read(self.count)

        return _store.get((self._key, seed), make)

    def frames(self, seed: int) -> Batch:
        """The whole run, without its end marker."""
        return self._frames.but(y=self.samples(seed))

    def std(self, seed: int) -> float:
        def make() -> Floats:
            spread = RunningStd()
            spread.add(self.samples(seed))
            return np.array([spread.std])

        return _store.get((self._key, seed, "std"), make).item()

    def supply_noise(self, link: Link, seed: int) -> None:
        """To a link that is to carry each of these samples once, as the first of a chain does."""

        def levels() -> Floats:
            found = np.empty(len(self._frames))
            bind(_running_levels)(self.samples(seed), self._sender.frame, found)
            return found

        def normals(stage: GaussianNoise) -> Floats:
            drawn = np.empty(self.count)
            bind(_draw_normals)(stage.random.bit_generator, drawn)
            return drawn

        for stage in link.noise_stages:
            key = link.settings.seed, link.name, stage.name, self.count
            stage.normals = _Reader(_store.get(key, partial(normals, stage))).read
            # Where `snr` has a schedule, the level may cover only some of the frames.
            if isinstance(stage, NoiseByRatio) and link.settings.snr.constant:
                stage.level = _KnownLevel(_store.get((self._key, seed, self._sender.frame), levels))

    @cached_property
    def _frames(self) -> Batch:
        endless = self._sender.model_copy(update={"duration": None})
        return Framer(self.dt, endless, "simulated").cut(np.empty(self.count))


def reuse_signal(simulation: Simulation) -> None:
    """Give a simulation that has not started the same samples, from memory where possible."""
    if kept := Signals.of(simulation.scenario):
        seed, link = simulation.scenario.seed, simulation.path[0]
        simulation.sender = Sender(_Reader(kept.samples(seed), kept.dt), simulation.sender.settings)
        assert isinstance(link, Link)
        kept.supply_noise(link, seed)
