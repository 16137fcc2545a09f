import math

import pytest

import browser
from hushnet.live import board as board_module
from hushnet.live import outlook


@pytest.fixture(scope="session", params=browser.BROWSERS)
def running_browser(request):
    with browser.started(request.param) as tab:
        yield tab


@pytest.fixture
def tab(running_browser):
    yield running_browser
    running_browser.reset()


@pytest.fixture
def eager(monkeypatch):
    """No rests between snapshots, and no limit on the time for one."""
    monkeypatch.setattr(board_module, "REFRESH", 0.0)
    monkeypatch.setattr(board_module, "SHARE", math.inf)
    monkeypatch.setattr(outlook, "OUTLOOK_TIME", math.inf)
