"""The page's server, the JSON route and the metrics, with a real link taking the orders."""

import asyncio
import json
import mimetypes
import re
import socket
from contextlib import AsyncExitStack, closing
from types import SimpleNamespace
from urllib.parse import quote, urljoin

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families
from tornado.httpclient import AsyncHTTPClient, HTTPClientError, HTTPRequest
from tornado.websocket import websocket_connect

from chaoslink.errors import InputError
from chaoslink.stream.runtime.control import accepting_changes
from chaoslink.stream.transports.interface import TransportSettings, publisher
from repeater.link.core import Link
from repeater.link.settings import LinkSettings
from repeater.monitor.analysis.core import Monitor
from repeater.monitor.analysis.snapshots import LiveView
from repeater.monitor.control import dispatcher, endpoint
from repeater.monitor.dashboard import server
from repeater.monitor.dashboard.access import Access
from repeater.monitor.dashboard.recent import BINS, RecentRun
from repeater.monitor.dashboard.updates import page_update
from repeater.monitor.reporting import metrics
from repeater.monitor.settings import MonitorSettings
from tests.repeater.monitor.made_up import DT, FINDINGS, status, trace, truth

ANY_PORT = endpoint.parse_endpoint("0")


@pytest.fixture
async def serve():
    """Whatever `access` says, the port is on loopback."""

    async def start(access=Access(private=True), name="link"):  # noqa: B008
        monitor = Monitor(sinks=[view := LiveView()])
        link, said = Link(LinkSettings(), name), {}

        async def answer(entries):
            said.update(entries)
            monitor.status(link.status() | said)

        requests = await stack.enter_async_context(publisher("tcp://127.0.0.1:0"))
        accepting = accepting_changes(
            requests.address, TransportSettings(), link.status, link.change, answer
        )
        await stack.enter_async_context(accepting)
        listening = stack.enter_context(endpoint.listen(ANY_PORT, "--dashboard"))
        page = server.Dashboard(listening, access, dispatcher.ChangeDispatcher(monitor, requests))
        stack.enter_context(closing(page)).show(view.snapshot(monitor, 0))
        return SimpleNamespace(url=endpoint.url(listening), link=link, monitor=monitor)

    async with AsyncExitStack() as stack:
        yield start


async def fetch(url, body=None, **headers):
    text = body if isinstance(body, str | None) else json.dumps(body)
    request = HTTPRequest(url, "GET" if body is None else "POST", headers, text, request_timeout=99)
    return await AsyncHTTPClient().fetch(request, raise_error=False)


@pytest.mark.parametrize("name", ["link", "<script>a/b?%41 γ"])
async def test_a_change_is_answered_once_it_is_in_force(serve, name):
    served = await serve(name=name)
    route = f"{served.url}/api/nodes/{quote(name, safe='')}"
    answers = await asyncio.gather(
        fetch(route, {"loss": 0.3}), fetch(route, {"delay": "100ms", "outage": True})
    )
    assert json.loads(answers[0].body) == {"node": name, "seq": 0, "t": 0, "set": {"loss": "0.3"}}
    assert served.link.settings == LinkSettings.parse(
        {"loss": 0.3, "delay": "0.1s", "outage": "on"}
    )
    assert json.loads((await fetch(route)).body)["settings"]["snr"] == "off"


async def test_a_link_is_reset_over_http(serve):
    served = await serve()
    route = f"{served.url}/api/nodes/link"
    await fetch(route, {"loss": "30%", "invert": True})
    assert json.loads((await fetch(route, {"reset": True})).body)["set"] == {"reset": "on"}
    assert served.link.settings == LinkSettings()


@pytest.mark.parametrize(
    ("node", "body", "code", "message"),
    [
        ("link", {"loss": "130%"}, 400, "link.loss is 130%; it must be between 0% and 100%"),
        ("link", {"loss": "10%", "delay": "-1ms"}, 400, "link.delay is -1ms"),
        ("link", {"attenuation": 6}, 400, "6dB or 0.5x"),
        ("link", '{"noise": NaN}', 400, "link.noise is nan"),
        ("link", {"los": 0}, 400, "did you mean loss"),
        ("link", {"loss_trace": "x.txt"}, 400, "fixed while a link runs"),
        ("link", {"loss": None}, 400, "give text or a number"),
        ("link", {}, 400, "nothing to change"),
        ("link", "loss=30%", 400, "no JSON object"),
        ("link", "[" * 10_000, 400, "no JSON object"),
        ("link", {"loss": "0=0%," * 9000}, 413, "over 16384 bytes"),
        ("link", {"reset": False}, 400, "reset is False; write on"),
        ("receiver", {"reset": True}, 400, "a receiver has no reset"),
        ("lnk", {"loss": 0}, 404, "did you mean link"),
        ("receiver", {"law": "kalmann"}, 400, "did you mean kalman"),
        ("receiver", {"law": "kalman"}, 409, "--control"),
    ],
    ids=lambda value: str(value)[:24],
)
async def test_a_bad_change_is_refused_whole(serve, node, body, code, message):
    served = await serve()
    served.monitor.status(status())
    answer = await fetch(f"{served.url}/api/nodes/{node}", body)
    assert answer.code == code
    assert message in json.loads(answer.body)["error"]
    assert served.link.settings == LinkSettings()


