"""The receiver as a node: subscribe, follow the stream, write rows and publish traces."""

import logging
import time
from functools import partial
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from chaoslink.errors import RunError, suggest
from chaoslink.settings import Names, Settings
from chaoslink.stream.protocol.accounting import Account, Cause
from chaoslink.stream.protocol.frames import Source
from chaoslink.stream.protocol.telemetry import Trace
from chaoslink.stream.runtime.node import Node
from receiver.settings import ReceiverSettings
from receiver.streaming.csv_file import COLUMN_NAMES, DEFAULT_COLUMNS, CsvWriter
from receiver.streaming.inlet import WatchedInlet
from receiver.streaming.model_saver import ModelSaver
from receiver.streaming.progress_log import ProgressLog
from receiver.streaming.settings import IntakeSettings

if TYPE_CHECKING:
    from receiver.streaming.intake import Intake

log = logging.getLogger(__name__)

NEXT_RUN = 10.0  # seconds that --samples waits for another run, or longer for a slow source


class OutputSettings(Settings):
    out: Path | None = Field(
        None, description="A CSV file with a row for every sample, or - for standard output."
    )
    samples: int | None = Field(None, ge=1, description="Exit after this many samples.")
    columns: Names = Field(
        DEFAULT_COLUMNS,
        description=f"The columns of --out, from {', '.join(COLUMN_NAMES)}. "
        f"Default: {','.join(DEFAULT_COLUMNS)}.",
    )

    @field_validator("columns")
    @classmethod
    def _known_columns(cls, columns: tuple[str, ...]) -> tuple[str, ...]:
        for name in columns or ("",):
            if name not in COLUMN_NAMES:
                raise ValueError(suggest(name, COLUMN_NAMES))
        if len(set(columns)) < len(columns):
            raise ValueError("name each column once")
        return columns

    @model_validator(mode="after")
    def _columns_need_a_file(self) -> Self:
        if self.columns != DEFAULT_COLUMNS and self.out is None:
            raise ValueError("columns are those of a CSV file; add --out FILE, or --out -")
        return self


class _RowOutput:
    def __init__(self, settings: OutputSettings) -> None:
        self.rows = 0
        self.account = Account()
        self.wanted, self._columns = settings.samples, settings.columns
        self._file = CsvWriter(settings.out, settings.columns) if settings.out else None
        self._hides_predictions = bool(settings.out) and "received" in settings.columns
        self._hides_predictions &= "source" not in settings.columns

    @property
    def complete(self) -> bool:
        return self.rows == self.wanted

    def add(self, traces: list[Trace]) -> None:
        for trace in traces:
            rows = len(trace.state)
            if self.wanted:
                rows = min(rows, self.wanted - self.rows)
            if self._file:
                self._file.add(trace, rows)
            if self._hides_predictions and _holds_predictions(trace):
                self._hides_predictions = False
                log.warning(
                    "some of the received samples are a relay's predictions; to mark them in the "
                    "file, add --columns %s,source", ",".join(self._columns),
                )  # fmt: skip
            self.rows += rows

    async def drain(self) -> None:
        if self._file:
            await self._file.rows.drain()

    async def close(self) -> None:
        if self._file:
            self.account.drop(Cause.UNSENT, min(await self._file.rows.finish(), self.rows))
            self._file.close()


def _holds_predictions(trace: Trace) -> bool:
    return bool(np.isfinite(trace.received[trace.source == Source.PREDICTED]).any())


async def receive(
    node: Node,
    source: str,
    settings: ReceiverSettings,
    stream: IntakeSettings,
    output_settings: OutputSettings,
) -> None:
    saver = ModelSaver(settings.save_model)
    node.bound()
    await node.wait_for_peers()
    inlet = await node.subscribe(source, WatchedInlet)
    intake = await inlet.buffer_during(node.compute(lambda: _prepared(settings, stream, node.name)))
    intake.estimation.live = True
    output = _RowOutput(output_settings)
    node.include(intake.account, output.account)
    try:
        node.ready(lambda: {**intake.status(), **inlet.status()}, settings, stream)
        await node.accept_changes(intake.change, intake.prepare_change)
        node.note("ready; listening to %s", inlet.subscriber.address)
        await _follow(node, inlet, intake, output, saver)
    finally:
        try:
            if not node.core_is_busy:
                output.add(last := intake.poll(inf))  # frames that were waiting behind a gap
                await node.send_traces(last, wait=False)
        finally:
            await output.close()
            saver.finish(intake.estimation.receiver)


def _prepared(settings: ReceiverSettings, stream: IntakeSettings, name: str) -> "Intake":
    """Imported here, so that the node has subscribed before it spends time on the compiler."""
    from receiver.core import prepare
    from receiver.streaming.intake import Intake

    prepare(settings)
    return Intake(settings, stream, name)


async def _follow(
    node: Node, inlet: WatchedInlet, intake: "Intake", output: _RowOutput, saver: ModelSaver
) -> None:
    estimation, progress_log = intake.estimation, ProgressLog(node, intake)
    give_up_at = inf
    while not output.complete:
        traces: list[Trace] = []
        for batch in await inlet.receive_until(intake.next_due()):
            if estimation.may_block(batch):
                traces += await node.compute_in_core(partial(intake.push, batch))
            else:
                traces += intake.push(batch)
        now = time.monotonic()
        traces += intake.poll(now)
        if traces:
            output.add(traces)
            node.progress()
            await node.send_traces(traces, wait=inlet.flat_out)
            await output.drain()
        if estimation.refusal and (node.settings.until_end or (estimation.ended and output.wanted)):
            raise estimation.refusal
        progress_log.update(traces)
        saver.update(estimation.receiver)
        if not estimation.ended or output.complete:
            give_up_at = inf
        elif node.settings.until_end or now > give_up_at:
            break
        elif output.wanted and give_up_at == inf:
            wait, short = inlet.pauses.quiet(NEXT_RUN), output.wanted - output.rows
            give_up_at = now + wait
            node.note("%d samples short; waiting %.0f s for another run", short, wait)
    progress_log.log_findings()
    if output.wanted and not output.complete:
        raise RunError(
            f"the stream ended after {output.rows} of {output.wanted} samples; "
            "send a longer run, or lower --samples"
        )
