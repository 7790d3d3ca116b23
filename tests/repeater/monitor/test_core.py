import json
import tracemalloc
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chaoslink.stream.protocol.telemetry import LockState
from repeater.monitor.analysis import bins
from repeater.monitor.analysis.core import MOST_NODES, Monitor
from repeater.monitor.analysis.join import HELD_SAMPLES
from repeater.monitor.analysis.snapshots import LiveView
from repeater.monitor.analysis.whole_run import MEANS
from tests.repeater.monitor.made_up import DT, paper_error, status, trace, truth


def only_node(monitor):
    monitor.flush()
    (node,) = monitor.summary()["nodes"]
    return node


def watch(true, traced):
    monitor = Monitor()
    monitor.truth(true)
    monitor.trace(traced)
    return only_node(monitor)


@pytest.mark.parametrize("samples", [2, 11, 1000, 12_345])
def test_error_is_the_papers_e_over_the_last_tenth(samples):
    true, traced = truth(0, samples), trace(0, samples)
    node = watch(true, traced)
    assert node["error"] == pytest.approx(paper_error(true.y, traced.estimate), rel=1e-10)
    assert (node["measure"], node["residual"], node["samples"]) == ("error", None, samples)
    assert node["lost"] == np.isnan(traced.received).sum()


cuts = st.sets(st.integers(1, 4999), max_size=12).map(lambda inner: [0, *sorted(inner), 5000])


@pytest.mark.slow
@given(cuts, cuts, st.randoms(use_true_random=False))
def test_neither_block_sizes_nor_the_order_of_arrival_change_a_digit(truths, traces, random):
    monitor = Monitor()
    queues = [
        [(monitor.truth, truth(*span)) for span in pairwise(truths)],
        [(monitor.trace, trace(*span)) for span in pairwise(traces)],
    ]
    while queues := [queue for queue in queues if queue]:
        give, piece = random.choice(queues).pop(0)
        give(piece)
    assert only_node(monitor) == watch(truth(0, 5000), trace(0, 5000))


@pytest.mark.slow
def test_a_long_run_keeps_its_error_in_bounded_memory():
    samples, monitor = 6_000_000, Monitor()
    tracemalloc.start()
    for start in range(0, samples, 50_000):
        monitor.truth(truth(start, start + 50_000))
        monitor.trace(trace(start, start + 50_000))
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 16e6
    tail = np.abs(trace(5_400_000, samples).estimate - truth(5_400_000, samples).y)
    expected = tail.mean() / truth(0, samples).y.std()
    assert only_node(monitor)["error"] == pytest.approx(expected, rel=1e-5)


def test_an_offset_far_above_the_swing_does_not_spoil_the_scale():
    true, traced = truth(0, 5000), trace(0, 5000)
    node = watch(true._replace(y=true.y + 1e9), traced._replace(estimate=true.y + 1e9 + 0.5))
    assert node["error"] == pytest.approx(0.5 / true.y.std(), rel=1e-6)


def test_without_truth_the_figure_is_the_residual_and_says_so():
    traced = trace(0, 5000)
    traced = traced._replace(received=traced.received / 2, gain=np.full(5000, 0.5))
    monitor = Monitor()
    monitor.trace(traced)
    node = only_node(monitor)
    assert (node["measure"], node["error"]) == ("residual", None)
    assert node["residual"] == pytest.approx(paper_error(traced.received, traced.estimate / 2))


def test_traces_do_not_pile_up_while_no_truth_comes():
    monitor = Monitor()
    for start in range(0, 2 * HELD_SAMPLES, 100_000):
        monitor.trace(trace(start, start + 100_000))
        assert monitor.join.waiting_samples < HELD_SAMPLES + 101_000


def test_the_truth_of_another_run_is_never_used():
    assert watch(truth(0, 1000, run="other"), trace(0, 1000))["measure"] == "residual"


def test_samples_with_no_true_value_are_left_out():
    true, traced = truth(0, 3000), trace(0, 3000)
    monitor = Monitor()
    monitor.truth(truth(0, 2800))
    monitor.truth(truth(2900, 3000))
    monitor.trace(traced)
    true.y[2800:2900] = np.nan
    assert only_node(monitor)["error"] == pytest.approx(paper_error(true.y, traced.estimate))


