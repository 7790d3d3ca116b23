"""Ctrl-C as a request to stop between two steps, so that the record stays whole."""

import signal
from typing import Any, Self

_SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]


class Interruption:
    """After one signal `go_on` returns False. A second signal ends the work at once.

    So does a signal before the first call of `go_on`, when there is nothing to save yet.
    """

    def __init__(self) -> None:
        self._polled = self._asked = False
        self._before: dict[int, Any] = {}

    def __enter__(self) -> Self:
        for number in _SIGNALS:
            # Under nohup a hang-up is meant to be ignored.
            if number == signal.SIGINT or signal.getsignal(number) != signal.SIG_IGN:
                self._before[number] = signal.signal(number, self._hear)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, handler)

    def go_on(self) -> bool:
        self._polled = True
        return not self._asked

    def _hear(self, *_: object) -> None:
        if self._asked or not self._polled:
            raise KeyboardInterrupt
        self._asked = True
