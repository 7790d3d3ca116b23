"""A queue of messages that is bounded in number and in bytes."""

from collections import deque
from collections.abc import Sequence

from chaoslink.stream.transports.interface import Message


class MessageBacklog:
    def __init__(self, messages: int, size: int) -> None:
        self._most_messages, self._most_bytes = messages, size
        self._messages: deque[Message] = deque()
        self._bytes = 0

    def __len__(self) -> int:
        return len(self._messages)

    @property
    def fill(self) -> float:
        """0 when empty, 1 or a little more when full."""
        return max(len(self._messages) / self._most_messages, self._bytes / self._most_bytes)

    @property
    def has_room(self) -> bool:
        """Under half full, so that what is already on its way will fit too."""
        return self.fill < 0.5

    def add(self, message: Message) -> None:
        self._messages.append(message)
        self._bytes += len(message[1])

    def put_back(self, messages: Sequence[Message]) -> None:
        """Before all others."""
        self._messages.extendleft(reversed(messages))
        self._bytes += sum(len(payload) for _, payload in messages)

    def take(self, messages: int, size: int) -> list[Message]:
        """The oldest messages, stopping once either amount is reached."""
        taken: list[Message] = []
        floor = self._bytes - size
        while self._messages and len(taken) < messages and self._bytes > floor:
            taken.append(self._messages.popleft())
            self._bytes -= len(taken[-1][1])
        return taken
