"""One series of a fleet: its places, its filling, and when it was last heard."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from chaoslink.errors import printable
from chaoslink.readings.formats.table import listed
from chaoslink.readings.series.splitting import Key
from chaoslink.readings.views.live.row_clock import Cells
from chaoslink.readings.views.live.row_format import RowFormat, RowMessage, TableRequest
from chaoslink.readings.views.live.series import LiveSeries, Placed
from chaoslink.readings.views.live_text import SensorLog
from chaoslink.stream.ordering.pauses import Pauses
from repeater.live.columns import LiveColumns
from repeater.live.outputs import RowOutput
from repeater.live.series import FillCounts, FillRules, SeriesFiller

log = logging.getLogger(__name__)

_SHORTEST_SILENCE = 5.0  # seconds
_FIRST_SILENCE = 3600.0  # seconds, while a series has not shown how often it reports
_ESTABLISHED = 3  # messages, which show that


@dataclass(frozen=True)
class FleetPlan:
    request: TableRequest
    rules: FillRules
    is_mqtt: bool
    has_wildcards: bool
    always_timed: bool  # every row has a unix_time


@dataclass
class FleetCommons:
    """What all series share."""

    plan: FleetPlan
    output: RowOutput
    counts: FillCounts = field(default_factory=FillCounts)
    is_replaying: bool = False  # its rows went out before a restart
    is_full: bool = False  # it has had to drop a series for another


class Member:
    def __init__(self, topic: str, key: Key, fleet: FleetCommons) -> None:
        self.topic, self.key, self._fleet = topic, key, fleet
        self.name = printable(" ".join(filter(None, (topic, ",".join(key)))))
        by_arrival = fleet.plan.is_mqtt and not fleet.plan.request.settings.timestamp
        self.series = LiveSeries(by_arrival, SensorLog(self.name).notify)
        self.filler = SeriesFiller(self.series, fleet.plan.rules, fleet.counts, self._send)
        self.form: RowFormat | None = None
        self.is_silent = False
        self.heard_at, self.messages = 0.0, 0
        self._pauses = Pauses()
        self._columns: LiveColumns
        self._description = ""

    @property
    def rows_held(self) -> int:
        return self.series.rows_held + self.filler.rows_held

    @property
    def may_give_way(self) -> bool:
        return self.is_silent or self.filler.history.end < _ESTABLISHED

    def adopt(self, form: RowFormat) -> None:
        if self.form and (self.form.names, self.form.channels) != (form.names, form.channels):
            self.filler.release(is_forced=True)
        self.form, self._columns = form, LiveColumns(form, self._fleet.plan.always_timed)
        self.filler.adopt(form)
        self.add(self.series.adopt(form))

    def add(self, placed: Iterable[Placed]) -> None:
        for each in placed:
            self.filler.add(each)

    def hear(self, message: RowMessage) -> None:
        if not any(message.readings) and self.messages:
            return
        self._pauses.observe(message.arrived)
        self.heard_at, self.messages = message.arrived, self.messages + 1
        if self.is_silent:
            self.is_silent = False
            self._note("is back")

    def describe(self) -> None:
        """When it is new, and when its columns get other roles."""
        if self.form is None:
            return
        clock = listed(self.form.clock_names, " and ")
        clock = clock or "its arrivals, if they are steady" * self.series.by_arrival
        gaps = f"gaps are found from {clock}" if clock else "it has no time or counter"
        description = f"has the channels {listed(self.form.channels, ', ')}; {gaps}"
        if description != self._description:
            self._note(f"{'now' if self._description else 'is new, and'} {description}")
            self._description = description

    def check_time(self, now: float) -> None:
        self.add(self.series.overdue(now))
        quiet = now - self.heard_at
        if not self.is_silent and quiet >= _SHORTEST_SILENCE:
            usual = self._pauses.quiet() if self.messages >= _ESTABLISHED else _FIRST_SILENCE
            if quiet >= usual:
                self.is_silent = True
                self._note(f"has been silent for {quiet:.0f} s")
        if self.is_silent:
            self.finish()

    def finish(self, may_go_on: bool = False) -> None:
        """Send all that it holds. If it `may_go_on`, a row that has no place yet still waits for
        one, so that its gap is filled then."""
        self.add(self.series.overdue(float("inf")) if may_go_on else self.series.finish())
        self.filler.release(is_forced=True)

    def _note(self, what: str) -> None:
        """A flood of names must not fill the log."""
        fleet = self._fleet
        if not (fleet.is_replaying or (fleet.is_full and self.messages < _ESTABLISHED)):
            log.info("%s %s", self.name or "the sensor", what)

    def _send(self, cells: Cells, time: float, sigma: Sequence[float]) -> None:
        if not self._fleet.is_replaying:
            series = self.topic if self._fleet.plan.has_wildcards else None
            self._fleet.output.post(series, self._columns, self._columns.row(cells, time, sigma))
