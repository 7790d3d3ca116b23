"""What every stage of the receive path has, and the pipeline that joins stages.

A stage keeps three rules. It owns its state: another stage may read that, but never changes it. It
does no I/O, and is told the time. And it passes on, in order, any item that is not its business.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from math import inf
from typing import Any, Generic, TypeVar

from chaoslink.stream.protocol.telemetry import Status

In = TypeVar("In", contravariant=True)
Out = TypeVar("Out")
Next = TypeVar("Next")


class ReceiveStage(ABC, Generic[In, Out]):
    @abstractmethod
    def push(self, item: In, /) -> Iterable[Out]:
        """What goes on to the next stage, now that this item has come."""

    def status(self) -> Status:
        return {}


class TimedStage(ReceiveStage[In, Out]):
    """A stage that also acts when nothing comes."""

    @abstractmethod
    def poll(self, now: float) -> Iterable[Out]:
        """What goes on because time has passed. At infinity nothing may be left waiting."""

    @abstractmethod
    def next_due(self) -> float | None:
        """When `poll` will have something, if nothing more comes."""


class Pipeline(Generic[In, Out]):
    """Stages in a row. Each item runs to the end before the next is taken, so a stage that reads
    an earlier one sees it as it was when it gave that item."""

    def __init__(self, *stages: ReceiveStage[Any, Any]) -> None:
        self._stages = stages
        self._timed = {i: stage for i, stage in enumerate(stages) if isinstance(stage, TimedStage)}

    def then(self, stage: ReceiveStage[Out, Next]) -> "Pipeline[In, Next]":
        """A pipeline with one more stage. mypy checks that it takes what the last one gives."""
        return Pipeline(*self._stages, stage)

    def push(self, item: In) -> list[Out]:
        output: list[Out] = []
        self._run(self._stages[0].push(item), 1, output)
        return output

    def poll(self, now: float) -> list[Out]:
        output: list[Out] = []
        for index, stage in self._timed.items():
            if items := stage.poll(now):
                self._run(items, index + 1, output)
        return output

    def next_due(self) -> float | None:
        earliest = inf
        for stage in self._timed.values():
            if (due := stage.next_due()) is not None and due < earliest:
                earliest = due
        return earliest if earliest < inf else None

    def status(self) -> Status:
        """Where two stages have the same key, the later one counts."""
        return {key: value for stage in self._stages for key, value in stage.status().items()}

    def _run(self, items: Iterable[Any], index: int, output: list[Out]) -> None:
        """Give the items to the stage at `index`, and what it makes of them to those after it."""
        if index == len(self._stages):
            output += items
            return
        for item in items:
            self._run(self._stages[index].push(item), index + 1, output)
