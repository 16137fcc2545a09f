"""The cases against real sensor processes. Most are the example sensor with one line changed."""

import sys
from contextlib import closing
from dataclasses import replace

import pytest

from examined import examine
from hushnet.testing.conformance import proctor, terms
from hushnet.testing.conformance.syllabus import MAIN, SITTINGS
from hushnet.testing.faulty_link import FaultyLink
from processes import PATIENCE

SENSOR = f"{sys.executable} -m hushnet_sensor --connect {{address}}"
SEND = "self.socket.send(msgpack.packb(message()))"
ONE_SOCKET = ("if tries >= 2:", "if False:")  # on a slow machine a rejoin could show a fault early
PLAIN = [f"{(-1) ** step * 1.7 ** (step % 50)}" for step in range(400)]  # up to 2e11
PATCHY = ["" if step < 20 or step % 7 in (2, 3) else text for step, text in enumerate(PLAIN * 2)]


@pytest.fixture
def only(monkeypatch):
    """Play only the sitting of this case, the main one at first, in which the case may be brief."""

    def choose(name, patience=None):
        def brief(case):
            def play(examiner):
                examiner.patience = patience
                case.play(examiner)

            return case._replace(play=play) if patience and case.name == name else case

        sitting = next(each for each in SITTINGS if name in [case.name for case in each.cases])
        monkeypatch.setattr(
            proctor, "SITTINGS", [replace(sitting, cases=[*map(brief, sitting.cases)])]
        )

    choose(MAIN.name)
    monkeypatch.setattr(terms, "TIMEOUT", 0.01)
    return choose


@pytest.fixture
def variant(tmp_path, only, minimal_sensor):
    """The outcomes of the edited example, with these lines or else the known samples."""

    def outcomes(*edits, lines=None, **options):
        source = minimal_sensor.read_text()
        for old, new in edits:
            assert source.count(old) == 1, old
            source = source.replace(old, new)
        (tmp_path / "sensor.py").write_text(source)
        (tmp_path / "lines").write_text("\n".join(lines or ()))
        samples = tmp_path / "lines" if lines else "{samples}"
        command = f"{sys.executable} {tmp_path}/sensor.py {{address}} < {samples}"
        return examine(command, timeout=PATIENCE, **options)

    return outcomes


def problems(outcomes):
    return [each for each in outcomes if each.is_bad]


@pytest.mark.parametrize(
    ("lines", "strategy", "wire_format"),
    [
        (PLAIN, "precompute", "compact"),
        (PATCHY, "precompute", "msgpack"),
        (PLAIN, "trend", "compact"),
    ],
    ids=["any samples", "many gaps", "its own boxes"],
)
def test_our_sensor_passes_with_unknown_samples(tmp_path, only, lines, strategy, wire_format):
    (tmp_path / "lines").write_text("\n".join(lines))
    command = f"{SENSOR} --input {tmp_path}/lines --format {wire_format}"
    outcomes = examine(command, strategy, wire_format, sample_time=1e-4)
    assert problems(outcomes) == []
    skipped = {each.case for each in outcomes if each.status == "skipped"}
    assert skipped == {"missing samples", "closing", *["normal"] * (strategy == "trend")}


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
    assert [each.status for each in variant(*edits)] == ["pass"] * 13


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
def test_a_broken_sensor_fails_its_case_and_none_before(
    variant, only, monkeypatch, case, expected, old, new
):
    only(case, patience=0.6 if new.startswith(SHOWN_BY_SILENCE) else None)
    monkeypatch.setattr(terms, "QUIET", PATIENCE)
    last = variant((old, new), ONE_SOCKET, fail_fast=True)[-1]
    assert (last.case, last.status) == (case, "fail")
    assert expected in last.expected


