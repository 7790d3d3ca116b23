"""The status of a live `fill` as Prometheus metrics, under the names that a monitor uses."""

from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from chaoslink.stream.protocol.telemetry import Status

_GAUGES = {
    "node_up": ("1 while the node runs.", "up"),
    "series": ("Series that it knows.", "series"),
    "silent_series": ("Those that have fallen silent.", "silent"),
    "waiting_rows": ("Rows that the output has not yet taken.", "waiting"),
}
_COUNTERS = {
    "samples": ("Rows handled, lost ones included.", "samples"),
    "lost_samples": ("Rows that were missing.", "lost"),
    "added_rows": ("Those of them that were filled.", "added"),
    "filled_cells": ("Cells that were filled.", "filled"),
    "late_rows": ("Rows that came after later ones, or twice.", "late"),
    "malformed_frames": ("Lines and messages that were skipped.", "malformed"),
    "reconnects": ("Connections made again.", "reconnects"),
    "fits": ("Models that were fitted.", "fits"),
}


class FillMetrics(Collector):
    def __init__(self) -> None:
        self.status: Status = {}  # the latest, since the server has a thread of its own

    def collect(self) -> Iterator[Metric]:
        status = self.status | {"up": 1}
        labels = str(status.get("node", "")), str(status.get("kind", ""))
        for kind, table in ((GaugeMetricFamily, _GAUGES), (CounterMetricFamily, _COUNTERS)):
            for name, (text, key) in table.items():
                family = kind(f"repeater_{name}", text, labels=("node", "kind"))
                family.add_metric(labels, float(status.get(key, 0)))
                yield family
