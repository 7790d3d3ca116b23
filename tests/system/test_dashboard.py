"""One real run, watched and steered in a real browser."""

import json
import re
import signal
from contextlib import suppress
from urllib.parse import quote, urlsplit

import numpy as np
import pytest
from playwright import sync_api as playwright

from repeater import read_record, simulate
from tests.repeater.monitor.made_up import FINDINGS, counts
from tests.system.browser import LivePage, address, chromium
from tests.system.processes import wait_until
from tests.system.telemetry import Telemetry

LINK, RECEIVER = "=1+1", "<script>alert(1)</script><img src=x onerror=alert(2)>"
SCENARIO = f"""
duration = "forever"
[link-1]
name = "{LINK}"
[receiver]
name = "{RECEIVER}"
"""


def counters(live, url):
    receiver = live.page.request.get(f"{url}/api/nodes").json()["nodes"][-1]
    return np.array([receiver["lost"], receiver["samples"]])


def settings(live, route):
    return live.page.request.get(route).json()["settings"]


def sees_holdover(live):
    """It lasts two seconds, which a browser on a crowded machine can miss."""
    live.wait_for_state("locked")
    live.page.get_by_role("button", name="Outage").click()
    with suppress(playwright.TimeoutError):
        live.wait_for_state("holdover", timeout=10_000)
        return True
    return False


@pytest.mark.slow
def test_a_run_is_watched_broken_and_replayed(processes, tmp_path):
    (tmp_path / "names.toml").write_text(SCENARIO)
    with chromium() as browser:
        run = processes.repeater("run", "names.toml", "--dashboard=0", "--out=run.db", "--json")
        live = LivePage(browser, url := address(run))
        page = live.page
        live.wait_for_state("locked")
        assert page.locator("#chain .name").all_text_contents() == ["sender", LINK, RECEIVER]
        assert RECEIVER in page.locator("#events").text_content()
        reached = live.drawn("estimate", "x")[-1]
        wait_until(lambda: live.drawn("estimate", "x")[-1] > reached + 5, "the curves to advance")
        (low,), (high,) = live.drawn("stable", "bottom"), live.drawn("stable", "top")
        assert (low, high) == pytest.approx((0.24, 4.58), abs=0.3)

        route = f"{url}/api/nodes/{quote(LINK)}"
        initial = settings(live, route)
        assert counters(live, url)[0] == 0
        page.get_by_role("slider", name="Loss").fill("40")
        wait_until(lambda: counters(live, url)[0], "a lost sample")
        before = counters(live, url)
        wait_until(lambda: counters(live, url)[1] > before[1] + 4000, "400 more frames")
        lost, samples = counters(live, url) - before
        assert lost / samples == pytest.approx(0.4, abs=0.1)  # four standard deviations

        refused = processes.run("set", LINK, "loss=130%", "--dashboard", url)
        assert (refused.wait(), refused.stderr.count("\n")) == (2, 1)
        faults = ("noise=0.01", "noise_time=0.05", "spikes=0.1%", "spike_size=5", "zeros=0.5%")
        changed = processes.run("set", LINK, "loss=5%", *faults, "--dashboard", url, "--json")
        page.locator("output:text-is('5%')").wait_for()

        wait_until(lambda: sees_holdover(live), "holdover")
        live.wait_for_state("locked")
        page.locator("#events [data-kind=holdover]").first.wait_for()
        page.get_by_role("button", name="Reset γ").click()
        page.locator("#events :text('gamma = 0')").wait_for()

        assert page.request.post(route, data={"invert": True}).json()["set"] == {"invert": "True"}
        page.locator("#events :text('invert = True')").wait_for()
        assert settings(live, route)["spikes"] == "0.1%"

        page.get_by_text("More faults").click()
        page.get_by_role("checkbox", name="Invert", checked=True).click()
        page.locator("#events :text('invert = off')").wait_for()
        for name in ("noise_time", "spikes", "spike_size", "zeros", "offset", "clip"):
            before = settings(live, route)[name]
            page.locator(f"[name={name}]").press("ArrowLeft")
            wait_until(lambda: settings(live, route)[name] != before, name)  # noqa: B023
        page.locator("[name=snr][aria-valuetext^='SNR ≈5']").wait_for()  # 0.01 in about 8
        page.locator("[name=snr]").fill("41")
        page.locator("#events :text('snr = 20dB, noise = 0')").wait_for()
        page.get_by_role("button", name="Reset link").click()
        wait_until(lambda: settings(live, route) == initial, "the settings of the start")
        page.locator("[name=snr][aria-valuetext=off]").wait_for()

        page.set_viewport_size({"width": 360, "height": 740})
        page.wait_for_function("document.documentElement.scrollWidth <= 360")
        assert {urlsplit(request).netloc for request in live.requests} == {urlsplit(url).netloc}
        run.send_signal(signal.SIGINT)
        page.wait_for_selector("#connection:text-is('monitor gone')")
        page.wait_for_timeout(500)
        assert live.errors == []
    assert run.json()["nodes"][0]["name"] == RECEIVER

    assert processes.run("export", "run.db", "--out", "again.toml").wait() == 0
    simulate(tmp_path / "again.toml", out=tmp_path / "again.db")
    with read_record(tmp_path / "run.db") as first, read_record(tmp_path / "again.db") as again:
        assert first.changes()[1].seq == json.loads(changed.stdout)["seq"]
        watched, replayed = first.samples(), again.samples()
    for name in ("received", "estimate", "gamma"):
        np.testing.assert_array_equal(replayed[name], watched[name])


