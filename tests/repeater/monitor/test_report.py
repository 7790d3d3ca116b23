import base64
import io
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from PIL import Image

from repeater import Receiver
from repeater.cli.app import execute
from repeater.cli.main import COMMANDS
from repeater.monitor.analysis.core import Monitor
from repeater.monitor.reporting import palette
from repeater.monitor.reporting.decimation import cut_at_wraps, decimate, period
from repeater.monitor.reporting.history import history
from repeater.monitor.reporting.terminal import print_summary
from repeater.monitor.storage.reader import read_record
from repeater.monitor.storage.writer import RecordWriter, RunInfo
from tests.repeater.monitor.made_up import paper_error, trace, truth, write

NAMES = ("<script>alert(1)</script>", "=1+1", r"$\bad{$ [/red]", "_a\x1b[2J")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.links = set(), [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.texts.append(text.strip())

    @property
    def figure(self):
        (link,) = self.links
        return base64.b64decode(link.removeprefix("data:image/svg+xml;base64,")).decode()


def report(*arguments):
    return execute(["report", *map(str, arguments)], COMMANDS)


def test_the_curve_of_an_angle_is_cut_where_it_wraps():
    t = np.arange(100.0)
    x, y = cut_at_wraps(t, 0.2 * t % (2 * np.pi), 2 * np.pi)
    assert x[np.isnan(y)].tolist() == [32, 63, 95]
    assert np.nanmax(np.abs(np.diff(y))) == pytest.approx(0.2)


def test_a_report_is_one_file_in_which_names_stay_text(tmp_path):
    write(tmp_path / "run.db", 5000, nodes=NAMES, about=RunInfo(NAMES[0], title=NAMES[0]))
    assert report(tmp_path / "run.db") == 0
    page = Page(tmp_path / "run.html")
    assert f"{paper_error(truth(0, 5000).y, trace(0, 5000).estimate):.2e}" in page.texts
    assert {*NAMES[:3], r"_a\x1b[2J"} <= set(page.texts)
    assert not page.tags & {"script", "link"}
    assert "<svg" in page.figure
    assert "<script" not in page.figure


def test_nodes_that_were_started_one_by_one_are_described(tmp_path):
    statuses = [
        {"node": "link", "kind": "link", "t": 0, "settings": '{"loss": "5%"}'},
        {"node": "far", "kind": "receiver", "t": 0, "settings": "{}", **Receiver().status()},
    ]
    with RecordWriter(tmp_path / "run.db") as writer:
        monitor = Monitor(sinks=[writer])
        for status in statuses:
            monitor.status(status)
        writer.commit(monitor)
    assert report(tmp_path / "run.db") == 0
    expected = 'link: {"loss": "5%"}\nfar: system rossler, law saturated, defaults'
    assert expected in Page(tmp_path / "run.html").texts


def test_names_stay_text_in_the_terminal(tmp_path):
    print_summary(write(tmp_path / "run.db", 10, nodes=NAMES).summary(), screen := io.StringIO())
    assert all(name in screen.getvalue() for name in NAMES[:3])
    assert "\x1b" not in screen.getvalue()


@pytest.mark.slow
def test_several_records_are_compared(tmp_path):
    write(tmp_path / "short.db", 1000)
    write(tmp_path / "long.db", 9000)
    assert report(tmp_path / "short.db", tmp_path / "long.db") == 0
    page = Page(tmp_path / "short-compared.html")
    for label in ("short: receiver", "long: receiver"):
        assert label in page.texts
        assert label in page.figure


@pytest.mark.slow
def test_the_stable_range_is_shaded_behind_gamma(tmp_path):
    write(tmp_path / "run.db", 3000)
    assert report(tmp_path / "run.db", "--out", tmp_path / "run.png") == 0
    pixels = np.asarray(Image.open(tmp_path / "run.png").convert("RGB")) / 255
    shade = 0.13 * np.array(to_rgb(palette.STABLE)) + 0.87
    assert (np.abs(pixels - shade).max(axis=2) < 0.01).mean() > 0.08


@pytest.mark.slow
def test_a_run_that_blew_up_is_drawn_while_it_is_still_being_written(tmp_path):
    with RecordWriter(tmp_path / "run.db") as writer:
        monitor, traced = Monitor(sinks=[writer]), trace(0, 2000)
        traced.estimate[1000:] = traced.gamma[1000:] = [1e300, np.inf, np.nan, -1e308] * 250
        monitor.trace(traced)
        monitor.flush()
        writer.commit(monitor)
        assert report(writer.path, "--out", tmp_path / "run.pdf") == 0
    assert (tmp_path / "run.pdf").read_bytes().startswith(b"%PDF")


def test_a_record_with_no_samples_says_so(tmp_path):
    RecordWriter(tmp_path / "run.db").close()
    assert report(tmp_path / "run.db") == 0
    assert "No relay or receiver was heard from." in Page(tmp_path / "run.html").texts


def test_a_spike_of_one_sample_survives_in_a_long_history(tmp_path):
    true, traced = truth(0, 300_000), trace(0, 300_000)
    traced.estimate[123_457] = true.y[123_457] + 50
    with RecordWriter(tmp_path / "run.db", keep=0) as writer:
        monitor = Monitor(sinks=[writer])
        monitor.truth(true)
        monitor.trace(traced)
    with read_record(tmp_path / "run.db") as record:
        curves = history(record, "receiver", "", 100).curves
    assert len(curves["t"]) <= 101
    assert np.nanmax(curves["error_max"]) == pytest.approx(50 / true.y.std())


def test_a_plot_finds_the_period_through_noise_and_undrawable_values():
    y = np.sin(2 * np.pi * np.arange(6000) / 300)
    y += 0.2 * np.random.default_rng(0).standard_normal(len(y))
    y[[10, 20, 30]] = np.nan, np.inf, 1e300
    assert period(y) == pytest.approx(300, rel=0.1)


@pytest.mark.parametrize(
    "y", [[], [np.nan] * 9, [1, 2, 3], [1, 2, 3, 4], [7] * 50, [0, 1e-200] * 9, [-1e30, 1e30] * 9]
)
def test_any_signal_has_a_period_to_plot_it_by(y):
    assert 1 <= period(np.array(y, float)) <= 50


@pytest.mark.parametrize("seq", [0, 17])
def test_decimation_keeps_the_extremes_in_their_order(seq):
    y = np.random.default_rng(1).normal(size=100_000)
    y[777], y[778], y[5000:6000] = 40, -40, np.nan
    t, kept = decimate(np.arange(len(y)), y, 500, seq)
    assert len(t) <= 504
    assert (np.diff(t) >= 0).all()
    assert (t[np.nanargmax(kept)], t[np.nanargmin(kept)]) == (777, 778)
    assert np.isnan(kept[(t > 5400) & (t < 5600)]).all()
