"""What a run's figure and report show, and how a user shapes them."""

import re

import pytest
from PIL import Image

from repeater.monitor.analysis.core import Monitor
from repeater.monitor.analysis.events import Event
from repeater.monitor.reporting import palette
from repeater.monitor.reporting.history import history
from repeater.monitor.storage.reader import read_record
from repeater.monitor.storage.writer import RecordWriter
from tests.repeater.monitor.made_up import DT, trace, truth, write
from tests.repeater.monitor.test_report import Page, report
from tests.system.browser import chromium


@pytest.fixture
def run(tmp_path):
    write(tmp_path / "run.db", 20_000, nodes=("first", "second"))
    return tmp_path / "run.db"


def titles(svg):
    return re.findall(r"<!-- ((?:Signal|Error|Lock|Coupling|Samples)\b[^:,]*?)(?:[:,].*)? -->", svg)


def test_stretches_without_lock_include_those_that_the_node_never_saw(tmp_path):
    traced = trace(0, 8000)
    traced.state[3200:4000] = 0
    with RecordWriter(tmp_path / "run.db") as writer:
        monitor = Monitor(sinks=[writer])
        monitor.truth(truth(0, 20_000))
        for each in (traced, trace(12_000, 16_000)):
            monitor.trace(each)
        monitor.status({"node": "sender", "kind": "sender", "t": 20_000 * DT, "run": "r"})
        writer.commit(monitor)
    with read_record(tmp_path / "run.db") as record:
        found = history(record, "receiver", "", 2000).without_lock
    expected = [(0, 5), (32, 40), (80, 120), (160, 200)]
    assert found == [pytest.approx(pair, abs=8 * DT) for pair in expected]


@pytest.mark.parametrize(("sent", "marked"), [(8300, 1), (20_000, 2)])
def test_samples_that_were_on_their_way_to_a_stopped_node_are_no_outage(tmp_path, sent, marked):
    stopped = {"ended": True, "stopped": True, "state": "locked", "rate": 1000, "run": "r"}
    with RecordWriter(tmp_path / "run.db") as writer:
        monitor = Monitor(sinks=[writer])
        monitor.truth(truth(0, sent))
        monitor.trace(trace(0, 8000))
        monitor.status({"node": "receiver", "kind": "receiver", **stopped})
        monitor.status({"node": "sender", "kind": "sender", "t": sent * DT, "run": "r"})
        writer.commit(monitor)
    with read_record(tmp_path / "run.db") as record:
        assert len(history(record, "receiver", "", 2000).without_lock) == marked


@pytest.mark.slow
def test_events_are_in_time_order_and_a_restarted_source_follows_on(tmp_path):
    with RecordWriter(tmp_path / "run.db") as writer:
        monitor = Monitor(sinks=[writer])
        for name in "ab":
            monitor.trace(trace(0, 100, run=name))
        monitor.flush()
        for name, t, text in (
            ("b", 0.1, "4th"),
            ("a", 0.9, "2nd"),
            ("a", None, "3rd"),
            ("a", 0.2, "1st"),
        ):
            monitor.add_events([Event("receiver", name, t, "restart", text)])
        writer.commit(monitor)
    assert report(tmp_path / "run.db") == 0
    shown = [
        text for text in Page(tmp_path / "run.html").texts if re.fullmatch(r"\d[a-z]{2}", text)
    ]
    assert shown == ["1st", "2nd", "3rd", "4th"]


@pytest.mark.slow
def test_the_signal_is_that_of_the_first_node_and_panels_can_be_chosen(run):
    out = run.with_suffix(".svg")
    assert report(run, "--out", out) == 0
    assert set(titles(out.read_text())) == {
        "Signal at first", "Error", "Lock", "Coupling γ", "Samples lost",
    }  # fmt: skip
    assert report(run, "--out", out, "--panels", "gamma,error") == 0
    assert titles(out.read_text()) == ["Coupling γ", "Error"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "pixels"), [("3.4x2.5in", (680, 500)), ("127mm x 254mm", (1000, 2000))]
)
def test_a_figure_has_the_size_that_is_asked_for(run, size, pixels):
    out = run.with_suffix(".png")
    assert report(run, "--out", out, "--size", size, "--dpi", 200, "--panels", "error") == 0
    assert Image.open(out).size == pixels


@pytest.mark.slow
def test_a_pdf_has_truetype_text_of_the_chosen_size(run):
    assert report(run, "--out", run.with_suffix(".pdf"), "--font-size", "7pt") == 0
    pdf = run.with_suffix(".pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
    assert report(run, "--out", run.with_suffix(".svg"), "--font-size", 7, "--panels", "loss") == 0
    assert set(re.findall(r"scale\((\S+) -", run.with_suffix(".svg").read_text())) == {"0.07"}


@pytest.mark.parametrize(
    ("flag", "value", "cause"),
    [
        ("--size", "1x1cm", "between 1.5in and 40in"),
        ("--size", "wide", "write it as"),
        ("--font-size", "0", "font_size is 0"),
        ("--panels", "gama", "did you mean gamma"),
    ],
)
def test_a_bad_look_gets_one_line(run, capsys, flag, value, cause):
    assert report(run, flag, value) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


@pytest.mark.slow
def test_a_panel_with_nothing_to_show_is_drawn_empty_and_a_cramped_figure_says_so(run, capsys):
    out = run.with_suffix(".png")
    assert report(run, "--out", out, "--panels", "parameters,offset,gain") == 0
    assert not capsys.readouterr().err
    assert report(run, "--out", out, "--size", "2x1.5in", "--font-size", 20) == 0
    assert "too small for its text" in capsys.readouterr().err


@pytest.mark.parametrize("count", [1, 2, 7, 30])
def test_no_line_takes_the_colour_of_a_signal_or_a_state(count):
    taken = {palette.TRUE, palette.RECEIVED, palette.GAP, palette.HOLDOVER, palette.STABLE}
    colours = {palette.line_colour(index, count) for index in range(count)}
    assert len(colours) == count and not colours & {*taken, palette.NO_LOCK}


@pytest.mark.slow
def test_a_report_fits_a_phone(run):
    assert report(run) == 0
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 360, "height": 740})
        page.goto(run.with_suffix(".html").as_uri())
        overflowing = page.evaluate(
            "[...document.querySelectorAll('html, section, .scroll')]"
            ".filter(e => e.scrollWidth > e.clientWidth).length"
        )
        drawn_for = page.evaluate("document.querySelector('img').naturalWidth")
        assert "available" in page.content()
    assert overflowing == 0 and drawn_for < 400
