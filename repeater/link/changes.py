"""The settings of a running link: those it was started with, and the changes made since."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from chaoslink.errors import InputError, printable
from chaoslink.schedule import Schedule
from chaoslink.stream.runtime.control import RESET
from chaoslink.units import SWITCH
from repeater.link.settings import LinkSettings, scheduled_settings


class LiveSettings:
    """Each change becomes a step of its setting's schedule, so `current` replays the run."""

    def __init__(self, initial: LinkSettings) -> None:
        self.current = self._initial = initial
        self._changed: set[str] = set()  # since the last reset

    def change(self, values: Mapping[str, Any], time: float) -> None:
        """Take all the values on from this stream time, or none. A reset among them comes first."""
        named = {name: value for name, value in values.items() if name != RESET}
        if RESET in values:
            _require_on(values[RESET])
            self.current, self._changed = self._reset(time).changed(named, time), set(named)
        else:
            self.current = self.current.changed(named, time)
            self._changed.update(named)

    def restart(self) -> None:
        """Schedules start again with a new run, but a changed setting keeps its last value."""
        last = {name: getattr(self.current, name).points[-1] for name in self._changed}
        kept = {name: Schedule((replace(p, time=0.0, ramp=False),)) for name, p in last.items()}
        self.current = self._initial.model_copy(update=kept)

    def _reset(self, time: float) -> LinkSettings:
        """The initial schedules take over where they would be by now. They do not start again."""
        update = {}
        for name in self._changed:
            show = scheduled_settings()[name].unit.show
            rest = getattr(self._initial, name).since(time, show)
            update[name] = getattr(self.current, name).then(time, rest, show)
        return self.current.model_copy(update=update)


def _require_on(value: Any) -> None:
    if not SWITCH.words.get(str(value).strip().lower()):
        raise InputError(f"{RESET} is {printable(value) or 'empty'}; write on, or leave it out")
