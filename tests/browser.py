"""Headless Chromium for tests of pages.

    with browser.chromium() as chromium:
        tab = browser.Tab(chromium, url_or_path)
        assert tab.page.inner_text("h1") == "..."
        tab.assert_clean()

Starting Chromium takes about a second, so share one in a module-scoped fixture.
"""

import shutil
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import pytest

DESKTOP = {"width": 1280, "height": 900}
PHONE = {"width": 390, "height": 844}
PROGRAMS = ("chromium", "chromium-browser", "google-chrome")


@contextmanager
def chromium():
    """The Chromium on PATH, as a Playwright browser. Skips the test where there is none."""
    playwright = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    program = next(filter(None, map(shutil.which, PROGRAMS)), None)
    if program is None:
        pytest.skip("no chromium on PATH; install it to test the pages")
    with playwright.sync_playwright() as driver:
        started = driver.chromium.launch(executable_path=program)
        try:
            yield started
        finally:
            started.close()


class Tab:
    """An open page, with its console errors and its requests to anywhere but its own origin.

    Outside requests are stopped before they leave. For a file, any other file is outside too.
    """

    def __init__(self, chromium, address, viewport=DESKTOP, **options):
        self.url = address.absolute().as_uri() if isinstance(address, Path) else address
        self.errors = []
        self.outside_requests = []
        self.page = chromium.new_page(viewport=viewport, **options)
        self.page.set_default_timeout(20_000)
        self.page.on("console", self._on_console)
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.route(self._is_outside, self._refuse)
        self.page.goto(self.url)

    def assert_clean(self):
        assert not self.errors, f"console errors: {self.errors}"
        assert not self.outside_requests, f"outside requests: {self.outside_requests}"

    def overflows(self):
        """Whether the page as a whole scrolls sideways."""
        return self.page.evaluate("document.documentElement.scrollWidth > innerWidth")

    def close(self):
        self.page.close()

    def _on_console(self, message):
        if message.type == "error":
            self.errors.append(message.text)

    def _is_outside(self, url):
        own, asked = urlsplit(self.url), urlsplit(url)
        return url != self.url if own.scheme == "file" else asked.netloc != own.netloc

    def _refuse(self, route):
        self.outside_requests.append(route.request.url)
        route.abort()
