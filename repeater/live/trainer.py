"""Chooses which series gets a new model next, and keeps the fitting within a share of one core."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable
from functools import partial

from chaoslink.errors import printable
from chaoslink.stream.runtime.node import Node
from receiver.filling.window import HISTORY, WindowFiller, next_fit
from repeater.live.series import SeriesFiller
from repeater.live.worker import FitJob, FitWorker, fill_once

log = logging.getLogger(__name__)

_MOST_LOAD = 0.75  # cores, for the stream and the fitting together
_LEAST_SHARE = 0.05  # of a core, which the fitting gets however busy the stream is
_MOST_CREDIT = 1.0  # seconds of the processor that an idle time saves up
_MOST_LEARNED = 16  # channels in all, beyond which learned predictors would cost too much
_PAUSE_AFTER_FAILURE = 10.0  # seconds of credit


class ModelTrainer:
    def __init__(self, node: Node, lookahead: int, on_fit: Callable[[SeriesFiller], None]) -> None:
        self.fits = 0
        self._node, self._lookahead, self._on_fit = node, lookahead, on_fit
        self._worker = FitWorker()
        self._running: asyncio.Task[None] | None = None
        self._credit = _MOST_CREDIT
        self._looked_at = time.monotonic(), time.process_time()
        self._is_loaded = {False: False, True: False}  # the kernels: linear, and learned
        self._has_warned = False

    def start_next(self, everyone: Iterable[SeriesFiller], is_behind: bool) -> None:
        """If there is time for it: the series with gaps that is the longest overdue."""
        now = time.monotonic(), time.process_time()
        passed, used = (
            later - earlier for later, earlier in zip(now, self._looked_at, strict=True)
        )
        earned = max(_MOST_LOAD * passed - used, _LEAST_SHARE * passed)
        self._credit, self._looked_at = min(self._credit + earned, _MOST_CREDIT), now
        if self._running and self._running.done():
            self._running.result()
            self._running = None
        if self._running or is_behind or self._credit <= 0:
            return
        everyone = list(everyone)
        if due := [series for series in everyone if series.is_due]:
            first = max(
                due, key=lambda own: (own.has_gaps, own.history.end / next_fit(own.fitted_at))
            )
            self._running = asyncio.create_task(self._fit(first, everyone))

    async def fit_now(self, series: SeriesFiller, everyone: Iterable[SeriesFiller]) -> None:
        """For a recording, which nobody is waiting for."""
        if self._running:
            await self._running
        if series.is_due:
            await self._fit(series, list(everyone))
            self._credit = max(self._credit, 0)

    async def load_kernels(self, model: WindowFiller, channels: int) -> None:
        """In a thread, since a first call may have to compile."""
        if not self._is_loaded[is_learned := bool(model.has_learned)]:
            await self._node.compute(partial(fill_once, model, channels))
            self._is_loaded[is_learned] = True

    def close(self) -> None:
        if self._running:
            self._running.cancel()
        self._worker.close()

    async def _fit(self, series: SeriesFiller, everyone: list[SeriesFiller]) -> None:
        history, channels = series.history, series.history.channels
        may_learn = sum(len(own.history.channels) for own in everyone) <= _MOST_LEARNED
        values = history.values(history.end - HISTORY).copy()
        series.fitted_at = history.end
        job = FitJob(values, self._lookahead, may_learn, series.model)
        model, seconds, trouble = await self._node.compute(partial(self._worker.fit, job))
        self._credit -= seconds if model else _PAUSE_AFTER_FAILURE
        if model:
            await self.load_kernels(model, len(channels))
            if series.history.channels == channels:
                series.model, self.fits = model, self.fits + 1
                self._on_fit(series)
        elif not self._has_warned:
            self._has_warned = True
            log.warning(
                "a model could not be fitted, so its series goes on as it was: %s; "
                "check the memory that is free", printable(trouble, 200),
            )  # fmt: skip
