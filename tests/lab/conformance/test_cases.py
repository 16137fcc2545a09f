"""The script against real sensor processes. Most are the example sensor with one line changed."""

import sys
from contextlib import closing
from dataclasses import replace

import pytest

from hushnet.testing.conformance import cases
from hushnet.testing.conformance.cases import CASES, examine
from hushnet.testing.conformance.examiner import Examiner
from hushnet.testing.conformance.line import ExamSocket
from hushnet.testing.conformance.outcomes import Violation
from hushnet.testing.conformance.samples import AnySamples, KnownSamples
from processes import PATIENCE

NAMES = [case.name for case in CASES]
SEND = "self.socket.send(msgpack.packb(message()))"
ONE_SOCKET = ("if tries >= 2:", "if False:")  # on a slow machine a rejoin could show a fault early
PLAIN = [f"{(-1) ** step * 1.7 ** (step % 50)}" for step in range(400)]  # up to 2e11
PATCHY = ["" if step < 20 or step % 7 in (2, 3) else text for step, text in enumerate(PLAIN * 2)]


@pytest.fixture
def stage(bench):
    """An examiner, and a file of samples: the lines given, or else the known ones."""
    with closing(ExamSocket(bench.address)) as line:

        def prepare(lines=None, channels=1):
            path = bench.folder / "samples.txt"
            samples = AnySamples(channels) if lines else KnownSamples(channels)
            if lines:
                path.write_text("\n".join(lines))
            else:
                samples.write(path)
            pace = {"sample_time": 1e-4, "timeout_ms": 10, "quiet": 0.1}
            return Examiner(line, samples, patience=PATIENCE, **pace), path

        yield prepare


@pytest.fixture
def variant(bench, stage, minimal_sensor):
    def start(*edits, lines=None):
        source = minimal_sensor.read_text()
        for old, new in edits:
            assert source.count(old) == 1, old
            source = source.replace(old, new)
        examiner, path = stage(lines)
        with path.open() as samples:
            bench.start(sys.executable, "-c", source, bench.address, stdin=samples)
        return examiner

    return start


def problems(examiner):
    return [each for each in examine(examiner) if each.status not in ("pass", "skipped")]


@pytest.mark.parametrize(
    ("lines", "channels", "arguments"),
    [(None, 3, ["--bare"]), (PLAIN, 1, []), (PATCHY, 1, ["--bare"])],
    ids=["three known channels", "any samples", "many gaps"],
)
def test_our_sensor_passes(bench, stage, lines, channels, arguments):
    examiner, path = stage(lines, channels)
    sensor = bench.sensor(path, *arguments)
    assert problems(examiner) == []
    sensor.ends(1)
    assert "version" in sensor.said


ALLOWED = {
    "as it is": [],
    "everything three times": [(SEND, f"{SEND}; {SEND}; {SEND}")],
    "32-bit floats": [("packb(message())", "packb(message(), use_single_float=True)")],
    "64-bit integers": [
        (
            "msgpack.packb(message())",
            "bytes([0x90 + len(message())]) + b''.join(struct.pack('>Bq', 0xD3, each) "
            "if type(each) is int else msgpack.packb(each) for each in message())",
        )
    ],
    "a new socket for every report": [
        ("            if report:\n", "            if report:\n                self.connect()\n")
    ],
    "a new socket for every second retry": [("if tries >= 2:", "if tries % 2:")],
    "one routing id on new sockets": [
        ("self.socket.connect(", "self.socket.routing_id = b'one'; self.socket.connect("),
        ("if tries >= 2:", "if tries % 2:"),
    ],
}


@pytest.mark.parametrize("edits", ALLOWED.values(), ids=ALLOWED)
@pytest.mark.slow
def test_whatever_the_protocol_allows_passes(variant, edits):
    assert problems(variant(*edits)) == []


def test_the_example_passes_with_any_samples_and_many_gaps(variant):
    assert problems(variant(lines=PATCHY)) == []


