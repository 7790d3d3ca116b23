"""A link: frames go in, meet each stage that is switched on, and come out when they are due.

A stream that runs flat out has no pace of its own. The link then takes it to flow at `pace`
samples a second and keeps time by sample number, so delay and the rate limit still act, and
nothing waits.
"""

from collections.abc import Mapping, Sequence
from math import inf, isfinite
from typing import Any, NamedTuple, TypeVar

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.stream.protocol.arrivals import part
from chaoslink.stream.protocol.frames import Batch, Frame
from chaoslink.stream.protocol.telemetry import Status
from chaoslink.units import DEFAULT_RATE
from repeater.link.changes import LiveSettings
from repeater.link.line import DelayLine
from repeater.link.settings import LinkSettings, scheduled_settings
from repeater.link.stages import PACKET_STAGES, SIGNAL_STAGES
from repeater.link.stages.noise import GaussianNoise
from repeater.link.stages.stage import PacketStage, SignalStage, Stage

MOST_IN_FLIGHT = 2**22  # samples, or 32 MB; a link that holds more loses what comes next

AnyStage = TypeVar("AnyStage", bound=Stage)


class _Stream(NamedTuple):
    run: str
    dt: float
    flat_out: bool


class Link:
    def __init__(
        self, settings: LinkSettings, name: str = "link", pace: float = DEFAULT_RATE
    ) -> None:
        self.name, self._pace = name, pace
        self._stages: dict[type[Stage], Any] = {}
        self._line = DelayLine()
        self._virtual_line = DelayLine()  # for a flat-out stream, timed by sample number
        self._live_settings = LiveSettings(settings)
        self._stream: _Stream | None = None
        self._next = 0  # the number after the highest sample seen
        self._opened = False
        self._last_due = -inf  # when the last frame in flight is due
        self._frames = self._samples = self._overflow = self._overflow_frames = 0
        self._apply_settings(settings)

    def push(self, batch: Batch) -> None:
        """Take frames in; `batch.at` is when each arrived."""
        if not len(batch):
            return
        if (batch.run, batch.dt, batch.flat_out) != self._stream:
            self._begin(batch)
        now = batch.at.item(-1)
        batch, markers = _without_markers(batch)
        for marker in markers:
            if not marker.end:
                self._send_marker(marker, float(batch.at[0]) if len(batch) else now)
        if len(batch):
            self._carry(batch, now)
        for marker in markers:
            if marker.end:
                self._close(marker, now)

    def pop(self, now: float) -> list[Batch]:
        """The frames that are due by `now`, with `at` set to when each left."""
        return self._line.take(now)

    def carry_whole(self, run: Batch) -> tuple[Floats, int]:
        """In place of `push` and `pop`, for a link that `only_loses` and all of a sender's frames.

        Returns the samples, with NaN where they are lost, and the number of frames that arrive.
        """
        size, y = run.count.item(0), self._distort(run).y
        headers = run.but(y=y[:0], count=np.zeros_like(run.count))
        arriving = self._impair(headers, self._packet).seq // size
        lost = np.ones(len(run), np.bool_)
        lost[arriving] = False
        received = y.copy() if y is run.y else y
        np.copyto(received, np.nan, where=lost.repeat(size)[: len(y)])
        return received, len(arriving)

    def next_due(self) -> float | None:
        return self._line.next_due()

    def change(self, values: Mapping[str, Any]) -> int:
        """Change settings from the next sample on, and return that sample's number.

        The change becomes a step of the setting's schedule, so `settings` replays it. With
        `reset` among the values, the link first goes back to the settings that it was made with.
        """
        self._live_settings.change(values, self._time)
        self._apply_settings(self._live_settings.current)
        return self._next

    def status(self) -> Status:
        counters = {
            f"{stage.name}.{key}": count
            for stage in self._stages.values()
            for key, count in stage.counters.items()
        }

        def total(key: str) -> int:
            return sum(stage.counters[key] for stage in self._stages.values())

        lost_frames = total("lost_frames") + self._overflow_frames
        # Damaged frames are lost, but they travel, and so do copies.
        carried = self._frames - lost_frames + counters.get("corrupt.lost_frames", 0)
        carried += counters.get("duplicate.frames", 0)
        in_force = {
            name: getattr(self.settings, name).now(self._time) for name in scheduled_settings()
        }
        return {
            **({"run": self._stream.run} if self._stream else {}),
            "node": self.name,
            "kind": "link",
            "t": self._time,
            "frames": self._frames,
            "samples": self._samples,
            "lost": total("lost") + self._overflow,
            "lost_frames": lost_frames,
            "overflow": self._overflow,
            "in_flight": self._line.samples + self._virtual_line.samples,
            "delay": total("microseconds") / 1e6 / max(carried, 1),
            **counters,
            **{f"set.{name}": value for name, value in in_force.items() if isfinite(value)},
        }

    @property
    def only_loses(self) -> bool:
        """Whether every frame that leaves does so at once, whole, in order and only once."""
        return all(stage.only_loses for stage in self._packet)

    @property
    def noise_stages(self) -> list[GaussianNoise]:
        return [stage for stage in self._signal if isinstance(stage, GaussianNoise)]

    @property
    def _time(self) -> float:
        return self._next * self._stream.dt if self._stream else 0.0

    def _apply_settings(self, settings: LinkSettings) -> None:
        self.settings = settings
        self._signal: list[SignalStage] = self._switched_on(SIGNAL_STAGES)
        self._packet: list[PacketStage] = self._switched_on(PACKET_STAGES)

    def _switched_on(self, kinds: Sequence[type[AnyStage]]) -> list[AnyStage]:
        for kind in kinds:
            if kind not in self._stages and any(map(self.settings.uses, kind.switches)):
                self._stages[kind] = kind(self.settings.seed, self.name)
        return [self._stages[kind] for kind in kinds if kind in self._stages]

    def _begin(self, batch: Batch) -> None:
        if self._stream:
            self._flush(float(batch.at[0]))
            self._live_settings.restart()
            self._apply_settings(self._live_settings.current)
            for stage in self._stages.values():
                stage.restart()
        self._stream = _Stream(batch.run, batch.dt, batch.flat_out)
        self._next, self._opened = 0, False

    def _carry(self, batch: Batch, now: float) -> None:
        arrived = batch
        self._frames += len(batch)
        self._samples += len(batch.y)
        if batch.flat_out and self._packet:
            reached = np.maximum(np.maximum.accumulate(batch.seq + batch.count), self._next)
            batch = batch.but(at=reached / self._pace)
        self._next = max(self._next, batch.stop)
        if self._line.samples + self._virtual_line.samples > MOST_IN_FLIGHT:
            self._overflow += len(batch.y)
            self._overflow_frames += len(batch)
            batch = batch.emptied()
        else:
            batch = self._impair(self._distort(batch), self._packet)
        if not self._opened and not self._first_frame_leads(arrived, batch):
            self._send_marker(next(part(arrived, 0, 1).frames()), float(arrived.at[0]))
        self._opened = True
        self._send(batch, now, until=self._next / self._pace)

    def _distort(self, batch: Batch) -> Batch:
        if not self._signal:
            return batch
        y, sigma = batch.y, batch.sigma
        with np.errstate(all="ignore"):  # what a faulty sensor sends goes through as it is
            for stage in self._signal:
                y = stage.apply(y, batch, self.settings)
                if sigma is not None and stage.is_gain:
                    sigma = np.abs(stage.apply(sigma, batch, self.settings))
        return batch.but(y=y, sigma=sigma)

    def _impair(self, batch: Batch, stages: Sequence[PacketStage]) -> Batch:
        for stage in stages:
            if len(batch):
                batch = stage.apply(batch, self.settings)
        return batch

    def _first_frame_leads(self, arrived: Batch, leaving: Batch) -> bool:
        """Whether the run's first frame is sure to come out first, and whole."""
        time = arrived.seq[0] * arrived.dt
        if self.settings.jitter.now(time) or self.settings.reorder.now(time) or not len(leaving):
            return False
        return bool(leaving.seq[0] == arrived.seq[0] and not leaving.damaged[0])

    def _send(self, batch: Batch | None, now: float, until: float) -> None:
        """Put frames on the line; those of a flat-out stream if due by `until`, in virtual time."""
        assert self._stream is not None
        if self._stream.flat_out and self._packet:
            if batch:
                self._virtual_line.add(batch)
            for due in self._virtual_line.take(until):
                self._line.add(due.but(at=np.full(len(due), now)))
        elif batch:
            self._last_due = max(self._last_due, batch.at.item(batch.at.argmax()))
            self._line.add(batch)

    def _flush(self, now: float) -> None:
        assert self._stream is not None
        time = self._next / self._pace if self._stream.flat_out else now
        for place, stage in enumerate(self._packet, 1):
            if held := stage.flush(time):
                self._send(self._impair(held, self._packet[place:]), now, until=-inf)
        self._send(None, now, until=inf)

    def _close(self, last: Frame, now: float) -> None:
        self._flush(now)
        after = last.but(seq=last.seq + len(last.y), t=last.t + len(last.y) * last.dt)
        self._send_marker(after, max(now, self._last_due))

    def _send_marker(self, frame: Frame, due: float) -> None:
        self._opened = True
        self._line.add(Batch.gather([frame.but(y=np.empty(0), sigma=None, damaged=False)], due)[0])


def _without_markers(batch: Batch) -> tuple[Batch, list[Frame]]:
    """The frames that have samples, and apart from them those that open or close the run."""
    whole = int(np.count_nonzero(batch.count))
    if whole == len(batch) and not np.count_nonzero(batch.end):
        return batch, []
    places = np.flatnonzero((batch.count == 0) | batch.end).tolist()
    markers = [frame for place in places for frame in part(batch, place, place + 1).frames()]
    batch = part(batch, 0, whole) if batch.count[:whole].all() else batch.select(batch.count > 0)
    return batch.but(end=np.zeros(whole, np.bool_)), markers