def test_a_stray_far_number_does_not_hide_the_truth_after_it():
    monitor = Monitor()
    monitor.truth(truth(0, 1000))
    monitor.truth(truth(0, 1)._replace(seq=2**52))
    monitor.truth(truth(1000, 2000))
    monitor.trace(trace(0, 2000))
    expected = paper_error(truth(0, 2000).y, trace(0, 2000).estimate)
    assert only_node(monitor)["error"] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("wreck", [np.nan, np.inf, -np.inf, 1e308])
@pytest.mark.filterwarnings("error")
def test_a_blown_up_run_has_a_null_error(wreck):
    traced = trace(0, 2000)
    traced.estimate[1950:] = traced.gamma[1950:] = wreck
    node = watch(truth(0, 2000), traced)
    assert (node["measure"], node["error"], node["gamma"]) == ("error", None, None)
    json.dumps(node, allow_nan=False)


def test_a_blow_up_before_the_window_is_forgotten():
    true, traced = truth(0, 2000), trace(0, 2000)
    traced.estimate[100:200] = np.inf
    assert watch(true, traced)["error"] == pytest.approx(paper_error(true.y, traced.estimate))


def test_a_flat_signal_has_no_error_to_divide():
    assert watch(truth(0, 100)._replace(y=np.ones(100)), trace(0, 100))["error"] is None


def test_a_new_run_starts_afresh_all_but_the_figures_of_the_whole_run():
    monitor = Monitor()
    for run, samples in (("old", 9000), ("new", 2000)):
        monitor.truth(truth(0, samples, run))
        monitor.trace(trace(0, samples, run=run))
    both, new = only_node(monitor), watch(truth(0, 2000), trace(0, 2000))
    differing = {name for name in both if both[name] != new[name]}
    assert differing == {"availability", "longest_outage", "peak_error", *MEANS}


def test_the_summary_is_in_chain_order_whoever_speaks_first():
    monitor = Monitor(["sender", "link-1", "relay-1", "link-2", "receiver"])
    for node in ("receiver", "link-2", "relay-1", "sender", "link-1"):
        monitor.status(status(node, kind=node.partition("-")[0]))
    names = {part: [node["name"] for node in nodes] for part, nodes in monitor.summary().items()}
    assert names == {"nodes": ["relay-1", "receiver"], "links": ["link-1", "link-2"]}


def test_a_status_of_any_types_leaves_the_summary_strict():
    monitor = Monitor()
    odd = dict.fromkeys(("gamma", "lost", "lock_time", "parameter.a", "change.seq"), "x")
    monitor.status(status(samples=5, state=3, restarts=np.nan, stable=1.5, **odd))
    monitor.status(status("link", kind="link", delay=np.inf, parameters="a"))
    summary = json.loads(json.dumps(monitor.summary(), allow_nan=False))
    assert (summary["nodes"][0]["gamma"], summary["links"][0]["delay"]) == (None, None)


def test_the_number_of_nodes_is_bounded():
    monitor = Monitor()
    for index in range(MOST_NODES + 50):
        monitor.status(status(f"node-{index}"))
    assert len(monitor.names) == MOST_NODES


@pytest.mark.parametrize("block", [10, 1000])
def test_changes_of_state_but_brief_holdovers_become_events_at_their_sample(block):
    monitor = Monitor(sinks=[view := LiveView()])
    traced = trace(0, 1000)
    traced.state[550:600] = traced.state[700:950] = LockState.HOLDOVER
    for start in range(0, 1000, block):
        monitor.trace(bins.part((traced, None), start, start + block)[0])
    monitor.flush()
    events = [(event.kind, round(event.t / DT)) for event in view.snapshot(monitor, 0).events]
    assert events == [("run", 0), ("lock", 500), ("holdover", 700), ("lock", 950)]


def test_the_live_view_gives_the_error_of_now_and_notices_silence():
    monitor = Monitor(sinks=[view := LiveView()])
    for now, start in enumerate(range(0, 5000, 500)):
        monitor.truth(truth(start, start + 500))
        monitor.trace(trace(start, start + 500))
        (node,) = view.snapshot(monitor, now).nodes
    recent = np.abs(trace(3500, 5000).estimate - truth(3500, 5000).y).mean()
    assert node.figures["error"] == pytest.approx(recent / truth(0, 5000).y.std())
    later = view.snapshot(monitor, 20)
    assert (later.nodes[0].figures["state"], later.events[0].kind) == ("silent", "silent")
