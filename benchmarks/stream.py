"""Throughput and latency between two processes, and what each node costs at the default rate."""

import itertools
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.nodes import ANY_PORT, Child
from benchmarks.ratios import alternate, arguments, report
from repeater import Receiver
from sender.oscillator import Oscillator, OscillatorSettings
from tests.system.processes import free_port, free_udp_address

DT = 0.01
LARGE_FRAME, LARGE_RUN = 10_000, 20_000_000  # samples
SMALL_RUN = 150_000  # frames of one sample
PACED_RUN, WARM_UP = 4000, 500  # frames of ten samples, a thousand a second
TIMED, SUBSCRIBER = "benchmarks.timed_receiver", "benchmarks.timed_subscriber"
WATCH = 10.0  # seconds


@contextmanager
def product(
    frames: int, size: int, rate: object = "max", module: str = "repeater"
) -> Iterator[tuple[Child, Child]]:
    run = ("--frame", size, "--rate", rate, "--duration", frames * size * DT, "--subscribers", 1)
    with Child("send", "--to", ANY_PORT, *run) as sender:
        address = sender.until("bound")["to"]
        with Child("receive", "--from", address, "--until-end", module=module) as receiver:
            yield sender, receiver


@contextmanager
def bare(frames: int, size: int, frame_rate: float = np.inf) -> Iterator[tuple[Child, Child]]:
    with Child("send", frames, size, frame_rate, module="benchmarks.bare") as sender:
        address = sender.until("bound")["to"]
        with Child("receive", address, frames, module="benchmarks.bare") as receiver:
            yield sender, receiver


@contextmanager
def product_over_udp(
    frames: int, size: int, rate: float, module: str
) -> Iterator[tuple[Child, Child]]:
    address, run = free_udp_address(), ("--frame", size, "--duration", frames * size * DT)
    with (
        Child("receive", "--from", address, "--until-end", module=module) as receiver,
        Child("send", "--to", address, "--rate", rate, *run) as sender,
    ):
        yield sender, receiver


@contextmanager
def bare_over_udp(
    frames: int, size: int, frame_rate: float, style: str
) -> Iterator[tuple[Child, Child]]:
    port = free_port()
    with (
        Child(style, "receive", port, frames, module="benchmarks.bare_udp") as receiver,
        Child(
            style, "send", port, frames, size, frame_rate, module="benchmarks.bare_udp"
        ) as sender,
    ):
        yield sender, receiver


def seconds(sender: Child, receiver: Child) -> float:
    """From the first sample to the receiver's end."""
    sender.until("ready")
    receiver.until("ready")
    start = time.perf_counter()
    sender.release()
    receiver.until("ended")
    return time.perf_counter() - start


