import json
import shutil

import pytest

import browser
from hushnet.reports.page import KeyNumber, Page

pytestmark = pytest.mark.slow


SCALES = {"B": 1, "kB": 1e3, "s": 1, "ms": 1e-3, "J": 1, "mJ": 1e-3, "days": 1, "years": 365.25}
TABLES = """() => [...document.querySelectorAll("tbody")]
  .map(table => [...table.rows].map(row => [...row.cells].map(cell => cell.innerText)))"""


def number(text):
    digits, _, unit = text.replace(",", "").partition(" ")
    return float(digits) * SCALES[unit] if unit else float(digits)


def test_the_page_stands_alone_and_its_numbers_are_the_summarys(tab, drawn, tmp_path):
    run, always = (json.loads((drawn / f"{n}.json").read_text()) for n in ("summary", "baseline"))
    shutil.copy(drawn / "report.html", tmp_path)
    tab.open(tmp_path / "report.html")
    costs, energy, layers, fates, _ = tab.evaluate(TABLES)

    answer = tab.text("main > :first-child")
    assert f"sent {run['events'] / 6:.1f}% of its 600 samples" in answer
    assert f"{1 - run['energy_j'] / always['energy_j']:.0%} less energy" in answer
    rate, *others = tab.texts(".numbers .value")
    assert rate == f"{run['communication_rate']:.1%}"
    keys = ["uplink_bytes", "downlink_bytes", "radio_on_s", "energy_j", "battery_days", "rmse"]
    three_digits = 5e-3
    assert list(map(number, others)) == pytest.approx([run[k] for k in keys[3:]], three_digits)
    for row, summary in zip(costs, (run, always), strict=True):
        expected = [summary[key] for key in ("communication_rate", *keys)]
        assert list(map(number, row[1:])) == pytest.approx(expected, three_digits)
    for row, (state, seconds) in zip(energy, run["time_by_state_s"].items(), strict=True):
        expected = [seconds, run["energy_by_use_j"][state], always["energy_by_use_j"][state]]
        assert [number(row[i]) for i in (1, 2, 4)] == pytest.approx(expected, three_digits)
    traffic = [list(each[way].values()) for each in (run, always) for way in ("uplink", "downlink")]
    assert [list(map(number, row[1:])) for row in layers] == traffic
    events, forced = run["events"], run["forced_events"]
    assert [number(row[1]) for row in fates] == [600 - events, events - forced, forced, 0, 0]
    tab.assert_clean()


def test_figures_load_and_fit_at_both_widths(tab, drawn):
    widths = []
    for viewport in (browser.DESKTOP, browser.PHONE):
        tab.reset()
        tab.open(drawn / "report.html", viewport)
        images = tab.evaluate("() => [...document.images].map(i => [i.naturalWidth, i.width])")
        assert len(images) == 3
        assert all(0.6 * natural < shown <= viewport[0] for natural, shown in images)
        assert not tab.overflows()
        tab.assert_clean()
        widths.append(images[0][0])
    assert widths[0] > 2 * widths[1] > 0


def test_long_names_do_not_widen_a_phones_page(tab, tmp_path):
    name = "w" * 64
    page = Page(tmp_path, f"Run of {name}", name)
    page.answer(name, [KeyNumber("Largest error", "0.300", name)], [name])
    page.table([name, name], [[name, "1"]], note=name)
    page.bullets([name])
    page.code(name)
    page.settings({"model": {name: name}})
    tab.open(page.write(), browser.PHONE)
    assert not tab.overflows()


def test_the_helper_notices_errors_other_files_and_overflow(tab, tmp_path):
    page = "<img src='other.png'><script>throw 'oops'</script><p style='width: 330px'>wide"
    (tmp_path / "page.html").write_text(page)
    tab.open(tmp_path / "page.html", browser.PHONE)
    faults = " ".join(tab.faults())
    assert "oops" in faults and (tmp_path / "other.png").as_uri() in faults
    assert tab.overflows()
