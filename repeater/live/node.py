"""Live `fill` as a node: inbox → fleet → output, with the fitting and the state beside them."""

import asyncio
import logging
import time
from collections.abc import Iterator
from contextlib import AbstractAsyncContextManager, AsyncExitStack, closing, suppress
from dataclasses import asdict
from typing import TYPE_CHECKING

from chaoslink.errors import InputError, RunError
from chaoslink.readings.sources import feeds
from chaoslink.readings.sources.serial_address import SerialAddress
from chaoslink.readings.views.live.row_format import TableRequest
from chaoslink.stream.protocol.accounting import Cause
from chaoslink.stream.protocol.telemetry import Status
from chaoslink.stream.runtime.node import Node
from chaoslink.stream.transports.address import Address
from chaoslink.stream.transports.topic_filters import has_wildcards
from repeater.live import inputs, outputs
from repeater.live.fleet import Fleet, run_through
from repeater.live.inputs import Delivery, Inbox, Resumption
from repeater.live.job import LiveJob
from repeater.live.member import FleetPlan
from repeater.live.series import FillRules, SeriesFiller
from repeater.live.state import SavedState
from repeater.live.state_folder import StateFolder
from repeater.live.trainer import ModelTrainer
from repeater.tables.names import earlier_marks

if TYPE_CHECKING:
    from repeater.live.metrics import FillMetrics

log = logging.getLogger(__name__)

_CHORES = 0.2  # seconds between looks at the time, the state and the fitting
_TURN = 0.004  # seconds of work, after which the sockets are served
_POLL = 0.005  # seconds between looks at an output that is behind
_LAST_WAIT = 5  # times --silence: long enough for a broker to restart
# Seconds after a stop by which each step is over, all within the GRACE of a node.
_INBOX_BY, _SNAPSHOTS_BY, _OUTPUT_BY, _STATE_BY = 0.4, 0.6, 0.85, 1.05


async def fill_live(node: Node, job: LiveJob, folder: StateFolder | None) -> None:
    async with AsyncExitStack() as stack:
        opening = outputs.opened(job.target, job.transport, appends=folder is not None)
        fleet = Fleet(_plan(job), await stack.enter_async_context(opening))
        work = LiveFill(node, job, fleet, folder)
        stack.enter_context(closing(work.trainer))
        if job.live.metrics:
            from repeater.live.metrics import FillMetrics
            from repeater.monitor.reporting.metrics import served

            work.metrics = FillMetrics()
            node.note("metrics: %s", stack.enter_context(served(work.metrics, job.live.metrics)))
        await work.run()


def _plan(job: LiveJob) -> FleetPlan:
    settings, source = job.settings, job.source
    is_wild = isinstance(source, Address) and has_wildcards(source.topic)
    if is_wild and not settings.by:  # --series then chooses among the topics
        settings = settings.model_copy(update={"series": None})
    return FleetPlan(
        TableRequest(settings, settings.dt, earlier_marks, may_lack_clock=is_wild),
        FillRules(job.live.lookahead, settings.max_gap),
        is_mqtt=isinstance(source, Address),
        has_wildcards=is_wild,
        always_timed=isinstance(job.target, Address),
    )


