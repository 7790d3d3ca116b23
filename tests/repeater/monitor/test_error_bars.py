"""sigma, the link's offset and the diagnosis, from telemetry to everything that shows them."""

import io
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from repeater import read_record
from repeater.monitor.analysis.core import Monitor
from repeater.monitor.analysis.snapshots import LiveView
from repeater.monitor.dashboard.cards import card
from repeater.monitor.dashboard.recent import RecentRun
from repeater.monitor.dashboard.updates import page_update
from repeater.monitor.reporting import signal_view
from repeater.monitor.reporting.metrics import Metrics
from repeater.monitor.reporting.terminal import print_summary
from repeater.monitor.storage.writer import RecordWriter
from tests.repeater.monitor.made_up import FINDINGS, counts, status, trace, truth, write_counts
from tests.repeater.monitor.test_export import READERS, export
from tests.repeater.monitor.test_report import Page, report

FORMAT_1, FORMAT_2 = (Path(__file__).with_name(f"format-{n}.db") for n in (1, 2))
SENTENCES = FINDINGS["diagnosis"].split(" | ")


@pytest.fixture
def record(tmp_path):
    write_counts(tmp_path / "run.db", 0, 3000)
    return tmp_path / "run.db"


def watch(traced, with_truth=True, **said):
    """The summary, the snapshot and the page's update after one trace and one status."""
    monitor, recent = Monitor(sinks=[view := LiveView()]), RecentRun()
    if with_truth:
        monitor.truth(truth(0, len(traced.state)))
    monitor.trace(traced)
    monitor.flush()
    monitor.status(status(**said))
    recent.add(snapshot := view.snapshot(monitor, 0))
    return monitor.summary(), snapshot, page_update(recent, "")


def printed(summary):
    print_summary(summary, file := io.StringIO())
    return file.getvalue()


def metric_values(snapshot):
    (metrics := Metrics()).show(snapshot)
    return {
        (sample.name.removeprefix("repeater_"), sample.labels.get("finding")): sample.value
        for family in metrics.collect()
        for sample in family.samples
    }


def test_a_record_of_format_2_stays_readable(tmp_path):
    with read_record(shutil.copy(FORMAT_2, tmp_path)) as opened:
        samples, (node,) = opened.samples(), opened.summary()["nodes"]
        assert [e.text for e in opened.events() if e.kind == "diagnosis"] == SENTENCES
    for name in ("received", "estimate", "sigma", "offset", "source"):
        np.testing.assert_allclose(samples[name], getattr(counts(0, 600), name), 1e-12)
    assert np.isnan(samples["gamma"]).all() and node["diagnosis"] == SENTENCES


def test_a_restarted_monitor_upgrades_a_record_of_format_1_and_keeps_its_rows(tmp_path):
    path = shutil.copy(FORMAT_1, tmp_path)
    with read_record(path) as old:
        before, bins, events = old.samples(), old.summaries(old.streams[1]), old.events()
        assert old.format == 1 and np.isnan(before["sigma"]).all() and not before["offset"].any()
    write_counts(path, 600, 1000)
    with read_record(path) as new:
        after = new.samples()
        assert new.format == 3 and new.events()[: len(events)] == events
        np.testing.assert_equal(new.summaries(new.streams[1]), bins)
    np.testing.assert_equal({name: column[:600] for name, column in after.items()}, before)
    np.testing.assert_array_equal(after["sigma"][600:], counts(600, 1000).sigma)


def test_an_upgrade_that_fails_halfway_leaves_format_1(tmp_path):
    path = shutil.copy(FORMAT_1, tmp_path)
    with closing(sqlite3.connect(path)) as db:
        db.execute("ALTER TABLE chunks ADD COLUMN source BLOB")  # the upgrade's last step
    with pytest.raises(Exception, match="cannot write"):
        RecordWriter(path)
    with closing(sqlite3.connect(path)) as db:
        assert "sigma_sum" not in pd.read_sql("SELECT * FROM bins", db)
    with read_record(path) as opened:
        assert opened.format == 1 and len(opened.samples()["seq"]) == 600


@pytest.mark.parametrize("form", READERS)
def test_columns_chooses_what_is_exported(record, form):
    out, traced = record.with_suffix(f".{form}"), counts(0, 3000)
    assert export(record, "--columns", "seq, sigma,source,t", "--out", out) == 0
    rows = READERS[form](out)
    assert list(rows) == ["seq", "sigma", "source", "t"]
    np.testing.assert_allclose(rows["sigma"], traced.sigma, 1e-12)
    sources = np.where(np.isnan(traced.received), "predicted", "regenerated")
    assert rows["source"].tolist() == sources.tolist()


def test_the_summary_table_has_the_mean_sigma_of_each_bin(record, capsys):
    assert export(record, "--table", "summary", "--columns", "samples,sigma,offset") == 0
    rows = pd.read_csv(io.StringIO(capsys.readouterr().out))
    mean = np.average(rows["sigma"], weights=rows["samples"])
    assert mean == pytest.approx(counts(0, 3000).sigma.mean()) and set(rows["offset"]) == {512}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--columns", "seq,sigm"), "choose from node, run, seq"),
        (("--columns", ""), "names nothing"),
        (("--columns", "t,t"), "t twice"),
        (("--columns", "sigma", "--table", "events"), "the table events lacks"),
        (("--columns", "t", "--format", "toml"), "a scenario has no columns"),
    ],
)
def test_bad_columns_get_one_line(record, capsys, flags, message):
    assert export(record, *flags) == 2
    out, error = capsys.readouterr()
    assert not out and message in error and error.count("\n") == 1