def test_a_sensor_that_takes_an_old_batch_for_the_new_one_fails_duplicate(variant, monkeypatch):
    monkeypatch.setattr(terms, "TIMEOUT", 1000)  # or a retry would show it sooner
    cases = [case for case in MAIN.cases if case.name in ("start", "normal", "duplicate")]
    monkeypatch.setattr(proctor, "SITTINGS", [replace(MAIN, cases=cases)])
    (problem,) = problems(variant(("BOXES) and fields[0] == batch", "BOXES)")))
    assert (problem.case, problem.expected[:7]) == ("duplicate", "silence")


def test_any_samples_show_a_box_that_is_one_percent_too_wide(variant):
    outcomes = variant(("> self.delta", "> 1.01 * self.delta"), lines=PLAIN, fail_fast=True)
    assert [each.status for each in outcomes] == ["pass", "fail"]


def test_the_cases_after_a_failure_get_their_own_verdicts(variant):
    outcomes = variant(('f">{len(body) // 8}q"', '">" + "4xi" * (len(body) // 8)'))
    assert [each.case for each in problems(outcomes)] == ["wide boxes"]


def test_a_sensor_whose_lost_samples_crowd_out_its_reports_gets_them_slower(variant, monkeypatch):
    cases = [case for case in MAIN.cases if case.name == "restart"]
    monkeypatch.setattr(proctor, "SITTINGS", [replace(MAIN, cases=[MAIN.cases[1], *cases])])
    period = ("resume, _, run, _,", "resume, _, run, self.period,")
    loses = (
        "            elif centre is None:",
        "            elif self.period < 0.002 and count == 1 and centre is not None:\n"
        "                gaps += [0, 1, LOST]\n"
        "            elif centre is None:",
    )
    forgets = ("[-self.keep - 1 :]", "[-1 if self.period < 0.002 else -self.keep - 1 :]")
    monkeypatch.setattr(terms.ExamTerms, "_slowness", 0.0)
    assert problems(variant(period, loses, forgets)) == []


def test_too_few_samples_are_no_pass(variant):
    found = problems(variant(lines=PLAIN[:20]))
    assert {each.status for each in found} == {"not run"}
    assert "160 samples" in found[0].came


def test_a_sensor_may_stop_at_what_it_cannot_do_but_not_crash(variant, only):
    only("angles")
    (outcome,) = variant()
    assert (outcome.status, outcome.came[-17:]) == ("skipped", "one plain channel")
    (outcome,) = variant(('sys.exit("this', '__import__("os").kill(0, 9) or ("this'))
    assert outcome.status == "fail"


@pytest.mark.slow
def test_a_receiver_that_is_off_when_a_slow_answer_comes_is_given_longer(
    variant, only, monkeypatch
):
    """This sensor hears nothing unless its time-out is 30 ms or more."""
    monkeypatch.setattr(proctor, "SITTINGS", [replace(MAIN, cases=MAIN.cases[:2])])
    deaf = (
        "if frame := self.socket.recv():",
        "if (frame := self.socket.recv()) and self.timeout_ms >= 30:",
    )
    short_sleeps = ("self.timeout_ms * 2**tries", "self.timeout_ms")
    assert [each.status for each in variant(deaf, short_sleeps, ONE_SOCKET)] == ["pass"] * 2


@pytest.mark.slow
def test_a_lossy_link_fails_no_sensor(tmp_path, only):
    only("keep")
    address = f"ipc://{tmp_path}/socket"
    with closing(FaultyLink(address, seed=1, loss=0.15, duplicate=0.1)) as link:
        command = SENSOR.format(address=link.address) + " --input {samples}"
        assert problems(examine(command, address=address)) == []
    assert link.counts["lost"]


def test_declared_limits_are_kept_and_what_they_rule_out_is_skipped(only):
    command = f"{SENSOR} --input {{samples}} --format compact --channels 2 --frame 9 --boxes 0"
    outcomes = examine(command + " --keep 0", "periodic-downlink,send-on-delta", "compact")
    verdicts = {(each.strategy, each.status) for each in outcomes}
    assert verdicts == {("periodic-downlink", "skipped"), ("send-on-delta", "pass")}
    assert "no room for a box" in outcomes[0].came
