"""Which way of connecting to try next, with a broker that does not say what it takes.

A broker should refuse an unknown version in words, but many hang up, or misread the greeting and
wait for more. A proxy whose broker is still starting looks the same. A lesser dialect is therefore
kept only when it is accepted for the second time, after the better ones have had another turn.
"""

from typing import NamedTuple


class MqttDialect(NamedTuple):
    version: int  # 5, or 3 for 3.1.1
    retains: bool = True


# In version 3 a broker that retains nothing can only hang up on a will that is to be retained.
_BEST_FIRST = (MqttDialect(5), MqttDialect(3), MqttDialect(3, retains=False))
_FIRST_PATIENCE = 1.0  # seconds for an answer in version 5; ample on most networks
_PATIENCE_MARGIN = 4  # times what an answer in version 3 took


class Negotiation:
    def __init__(self, version: int | None = None) -> None:
        self._choices = [d for d in _BEST_FIRST if version in (None, d.version)]
        self._place = 0
        self._accepted_before: MqttDialect | None = None
        self._patience = None if version else _FIRST_PATIENCE

    @property
    def dialect(self) -> MqttDialect:
        return self._choices[self._place]

    @property
    def patience(self) -> float | None:
        """Seconds after which no answer counts as a rejection, if it is in doubt that one comes."""
        return None if self._place else self._patience

    def rejected(self) -> bool:
        """Move on, and say whether there is one left to try. If not, the best is next again."""
        self._place = (self._place + 1) % len(self._choices)
        if not self._place:
            self._patience = None
        return self._place > 0

    def accepted(self, seconds: float) -> bool:
        """Say whether to keep this connection. If not, the best is next again."""
        keep = self._place == 0 or self._accepted_before == self.dialect
        self._accepted_before = self.dialect
        self._patience = max(_FIRST_PATIENCE, _PATIENCE_MARGIN * seconds) if self._place else None
        if not keep:
            self._place = 0
        return keep
