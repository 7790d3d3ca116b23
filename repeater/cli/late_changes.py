"""Warns of a scheduled change that a run ended before, since the run then passes untested."""

import logging
from collections.abc import Iterator

from chaoslink.schedule import Schedule
from repeater.link.settings import LinkSettings, scheduled_settings
from repeater.rig.outcome import Outcome
from repeater.rig.scenario import Scenario
from sender.oscillator import OscillatorSettings

log = logging.getLogger(__name__)


def warn_of_late_changes(scenario: Scenario, outcome: Outcome) -> None:
    end = max((link.get("t") or 0.0 for link in outcome.links), default=0.0)
    if outcome.interrupted or outcome.failure or scenario.endless or not end:
        return
    for name, schedule in _schedules(scenario):
        # A step back to the first value only ends something, and a ramp starts earlier.
        steps = (p for p in schedule.points if not p.ramp and p.value != schedule.values[0])
        if late := next((point for point in steps if point.time >= end), None):
            log.warning(
                "%s changes at stream time %g, but the run ended at %g; lengthen the duration, or "
                "move the change", name, late.time, end,
            )  # fmt: skip
            return


def _schedules(scenario: Scenario) -> Iterator[tuple[str, Schedule]]:
    for link in scenario.path[::2]:
        for name in scheduled_settings():
            yield f"{link.name}.{name}", getattr(link[LinkSettings], name)
    for name, drift in scenario.sender[OscillatorSettings].drift.items():
        yield f"drift.{name}", drift