def test_the_summary_has_the_mean_sigma_of_the_last_tenth():
    traced = counts(0, 3000)
    (node,) = watch(traced, clock=-0.01)[0]["nodes"]
    assert node["sigma"] == pytest.approx(traced.sigma[2700:].mean())
    assert node["error_bar"] == pytest.approx(node["sigma"] / truth(0, 3000).y.std())
    assert (node["gain"], node["offset"], node["clock"], node["diagnosis"]) == (-12, 512, -0.01, [])


def test_the_residual_is_a_mean_that_allows_for_gain_and_offset_and_never_the_nodes_own():
    traced, true = counts(0, 3000), truth(0, 3000).y
    summary, snapshot, _ = watch(traced, with_truth=False, residual=777.0, samples=3000)
    apart = np.where(np.isnan(traced.received), np.nan, np.abs(traced.estimate - true))
    spread = np.nanstd(traced.received) / 12
    assert summary["nodes"][0]["residual"] == pytest.approx(np.nanmean(apart[2700:]) / spread)
    assert summary["nodes"][0]["error_bar"] == pytest.approx(traced.sigma[2700:].mean() / spread)
    live = card(snapshot.nodes[0])["residual"], metric_values(snapshot)["residual_ratio", None]
    assert live == pytest.approx([np.nanmean(apart) / spread] * 2)


@pytest.mark.slow
def test_the_diagnosis_is_shown_as_text_in_the_summary_the_report_and_the_metrics(record):
    summary, snapshot, update = watch(counts(0, 3000), **FINDINGS)
    assert summary["nodes"][0]["diagnosis"] == update.state["nodes"][0]["diagnosis"] == SENTENCES
    assert all(f"receiver: {sentence}" in printed(summary) for sentence in SENTENCES)
    values = metric_values(snapshot)
    assert values["finding", "inverted"] == values["finding", "offset"] == 1
    assert values["sigma", None] == pytest.approx(counts(0, 3000).sigma.mean())
    assert report(record) == 0
    page = Page(record.with_suffix(".html"))
    assert set(SENTENCES) <= set(page.texts) and "script" not in page.tags
    assert "± 2 sigma" in page.figure and signal_view.RESCALED in page.figure


def test_a_finding_is_an_event_when_it_comes_and_goes_and_not_when_its_number_moves():
    monitor = Monitor(sinks=[view := LiveView()])
    for diagnosis in ("", "offset of 2.0; mend it", "offset of 2.1; mend it", ""):
        monitor.status(status(diagnosis=diagnosis, findings=diagnosis[:6]))
    assert [event[3:] for event in view.snapshot(monitor, 0).events] == [
        ("diagnosis", "offset of 2.0; mend it"),
        ("cleared", "no longer: offset of 2.1"),
    ]


@pytest.mark.parametrize(
    "diagnosis", [7, "\x1b[2J | " * 5000, "x" * 100_000], ids=["7", "many", "x"]
)
def test_a_diagnosis_from_the_wire_is_bounded_and_printable(diagnosis):
    summary = watch(trace(0, 100), diagnosis=diagnosis, findings=3.5)[0]
    assert "\x1b" not in printed(summary) and len(printed(summary)) < 6000


@pytest.mark.slow
def test_an_estimator_without_gamma_is_shown_without_it(record):
    summary, snapshot, _ = watch(counts(0, 3000))
    assert summary["nodes"][0]["gamma"] is None and "γ" not in printed(summary)
    assert ("gamma", None) not in metric_values(snapshot)
    assert "γ" in printed(watch(trace(0, 3000))[0])
    assert report(record) == 0
    page = Page(record.with_suffix(".html"))
    assert "γ" not in page.figure and "γ" not in "".join(page.texts)


def test_the_page_draws_the_band_and_brings_counts_onto_the_signals_axis():
    traced = counts(0, 1000)
    traced.received[555] = 1e4  # a spike
    update = watch(traced)[2]
    lower, upper = np.split(update.sources["band"]["y"], 2)
    np.testing.assert_allclose(upper[::-1] - lower, 4 * traced.sigma[::2])
    assert np.nanmedian(np.abs(update.sources["received"]["y"] - truth(0, 1000).y)) < 1e-9
    assert update.state["received"] == signal_view.RESCALED
    assert -10 < update.ranges["signal"][0] < update.ranges["signal"][1] < 15


@pytest.mark.parametrize(
    ("gain", "offset", "undone"),
    [(1, 0, False), (0.1, 0, False), (1, 2, False), (1, 50, True), (12, 0, True), (1e-3, 0, True)],
)
def test_the_received_signal_is_drawn_as_it_came_where_it_fits(gain, offset, undone):
    ones = np.ones(1000)
    scale = signal_view.link_to_undo(truth(0, 1000).y, gain * ones, offset * ones)
    assert scale == ((gain, offset) if undone else None)


def test_a_narrow_terminal_drops_columns_and_breaks_no_number(monkeypatch):
    summary = watch(counts(0, 3000), clock=-0.01)[0]
    assert "-1.00%" in printed(summary)
    monkeypatch.setenv("COLUMNS", "70")
    monkeypatch.setenv("FORCE_COLOR", "1")
    _, _, row, after, *_ = printed(summary).splitlines()
    assert not after
    assert f"{summary['nodes'][0]['error']:.2e}" in row and "-1.00%" not in row
