"""Cases of a link that loses, repeats and holds up messages."""

import math
import time

from hushnet.testing.conformance.batch import Batch
from hushnet.testing.conformance.cases.judging import SILENT, event_after, offer, until
from hushnet.testing.conformance.examiner import Examiner
from hushnet.testing.conformance.line import Answer
from hushnet.testing.conformance.outcomes import Unchecked, Violation
from hushnet.testing.conformance.samples import OUTSIDE
from hushnet_protocol.messages import CLOSING, Ack, Cause, Hello, Policy, Report

# The sleeps may be as short as half of 1, 2 and then always 4 time-outs. With the time-outs
# themselves, that makes 10 repeats in 30. A sleep that does not grow makes 15 or more.
STALL, MOST_REPEATS = 30, 11
OVERFLOW = 1400  # samples, which are more than `hushnet-sensor` holds
LONGEST_STALL = 1.5  # seconds that are waited for them


def streamed_batch(examiner: Examiner) -> None:
    def in_order(batch: Batch) -> Report:
        parts = [batch.part(0, 0), batch.part(0, 1), batch.part(1, 4), batch.part(4)]
        return examiner.play(batch, parts)

    def shuffled(batch: Batch) -> Report:
        return examiner.play(batch, [batch.part(5), batch.part(2, 5), batch.part(0, 2)])

    until(examiner, None, event_after(5), in_order)
    until(examiner, None, event_after(6), shuffled)
    until(examiner, Cause.FORCED, SILENT[:4], in_order)  # its last part is empty


def loss(examiner: Examiner) -> None:
    def without_boxes(batch: Batch) -> Report:
        return examiner.play(batch, [Ack(batch.first)], asked=0)

    def with_a_hole(batch: Batch) -> Report:
        return examiner.play(batch, [batch.part(0, 2), batch.part(4)], asked=2)

    examiner.await_repeat(examiner.reports[-1])
    if examiner.rules.policy is Policy.PREDICTED:  # the report again brings the predictor too
        until(
            examiner, None, event_after(1), lambda batch: examiner.play(batch, [Ack(batch.first)])
        )
    elif examiner.uses_boxes:
        until(examiner, None, event_after(1), without_boxes)
    if examiner.rules.policy is Policy.STREAMED:
        until(examiner, None, event_after(5), with_a_hole)


def duplicate(examiner: Examiner) -> None:
    assert examiner.hello is not None
    earlier = examiner.batch(event_after(0, -OUTSIDE))
    examiner.play(earlier)
    strays: list[Answer] = [*earlier.answer(), b"", Ack(earlier.first)]
    examiner.send(examiner.welcome(examiner.hello.attempt))
    batch = examiner.batch(event_after(4))
    answer = batch.answer()
    if examiner.uses_boxes and examiner.rules.policy is Policy.STREAMED:
        answer = [batch.part(0, 3), batch.part(3)]
    if not examiner.uses_boxes:  # an old answer must not stand for this one
        examiner.send(*strays)
        examiner.await_repeat(examiner.reports[-1])
    head, rest = answer[:-1], answer[-1:]
    examiner.play(batch, [*strays, *head, *head, *strays, *rest, *rest])
    until(examiner, None, event_after(1))


def back_off(examiner: Examiner) -> None:
    """Only a count of repeats can fail, which a slow machine or link makes smaller."""
    offer(examiner, event_after(0))
    timeout, repeats, last = examiner.rules.timeout_ms / 1000, 0, time.monotonic()
    for _, message in examiner.line.messages(examiner.answered_at + STALL * timeout - last):
        if not isinstance(message, Hello) and time.monotonic() - last > timeout / 2:
            repeats, last = repeats + 1, time.monotonic()  # copies close together count once
    within = f"repeats in {STALL} time-outs of {examiner.rules.timeout_ms} ms"
    if repeats > MOST_REPEATS:
        raise Violation(f"longer sleeps each time: at most {MOST_REPEATS} {within}", f"{repeats}")
    if not repeats:
        examiner.await_repeat(examiner.reports[-1])
    examiner.came = f"{repeats} {within}"


def full_buffer(examiner: Examiner) -> None:
    """It follows a stall. The oracle finds any step that the loss has put out of place."""
    rules, report = examiner.rules, examiner.reports[-1]
    stall = max(STALL * rules.timeout_ms / 1000, min(OVERFLOW * rules.sample_time, LONGEST_STALL))
    time.sleep(max(examiner.answered_at + stall - time.monotonic(), 0))
    reach = examiner.end + math.ceil(stall / rules.sample_time)
    while not any(gap.lost for gap in report.gaps):
        if report.cause in CLOSING or report.end > reach:
            raise Unchecked(f"the sensor lost no sample while it waited for {stall:.2g} s")
        report = offer(examiner, [OUTSIDE] * rules.max_silence)
    came = examiner.came
    while report.cause not in CLOSING and any(gap.lost for gap in report.gaps):
        report = offer(examiner, [OUTSIDE] * rules.max_silence)
    examiner.came = came