# The case that must be the first to fail, what it must have expected, and the fault.
BROKEN = [
    ("start", "starts at step 3", "= self.join(), 0, [], {}", "= 0 * self.join(), 0, [], {}"),
    ("start", "from line 4", "islice(lines, first, None)", "islice(lines, 0, None)"),
    ("start", "version 2", "MAX_GAPS = 1, 2, 32", "MAX_GAPS = 2, 2, 32"),
    ("start", "DEALER", "zmq.DEALER", "zmq.REQ"),
    ("normal", "an event", "> self.delta", "> 1.01 * self.delta"),
    ("normal", "silence", "> self.delta", "> 0.99 * self.delta"),
    ("normal", "an event", "abs(float(line) - centre)", "centre - float(line)"),
    ("normal", "silence", 'f">{len(body) // 2}h"', 'f"<{len(body) // 2}h"'),
    ("forced event", "a forced event", "[FORCED, first", "[EVENT if count > 1 else FORCED, first"),
    ("streamed batch", "silence", "in cells], offset))", "in cells], len(centres)))"),
    ("wide boxes", "an event", 'f">{len(body) // 8}q"', '">" + "4xi" * (len(body) // 8)'),
    ("heartbeat", "max_silence", "count == self.max_silence", "count == self.max_silence + 1"),
    ("loss", "again, unchanged", "poll(self.timeout_ms)", "poll()"),
    ("loss", "an ask for box 0", "[ASK, batch, lacking] if acknowledged else report", "report"),
    ("loss", "wait for its box", "if not wants_boxes:", "if not wants_boxes or kind == ACK:"),
    ("duplicate", "a report", "frame := self.socket.recv()", "[frame := self.socket.recv()]"),
    ("restart", "again, unchanged", "[-self.keep - 1 :]", "[-self.keep :]"),
    ("restart", "attempt 1", "run, self.attempt + 1", "run, self.attempt"),
    ("restart", "token", '"minimal", self.token', '"minimal", self.token ^ self.attempt'),
    ("restart", "again, unchanged", " and fields[1] == self.attempt", ""),
    ("lost checkpoint", "a forced event", "[0, count, LOST]]", "[]]"),
    ("missing samples", "a gap at step 130", "gaps += [count - 1, 1, MISSING]", "pass"),
    ("closing", "all of the file's", "[END, first, count, gaps]", "[END, first, 0, []]"),
    ("closing", "again, unchanged", "kind == GOODBYE and", "kind in (ACK, GOODBYE) and"),
    ("wrong version", "no more", 'sys.exit(f"refused: {fields[1]}")', "pass"),
]  # fmt: skip
SHOWN_BY_SILENCE = ("poll()", "report", "run, self.attempt", "[frame :=", "kind in (ACK")


@pytest.mark.parametrize(
    ("case", "expected", "old", "new"), BROKEN, ids=[f"{row[0]}: {row[1]}" for row in BROKEN]
)
@pytest.mark.slow
def test_a_broken_sensor_fails_its_case_and_none_before(variant, case, expected, old, new):
    examiner = variant((old, new), ONE_SOCKET)
    outcomes = examine(examiner)
    for _ in range(NAMES.index(case)):
        outcome = next(outcomes)
        assert outcome.status == "pass", outcome
    if new.startswith(SHOWN_BY_SILENCE):
        examiner.patience = 0.6
    if case == "wrong version":
        examiner.quiet = PATIENCE
    outcome = next(outcomes)
    assert (outcome.case, outcome.status) == (case, "fail")
    assert expected in outcome.expected


def test_a_sensor_that_takes_an_old_batch_for_the_new_one_fails_duplicate(variant):
    examiner = variant(("BOXES) and fields[0] == batch", "BOXES)"))
    examiner.rules = replace(examiner.rules, timeout_ms=10**6)  # or a retry would show it sooner
    cases.start(examiner)
    cases.normal(examiner)
    with pytest.raises(Violation, match="expected silence"):
        cases.duplicate(examiner)


def test_any_samples_show_a_box_that_is_one_percent_too_wide(variant):
    examiner = variant(("> self.delta", "> 1.01 * self.delta"), lines=PLAIN)
    outcomes = examine(examiner)
    assert [next(outcomes).status for _ in range(2)] == ["pass", "fail"]


def test_the_cases_after_a_failure_get_their_own_verdicts(variant):
    examiner = variant(('f">{len(body) // 8}q"', '">" + "4xi" * (len(body) // 8)'))
    assert [each.case for each in problems(examiner)] == ["wide boxes"]


def test_too_few_samples_are_no_pass(variant):
    found = problems(variant(lines=PLAIN[:20]))
    assert {each.status for each in found} == {"not run"}
    assert "160 samples" in found[0].came
