import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from repeater.monitor.analysis.availability import MOST_RUNS
from repeater.monitor.analysis.core import Monitor
from repeater.monitor.analysis.histogram import Histogram, percentile
from repeater.monitor.storage.reader import read_record
from tests.repeater.monitor.by_definition import assert_agrees, whole_run
from tests.repeater.monitor.made_up import DT, status, trace, truth, write


def without_lock(start, end, *stretches, **keywords):
    made = trace(start, end, **keywords)
    for first, last in stretches:
        made.state[first - start : last - start] = 0
    return made


def columns(*traces):
    return {
        "seq": np.concatenate([t.seq + np.arange(len(t.state)) for t in traces]),
        **{
            name: np.concatenate([getattr(t, name) for t in traces])
            for name in ("state", "received", "estimate")
        },
    }


def watched(true, *traces, statuses=()):
    monitor = Monitor()
    for block in true:
        monitor.truth(block)
    for each in traces:
        monitor.trace(each)
    monitor.flush()
    for each in statuses:
        monitor.status(each)
    return monitor.figures("receiver")


def sender(run, samples, name="sender"):
    return {"node": name, "kind": "sender", "t": samples * DT, "run": run, "samples": samples}


@pytest.mark.parametrize(
    "traces",
    [
        pytest.param([trace(0, 50_000)], id="locked to the end"),
        pytest.param([without_lock(0, 50_000, (9000, 9500), (20_000, 40_000))], id="two outages"),
        pytest.param([trace(7000, 50_000)], id="joined late"),
        pytest.param([trace(0, 10_000), trace(30_030, 50_000)], id="a gap that was skipped"),
        pytest.param([trace(0, 20_000)], id="died"),
    ],
)
def test_the_figures_are_those_of_their_definitions(traces):
    true = truth(0, 50_000)
    assert_agrees(watched([true], *traces), whole_run(columns(*traces), true.y, DT))


