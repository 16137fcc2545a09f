"""Cases of an observer that restarts, and of the ways in which a run ends."""

import time
from dataclasses import replace

from hushnet.testing.conformance.batch import Batch
from hushnet.testing.conformance.cases.judging import SILENT, event_after, offer, play_to, until
from hushnet.testing.conformance.examiner import Examiner
from hushnet.testing.conformance.line import Received, describe
from hushnet.testing.conformance.outcomes import Outpaced, Overdue, Unchecked, Violation
from hushnet_protocol.messages import (
    CLOSING,
    Ack,
    Cause,
    Goodbye,
    Hello,
    Policy,
    Reason,
    Refusal,
)

PAUSE_WITHIN = 3.0  # seconds


def restart(examiner: Examiner) -> None:
    assert examiner.hello is not None
    examiner.await_hello()  # left unanswered, as if it were lost
    peer, hello = examiner.await_hello()
    examiner.line.send(peer, examiner.welcome(examiner.hello.attempt))  # stale: must be ignored
    _go_back(examiner, peer, hello)


def keep(examiner: Examiner) -> None:
    while len(examiner.reports) <= examiner.rules.keep + 1:
        offer(examiner, event_after(0))
    _go_back(examiner, *examiner.await_hello())


def _go_back(examiner: Examiner, peer: bytes, hello: Hello) -> None:
    """Resume as far back as the sensor must keep its reports."""
    *forgotten, latest = examiner.reports[-examiner.rules.keep - 1 :]
    examiner.resume = (forgotten or [latest])[0].first
    examiner.admit(peer, hello)
    overflowed = any(gap.lost for report in [*forgotten, latest] for gap in report.gaps)
    for report in forgotten:
        try:
            examiner.await_repeat(report)
        except Violation as failure:
            # Gaps take memory, so a pace that loses samples can crowd out a small sensor's reports.
            if overflowed and examiner.is_outpaced and examiner.can_slow_down:
                raise Outpaced(str(failure)) from None
            raise
        is_streamed = examiner.rules.policy is Policy.STREAMED
        examiner.send(Batch(report.end, examiner.rules).part() if is_streamed else Ack(report.end))
    examiner.await_repeat(latest)
    until(examiner, None, event_after(2))


def lost_checkpoint(examiner: Examiner) -> None:
    reached = examiner.batch([]).first
    peer, hello = examiner.await_hello()
    examiner.resume = examiner.present = 0  # the run began later, so no report starts here
    examiner.reports, examiner.oracle.lines, is_outpaced = [], {}, examiner.is_outpaced
    examiner.admit(peer, hello)
    play_to(examiner, reached, [])
    while examiner.end <= reached:
        until(examiner, None, [])
    examiner.is_outpaced = is_outpaced or examiner.end > reached + 1


def closing(examiner: Examiner) -> None:
    while examiner.reports[-1].cause is not Cause.END:
        offer(examiner, SILENT)
    examiner.send(Ack(examiner.end))
    examiner.await_repeat(examiner.reports[-1])


def goodbye(examiner: Examiner) -> None:
    while examiner.reports[-1].cause is not Cause.END:
        offer(examiner, SILENT)
    examiner.send(Goodbye(examiner.end - 1))
    examiner.await_repeat(examiner.reports[-1])
    _say_goodbye(examiner)


def pause(examiner: Examiner) -> None:
    examiner.stop_sensor()
    deadline = time.monotonic() + PAUSE_WITHIN
    while examiner.reports[-1].cause not in CLOSING and time.monotonic() < deadline:
        try:
            offer(examiner, SILENT)
        except Overdue:
            break
    if examiner.reports[-1].cause is not Cause.PAUSE:
        raise Unchecked("the sensor sent no `pause` when its program got SIGTERM")
    _say_goodbye(examiner)


def _say_goodbye(examiner: Examiner) -> None:
    deadline, came = time.monotonic() + examiner.patience, examiner.came
    examiner.send(Goodbye(examiner.end))
    while heard := _next(examiner):
        peer, message = heard
        if time.monotonic() > deadline:
            raise Violation("no more messages after `goodbye`", describe(message))
        if isinstance(message, Hello):
            examiner.admit(peer, message)
        examiner.line.send(peer, Goodbye(examiner.end))
    examiner.came = came


def wrong_version(examiner: Examiner) -> None:
    version = examiner.line.kind.version
    text = f"protocol version {version} is not supported (a test: the sensor should now stop)"
    _turn_away(examiner, Refusal(Reason.VERSION, text), "no more messages after the refusal")


def changed_run(examiner: Examiner) -> None:
    examiner.resume = examiner.reports[-1].first
    examiner.rules = replace(examiner.rules, run=examiner.rules.run ^ 1 << 31)
    _turn_away(examiner, None, "no report of the old run, once `run` has changed")


def _turn_away(examiner: Examiner, refusal: Refusal | None, expected: str) -> None:
    """Answer each hello. A welcome follows a refusal, so a sensor that overlooks it reports."""
    assert examiner.hello is not None
    deadline, token = time.monotonic() + examiner.patience, examiner.hello.token
    answered: set[bytes] = set()
    heard: tuple[bytes, Received] | None = examiner.await_hello()
    while heard:
        peer, message = heard
        if time.monotonic() > deadline or (peer in answered and not isinstance(message, Hello)):
            raise Violation(expected, describe(message))
        if isinstance(message, Hello):
            if not refusal and message.token != token:
                examiner.came = f"{describe(message)}, as after a start"
                return
            if refusal:
                examiner.line.send(peer, refusal)
            examiner.line.send(peer, examiner.welcome(message.attempt))
            answered.add(peer)
        heard = _next(examiner)
    examiner.came = "nothing more"


def _next(examiner: Examiner) -> tuple[bytes, Received] | None:
    return next(examiner.line.messages(examiner.quiet), None)
