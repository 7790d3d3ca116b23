"""What became of the readings that a node took in.

A reading is a sample that came with a value. The part that takes readings in counts them as
`taken`, the part that hands them to the output as `passed`, and any part between that drops some
counts them under a Cause. What is left over is still held somewhere. When the node ends it counts
as STOPPED, so no queue needs a count of its own.
"""

from collections.abc import Callable, Iterable, Mapping
from enum import Enum
from typing import Self

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.stream.protocol.telemetry import Status


class Cause(Enum):
    """Each has its unit, its words in a summary, and a remedy if the user should act."""

    OUT_OF_RANGE = "reading", "beyond ±1e30", "check the sensor, or send smaller numbers"
    LONG_LIST = "reading", "past the 100,000th of a list", "send shorter lists"
    BAD_CLOCK = "reading", "with a bad counter or time", "check --counter or --timestamp"
    COPY = "reading", "whose number had come before", ""
    LATE = "reading", "that came too late", ""
    OTHER_RUN = "reading", "of another run", "give each sender an address of its own"
    LEFT_RUN = "reading", "of a run that was left", ""
    STRAY = "reading", "whose seq or dt is far from the stream's", "check the sender"
    REFUSED = "reading", "of a run that the model refuses", "--mode fill passes them on"
    NO_LOCK = "reading", "for want of a lock", ""
    STOPPED = "reading", "still waiting when the node ended", ""
    # Nobody can say how many readings these held.
    MALFORMED = "message", "that came malformed", "check the sender"
    UNAUTHENTIC = "message", "without the right signature", ""
    OVERFLOW = "message", "for which there was no room", ""
    NO_SERIES = "message", "of more series than there is room for", "use a narrower topic or --by"
    OWN_OUTPUT = "message", "that it had published itself", "give --to another topic"
    RETAINED = "message", "that the broker had retained", ""
    UNREAD = "message", "still unread when the node ended", ""
    BAD_LINE = "line", "with no reading that could be read", ""
    # These had passed, and predictions are among them.
    UNSENT = "unsent sample", "that the output did not take", ""
    UNSENT_ROW = "row", "that the output did not take", ""

    def __init__(self, unit: str, words: str, remedy: str) -> None:
        self.unit, self.words, self.remedy = unit, words, remedy

    @property
    def key(self) -> str:
        return f"dropped.{self.name.lower()}"

    def describe(self, count: int) -> str:
        return f"{count} {self.unit}{'' if count == 1 else 's'} {self.words}"


class Account:
    def __init__(self) -> None:
        self.taken = self.passed = 0
        # Every cause is there from the start, so another thread can read it while it changes.
        self.dropped = dict.fromkeys(Cause, 0)
        self.first_details: dict[Cause, str] = {}
        self.logged: set[Cause] = set()
        # For a part that holds readings which it knows a better cause for than STOPPED.
        self.at_end: Callable[[], None] | None = None

    def drop(self, cause: Cause, count: int = 1, detail: str = "", logged: bool = False) -> None:
        """`detail` is for the log. With `logged`, the caller has a log line of its own."""
        if count:
            self.first_details.setdefault(cause, detail)
            if logged:
                self.logged.add(cause)
            self.dropped[cause] += count

    def reject(self, cause: Cause, count: int) -> None:
        """Readings that are dropped as they are taken in."""
        self.taken += count
        self.drop(cause, count)

    @property
    def dropped_readings(self) -> int:
        return sum(count for cause, count in self.dropped.items() if cause.unit == "reading")

    @property
    def held(self) -> int:
        return self.taken - self.passed - self.dropped_readings

    def causes(self) -> Status:
        return {cause.key: count for cause, count in self.dropped.items() if count}

    def status(self) -> Status:
        return {"passed": self.passed, "dropped": self.dropped_readings, **self.causes()}

    @classmethod
    def total(cls, accounts: Iterable[Self]) -> Self:
        total = cls()
        for account in accounts:
            total.taken += account.taken
            total.passed += account.passed
            for cause, count in account.dropped.items():
                if count:
                    total.drop(cause, count, account.first_details[cause], cause in account.logged)
        return total


def readings_in(samples: Floats) -> int:
    return int(np.count_nonzero(np.isfinite(samples)))


def describe_drops(status: Mapping[str, object]) -> str:
    """For a node's summary. It is empty if nothing was dropped."""
    counts = ((cause, status.get(cause.key)) for cause in Cause)
    parts = [cause.describe(count) for cause, count in counts if isinstance(count, int)]
    return f"dropped {', '.join(parts)}" if parts else ""
