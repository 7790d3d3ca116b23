"""The system's own Chromium, headless, driven by Playwright. No browser is downloaded."""

import re
import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests import needs
from tests.system.processes import PATIENCE

_READ = "([name, column]) => Array.from(Bokeh.documents[0].get_model_by_name(name).data[column])"
_SPAN = "name => ['start', 'end'].map(key => Bokeh.documents[0].get_model_by_name(name)[key])"


@contextmanager
def chromium():
    program = shutil.which("chromium-browser") or needs.program("chromium")
    with sync_playwright() as playwright:
        # No name resolves, so nothing can leave the machine even if a page asks for it.
        rule = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        browser = playwright.chromium.launch(executable_path=program, args=[rule])
        yield browser
        browser.close()


def address(process):
    """That of the page, as the process prints it."""
    return process.wait_until(lambda: re.search(r"dashboard: (\S+)\n", process.stderr), "a page")[1]


class LivePage:
    def __init__(self, browser, url, width=1366, height=768):
        self.page = page = browser.new_page(viewport={"width": width, "height": height})
        self.errors, self.requests = [], []
        page.set_default_timeout(PATIENCE * 1000)
        page.on("console", lambda note: note.type == "error" and self.errors.append(note.text))
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.on("dialog", lambda dialog: self.errors.append(f"a script ran: {dialog.message}"))
        page.on("request", lambda request: self.requests.append(request.url))
        page.on("websocket", lambda socket: self.requests.append(socket.url))
        page.goto(url)
        page.wait_for_selector("#connection:text-is('live')")

    def drawn(self, source, column):
        """A column of what Bokeh has drawn in the browser."""
        return self.page.evaluate(_READ, [source, column])

    def span(self, name):
        """The stream times at which one of the time axes starts and ends."""
        return self.page.evaluate(_SPAN, f"{name}_range")

    def card(self, node):
        return self.page.locator(f"#chain [data-node='{node}']")

    def wait_for_state(self, state, timeout=None):
        """Of the last node in the chain."""
        self.page.locator(".node").last.locator(f".pill[data-state={state}]").wait_for(
            timeout=timeout
        )