class LiveFill:
    def __init__(self, node: Node, job: LiveJob, fleet: Fleet, folder: StateFolder | None) -> None:
        self._node, self._job, self._fleet, self._output = node, job, fleet, fleet.output
        self._inbox = Inbox()
        self._state = SavedState(folder, fleet) if folder else None
        self.trainer = ModelTrainer(node, job.live.lookahead, self._save_model)
        self.metrics: FillMetrics | None = None
        self._steps: Iterator[SeriesFiller] = iter(())  # what is left of the current delivery
        self._chores_due = 0.0
        self._settled = 0

    async def run(self) -> None:
        await self._load()
        self._node.include(self._fleet.account, self._inbox.account)
        self._node.ready(self._status)
        try:
            async with self._source():
                while self._inbox.items or not self._inbox.has_ended:
                    await self._turn()
            self._fleet.finish()
            await self._wait_for_output(until_settled=True)
        finally:
            await self._close()
        self._refuse_if_nothing_came()

    async def _load(self) -> None:
        if self._state is None:
            return
        for delivery in self._state.load():
            self._inbox.put(delivery)
        self._inbox.record = self._state.record
        for member in self._fleet.members:
            if member.filler.fitted_at:
                await self.trainer.load_kernels(
                    member.filler.model, len(member.filler.history.channels)
                )
        if self._fleet.members:
            self._node.note("going on with %d series from the state", len(self._fleet.members))

    def _source(self) -> AbstractAsyncContextManager[None]:
        job, source = self._job, self._job.source
        if isinstance(source, SerialAddress):
            return inputs.serial_port(self._node, self._inbox, source)
        if source is None:
            return inputs.standard_input(self._node, self._inbox)
        series = None if self._fleet.plan.request.settings.series else job.settings.series
        output = job.target.topic if isinstance(job.target, Address) else None
        session = self._state.folder.session(source.topic) if self._state else ""
        choice = inputs.TopicChoice(source, series, output)
        return inputs.topics(self._node, self._inbox, choice, job.transport, session)

    async def _turn(self) -> None:
        inbox = self._inbox
        await inbox.wait(self._chores_due - time.monotonic())
        until = time.monotonic() + _TURN
        while inbox.items and time.monotonic() < until:
            await self._take(inbox.take())
        await self._output.flush()
        if self._output.is_full:
            await self._wait_for_output(until_settled=False)
        if time.monotonic() >= self._chores_due:
            self._do_chores()
            await self._output.flush()

    async def _take(self, item: Delivery | Resumption) -> None:
        self._begin(item)
        for series in self._steps:
            if series.has_gaps and series.is_due and self._inbox.is_recording:
                await self._output.flush()
                await self.trainer.fit_now(series, self._fillers())

    def _begin(self, item: Delivery | Resumption) -> None:
        if isinstance(item, Resumption):
            self._fleet.resume(*item)
            return
        self._steps = self._fleet.take(item.topic, item.lines, item.arrived)
        if self._state:
            self._state.taken = item.number

    def _fillers(self) -> Iterator[SeriesFiller]:
        return (member.filler for member in self._fleet.members)

    def _do_chores(self) -> None:
        self._chores_due = time.monotonic() + _CHORES
        if not self._inbox.is_recording:
            waiting = (item.arrived for item in self._inbox.items if isinstance(item, Delivery))
            self._fleet.check_time(taken_to := next(waiting, now := time.time()))
            self.trainer.start_next(self._fillers(), is_behind=now - taken_to > _CHORES)
        if self._state:
            self._state.keep_up()
        if self._output.settled - self._output.refused > self._settled:
            self._settled = self._output.settled - self._output.refused
            self._node.progress()
        if self.metrics:
            self.metrics.status = self._node.status()

    def _save_model(self, series: SeriesFiller) -> None:
        for member in self._fleet.members if self._state else ():
            if member.filler is series and self._state:
                self._state.want_snapshot(member.topic)

    async def _wait_for_output(self, until_settled: bool) -> None:
        """While more input may come, a broker that is away is waited for without limit."""
        output, inbox, silence = self._output, self._inbox, self._job.transport.silence
        await output.flush()
        settled, since, has_warned = output.settled, time.monotonic(), False
        while output.settled < output.posted if until_settled else output.is_full:
            await asyncio.sleep(_POLL)
            if output.settled > settled or not (
                inbox.has_ended or feeds.has_ended(inbox.descriptor)
            ):
                settled, since = output.settled, time.monotonic()
            waited = time.monotonic() - since
            if waited >= _LAST_WAIT * silence:
                raise RunError(
                    f"gave up on {output.name}, with {output.posted - settled:,} rows unsent; "
                    "start it first, or raise --silence"
                )
            if waited >= silence and not has_warned:
                has_warned = True
                limit = _LAST_WAIT * silence
                log.warning("the input has ended; waiting up to %g s for %s", limit, output.name)

    async def _close(self) -> None:
        """The source is closed. With a state, what there is no time for waits there."""
        began, inbox, output, state = time.monotonic(), self._inbox, self._output, self._state
        run_through(self._steps)
        while inbox.items and time.monotonic() < began + _INBOX_BY:
            self._begin(inbox.take())
            run_through(self._steps)
        self._fleet.finish(may_go_on=state is not None)
        if state:
            state.begin_closing(began + _SNAPSHOTS_BY)
        with suppress(OSError, RunError):  # TimeoutError among them
            # Before Python 3.11.3, asyncio.timeout fails in a task that is being cancelled.
            seconds = max(began + _OUTPUT_BY - time.monotonic(), 0.1)
            await asyncio.wait_for(self._wait_for_output(until_settled=True), seconds)
        unread = sum(isinstance(item, Delivery) for item in inbox.items)
        unsent = output.posted - output.settled
        if state:
            state.close(began + _STATE_BY)
            if unread or unsent:
                self._node.note("what has not gone out is kept in the state, for the next start")
        else:
            inbox.account.drop(Cause.UNREAD, unread)
        inbox.account.drop(Cause.UNSENT_ROW, output.refused + (0 if state else unsent))

    def _status(self) -> Status:
        fleet, counts, output = self._fleet, self._fleet.counts, self._output
        fleet.account.passed = counts.rows
        parts = fleet.account, self._inbox.account
        skipped = (Cause.BAD_LINE, Cause.MALFORMED, Cause.OVERFLOW, Cause.NO_SERIES)
        return asdict(counts) | {
            "samples": counts.rows + counts.added + counts.left,
            "lost": counts.added + counts.left,
            "series": len(fleet.members),
            "silent": sum(member.is_silent for member in fleet.members),
            "waiting": output.posted - output.settled,
            "malformed": sum(part.dropped[cause] for part in parts for cause in skipped),
            "reconnects": self._inbox.reconnects,
            "fits": self.trainer.fits,
        }

    def _refuse_if_nothing_came(self) -> None:
        if not self._fleet.counts.rows:
            trouble = next((topic.table.trouble for topic in self._fleet.topics.values()), "")
            remedy = "check --series" if self._job.settings.series else "check the sensor"
            last = f"the last line was {trouble}" if trouble else remedy
            raise InputError(f"standard input ended without one reading; {last}")