def large_frames(rounds: int) -> None:
    signal = Oscillator(OscillatorSettings()).read(LARGE_RUN)

    def two_processes() -> float:
        with product(LARGE_RUN // LARGE_FRAME, LARGE_FRAME) as ends:
            return LARGE_RUN / seconds(*ends) / 1e6

    def one_process() -> float:
        receiver, start = Receiver(dt=DT), time.perf_counter()
        for block in signal.reshape(-1, LARGE_FRAME):
            receiver.feed(block)
        return LARGE_RUN / (time.perf_counter() - start) / 1e6

    pairs = alternate(two_processes, one_process, rounds)
    report("large frames, against Receiver.feed", pairs, "million samples/s", "0.7 or more")


def one_sample(rounds: int) -> None:
    def rate(start) -> float:  # type: ignore[no-untyped-def]
        with start(SMALL_RUN, 1) as ends:
            return SMALL_RUN / seconds(*ends) / 1e3

    pairs = alternate(lambda: rate(product), lambda: rate(bare), rounds)
    report("one sample a frame, against the bare loop", pairs, "thousand frames/s", "0.5 or more")


def quantiles(ends: AbstractContextManager[tuple[Child, Child]]) -> list[float]:
    """The median and the 99th percentile of the latency, in µs."""
    with ends as (sender, receiver):
        seconds(sender, receiver)
        latencies = receiver.until("timed")["latencies"][WARM_UP:]
    return list(1e6 * np.quantile(latencies, [0.5, 0.99]))


def report_latency(what: str, ours: list[list[float]], theirs: list[list[float]]) -> None:
    for index, (name, goal) in enumerate((("median", "1.5 or less"), ("p99", ""))):
        pairs = [(a[index], b[index]) for a, b in zip(ours, theirs, strict=True)]
        report(f"{name} latency {what}", pairs, "µs", goal)


def latency(rounds: int) -> None:
    ours, theirs = [], []
    for _ in range(rounds):
        ours.append(quantiles(product(PACED_RUN, 10, 10_000, TIMED)))
        theirs.append(quantiles(bare(PACED_RUN, 10, 1000)))
    report_latency("over ZeroMQ, against the bare loop", ours, theirs)


def udp_latency(rounds: int) -> None:
    ends = {
        "to a checked frame": lambda: product_over_udp(PACED_RUN, 10, 10_000, SUBSCRIBER),
        "to its estimates": lambda: product_over_udp(PACED_RUN, 10, 10_000, TIMED),
        "asyncio": lambda: bare_over_udp(PACED_RUN, 10, 1000, "asyncio"),
        "blocking": lambda: bare_over_udp(PACED_RUN, 10, 1000, "blocking"),
    }
    found = [{name: quantiles(start()) for name, start in ends.items()} for _ in range(rounds)]
    for ours, style in itertools.product(list(ends)[:2], list(ends)[2:]):
        sides = ([each[name] for each in found] for name in (ours, style))
        report_latency(f"{ours}, against a bare {style} UDP socket", *sides)


def cost(rounds: int) -> None:
    """A chain at the default rate over a noisy, lossy link, with every node telling a monitor.

    The bare loop runs beside it at the same rate, to show what waking up for a frame costs.
    """
    with ExitStack() as stack:
        nodes: dict[str, Child] = {}
        watched: list[str] = []
        upstream: tuple[str, ...] = ()
        for command, flags in (
            ("send", ("--to", ANY_PORT)),
            ("link", ("--to", ANY_PORT, "--loss", "10%", "--snr", "30dB")),
            ("relay", ("--to", ANY_PORT)),
            ("receive", ()),
        ):
            node = Child(command, *upstream, *flags, "--telemetry", ANY_PORT)
            nodes[command] = stack.enter_context(node)
            bound = node.until("bound")
            upstream = ("--from", bound["to"])
            watched += ["--from", bound["telemetry"]]
        record = f"{stack.enter_context(TemporaryDirectory())}/run.db"
        nodes["monitor"] = stack.enter_context(
            Child("monitor", *watched, "--out", record, "--quiet")
        )
        frames = round(100 * WATCH * (rounds + 2))
        nodes["bare send"], nodes["bare receive"] = stack.enter_context(bare(frames, 10, 100))
        for node in nodes.values():
            node.until("ready")
        nodes["send"].release()
        nodes["bare send"].release()
        spent = []
        for _ in range(rounds + 1):
            time.sleep(WATCH)  # the first time, until every receiver has locked
            spent.append([node.cpu() for node in nodes.values()])
        shares = np.diff(spent, axis=0).T / WATCH
        for (name, node), share in zip(nodes.items(), shares, strict=True):
            print(
                f"{name}: {node.process.memory_info().rss / 1e6:.0f} MB, {np.median(share):.1%} "
                f"of a core ({share.min():.1%} to {share.max():.1%}); goal 250 MB, 10%"
            )


PARTS = {
    "large": large_frames,
    "small": one_sample,
    "latency": latency,
    "udp": udp_latency,
    "cost": cost,
}

if __name__ == "__main__":
    options = arguments(__doc__, list(PARTS), rounds=5)
    for part in options.only:
        PARTS[part](options.rounds)
