"""The sender as a node, when a live sensor sets the pace."""

import asyncio
import os
import stat
import time
from collections.abc import Iterator, Sequence
from contextlib import AsyncExitStack

import numpy as np

from chaoslink.dynamics.system import load_system
from chaoslink.errors import InputError
from chaoslink.learned import is_learned, learned_dt
from chaoslink.stream.protocol.frames import Batch
from chaoslink.stream.runtime.node import Node
from chaoslink.stream.runtime.ports import Outlet
from chaoslink.stream.transports.address import parse_address
from sender.core import Framer
from sender.live import feeds
from sender.live.core import Segment, Sensor
from sender.live.settings import STANDARD_INPUT, SensorSettings
from sender.node import emit, new_run
from sender.oscillator import OscillatorSettings
from sender.settings import SenderSettings

_DEFAULT_DT = 0.01  # stream time, where nothing states one: the default system's
_LONGEST_NAN_GAP = 100  # samples; a longer gap is cheaper as a jump in seq than as frames of NaN
_BACKLOG = 1000  # samples at once, which only a file in a pipe delivers


async def send_live(
    node: Node, to: str, sensor: SensorSettings, model: OscillatorSettings, settings: SenderSettings
) -> None:
    source = str(sensor.sensor)
    _check(source, to, settings)
    dt = model.dt or _dt_of(model.system) or _DEFAULT_DT
    piped, rate_given = source == STANDARD_INPUT, "rate" in settings.model_fields_set
    is_file = piped and stat.S_ISREG(os.fstat(0).st_mode)
    paced = (rate_given or is_file) and not settings.flat_out
    core = Sensor(sensor, dt, 1 / settings.true_rate if paced else dt, settings.decimal)
    framer = Framer(dt, settings, new_run())
    async with AsyncExitStack() as stack:
        outlet = await node.publish(to)
        node.bound()
        if piped:
            feed = feeds.standard_input(node)
        else:
            feed = await stack.enter_async_context(feeds.topic(node, source))
        node.ready(lambda: framer.status() | {"lost": core.lost, "skipped": core.skipped}, settings)
        node.note("publishing run %s on %s, with dt %g", framer.run, outlet.publisher.address, dt)
        await node.wait_for_peers(timeout=None if piped else 0)
        began = time.monotonic()
        async for texts in feed:
            now = time.monotonic()
            segments = [segment for text in texts for segment in core.take(text, now)]
            for batch in _framed(framer, segments):
                if paced and piped:
                    await _emit_paced(node, outlet, batch, began)
                else:
                    await emit(node, outlet, batch, wait=piped and len(batch.y) > _BACKLOG)
            if framer.ended:
                return
        await emit(node, outlet, framer.cut(np.empty(0), last=True), wait=True)
    if not core.readings:
        last = f"; the last line was {core.trouble}" if core.trouble else "; check the sensor"
        raise InputError(f"standard input ended without one reading{last}")


def _dt_of(system: str) -> float | None:
    return learned_dt(system) if is_learned(system) else load_system(system).dt


def _check(source: str, to: str, settings: SenderSettings) -> None:
    if settings.recording is not None:
        raise InputError("--sensor and --recording are two sources; give one of them")
    if settings.column is not None:
        raise InputError("column picks from a recording; for a sensor, give --field")
    if source != STANDARD_INPUT and str(parse_address(source)) == str(parse_address(to)):
        raise InputError("--sensor and --to are the same topic; give --to another")


def _framed(framer: Framer, segments: Sequence[Segment]) -> Iterator[Batch]:
    """All that has come goes out at once: a slow sensor must not wait for a frame to fill."""
    samples: list[float] = []
    for missing, more in segments:
        if missing > _LONGEST_NAN_GAP:
            if samples:
                yield framer.cut(np.array(samples))
            if framer.ended:
                return
            framer.skip(missing)
            samples, missing = [], 0
        samples += [np.nan] * missing + more
    if samples:
        yield framer.cut(np.array(samples))


async def _emit_paced(node: Node, outlet: Outlet, batch: Batch, began: float) -> None:
    while len(batch):
        await asyncio.sleep(began + batch.at.item(0) - time.monotonic())
        due = batch.at <= max(time.monotonic() - began, batch.at.item(0))
        await emit(node, outlet, batch.select(due))
        batch = batch.select(~due)