@pytest.mark.slow
def test_every_later_card_and_chart_shows_that_the_first_of_two_links_is_cut(processes):
    with chromium() as browser:
        flags = ("--hops=2", "--loss=10%", "--snr=30dB", "--delay=20ms", "--duration=forever")
        run = processes.repeater("run", *flags, "--rate=2000", "--dashboard=0", "--out=run.db")
        live = LivePage(browser, url := address(run))
        page = live.page
        live.wait_for_state("locked")
        live.card("link-2").get_by_text("% lost · ").wait_for()
        assert np.nanmax(live.drawn("wire", "y")) > 0.01  # noise at 30 dB alone gives 0.025
        page.locator("#signal .notice:empty").wait_for(state="attached")

        assert processes.run("set", "link-1", "outage=on", "--dashboard", url).wait() == 0
        live.card("link-1").get_by_text("outage").wait_for()
        for name in ("relay-1", "link-2", "receiver"):
            live.card(name).get_by_text("no signal for").wait_for()
            assert not re.search("error|lost|ms", live.card(name).inner_text())
        for name in ("relay-1", "receiver"):
            live.card(name).locator(".pill[data-state=searching]").wait_for()  # past the holdover
            live.card(name).click()
            for chart in ("#misfit", "#gamma"):
                page.locator(chart).get_by_text(f"{name}: no signal for").wait_for()
            page.locator("#signal").get_by_text("no signal for").wait_for()
            assert page.locator("#figures dd").all_text_contents()[:4] == ["–"] * 4
            cut = live.drawn("silence", "left")[-1]
            # The charts go on until the last sample has left the signal's, and draw nothing more.
            wait_until(lambda: live.span("now")[0] > cut + 20, "the signal to pass")  # noqa: B023
            assert min(live.drawn("silence", "right")[-1], live.span("past")[1]) > cut + 50
            assert np.isnan(live.drawn("estimate", "y")).all() and live.drawn("head", "x") == []
            assert np.isfinite(live.drawn("true", "y")).all()
            assert live.drawn("wire", "x")[-1] == cut

        def availability():
            return float(live.card("receiver").locator(".availability").inner_text().split("%")[0])

        before = availability()
        wait_until(lambda: availability() < before, "the availability to fall")

        reset = processes.run("set", "link-1", "--reset", "--dashboard", url)
        assert re.fullmatch(r"link-1: reset from sample \d+\n", reset.stdout)
        live.wait_for_state("locked")
        live.card("link-2").get_by_text("% lost · ").wait_for()
        page.locator("#signal .notice:empty").wait_for(state="attached")
        assert max(live.drawn("unlocked", "right")) > cut + 50  # the outage stays on the charts
        assert live.errors == []


def test_the_page_shows_the_diagnosis_and_the_band_and_no_gamma_where_there_is_none(processes):
    with chromium() as browser, Telemetry(1000, counts, stable="", **FINDINGS) as telemetry:
        monitor = processes.repeater("monitor", "--from", telemetry.address, "--dashboard=0")
        live = LivePage(browser, address(monitor))
        live.wait_for_state("locked")
        shown = live.page.locator("#diagnosis li").all_text_contents()
        assert shown == [f"receiver {text}" for text in FINDINGS["diagnosis"].split(" | ")]
        assert "γ" not in live.page.inner_text("main")
        assert "± 2 sigma" in live.page.inner_text("#signal")
        band, estimate = live.drawn("band", "y"), live.drawn("estimate", "y")
        assert np.ptp(band) == pytest.approx(np.ptp(estimate), rel=0.9) and live.errors == []
