"""Cases of what the sensor sends, over a link that loses nothing."""

import time
from collections.abc import Callable, Sequence

from hushnet.testing.conformance.batch import BATCHES, Batch, StreamedBatch
from hushnet.testing.conformance.examiner import Examiner
from hushnet.testing.conformance.line import describe
from hushnet.testing.conformance.oracle import is_missing
from hushnet.testing.conformance.outcomes import CannotRun, Outpaced, Unchecked, Violation
from hushnet.testing.conformance.samples import EDGE, FITTED, HALF_TURN, INSIDE, OUTSIDE
from hushnet_protocol.fixed_point import FixedGeometry
from hushnet_protocol.limits import MAX_GAPS
from hushnet_protocol.messages import CLOSING, WITHOUT_BOXES, Cause, Report

# Shifts that keep each sample inside its box, unless the sensor misreads the packed differences as
# absolute, unsigned or little-endian.
SILENT = [INSIDE, -INSIDE, 0, INSIDE, -100, -INSIDE] * 3
MOST_TRIES = 8  # reports, in which a sensor's own boxes have brought every cause
MOST_LOSSES = 4  # reports with lost steps, after which a slower pace is quicker than waiting

Delivery = Callable[[Batch], Report]


def event_after(silent: int, shift: int = OUTSIDE) -> list[int]:
    """Shifts for `silent` silent steps, then only misses, as the first miss may fall on a gap."""
    return SILENT[:silent] + [shift] * (12 - silent)


def offer(examiner: Examiner, shifts: Sequence[int], deliver: Delivery | None = None) -> Report:
    batch = examiner.batch(shifts)
    return deliver(batch) if deliver and examiner.uses_boxes else examiner.play(batch)


def until(
    examiner: Examiner, cause: Cause | None, shifts: Sequence[int], deliver: Delivery | None = None
) -> None:
    """Offer such a batch until it ends in `cause`, or for None in any value.

    Gaps can bring a heartbeat first, and a sensor with room for few boxes a forced event.
    """
    deadline, tries, losses = time.monotonic() + examiner.patience, 0, 0
    while True:
        report = offer(examiner, shifts, deliver)
        if report.cause is cause or (not cause and report.value):
            return
        tries += not report.gaps
        if not cause and tries:
            return
        if tries == MOST_TRIES:
            raise Outpaced("the sensor's boxes gave no occasion for it")
        losses += any(gap.lost for gap in report.gaps)
        is_late = time.monotonic() > deadline and not tries
        if is_late or (examiner.can_slow_down and losses == MOST_LOSSES):
            remedy = "raise --sample-time" if losses else "give the sensor samples"
            raise CannotRun(f"only gaps, as in {examiner.came}: {remedy}")


def play_to(examiner: Examiner, step: int, shifts: Sequence[int] = SILENT[:7]) -> None:
    while examiner.end < step:
        offer(examiner, shifts)


def start(examiner: Examiner) -> None:
    until(examiner, None, [])


def normal(examiner: Examiner) -> None:
    rules, known = examiner.rules, examiner.oracle.rows is not None
    if rules.policy in FITTED and not known:
        raise Unchecked("it needs --samples")
    offers = [event_after(4), event_after(2, -OUTSIDE), event_after(0)]
    if isinstance(rules.geometry, FixedGeometry) and known and rules.policy in BATCHES:
        offers.append([EDGE, -EDGE, 8, *[EDGE + 8] * 9])  # the edge itself, on a coarser grid
    for shifts in offers[: 2 if rules.policy in WITHOUT_BOXES else None]:
        until(examiner, None, shifts)


def forced_event(examiner: Examiner) -> None:
    until(examiner, Cause.FORCED, SILENT[:3])
    until(examiner, Cause.FORCED, [])


def wide_boxes(examiner: Examiner) -> None:
    until(examiner, None, event_after(3, 2**32))  # cut to 32 bits, it would be a hit


