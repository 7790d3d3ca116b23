"""All the series of a live source. They come, fall silent, and give way when there are too many.

Each topic has a format of its own, so one device's junk cannot harm another's rows. Standard input
and a serial port are one topic with no name. A topic has several series if a column names them.
"""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np

from chaoslink.errors import printable
from chaoslink.readings.series.splitting import MOST_SERIES, Key, is_called
from chaoslink.readings.views.live.row_format import RowFormat, RowMessage
from chaoslink.readings.views.live.series import Placed
from chaoslink.readings.views.live.table import Arrival, LiveTable
from chaoslink.readings.views.live_text import SensorLog
from chaoslink.stream.protocol.accounting import Account, Cause
from repeater.live.member import FleetCommons, FleetPlan, Member
from repeater.live.outputs import RowOutput
from repeater.live.series import FillCounts, SeriesFiller

log = logging.getLogger(__name__)


@dataclass
class Topic:
    name: str  # what the wildcards matched
    table: LiveTable
    heard_at: float = 0.0
    form: RowFormat | None = None  # of its last reading
    members: dict[Key, Member] = field(default_factory=dict)

    @property
    def may_give_way(self) -> bool:
        return all(member.may_give_way for member in self.members.values())


class Fleet:
    def __init__(self, plan: FleetPlan, output: RowOutput) -> None:
        self.plan, self.output = plan, output
        self.account, self.commons = Account(), FleetCommons(plan, output)
        self.counts = self.commons.counts
        self.topics: dict[str, Topic] = {}
        self.members: dict[Member, None] = {}
        self.on_removal: Callable[[str], None] = lambda _: None  # of a topic

    def take(self, name: str, lines: Sequence[str], arrived: float) -> Iterator[SeriesFiller]:
        """Before each message is filled it yields its series, which the caller may fit first."""
        if (topic := self.topics.get(name) or self._new_topic(name)) is None:
            self.account.drop(Cause.NO_SERIES)
            self.on_removal(name)
            return
        topic.heard_at = arrived
        with self._isolating(topic):
            yield from self._share_out(topic, topic.table.take(lines, arrived))

    def check_time(self, now: float) -> None:
        """Send what has waited long enough. `now` is the Unix time up to which all was taken."""
        for topic in list(self.topics.values()):
            with self._isolating(topic):
                run_through(self._share_out(topic, topic.table.after_pause(now)))
                for member in topic.members.values():
                    member.check_time(now)

    def resume(self, seconds: float | None, has_lost_place: bool = False) -> None:
        """The source was away for so long. If it is a broker, old messages may come in a rush, so
        their arrivals show no gap."""
        for series in (member.series for member in self.members):
            if seconds is None:
                series.is_interrupted |= has_lost_place or not series.has_clock
            else:
                series.missed(seconds)

    def end_replay(self, now: float) -> None:
        """The counts begin again, with the rows that are still held."""
        self.commons.is_replaying = False
        self.account.dropped = dict.fromkeys(Cause, 0)
        self.account.first_details.clear()
        self.account.taken = sum(member.rows_held for member in self.members)
        vars(self.counts).update(vars(FillCounts()))
        for member in self.members:
            member.heard_at = now

    def finish(self, may_go_on: bool = False) -> None:
        for topic in list(self.topics.values()):
            self._finish(topic, may_go_on)

    def topic_as_data(self, topic: Topic) -> dict[str, Any]:
        members = [
            {"key": own.key, "places": own.series.as_data(), "filling": own.filler.as_data()}
            for own in topic.members.values()
        ]
        return {"table": topic.table.as_data(), "series": members}

    def restore(self, name: str, data: dict[str, Any]) -> None:
        """Its series are known again only if their lines can still be read."""
        topic = self._empty_topic(name)
        topic.table.restore(data["table"])
        for own in data["series"] if (form := topic.table.format) else ():
            member = Member(name, tuple(own["key"]), self.commons)
            member.series.restore(own["places"])
            member.filler.restore(own["filling"])
            if form:
                member.adopt(form)
                member.describe()
            topic.members[member.key] = member
        self.topics[name], topic.form = topic, form
        self.members |= dict.fromkeys(topic.members.values())

    @contextmanager
    def _isolating(self, topic: Topic) -> Iterator[None]:
        """A fault that one topic's lines bring about must not stop the others."""
        try:
            with np.errstate(all="ignore"):
                yield
        except (ArithmeticError, LookupError, ValueError, TypeError, RecursionError) as error:
            self.account.drop(
                Cause.MALFORMED, detail=f"{printable(topic.name)}: {printable(error)}"
            )
            self._forget(topic)

    def _finish(self, topic: Topic, may_go_on: bool = False) -> None:
        with self._isolating(topic):
            run_through(self._share_out(topic, topic.table.finish()))
            for member in topic.members.values():
                member.finish(may_go_on)

    def _forget(self, topic: Topic) -> None:
        if self.topics.pop(topic.name, None):
            for member in topic.members.values():
                del self.members[member]
            self.on_removal(topic.name)

    def _share_out(self, topic: Topic, arrivals: Sequence[Arrival]) -> Iterator[SeriesFiller]:
        """A series places all its messages at once. Then they go on in the order that they came."""
        wanted = self.plan.request.settings.series
        for form, group in groupby(arrivals, itemgetter(0)):
            if form is not topic.form:
                self._change_format(topic, form)
            parts: dict[Key, list[RowMessage]] = {}
            turns: dict[int, int] = {}
            for turn, (_, message) in enumerate(group):
                parts.setdefault(form.series_of(message), []).append(message)
                turns[id(message)] = turn
            placed: list[tuple[int, Member, Placed]] = []
            for key, messages in parts.items():
                if wanted and not is_called(key, wanted):
                    continue
                if member := self._member(topic, key, form, messages):
                    turn = -1
                    for each in member.series.take(messages):
                        turn = max(turn, turns.get(id(each.message), -1))
                        placed.append((turn, member, each))
            for _, member, each in sorted(placed, key=itemgetter(0)):
                member.filler.expect(each)
                yield member.filler
                member.filler.add(each)

    def _change_format(self, topic: Topic, form: RowFormat) -> None:
        """If other columns now name the series, the old ones end."""
        if topic.form and topic.form.by != form.by:
            for member in list(topic.members.values()):
                self._remove(member)
        topic.form = form

    def _member(
        self, topic: Topic, key: Key, form: RowFormat, messages: Sequence[RowMessage]
    ) -> Member | None:
        if (member := topic.members.get(key) or self._new_member(topic, key)) is None:
            self.account.drop(Cause.NO_SERIES, len(messages))
            return None
        self.account.taken += sum(len(message.cells) for message in messages)
        for message in messages:
            member.hear(message)
        if member.form is not form:
            member.adopt(form)
            member.describe()
        return member

    def _empty_topic(self, name: str) -> Topic:
        has_banner = not self.plan.is_mqtt
        return Topic(name, LiveTable(self.plan.request, self.account, SensorLog(name), has_banner))

    def _new_topic(self, name: str) -> Topic | None:
        if len(self.topics) >= MOST_SERIES:
            idle = (topic for topic in self.topics.values() if topic.may_give_way)
            if (oldest := min(idle, key=lambda topic: topic.heard_at, default=None)) is None:
                return None
            self._say_full()
            self._finish(oldest)
            self._forget(oldest)
        self.topics[name] = self._empty_topic(name)
        return self.topics[name]

    def _new_member(self, topic: Topic, key: Key) -> Member | None:
        if len(self.members) >= MOST_SERIES:
            idle = (member for member in self.members if member.may_give_way)
            if (oldest := min(idle, key=lambda member: member.heard_at, default=None)) is None:
                return None
            self._say_full()
            self._remove(oldest)
        member = topic.members[key] = Member(topic.name, key, self.commons)
        self.members[member] = None
        return member

    def _remove(self, member: Member) -> None:
        member.finish()
        del self.topics[member.topic].members[member.key], self.members[member]

    def _say_full(self) -> None:
        if not self.commons.is_full:
            self.commons.is_full = True
            log.warning(
                "there are over %s series, so a new one now replaces one that is silent or has "
                "hardly begun; use a narrower topic or another --by", f"{MOST_SERIES:,}",
            )  # fmt: skip


def run_through(steps: Iterable[object]) -> None:
    for _ in steps:
        pass
