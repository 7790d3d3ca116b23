"""A run's verdicts go into its record, and come out again for a report."""

import logging
from contextlib import suppress
from pathlib import Path

from chaoslink.errors import InputError, RunError
from chaoslink.textfile import parse_toml
from repeater.monitor.analysis import status_fields
from repeater.monitor.reporting.formatting import spoken
from repeater.monitor.storage.reader import RunRecord
from repeater.monitor.storage.verdicts import FAILED, PASSED, UNJUDGED, StoredVerdict, add_verdicts
from repeater.rig.expectations import Expectation, Verdict, judge
from repeater.rig.outcome import Outcome

log = logging.getLogger(__name__)

_INTERRUPTED = StoredVerdict("", UNJUDGED, "stopped before the end")
_END_UNKNOWN = StoredVerdict("", UNJUDGED, "the record does not show that the run reached its end")


def store_outcome(outcome: Outcome) -> None:
    verdicts = [_as_stored(verdict) for verdict in outcome.expectations]
    if outcome.failure:
        verdicts = [StoredVerdict("", FAILED, outcome.failure)]
    elif outcome.interrupted:
        verdicts = [_INTERRUPTED]
    try:
        if outcome.record:
            add_verdicts(outcome.record, verdicts)
    except (InputError, RunError) as error:  # a full disk must not cost the summary
        log.warning("the verdicts are not in the record: %s", error)


def store_error(record: Path, error: BaseException) -> None:
    """For a run that an exception ended, and that so has no outcome."""
    failure = StoredVerdict("", FAILED, str(error) or type(error).__name__)
    with suppress(InputError, RunError):  # the record may be what failed, as `error` then says
        add_verdicts(record, [_INTERRUPTED if isinstance(error, KeyboardInterrupt) else failure])


def read_verdicts(record: RunRecord) -> list[StoredVerdict]:
    """One for each expectation, after one on the run itself if it did not end.

    A record holds none if its run is going on, was killed, or was made by an earlier version. If
    such a run has ended, it is judged now, from the figures that were stored.
    """
    stored = record.verdicts()
    if any(verdict.node for verdict in stored):
        return stored
    judged = judge(_expectations(record), record.summary()["nodes"])
    if not stored and (not judged or _reached_its_end(record)):
        return [_as_stored(verdict) for verdict in judged]
    expected = [
        StoredVerdict(v.node, UNJUDGED, f"{spoken(v.figure)} was expected to be {v.expected}")
        for v in judged
    ]
    return [*(stored or [_END_UNKNOWN]), *expected]


def _as_stored(verdict: Verdict) -> StoredVerdict:
    return StoredVerdict(verdict.node, PASSED if verdict.passed else FAILED, verdict.finding)


def _expectations(record: RunRecord) -> list[Expectation]:
    """From the scenario's text alone, since the files that it names may be gone."""
    receivers = [node["name"] for node in record.summary()["nodes"] if node["kind"] == "receiver"]
    everyone = {"node": receivers or ["receiver"]}
    try:
        tables = parse_toml(record.about().scenario or "", "the scenario").get("expect", [])
        return [Expectation.parse(everyone | table, "expect") for table in tables]
    except (InputError, TypeError) as error:
        log.warning("the report has no verdicts, as the record's scenario is damaged: %s", error)
        return []


def _reached_its_end(record: RunRecord) -> bool:
    """The sender sent all, and every process finished. A simulation has no processes to say so."""
    statuses = list(record.statuses.values())
    sent_all = any(
        status.get("kind") == "sender"
        and (total := status_fields.number(status, "total"))
        and status_fields.number(status, "samples") == total
        for status in statuses
    )
    ended = [status for status in statuses if status.get("ended") is True]
    stopped = any(status.get("stopped") is True for status in ended)
    return sent_all and len(ended) in (0, len(statuses)) and not stopped
