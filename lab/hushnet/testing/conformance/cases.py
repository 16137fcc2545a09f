"""The cases, in the order in which one run of a sensor meets them."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from hushnet.testing.conformance.batch import INSIDE, MAX_SILENCE, OUTSIDE, Batch
from hushnet.testing.conformance.examiner import KEEP, Examiner
from hushnet.testing.conformance.line import describe
from hushnet.testing.conformance.outcomes import CannotRun, Outcome, Verdict, Violation
from hushnet.testing.conformance.samples import MISSING, KnownSamples
from hushnet_protocol.limits import VERSION
from hushnet_protocol.messages import Ack, Cause, Hello, Reason, Refusal, Report, Uplink

# Shifts that keep each sample inside its box, unless the sensor misreads the packed differences as
# absolute, unsigned or little-endian.
SILENT = [INSIDE, -INSIDE, 0, INSIDE, -100, -INSIDE] * 3

Delivery = Callable[[Batch], Report]


def _event_after(silent: int, shift: int = OUTSIDE) -> list[int]:
    """Shifts for `silent` silent steps, then only misses, as the first miss may fall on a gap."""
    return SILENT[:silent] + [shift] * (MAX_SILENCE - silent)


def _offer(examiner: Examiner, shifts: Sequence[int], deliver: Delivery | None = None) -> Report:
    batch = examiner.batch(shifts)
    if not any(report.value for report in examiner.reports):
        return examiner.play(examiner.batch([]), [Ack(batch.first)])  # no value yet, so no boxes
    return deliver(batch) if deliver else examiner.play(batch, [batch.part()])


def _until(
    examiner: Examiner, cause: Cause, shifts: Sequence[int], deliver: Delivery | None = None
) -> None:
    """Offer such a batch until it ends in `cause`. Gaps can bring a heartbeat first."""
    deadline = time.monotonic() + examiner.patience
    while _offer(examiner, shifts, deliver).cause is not cause:
        if time.monotonic() > deadline:
            raise Violation(f"a report of type `{cause.name.lower()}`", examiner.came)


def start(examiner: Examiner) -> None:
    _until(examiner, Cause.FORCED, [])


def normal(examiner: Examiner) -> None:
    for shifts in (_event_after(4), _event_after(2, -OUTSIDE), _event_after(0)):
        _until(examiner, Cause.EVENT, shifts)


def forced_event(examiner: Examiner) -> None:
    _until(examiner, Cause.FORCED, SILENT[:3])
    _until(examiner, Cause.FORCED, [])


def streamed_batch(examiner: Examiner) -> None:
    def in_order(batch: Batch) -> Report:
        parts = [batch.part(0, 0), batch.part(0, 1), batch.part(1, 4), batch.part(4)]
        return examiner.play(batch, parts)

    def shuffled(batch: Batch) -> Report:
        return examiner.play(batch, [batch.part(5), batch.part(2, 5), batch.part(0, 2)])

    _until(examiner, Cause.EVENT, _event_after(5), in_order)
    _until(examiner, Cause.EVENT, _event_after(6), shuffled)
    _until(examiner, Cause.FORCED, SILENT[:4], in_order)  # its last part is empty


def wide_boxes(examiner: Examiner) -> None:
    _until(examiner, Cause.EVENT, _event_after(3, 2**32))  # cut to 32 bits, it would be a hit


def heartbeat(examiner: Examiner) -> None:
    _until(examiner, Cause.HEARTBEAT, SILENT)


def loss(examiner: Examiner) -> None:
    def without_boxes(batch: Batch) -> Report:
        return examiner.play(batch, [Ack(batch.first)], held=batch.part())

    def with_a_hole(batch: Batch) -> Report:
        return examiner.play(batch, [batch.part(0, 2), batch.part(4)], held=batch.part(2, 4))

    examiner.await_repeat(examiner.reports[-1])
    _until(examiner, Cause.EVENT, _event_after(1), without_boxes)
    _until(examiner, Cause.EVENT, _event_after(5), with_a_hole)


def duplicate(examiner: Examiner) -> None:
    earlier = examiner.batch(_event_after(0, -OUTSIDE))
    examiner.play(earlier, [earlier.part()])

    def twice(batch: Batch) -> Report:
        assert examiner.hello is not None
        strays = [earlier.part(), None, Ack(earlier.first)]
        head, rest = batch.part(0, 3), batch.part(3)
        examiner.send(examiner.welcome(examiner.hello.attempt))
        return examiner.play(batch, [*strays, head, head, *strays, rest, rest])

    _until(examiner, Cause.EVENT, _event_after(4), twice)
    _until(examiner, Cause.EVENT, _event_after(1))


def restart(examiner: Examiner) -> None:
    assert examiner.hello is not None
    *forgotten, latest = examiner.reports[-KEEP - 1 :]
    examiner.await_hello()  # left unanswered, as if it were lost
    peer, hello = examiner.await_hello()
    examiner.line.send(peer, examiner.welcome(examiner.hello.attempt))  # stale: must be ignored
    examiner.resume = (forgotten or [latest])[0].first
    examiner.admit(peer, hello)
    for report in forgotten:
        examiner.await_repeat(report)
        examiner.send(Batch(examiner.samples, report.end, []).part())
    examiner.await_repeat(latest)
    _until(examiner, Cause.EVENT, _event_after(2))


def lost_checkpoint(examiner: Examiner) -> None:
    reached = examiner.batch([]).first
    peer, hello = examiner.await_hello()
    examiner.resume, examiner.reports = 0, []  # the run began later, so no report starts here
    examiner.admit(peer, hello)
    while not examiner.reports or examiner.reports[-1].end <= reached:
        _until(examiner, Cause.FORCED, [])


def missing_samples(examiner: Examiner) -> None:
    while examiner.reports[-1].end <= max(MISSING):
        _offer(examiner, SILENT[:7])


def closing(examiner: Examiner) -> None:
    if examiner.reports[-1].cause is not Cause.END:
        _until(examiner, Cause.END, SILENT)
    examiner.send(Ack(examiner.reports[-1].end))
    examiner.await_repeat(examiner.reports[-1])


def wrong_version(examiner: Examiner) -> None:
    text = f"protocol version {VERSION} is not supported (a test: the sensor should now stop)"
    deadline = time.monotonic() + examiner.patience
    refused: set[bytes] = set()
    heard: tuple[bytes, Uplink] | None = examiner.await_hello()
    while heard:
        peer, message = heard
        if time.monotonic() > deadline or (peer in refused and not isinstance(message, Hello)):
            raise Violation("no more messages after the refusal", describe(message))
        if isinstance(message, Hello):
            # A welcome follows the refusal, so that a sensor that overlooks the refusal sends a
            # report at once and fails.
            examiner.line.send(peer, Refusal(Reason.VERSION, text))
            examiner.line.send(peer, examiner.welcome(message.attempt))
            refused.add(peer)
        heard = next(examiner.line.messages(examiner.quiet), None)
    examiner.came = f"nothing in {examiner.quiet:g} s"


class Case(NamedTuple):
    play: Callable[[Examiner], None]
    expected: str
    needs_samples: bool = False

    @property
    def name(self) -> str:
        return self.play.__name__.replace("_", " ")


CASES = [
    Case(start, "says hello, begins at `resume`, and forces its first sample"),
    Case(normal, "is silent inside a box, and sends an event outside it"),
    Case(forced_event, "forces the sample after the last box, and after an empty batch"),
    Case(streamed_batch, "puts a batch together from parts, in any order"),
    Case(wide_boxes, "reads 64-bit cells"),
    Case(heartbeat, "reports after `max_silence` steps"),
    Case(loss, "repeats an unanswered report, and asks for lost boxes"),
    Case(duplicate, "ignores repeated parts, old answers and empty frames"),
    Case(restart, "rejoins, and sends its kept reports again"),
    Case(lost_checkpoint, "reports as lost the steps that it cannot send again"),
    Case(missing_samples, "reports missing samples as gaps", needs_samples=True),
    Case(closing, "confirms the last steps with `end`, and repeats it", needs_samples=True),
    Case(wrong_version, "stops when it is refused"),
]


def examine(examiner: Examiner) -> Iterator[Outcome]:
    """Play each case when its outcome is asked for."""
    gone = False
    for case in CASES:
        if case.needs_samples and not isinstance(examiner.samples, KnownSamples):
            yield Outcome(case.name, Verdict.SKIPPED, case.expected, "it needs --samples")
        elif gone:
            yield Outcome(case.name, Verdict.NOT_RUN, case.expected, "the sensor did not go on")
        else:
            outcome = _play(case, examiner)
            gone = outcome.status is Verdict.FAIL and not _can_go_on(examiner)
            yield outcome


def _play(case: Case, examiner: Examiner) -> Outcome:
    try:
        case.play(examiner)
    except Violation as failure:
        return Outcome(case.name, Verdict.FAIL, failure.expected, failure.came)
    except CannotRun as why:
        return Outcome(case.name, Verdict.NOT_RUN, case.expected, str(why))
    return Outcome(case.name, Verdict.PASS, case.expected, examiner.came)


def _can_go_on(examiner: Examiner) -> bool:
    if not examiner.reports:
        return False
    return examiner.is_connected or examiner.line.has_message(examiner.quiet)
