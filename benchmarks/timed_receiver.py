"""`repeater receive`, which also notes how long after it was sent each frame had its estimates."""

import json
import time

from chaoslink.stream.protocol.frames import Batch
from chaoslink.stream.protocol.telemetry import Trace
from receiver.streaming.intake import Intake
from repeater.cli.app import execute
from repeater.cli.main import COMMANDS

untimed_push = Intake.push
stamps: list[tuple[float, Batch]] = []


def push(intake: Intake, batch: Batch) -> list[Trace]:
    traces = untimed_push(intake, batch)
    stamps.append((time.time(), batch))
    return traces


if __name__ == "__main__":
    import sys

    Intake.push = push  # type: ignore[assignment, method-assign]
    execute(sys.argv[1:], COMMANDS)
    latencies = [now - sent for now, batch in stamps for sent in batch.sent.tolist()]
    print(json.dumps({"event": "timed", "latencies": latencies}))