def test_gap_errors_compare_node_and_wire_where_a_sample_was_lost():
    true, traced = truth(0, 5000), trace(0, 5000)
    lost = np.flatnonzero(np.isnan(traced.received) & (traced.state > 0))
    held = true.y[lost // 10 * 10 - 1]
    expected = {
        "gap_error": np.abs(traced.estimate - true.y)[lost].mean() / true.y.std(),
        "wire_gap_error": np.abs(held - true.y[lost]).mean() / true.y.std(),
    }
    assert_agrees(watched([true], traced), expected)


def test_a_node_that_never_locks_has_no_errors_of_its_own_but_has_a_wire():
    node = watched([truth(0, 400)], trace(0, 400))
    assert node["availability"] == 0 and node["wire_error"] > 0
    assert node["longest_outage"] is node["mean_error"] is node["peak_error"] is None


def test_a_node_that_never_got_a_sample_was_never_available():
    assert watched([truth(0, 400)], statuses=[status()])["availability"] == 0


def test_a_blow_up_in_lock_leaves_the_mean_unknown_and_not_small():
    traced = trace(0, 5000)
    traced.estimate[3000:3100] = np.nan
    node = watched([truth(0, 5000)], traced)
    assert node["mean_error"] is node["peak_error"] is None and node["availability"] == 0.9


@pytest.mark.parametrize(
    ("said", "sent", "outage"),
    [
        ({"state": "locked", "rate": 1000}, 5200, 0),
        ({"state": "locked", "rate": 1000}, 50_000, 450),
        ({"state": "searching", "rate": 1000}, 5200, 2),
        ({"state": "locked", "rate": 1000, "ended": True}, 5200, 2),
        ({"state": "locked", "ended": True, "stopped": True}, 50_000, 0),
        ({"state": "locked"}, 5200, 2),
    ],
)
def test_only_samples_still_on_their_way_are_no_outage(said, sent, outage):
    node = watched([truth(0, sent)], trace(0, 5000), statuses=[status(**said)])
    assert node["longest_outage"] == pytest.approx(outage)
    assert node["availability"] == pytest.approx(4500 / (5000 + outage / DT))


def test_a_sensor_has_an_availability_by_its_senders_count():
    node = watched([], trace(0, 5000), statuses=[sender("r", 9000)])
    assert (node["availability"], node["longest_outage"]) == (0.5, 40)
    assert node["mean_error"] is node["wire_error"] is None


def test_every_run_of_a_restarted_sender_counts_and_no_other_senders():
    runs = {"a": 3000, "b": 1000, "c": 2000, "elsewhere": 70_000}
    node = watched(
        [truth(0, count, run) for run, count in runs.items()],
        trace(0, 2500, run="a"),
        trace(0, 2000, run="c"),
        statuses=[sender(r, n, r if r == "elsewhere" else "sender") for r, n in runs.items()],
    )
    assert node["availability"] == pytest.approx((2000 + 1500) / 6000)
    assert node["longest_outage"] == pytest.approx((500 + 1000 + 500) * DT)


def test_each_run_counts_on_its_own_spread():
    small, large = truth(0, 5000, "a"), truth(0, 5000, "b")
    louder = trace(0, 5000, run="b")
    louder = louder._replace(estimate=1000 * louder.estimate, received=1000 * louder.received)
    both = watched([small, large._replace(y=1000 * large.y)], trace(0, 5000, run="a"), louder)
    one = watched([small], trace(0, 5000, run="a"))
    assert_agrees(both, {name: one[name] for name in ("mean_error", "wire_error")})
    assert both["peak_error"] == pytest.approx(one["peak_error"], rel=0.02)


def test_only_the_latest_runs_are_remembered():
    locked = np.ones(10, np.uint8)
    traces = [trace(0, 10, run="first")]
    traces += [trace(0, 10, run=str(n), state=locked) for n in range(MOST_RUNS)]
    assert watched([], *traces)["availability"] == 1


def test_the_wire_of_an_angle_is_off_the_short_way_round():
    true, monitor = truth(0, 1000), Monitor()
    monitor.status(status(turn=2 * np.pi))
    monitor.truth(true)
    monitor.trace(trace(0, 1000, received=true.y + 2 * np.pi - 0.1))
    assert monitor.figures("receiver")["wire_error"] == pytest.approx(0.1 / true.y.std())


errors = st.floats(1e-30, 1e30) | st.just(0.0)


@given(st.lists(errors, min_size=1, max_size=300), st.floats(0, 1))
def test_a_percentile_is_within_a_thousandth_of_numpys(values, level):
    histogram = Histogram()
    histogram.add(np.array(values))
    found = percentile(*histogram.contents(), level)
    assert found == pytest.approx(np.quantile(values, level), rel=1e-3, abs=1e-15 * max(values))


def test_a_record_has_the_wires_error_over_time(tmp_path):
    write(tmp_path / "run.db", 40_000, block=7035)
    with read_record(tmp_path / "run.db") as record:
        (node,), curves = record.summary()["nodes"], record.summaries(record.streams[1])
    expected = whole_run(columns(trace(0, 40_000)), truth(0, 40_000).y, DT)
    assert_agrees(node, expected)
    mean = np.average(curves["wire_error"], weights=curves["samples"])
    assert mean == pytest.approx(expected["wire_error"])


@pytest.mark.parametrize("version", [1, 2, 3])
def test_only_records_from_format_3_on_know_the_wire_and_all_can_be_added_to(version, tmp_path):
    path = shutil.copy(Path(__file__).with_name(f"format-{version}.db"), tmp_path)
    for added in (0, 400):
        if added:
            write(path, added, start=600)
        with read_record(path) as record:
            known = [
                np.isfinite(record.summaries(stream)["wire_error"]).any()
                for stream in record.streams.values()
            ]
            assert record.format == (3 if added else version)
            assert len(record.samples()["seq"]) == 600 + added
        assert known == [version == 3] + [True] * bool(added)
