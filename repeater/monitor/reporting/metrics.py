"""The latest snapshot as Prometheus metrics.

What a node does not report is left out, and so is what is no longer true: Prometheus would stamp
it with the time of each scrape. Totals, and figures of the whole run, stay true.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from chaoslink.stream.transports.address import Address
from repeater.monitor.analysis import status_fields
from repeater.monitor.analysis.snapshots import NodeView, Snapshot
from repeater.monitor.control import endpoint
from repeater.monitor.reporting.terminal import Show

MetricGetter = Callable[[NodeView], object]


def _figure(key: str) -> MetricGetter:
    return lambda node: node.figures.get(key, node.status.get(key))


def _tracked(key: str) -> MetricGetter:
    return lambda node: node.figures.get(key) if node.tracks else None


def _in_state(state: str) -> MetricGetter:
    return lambda node: node.figures["state"] == state if node.tracks else None


_GAUGES: dict[str, tuple[str, MetricGetter]] = {
    "node_up": ("1 while the node is heard from.", lambda node: node.alive),
    "locked": ("1 while the node is locked.", _in_state("locked")),
    "holdover": ("1 while the node runs on its model alone.", _in_state("holdover")),
    "error_ratio": ("Mean error over 2 s, in standard deviations.", _tracked("error")),
    "residual_ratio": (
        "Mean absolute residual over 2 s, in standard deviations.",
        _tracked("residual"),
    ),
    "gamma": ("Coupling strength.", _tracked("gamma")),
    "gain_ratio": ("Received over sent signal, as tracked.", _tracked("gain")),
    "offset": ("The link's offset as tracked, in received units.", _tracked("offset")),
    "clock_ratio": ("How much faster the signal runs than dt says.", _tracked("clock")),
    "sigma": ("Mean sigma of the estimate over 2 s, in the signal's units.", _tracked("sigma")),
    "error_bar_ratio": ("The same, in standard deviations.", _tracked("error_bar")),
    "link_delay_seconds": ("Mean delay added over 2 s.", _figure("delay")),
}
_OF_THE_WHOLE_RUN: dict[str, tuple[str, MetricGetter]] = {
    "availability_ratio": ("Share of the source's samples with lock.", _tracked("availability")),
    "longest_outage": ("Longest time without lock, in stream time.", _tracked("longest_outage")),
    "mean_error_ratio": ("Mean error of the samples with lock.", _tracked("mean_error")),
    "peak_error_ratio": ("The 99th percentile of that error.", _tracked("peak_error")),
    "wire_error_ratio": ("Mean error of the received signal, held.", _tracked("wire_error")),
}
_COUNTERS: dict[str, tuple[str, MetricGetter]] = {
    "samples": ("Samples handled, lost ones included.", _figure("samples")),
    "lost_samples": ("Samples lost.", _figure("lost")),
    "guard_restarts": ("Searches restarted by the guard.", _figure("restarts")),
    "malformed_frames": ("Frames skipped as malformed.", _figure("malformed")),
    "reconnects": ("Connections made again.", _figure("reconnects")),
}


class Metrics(Collector):
    def __init__(self) -> None:
        self._nodes: list[NodeView] = []

    def show(self, snapshot: Snapshot) -> None:
        self._nodes = snapshot.nodes

    def collect(self) -> Iterator[Metric]:
        everyone = self._nodes
        nodes = [node for node in everyone if node.alive]
        subjects = dict.fromkeys(("node_up", *_OF_THE_WHOLE_RUN, *_COUNTERS), everyone)
        gauges = _GAUGES | _OF_THE_WHOLE_RUN
        for kind, table in ((GaugeMetricFamily, gauges), (CounterMetricFamily, _COUNTERS)):
            for name, (text, reading) in table.items():
                family = kind(f"repeater_{name}", text, labels=("node", "kind"))
                for node in subjects.get(name, nodes):
                    if (value := status_fields.finite(reading(node))) is not None:
                        family.add_metric((node.name, node.kind), value)
                yield family
        labels = ("node", "kind", "parameter")
        identified = GaugeMetricFamily("repeater_parameter", "Identified value.", labels=labels)
        for node in nodes:
            for name, value in status_fields.parameters(node.status).items():
                if value is not None:
                    identified.add_metric((node.name, node.kind, name), value)
        yield identified
        labels = ("node", "kind", "finding")
        found = GaugeMetricFamily("repeater_finding", "1 while it is diagnosed.", labels=labels)
        for node in nodes:
            for finding in status_fields.findings(node.status):
                found.add_metric((node.name, node.kind, finding), 1)
        yield found


@contextmanager
def serving(where: Address) -> Iterator[tuple[str, Show]]:
    """Yields the address served, and the function to give each snapshot to."""
    metrics = Metrics()
    with served(metrics, where) as url:
        yield url, metrics.show


@contextmanager
def served(collector: Collector, where: Address) -> Iterator[str]:
    """Yields the address."""
    registry = CollectorRegistry()
    registry.register(collector)
    with endpoint.listen(where, "--metrics") as probe:  # prometheus-client binds by itself
        host, port = probe.getsockname()[:2]
    server, _ = start_http_server(port, host, registry)
    with server:
        try:
            yield f"{endpoint.url(server.socket)}/metrics"
        finally:
            server.shutdown()