async def test_a_node_that_does_not_answer_is_reported(serve, monkeypatch):
    monkeypatch.setattr(dispatcher, "CONFIRM_TIMEOUT", 0.3)
    served = await serve()
    served.monitor.status(status(controlled=True))
    assert (await fetch(f"{served.url}/api/nodes/receiver", {"gamma": 0})).code == 504


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Host": "other.example"},
        {"Host": "127.0.0.1.other.example", "Origin": "http://127.0.0.1.other.example"},
    ],
    ids=str,
)
async def test_a_foreign_origin_or_host_gets_nothing(serve, headers):
    served = await serve()
    for path, body in (("/", None), ("/api/nodes", None), ("/api/nodes/link", {"loss": 1})):
        assert (await fetch(served.url + path, body, **headers)).code == 403
    with pytest.raises(HTTPClientError, match="403"):
        await websocket_connect(HTTPRequest(f"ws{served.url[4:]}/ws", headers=headers))
    assert served.link.settings == LinkSettings()


@pytest.mark.parametrize(
    ("host", "declared", "token", "given", "code"),
    [
        ("127.0.0.1", False, None, "", 200),
        ("0.0.0.0", False, None, "", 403),
        ("0.0.0.0", True, None, "", 200),
        ("0.0.0.0", False, "secret", "Bearer secret", 200),
        ("0.0.0.0", False, "secret", "Bearer wrong", 401),
        ("0.0.0.0", True, "secret", "", 401),
        ("127.0.0.1", False, "secret", "", 401),
    ],
)
async def test_beyond_loopback_control_needs_a_token(serve, host, declared, token, given, code):
    served = await serve(Access.of(endpoint.parse_endpoint(f"{host}:1"), declared, token))
    # As through a published port, whose number the monitor does not know.
    headers = {"Host": "localhost:1234", "Origin": "http://localhost:1234", "Authorization": given}
    assert (await fetch(f"{served.url}/api/nodes/link", {"loss": 1}, **headers)).code == code
    assert served.link.settings.uses("loss") == (code == 200)
    assert (await fetch(f"{served.url}/api/nodes", **headers)).code == 200


async def test_the_page_needs_no_outside_asset_and_its_sessions_are_bounded(serve, monkeypatch):
    monkeypatch.setenv("BOKEH_RESOURCES", "cdn")
    monkeypatch.setattr(server, "MOST_SESSIONS", 1)
    served = await serve()
    page = await fetch(served.url)
    assert b"//cdn." not in page.body
    assert "frame-ancestors 'none'" in page.headers["Content-Security-Policy"]
    assert (await fetch(served.url)).code == 503
    assert (await fetch(f"{served.url}/api/nodes")).code == 200


def test_a_busy_port_is_refused_with_a_remedy():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        settings = MonitorSettings.parse({"metrics": taken.getsockname()[1]})
        with pytest.raises(InputError, match=r"--metrics cannot listen .* in use"):
            settings.check()


@pytest.mark.slow
async def test_metrics_follow_the_conventions_of_prometheus():
    monitor, name = Monitor(sinks=[view := LiveView()]), 'a"b\\'
    monitor.truth(true := truth(0, 1000))
    monitor.trace(traced := trace(0, 1000, name))
    monitor.status(status(name, **{"parameter.c": 5.7}))
    with metrics.serving(ANY_PORT) as (url, show):
        show(view.snapshot(monitor, 0))
        families = list(text_string_to_metric_families((await fetch(url)).body.decode()))
    samples = [sample for family in families for sample in family.samples]
    assert {sample.labels["node"] for sample in samples} == {name}
    assert all(family.name.startswith("repeater_") for family in families)
    values = {sample.name.removeprefix("repeater_"): sample.value for sample in samples}
    error = np.abs(traced.estimate - true.y).mean() / true.y.std()
    expected = {"samples_total": 1000, "lost_samples_total": 140, "locked": 1, "parameter": 5.7}
    assert {key: values[key] for key in expected} == expected
    assert values["error_ratio"] == pytest.approx(error)
    in_lock = np.abs(traced.estimate - true.y)[500:].mean() / true.y.std()
    assert values["mean_error_ratio"] == pytest.approx(in_lock)


class Scraped:
    """The metrics of a locked receiver, on a clock that the test sets."""

    def __init__(self):
        self.samples = 0
        self.view = LiveView()
        self.monitor = Monitor(sinks=[self.view])
        self.metrics = metrics.Metrics()

    def at(self, now, samples=0, heard=True, **said):
        start, self.samples = self.samples, self.samples + samples
        self.monitor.truth(truth(start, self.samples))
        self.monitor.trace(trace(start, self.samples))
        if heard:
            self.monitor.status(status(**FINDINGS, **{"parameter.c": 5.7}, **said))
        self.metrics.show(self.view.snapshot(self.monitor, now))
        samples = (sample for family in self.metrics.collect() for sample in family.samples)
        return {sample.name.removeprefix("repeater_"): sample.value for sample in samples}


