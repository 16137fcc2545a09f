"""Headless Chromium and Firefox for tests of pages, driven by Selenium.

    def test_heading(tab):
        tab.open(url_or_path)
        assert tab.text("h1") == "..."
        tab.assert_clean()

A test that takes `tab` runs once in each browser, and is skipped where that one is not installed.
"""

import json
import os
import shutil
import time
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from processes import wait_for

DESKTOP = (1280, 900)
PHONE = (320, 568)
PATIENCE = 60  # seconds

# For each browser, the names of its program and the name of its WebDriver server.
BROWSERS = {
    "chromium": (("chromium", "chromium-browser", "google-chrome"), "chromedriver"),
    "firefox": (("firefox-esr", "firefox"), "geckodriver"),
}
CHROMIUM_FLAGS = ("--disable-gpu", "--disable-component-update", "--disable-dev-shm-usage")
FIREFOX_PREFERENCES = {"fission.autostart": False, "dom.ipc.processPrelaunch.enabled": False}

# Runs before a page's own scripts, whatever the page's policy.
WATCH_FOR_FAULTS = """() => {
  const note = (text) => (window.faults ??= []).push(text);
  addEventListener("error", (event) => note(event.message ?? `cannot load ${event.target.src}`), true);
  addEventListener("unhandledrejection", (event) => note(String(event.reason)));
  addEventListener("securitypolicyviolation", (event) => note(`refused ${event.blockedURI}`));
  console.error = (...words) => note(words.join(" "));
}"""  # noqa: E501
VISIBLE_TEXTS = """(selector) => [...document.querySelectorAll(selector)]
  .filter((each) => each.checkVisibility()).map((each) => each.innerText ?? each.textContent)"""


def for_costly_tests():
    """One installed browser, to keep the suite short, or all with HUSHNET_ALL_BROWSERS=1."""
    installed = [name for name in BROWSERS if all(_programs(name))]
    return installed[:1] if installed and not os.getenv("HUSHNET_ALL_BROWSERS") else list(BROWSERS)


def _programs(name):
    """The paths of a browser and of its WebDriver server, or None for each that is absent."""
    programs, server = BROWSERS[name]
    return next(filter(None, map(shutil.which, programs)), None), shutil.which(server)


@contextmanager
def started(name):
    """A `Tab` in the named browser. Selenium is given both programs, so it downloads nothing."""
    webdriver = pytest.importorskip("selenium.webdriver", reason="Selenium is not installed")
    program, server = _programs(name)
    if not (program and server):
        absent = BROWSERS[name][1] if program else name
        pytest.skip(f"no {absent} on PATH; install it to test the pages in {name}")
    if name == "chromium":
        kind, options, service = (
            webdriver.Chrome,
            webdriver.ChromeOptions(),
            webdriver.ChromeService,
        )
        for flag in (*CHROMIUM_FLAGS, *["--no-sandbox"] * (os.geteuid() == 0)):
            options.add_argument(flag)
    else:
        kind, options = webdriver.Firefox, webdriver.FirefoxOptions()
        service = webdriver.FirefoxService
        options.preferences.update(FIREFOX_PREFERENCES)
    options.add_argument("--headless")
    options.binary_location, options.enable_bidi = program, True
    with kind(options=options, service=service(server)) as driver:
        yield Tab(driver)


class Tab:
    """A browser's one tab. Clicks and keys are real input, so they reach only what a user can."""

    def __init__(self, driver):
        self.driver = driver
        self.meanwhile = None  # work that a test's own server needs done while it waits
        driver.script.add_preload_script(WATCH_FOR_FAULTS)

    def reset(self):
        self.meanwhile = None
        self.driver.get("about:blank")

    def open(self, address, viewport=DESKTOP):
        self.resize(viewport)
        self.driver.get(address.absolute().as_uri() if isinstance(address, Path) else address)

    def resize(self, viewport):
        size = dict(zip(("width", "height"), viewport, strict=True))
        self.driver.browsing_context.set_viewport(self.driver.current_window_handle, size)

    def evaluate(self, function, *arguments):
        """The result travels as text, since geckodriver can change a number's last bit."""
        script = f"return JSON.stringify(({function})(...arguments) ?? null)"
        return json.loads(self.driver.execute_script(script, *arguments))

    def texts(self, selector):
        """The text of each visible match."""
        return self.evaluate(VISIBLE_TEXTS, selector)

    def text(self, selector):
        (text,) = self.texts(selector)
        return text

    def until(self, selector, text=""):
        """Wait for a visible match that has `text` in it."""
        self.wait(lambda: any(text in each for each in self.texts(selector)), f"{selector} {text}")

    def wait(self, condition, what):
        def tried():
            if self.meanwhile:
                self.meanwhile()
            time.sleep(0.05)  # a question costs the browser far more than this process
            return condition()

        return condition() or wait_for(tried, what, PATIENCE)

    def find(self, selector):
        self.until(selector)
        return self.driver.find_element("css selector", selector)

    def click(self, selector):
        self.find(selector).click()

    def choose(self, selector, text):
        from selenium.webdriver.support.select import Select

        Select(self.find(selector)).select_by_visible_text(text)

    def hover(self, selector):
        from selenium.webdriver import ActionChains

        ActionChains(self.driver, duration=0).move_to_element(self.find(selector)).perform()

    def trace(self, chart, name):
        """The data of one of a Plotly chart's traces."""
        find = "(id, name) => document.getElementById(id).data?.find((each) => each.name === name)"
        return self.evaluate(find, chart, name)

    def box(self, selector):
        """The first match's place in the viewport."""
        return self.evaluate(
            "(selector) => document.querySelector(selector).getBoundingClientRect().toJSON()",
            selector,
        )

    def overflows(self):
        """Whether the page as a whole scrolls sideways."""
        return self.evaluate(
            "() => document.documentElement.scrollWidth > document.documentElement.clientWidth"
        )

    def faults(self):
        """The page's script errors, failed loads, and requests to anywhere but its own origin."""
        own = urlsplit(self.driver.current_url).netloc
        asked = self.evaluate("() => performance.getEntriesByType('resource').map((e) => e.name)")
        outside = [f"asked for {url}" for url in asked if urlsplit(url).netloc != own]
        return self.evaluate("() => window.faults ?? []") + outside

    def assert_clean(self):
        assert self.faults() == []
