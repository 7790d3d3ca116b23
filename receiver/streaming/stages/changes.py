"""Changes of the law and resets of γ: those planned by --changes, and those asked for live."""

from collections import deque
from collections.abc import Iterable, Mapping
from typing import Any

from chaoslink.arrays import Floats
from chaoslink.errors import InputError
from chaoslink.learned import is_learned
from receiver.core import Receiver, Tracked, prepare
from receiver.laws import law_names
from receiver.settings import ReceiverSettings
from receiver.streaming.settings import ReceiverChange

_NOTHING_TO_CHANGE = "a learned model has no law and no γ to change"


class ChangeSchedule:
    def __init__(self, settings: ReceiverSettings, planned: Iterable[ReceiverChange]) -> None:
        self.settings = settings  # as changed so far, for the receiver of the next stream
        self._planned = deque(planned)
        if self._planned and is_learned(settings.system):
            raise InputError(f"{_NOTHING_TO_CHANGE}; leave out --changes")

    def track(self, receiver: Receiver, seq: int, y: Floats, upstream: Floats | None) -> Tracked:
        """Track the samples from `seq` on, and make each planned change just before its sample."""
        pieces, done = [], 0
        while self._planned and self._planned[0].seq < seq + len(y):
            change = self._planned.popleft()
            until = max(done, change.seq - seq)
            pieces.append(_track(receiver, y, upstream, slice(done, until)))
            self._apply(receiver, change)
            done = until
        rest = _track(receiver, y, upstream, slice(done, None))
        return Tracked.join([*pieces, rest]) if pieces else rest

    def change_now(self, receiver: Receiver | None, seq: int, values: Mapping[str, Any]) -> None:
        if is_learned(self.settings.system):
            raise InputError(f"{_NOTHING_TO_CHANGE}; to use equations, restart with --system")
        try:
            self._apply(receiver, ReceiverChange.parse(seq, values))
        except ValueError as error:
            raise InputError(str(error)) from None

    def prepare(self, values: Mapping[str, Any]) -> None:
        if values.get("law") in law_names() and not is_learned(self.settings.system):
            prepare(self.settings.model_copy(update={"law": values["law"]}))

    def _apply(self, receiver: Receiver | None, change: ReceiverChange) -> None:
        if change.law is not None:
            if receiver:
                receiver.set_law(change.law)
            self.settings = self.settings.model_copy(update={"law": change.law})
        if change.gamma is not None:
            if receiver:
                receiver.reset_gamma(change.gamma)
            else:
                self.settings = self.settings.model_copy(update={"gamma0": change.gamma})


def _track(receiver: Receiver, y: Floats, upstream: Floats | None, part: slice) -> Tracked:
    if upstream is None:
        return receiver.track(y[part])
    return receiver.track_relayed(y[part], upstream[part])
