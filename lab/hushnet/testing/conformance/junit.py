"""The outcomes as JUnit XML, with a suite for each strategy."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from hushnet.storage.outputs import write_output
from hushnet.testing.conformance.outcomes import Outcome, Verdict

ELEMENTS = {Verdict.FAIL: "failure", Verdict.NOT_RUN: "error", Verdict.SKIPPED: "skipped"}
COUNTS = {"failures": Verdict.FAIL, "errors": Verdict.NOT_RUN, "skipped": Verdict.SKIPPED}
HEAD = '<?xml version="1.0" encoding="utf-8"?>\n<testsuites name="hushnet conformance"'
_CONTROLS = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """The text without what XML forbids, or a terminal would obey."""
    return _CONTROLS.sub("\ufffd", text.replace("\r\n", "\n"))


def write_junit(path: Path, wire_format: str, outcomes: Sequence[Outcome]) -> None:
    root = Element("testsuites", _totals("hushnet conformance", outcomes))
    for strategy, group in itertools.groupby(outcomes, lambda outcome: outcome.strategy):
        name, cases = f"{wire_format}.{strategy}", list(group)
        suite = SubElement(root, "testsuite", _totals(name, cases))
        for each in cases:
            case = SubElement(
                suite, "testcase", name=each.case, classname=name, time=f"{each.seconds:.3f}"
            )
            if each.status in ELEMENTS:
                text = printable(f"expected: {each.expected}\ncame: {each.came}")
                message = text if each.status is Verdict.FAIL else printable(each.came)
                SubElement(case, ELEMENTS[each.status], message=message).text = text
            if each.output:
                SubElement(case, "system-out").text = printable(each.output)
    indent(root)
    write_output(path, [HEAD.partition("\n")[0], f"\n{tostring(root, 'unicode')}\n"], _is_junit)


def _totals(name: str, outcomes: Sequence[Outcome]) -> dict[str, str]:
    counts = {key: sum(each.status is COUNTS[key] for each in outcomes) for key in COUNTS}
    seconds = f"{sum(each.seconds for each in outcomes):.3f}"
    totals = {"name": name, "tests": len(outcomes), **counts, "time": seconds}
    return {key: str(value) for key, value in totals.items()}


def _is_junit(old: Path, new: Path) -> bool:
    with old.open("rb") as file:
        return b"<testsuite" in file.read(len(HEAD) * 4)
