import pytest

import browser
import hushnet
from hushnet.live.board import Board
from hushnet.live.server import serving_page
from hushnet.scenario.experiment import Experiment


@pytest.mark.slow
@pytest.mark.parametrize("running_browser", browser.for_costly_tests(), indirect=True)
def test_the_page_has_each_sensor_and_the_map(tab, tmp_path, eager):
    settings, folder = {"steps": 30, "filter.kind": "kalman"}, tmp_path / "fused"
    run = hushnet.run("tracker", settings, out=folder)
    with serving_page("127.0.0.1", 0) as site:
        board = Board(site.shelf, Experiment.load("tracker", settings), lambda _: folder)
        board.recall(tmp_path)
        tab.meanwhile = lambda: [board.restock(0.0) for _ in site.shelf.wanted()]
        tab.open(f"{site.url}/#sensor=west")
        tab.until("#map .xtitle", "East")
        events = [str(each["events"]) for each in run.summary["sensors"].values()]
        assert tab.texts("#network-table td:nth-child(2)") == events
        assert tab.trace("map", "confirmed")["y"] == run.steps["mean_1"].tolist()
        assert tab.trace("map", "sensors")["text"] == ["north", "west", "east"]
        assert tab.trace("samples", "not sent")["x"] == run.steps.query("sent_1 == 0").k.tolist()
        tab.assert_clean()
        tab.reset()
