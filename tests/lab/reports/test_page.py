from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest

from hushnet.reports import charts, page, style
from hushnet.reports.page import KeyNumber, Page


@pytest.fixture(autouse=True)
def _own_style():
    with matplotlib.rc_context():
        yield


def texts(svg):
    return {each.text for each in ElementTree.fromstring(svg).iterfind(".//{*}text")}


def test_every_block_shows_its_text_as_text(tmp_path):
    name = '<i x="1">{{ 6 * 7 }}'
    built = Page(tmp_path, name, name)
    built.answer(name, [KeyNumber(name, name, name)], [name])
    built.section(name, name)
    built.bullets([name])
    built.code(name)
    built.table([name] * 3, [[name] * 3, [name] * 2], note=name)
    built.settings({name: {name: name}})
    html = built.write().read_text()
    assert "<i " not in html
    assert html.count("&lt;i x=&#34;1&#34;&gt;{{ 6 * 7 }}") == 24


def test_labels_are_not_mathtext_and_log_axes_need_none(tmp_path):
    figure, (axes,) = style.new_figure()
    axes.loglog([1, 1000], [2, 6])
    axes.set_xlabel(r"$\oops^$ <b>& 温度")
    axes.set_ylabel("bell\a")
    svg, _ = style.save(figure, tmp_path / "figure")
    assert {r"$\oops^$ <b>& 温度", "bell\ufffd", "10", "1,000", "3"} <= texts(svg)
    assert b"mathdefault" not in svg


def test_a_heavy_figure_is_embedded_as_png(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "MAX_EMBEDDED_SVG", 100)
    built = Page(tmp_path, "")
    built.figure("heavy", style.new_figure(reflows=True)[0], "")
    html = built.write().read_text()
    assert "image/png" in html and "image/svg" not in html
    assert (tmp_path / "figures/heavy.svg").exists()


def test_energy_bars_stack_to_each_total_and_skip_runs_with_no_ledger():
    figure = charts.energy_by_state(
        {
            "first": {"energy_by_use_j": {"sleep": 0.001, "listen": 0.002, "board": 0.0}},
            "device": {"energy_j": None},
            "second": {"energy_by_use_j": {"sleep": 0.004, "listen": 0.001}},
        }
    )
    (axes,) = figure.axes
    assert [label.get_text() for label in axes.get_yticklabels()] == ["first", "second"]
    spans = [(bar.get_x(), bar.get_width()) for bar in axes.patches]
    np.testing.assert_allclose(spans, [(0, 0.001), (0, 0.004), (0.001, 0.002), (0.004, 0.001)])
    assert [total.get_text() for total in axes.texts] == ["3.00 mJ", "5.00 mJ"]
    assert axes.get_xlabel() == "Energy (mJ)"


def test_a_signal_marks_each_kind_of_step_and_its_axis_fits_the_boxes():
    nan = np.nan
    steps = {
        "k": [0, 1, 2, 3],
        "sent": [0, 1, 1, 0],
        "forced": [0, 0, 1, 0],
        "y_0": [28.0, 28.5, 28.2, nan],
        "low_0": [27.0, 27.4, nan, nan],
        "high_0": [29.0, 28.4, nan, nan],
    }
    _, (axes,) = style.new_figure()
    charts.draw_signal(axes, steps)
    drawn = dict(zip(*reversed(axes.get_legend_handles_labels()), strict=True))
    assert drawn["sample not sent"].get_xydata().tolist() == [[0, 28.0]]
    assert drawn["event"].get_xydata().tolist() == [[1, 28.5]]
    assert drawn["forced event"].get_xydata().tolist() == [[2, 28.2]]
    assert drawn["missing"].get_path().get_extents().intervalx.tolist() == [2.5, 3.5]
    assert axes.get_ylim() == pytest.approx((26.9, 29.1))
