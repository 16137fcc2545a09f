"""Cases of what only the compact wire has."""

import math
import time

from hushnet.testing.conformance.cases.judging import event_after, offer, start, until
from hushnet.testing.conformance.examiner import Examiner
from hushnet.testing.conformance.line import describe
from hushnet.testing.conformance.oracle import same
from hushnet.testing.conformance.outcomes import CannotRun, Unchecked, Violation
from hushnet_protocol.formats.compact.codec import (
    DOWN_PART,
    NUMBERED_REPORT,
    REPORT,
    SHORT_ACK,
    SHORT_REPORT,
)
from hushnet_protocol.formats.compact.parts import HEAD, split
from hushnet_protocol.messages import (
    CLOSING,
    WITHOUT_BOXES,
    Bundle,
    Cause,
    Hello,
    Line,
    Rejoin,
    reports_in,
)

NUMBERS = 32
FAST_CLOCK = 0.9  # the share of a wait that a sensor with a fast clock still keeps
ROOM_FOR_A_REPORT = 8  # bytes for each channel


def short_numbers(examiner: Examiner) -> None:
    """Waits are counted from an answer that went before, so a slow link cannot shorten them."""
    assert examiner.hello is not None
    wait, attempt = 2 * examiner.rules.lifetime_ms / 1000, examiner.hello.attempt
    since, taken, rests = examiner.answered_at, 0, 0
    start(examiner)
    while taken <= NUMBERS:
        if examiner.hello.attempt != attempt:
            raise Unchecked("the sensor rejoined, which may skip a number")
        if (number := _number(examiner)) is None:
            if (rests := rests + 1) > 6:
                raise Unchecked("the sensor sends its reports long, as it may")
            time.sleep(max(since + 1.2 * wait - time.monotonic(), wait / 4))
        else:
            came = f"number {number}, in {examiner.came}"
            if number != taken % NUMBERS:
                raise Violation(f"the number {taken % NUMBERS}", came)
            if (not taken or number % 16 == 15) and time.monotonic() < since + FAST_CLOCK * wait:
                raise Violation(f"a long report, until two lifetimes of {wait / 2:g} s pass", came)
            if number % 16 == 1:
                since = examiner.answered_at
            if taken == 4:  # an answer with another number is not this report's
                examiner.send(bytes([SHORT_ACK + number - 1]), bytes([SHORT_ACK + number + 16]))
                examiner.await_repeat(examiner.reports[-1])
            taken, rests = taken + 1, 0
        offer(examiner, event_after(taken % 3))


def _number(examiner: Examiner) -> int | None:
    form, number = divmod(examiner.line.first_byte, NUMBERS)
    return number if form * NUMBERS in (SHORT_REPORT, NUMBERED_REPORT) else None


def parts(examiner: Examiner) -> None:
    """A welcome comes whole but for one bit. A sensor that took it would not say hello again."""
    assert examiner.hello is not None and examiner.hello.abilities is not None
    frame = examiner.hello.abilities.frame
    if examiner.codec.fits(examiner.welcome(examiner.hello.attempt + 1)):
        raise Unchecked(f"the welcome fits the declared frame of {frame} bytes")
    peer, hello = examiner.await_hello()
    *pieces, last = split(
        examiner.line.codecs[peer].encode(examiner.welcome(hello.attempt)), frame, DOWN_PART
    )
    for piece in (*pieces, last[:HEAD] + bytes([last[HEAD] ^ 0x80]) + last[HEAD + 1 :]):
        examiner.line.send(peer, piece)
    for _, message in examiner.line.messages(examiner.patience):
        if not isinstance(message, Hello):
            raise Violation("hello again, since the welcome's CRC was wrong", describe(message))
        examiner.admit(peer, message)
        break
    examiner.await_repeat(examiner.reports[-1])
    until(examiner, None, event_after(1))


def bundles(examiner: Examiner) -> None:
    """A bundle may be late while the one before is unanswered, but not every one."""
    assert examiner.hello is not None and examiner.hello.abilities is not None
    delay, able = examiner.rules.delay, examiner.hello.abilities
    length, waits = len(examiner.oracle.rows or ()) or math.inf, list[int]()
    while len(waits) < 6 and offer(examiner, []).cause not in CLOSING:
        bundle = examiner.latest
        assert isinstance(bundle, Bundle)
        if (taken := bundle.end + bundle.age) > length:
            raise Violation(f"an age within the file's {length} lines", examiner.came)
        waits.append(taken - bundle.reports[0].end)
        room = able.frame - len(examiner.codec.encode(bundle))
        is_full = room < ROOM_FOR_A_REPORT * examiner.rules.geometry.channels
        may_be_early = is_full or len(bundle.reports) >= able.keep or examiner.is_outpaced
        if waits[-1] < delay and taken < length and not may_be_early:
            raise Violation(f"the first report to wait for {delay} samples", examiner.came)
    assert examiner.latest is not None
    examiner.await_repeat(reports_in(examiner.latest)[0])
    if min(waits, default=math.inf) > delay:
        examiner.is_outpaced = True
        raise CannotRun(f"no bundle left within {delay} samples; raise --sample-time")


def no_acknowledgements(examiner: Examiner) -> None:
    """Nothing is answered, but with `rejoin` until the sensor has heard one."""
    assert examiner.hello is not None
    oracle, attempt, count = examiner.oracle, examiner.hello.attempt, 0
    while not (examiner.reports and examiner.reports[-1].cause in CLOSING):
        bundle = next(examiner.hear(f"a bundle from step {examiner.end}, with no `ack`"))
        if not isinstance(bundle, Bundle) or examiner.line.first_byte != REPORT:
            raise Violation("a bundle in the long form", examiner.came)
        if bundle.first < examiner.end:  # a link may repeat one, but the sensor must go on
            if (count := count + 1) > len(examiner.reports) + 3:
                raise Violation("each bundle once", examiner.came)
            continue
        if bundle.first == examiner.end and bundle.reports[0].cause is not Cause.END:
            _check_box(examiner, bundle, oracle.lines.get(bundle.first))
        oracle.lines[bundle.first] = bundle.box  # as the observer has it, if the link lost a bundle
        for report in bundle.reports:
            examiner.record(report)
            examiner.is_outpaced |= any(gap.lost for gap in report.gaps)
            oracle.check(report, report.first, None)
        examiner.resume = bundle.first if report.cause in CLOSING else bundle.end
        if examiner.hello.attempt == attempt:
            examiner.send(Rejoin())
    examiner.await_repeat(examiner.reports[-1])


def _check_box(examiner: Examiner, bundle: Bundle, line: Line | None) -> None:
    if examiner.rules.policy in WITHOUT_BOXES:
        is_right = (bundle.box is None) == (line is None)
    else:
        is_right = same(bundle.box, line)
    if not is_right:
        raise Violation(f"the bundle's box to be {line}", f"{bundle.box}, in {examiner.came}")