def heartbeat(examiner: Examiner) -> None:
    _need_boxes(examiner, examiner.rules.max_silence)
    until(examiner, Cause.HEARTBEAT, SILENT)


def curves(examiner: Examiner) -> None:
    def as_curve(batch: Batch) -> Report:
        assert isinstance(batch, StreamedBatch)
        return examiner.play(batch, [batch.as_curve((0, 7, 11))])

    # On falling samples, a division that rounds towards zero moves the first of these events.
    for first, bend, last in ((-INSIDE, -INSIDE - 3, 0), (0, INSIDE, OUTSIDE + 1), (9, -90, 0)):
        until(examiner, None, [first, *[0] * 6, bend, 0, 0, 0, last], as_curve)


def missing_samples(examiner: Examiner) -> None:
    """A full buffer may drop a missing sample, but not each of them and none of the others."""
    rows = examiner.oracle.rows or []
    missing = [step for step, row in enumerate(rows) if is_missing(row)]
    play_to(examiner, missing[-1] + 1)
    gaps = examiner.oracle.gaps
    lost = [k for k in range(missing[0] - 1, missing[-1] + 1) if (gap := gaps.get(k)) and gap.lost]
    if lost == missing:
        last = next(each for each in reversed(examiner.reports) if each.first <= missing[-1])
        raise Violation(f"step {missing[-1]} as missing, since its line is empty", describe(last))
    if set(missing) <= set(lost):
        raise Outpaced("the sensor's buffer dropped the empty lines; raise --sample-time")


def probes(examiner: Examiner) -> None:
    """Events to both sides and far off, after silences, in each channel in turn."""
    for silent, shift in ((4, OUTSIDE), (5, -OUTSIDE), (1, HALF_TURN), (3, OUTSIDE), (2, -OUTSIDE)):
        until(examiner, None, event_after(silent, shift))


def partial_samples(examiner: Examiner) -> None:
    rows = examiner.oracle.rows or []
    while examiner.reports[-1].cause not in CLOSING:
        offer(examiner, event_after(3))
    if all(gap and gap.lost for gap in map(examiner.oracle.gaps.get, range(len(rows))[-20:])):
        raise Outpaced("the sensor's buffer dropped them; raise --sample-time")


def many_gaps(examiner: Examiner) -> None:
    """A report with too many does not decode, which fails the case."""
    _need_boxes(examiner, 2 * MAX_GAPS)
    play_to(examiner, examiner.end + 2 * MAX_GAPS + 4, [0] * 3 * MAX_GAPS)
    if (most := max(len(report.gaps) for report in examiner.reports)) < MAX_GAPS:
        raise Outpaced(f"the sensor reported after {most} gaps at most")


def present(examiner: Examiner) -> None:
    """The samples come through a pipe. A sensor may take that for a file, and skip to `resume`."""
    oracle, resume, now = examiner.oracle, examiner.resume, examiner.present
    rows, oracle.rows = oracle.rows or [], None
    start(examiner)
    oracle.rows = rows
    sent = examiner.reports[-1]
    first = examiner.reports[0]
    is_live = any(gap.lost for gap in first.gaps) or sent.end - 1 != resume
    if is_live or sent.value != rows[resume]:
        oracle.rows = rows[-1:] * now + rows
        if not all((gap := oracle.gaps.get(k)) and gap.lost for k in range(resume, now)):
            expected = f"steps {resume} to {now - 1} as lost, and the first sample as step {now}"
            raise Violation(expected, describe(first))
        for report in examiner.reports:
            oracle.check(report, report.first, None)
    else:
        raise Unchecked("the sensor replays a pipe as it does a file, so it is not a live one")


def _need_boxes(examiner: Examiner, count: int) -> None:
    if examiner.rules.policy in BATCHES and examiner.most_boxes < count:
        raise Unchecked(
            f"it needs room for {count} boxes, and the sensor has {examiner.most_boxes}"
        )
