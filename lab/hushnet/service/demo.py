"""The paper's benchmark over ZeroMQ, slowed down if the live page is to show it."""

from collections.abc import Callable
from pathlib import Path

from hushnet.runs.audience import Audience
from hushnet.runs.preparation import dated_folder, prepare_experiment
from hushnet.runs.watch import Watch
from hushnet.runs.with_baseline import StoredRun, run_with_baseline
from hushnet.scenario.files import Overrides
from hushnet.service.web_page import PageAddress, live_page, show_on_page

WATCHED_STEPS = 500
WATCHED_PACE = 0.2  # seconds a step


def run_demo(
    overrides: Overrides,
    out: Path | None,
    page: PageAddress | None,
    audience: Audience,
    on_stored: Callable[[StoredRun], None],
    scenario: str = "ungm",
) -> None:
    """With a page, this returns only at Ctrl-C or SIGTERM, some time after `on_stored`."""
    with live_page(page, audience) as shelf:
        shorter = {"steps": WATCHED_STEPS} if page else {}
        experiment = prepare_experiment(scenario, {**shorter, **overrides}, audience)
        folder, watch = out or dated_folder("demo"), Watch()
        board = show_on_page(shelf, experiment, watch, lambda _: folder) if shelf else None
        pace = WATCHED_PACE if board else 0.0
        on_stored(run_with_baseline(experiment, folder, "zmq", audience, watch, pace))
        if board:
            with watch.stopping_on_signals():
                audience.note("The page stays up with the final results. Press Ctrl-C to stop.")
                board.linger(watch)
