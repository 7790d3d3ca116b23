"""The signals of several seeds at once. Each is the very one that an Oscillator gives."""

from collections.abc import Sequence

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.dynamics import attractor
from chaoslink.dynamics.jit.compilation import bind, compile_system
from chaoslink.dynamics.system import System, load_system
from chaoslink.seeds import generator
from repeater.lab.lanes import kernels
from repeater.lab.simd import VECTOR, WIDTH, make_lanes
from sender.oscillator import OscillatorSettings


def make_source(system: System, oscillator: OscillatorSettings, dt: float) -> kernels.LaneSender:
    p = list(system.p)
    for name, change in oscillator.mismatch.items():
        p[system.index(name)] *= 1 + change
    substeps = attractor.substeps(system, dt)
    middle = float(attractor.study(system).output_range.mean())
    return kernels.LaneSender(tuple(p), dt / system.time_unit / substeps, substeps, middle)


def signals(
    oscillator: OscillatorSettings, dt: float, count: int, seeds: Sequence[int]
) -> list[Floats]:
    """For up to VECTOR seeds, of an oscillator with no drift and no process noise."""
    system = load_system(oscillator.system, oscillator.parameters)
    starts = attractor.random_points(system, [generator(s, "sender", "start") for s in seeds])
    records = make_lanes(len(system.states), ("x1",), ("signal",))
    records["x1"][0] = np.resize(starts, (WIDTH, starts.shape[1])).T
    outputs = tuple(np.empty(count) for _ in range(VECTOR))
    send = bind(kernels.send_all, compile_system(system.equations))
    send(make_source(system, oscillator, dt), records, VECTOR, outputs)
    return list(outputs[: len(seeds)])
