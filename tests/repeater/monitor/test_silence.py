"""When samples stop, no display keeps a figure that is no longer true. The tests set the clock."""

import io

import numpy as np
import pytest
from rich.console import Console

from repeater.monitor.analysis.core import Monitor
from repeater.monitor.analysis.events import Event
from repeater.monitor.analysis.flow import Flow
from repeater.monitor.analysis.snapshots import LiveView, Snapshot
from repeater.monitor.dashboard.cards import card
from repeater.monitor.dashboard.recent import RecentRun
from repeater.monitor.dashboard.updates import page_update
from repeater.monitor.reporting import terminal
from tests.repeater.monitor.made_up import DT, FINDINGS, status, trace, truth

RATE = 1000  # samples a second
SPEED = RATE * DT


class Chain:
    """A link and a receiver that have run for ten seconds."""

    def __init__(self):
        self.view, self.recent = LiveView(), RecentRun()
        self.monitor = Monitor(["link", "receiver"], [self.view])
        self.now = self.sent = self.passed = 0
        self.go(10)

    def go(self, seconds, sending=True, passing=True, heard=True, **said):
        for _ in range(seconds):
            self.now, start = self.now + 1, self.sent
            if sending:
                self.sent += RATE
                self.monitor.truth(truth(start, self.sent))
            if sending and passing:
                self.passed += RATE
                self.monitor.trace(trace(start, self.sent))
            counts = {"samples": self.passed, "lost": self.passed // 10, "t": self.passed * DT}
            frames = {"frames": self.passed // 10, "lost_frames": self.passed // 100}
            self.monitor.status(status("link", kind="link", delay=0.1, **counts, **frames))
            if heard:
                self.monitor.status(status(**counts | FINDINGS | {"state": "locked"} | said))
            self.snapshot = self.view.snapshot(self.monitor, self.now)
            self.recent.add(self.snapshot)
        return [card(node) for node in self.snapshot.nodes]

    def picture(self):
        return page_update(self.recent, "")


def test_the_figures_of_now_go_with_the_samples_and_return_with_them():
    chain = Chain()
    link, receiver = chain.go(5, passing=False, state="searching")
    assert (link["idle"], link["loss"], link["delay"]) == (5, None, None)
    assert {receiver[key] for key in ("error", "residual", "loss", "recent_wire_error")} == {None}
    assert receiver["availability"] == pytest.approx(9500 / 15000)
    link, receiver = chain.go(1)
    assert (link["idle"], receiver["idle"]) == (None, None)
    assert (link["loss"], link["delay"]) == pytest.approx((0.1, 0.1))
    assert 0 < receiver["error"] < receiver["recent_wire_error"]
    told = [(e.kind, e.t) for _, e in chain.recent.events if e.node == "receiver"]
    assert told[-2:] == [("idle", 100), ("flow", 160)]


@pytest.mark.parametrize(
    ("fate", "state"),
    [({}, "idle"), ({"heard": False}, "silent"), ({"ended": True}, "ended")],
)
def test_a_node_without_samples_is_not_shown_as_locked(fate, state):
    _, receiver = Chain().go(5, sending=False, **fate)
    assert (receiver["state"], receiver["locked"], receiver["error"]) == (state, False, None)
    assert (receiver["gamma"] is None) == (not receiver["diagnosis"]) == (state == "silent")


@pytest.mark.parametrize("sending", [True, False], ids=["cut", "the sender stopped"])
def test_the_charts_go_on_with_the_clock(sending):
    chain = Chain()
    chain.go(20, sending=sending, passing=False, state="searching")
    picture, now = chain.picture(), 30 * SPEED
    assert (picture.ranges["now"][1], picture.ranges["past"][1]) == pytest.approx((now, now), 1e-3)
    silence = picture.sources["silence"]
    assert (*silence["left"], *silence["right"]) == pytest.approx((10 * SPEED, now), 1e-3)
    assert picture.state["speed"] == pytest.approx(SPEED)
    chain.go(100, sending=sending, passing=False, state="searching")
    assert np.ptp(chain.picture().ranges["past"]) == pytest.approx(60 * SPEED)


def test_a_holdover_stays_marked_after_it_has_run_out():
    chain = Chain()
    chain.go(2, passing=False, state="holdover")
    chain.go(2, passing=False, state="searching")
    marks = chain.picture().sources["holdover"]
    assert (*marks["left"], *marks["right"]) == pytest.approx((10 * SPEED, 12 * SPEED))


def test_no_line_crosses_the_time_for_which_a_node_was_dead():
    chain = Chain()
    chain.go(5, passing=False, heard=False)
    chain.go(5)
    sources = chain.picture().sources
    (left,), (right,) = sources["silence"].values()
    assert (left, right) == pytest.approx((10 * SPEED, 15 * SPEED), 1e-3)
    for name in ("misfit", "gamma", "peak"):
        (t,), (y,) = sources[name]["xs"], sources[name]["ys"]
        crossing = np.flatnonzero((t[:-1] <= left) != (t[1:] <= left))
        assert len(crossing) and np.isnan((t + y)[crossing] + (t + y)[crossing + 1]).all()


def test_the_error_chart_does_not_mix_in_a_residual():
    monitor, recent = Monitor(["relay", "receiver"], [view := LiveView()]), RecentRun()
    monitor.truth(truth(0, 1000))
    for now, (node, start) in enumerate([("relay", 0), ("receiver", 0), ("receiver", 1000)]):
        monitor.trace(trace(start, start + 1000, node))
        monitor.flush()
        recent.add(snapshot := view.snapshot(monitor, 5 * now))
    assert snapshot.nodes[-1].figures["measure"] == "residual"
    picture = page_update(recent, "")
    t, y = (picture.sources["misfit"][column][-1] for column in ("xs", "ys"))
    assert picture.state["measure"] == "error"
    np.testing.assert_array_equal(np.isnan(y), t >= 1000 * DT)


def test_the_terminal_says_who_has_no_signal():
    chain = Chain()
    chain.go(5, passing=False, heard=False)
    console = Console(file=io.StringIO(), width=120)
    console.print(terminal._screen(chain.snapshot, None, 120))
    lines = [line.split() for line in console.file.getvalue().splitlines()]
    assert ["link", "10,000", "-", "-"] in lines
    assert ["receiver", "silent", "-"] in [line[:3] for line in lines]
    assert {"link: no signal for 5 s", "receiver: not heard from"} <= set(map(" ".join, lines))


@pytest.mark.parametrize(
    ("arrivals", "patience"),
    [([0, 0.2, 0.4], 2), ([0, 10, 20], 30), ([0, 0.2, 0.4, 60], 2)],
    ids=["quick", "slow", "quick, after an outage"],
)
def test_a_stream_has_stopped_once_its_pause_is_unusual(arrivals, patience):
    flow = Flow(0)
    for now in arrivals:
        flow.note_samples(now)
    assert flow.idle(now + 0.9 * patience) is None
    assert flow.idle(now + 1.1 * patience) == pytest.approx(1.1 * patience)


def test_events_are_listed_by_stream_time_within_each_run():
    told = [("a", 30), ("a", 10), ("", 0), ("b", 5), ("a", 20)]
    recent = RecentRun()
    recent.add(Snapshot([], [Event("node", run, t, "lock", "locked") for run, t in told]))
    assert [event.t for _, event in recent.events_in_order] == [10, 0, 20, 30, 5]