@pytest.mark.parametrize("fate", [{"heard": False}, {"ended": True}], ids=["killed", "stopped"])
def test_a_node_that_is_gone_keeps_only_its_totals_until_it_is_back(fate):
    scraped = Scraped()
    before = scraped.at(0, 1000)
    assert before.keys() >= {"locked", "gamma", "error_ratio", "parameter", "finding"}
    totals = {"node_up": 0, "samples_total": 1000, "lost_samples_total": 140}
    totals |= {"availability_ratio": 0.5, "longest_outage": 0}
    totals |= {f"{n}_error_ratio": before[f"{n}_error_ratio"] for n in ("mean", "peak", "wire")}
    assert scraped.at(4, **fate) == totals
    assert scraped.at(5, 1000).keys() == before.keys()


@pytest.mark.parametrize("pause", [0.2, 10])
def test_the_recent_error_goes_when_samples_stop_but_not_between_slow_ones(pause):
    scraped = Scraped()
    scraped.at(0, 1000)
    scraped.at(pause, 10)
    assert "error_ratio" in scraped.at(2 * pause)
    idle = scraped.at(4 * pause + 4)
    assert idle["node_up"] == 1
    assert "error_ratio" not in idle


async def test_the_page_has_its_own_media_types_whatever_the_machine_says(serve, monkeypatch):
    monkeypatch.setattr(mimetypes, "guess_type", lambda *_, **__: ("text/plain", None))
    url = (await serve()).url
    linked = re.findall(r'(?:src|href)="([^"#]+)"', (await fetch(url)).body.decode())
    assert any("bokeh" in link for link in linked)
    right = {"js": "text/javascript", "css": "text/css", "svg": "image/svg+xml"}
    for link in {*linked, *(f"assets/{file.name}" for file in server.ASSETS.glob("*.js"))}:
        answer = await fetch(urljoin(f"{url}/", link))
        suffix = link.partition("?")[0].rpartition(".")[2]
        assert (answer.code, answer.headers["Content-Type"].split(";")[0]) == (200, right[suffix])


def watched(traces, **said):
    monitor, recent = Monitor(sinks=[view := LiveView()]), RecentRun()
    for traced in traces:
        monitor.truth(truth(traced.seq, traced.seq + len(traced.state)))
        monitor.trace(traced)
        monitor.status(status(**said))
        recent.add(view.snapshot(monitor, 0))
    return monitor, view, recent


@pytest.mark.slow
def test_a_picture_is_bounded_and_keeps_a_spike():
    traces = [trace(start, start + 200) for start in range(0, 100_000, 200)]
    traces[-3].estimate[77] = 99
    picture = page_update(watched(traces)[-1], "")
    assert max(len(data["x"]) for data in picture.sources.values() if "x" in data) <= 1500
    assert len(picture.sources["gamma"]["xs"][0]) == BINS
    assert picture.sources["estimate"]["y"].max() == 99
    assert picture.sources["peak"]["ys"][0].max() > 15
    assert picture.sources["stable"] == {"bottom": [0.24], "top": [4.58]}


def test_a_wire_that_is_perfect_between_gaps_is_drawn_whole_and_leaves_the_axis_alone():
    traces = [trace(start, start + 10) for start in range(0, 700, 10)]
    picture = page_update(watched(traces)[-1], "")
    wire, (foot, _) = picture.sources["wire"]["y"], picture.ranges["misfit"]
    assert np.mean(wire == foot) == pytest.approx(6 / 7) and foot > 1e-6


def test_during_an_outage_the_true_signal_goes_on_marked_as_holdover():
    monitor, view, recent = watched([trace(0, 5000)], samples=5000, state="holdover")
    monitor.truth(truth(5000, 6000))
    recent.add(view.snapshot(monitor, 1))
    marks = page_update(recent, "").sources["holdover"]
    assert (*marks["left"], *marks["right"]) == pytest.approx((5000 * DT, 5999 * DT))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("wreck", [np.nan, np.inf, 1e308, 0.0])
def test_a_receiver_that_blew_up_still_gives_a_picture(wreck):
    columns = dict.fromkeys(("received", "estimate", "gamma"), np.full(500, wreck))
    picture = page_update(watched([trace(0, 500, **columns)])[-1], "")
    assert all(-np.inf < low < high < np.inf for low, high in picture.ranges.values())


def test_a_links_loss_and_delay_are_those_of_now():
    monitor = Monitor(sinks=[view := LiveView()])
    for now in range(1, 21):  # from the tenth second: half of the frames lost, the rest 100 ms late
        lost = 50 * max(now - 10, 0)
        counts = {
            "frames": 100 * now,
            "lost_frames": lost,
            "delay": 0.1 * lost / (100 * now - lost),
        }
        monitor.status(status("link", kind="link", samples=1000 * now, lost=10 * lost, **counts))
        (link,) = view.snapshot(monitor, now).nodes
    assert (link.figures["loss"], link.figures["delay"]) == pytest.approx((0.5, 0.1))
