"""The examiner's moves, of which the cases are made.

Between moves the sensor's latest report is unanswered, so the sensor waits. A move waits for a
message, never for a fixed time, and accepts retries and new sockets.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from hushnet.testing.conformance.batch import BATCHES, Batch, in_frames, place
from hushnet.testing.conformance.line import Answer, ExamSocket, Heard, describe
from hushnet.testing.conformance.oracle import Oracle, Rows, same
from hushnet.testing.conformance.outcomes import CannotRun, Overdue, Violation
from hushnet_protocol.formats.codec import Codec
from hushnet_protocol.limits import MAX_HORIZON, MAX_SPAN
from hushnet_protocol.messages import (
    CLOSING,
    Ack,
    Ask,
    Bundle,
    Hello,
    Policy,
    Reason,
    Refusal,
    Rejoin,
    Report,
    Rules,
    Welcome,
    reports_in,
)

Reporting = Report | Bundle


class Examiner:
    def __init__(
        self,
        line: ExamSocket,
        rules: Rules,
        rows: Rows | None,
        *,
        resume: int,
        present: int,
        patience: float,
        quiet: float,
    ) -> None:
        """`patience` is the seconds for a move. After `quiet` without one, a sensor has stopped."""
        self.line, self.rules = line, rules
        self.stop_sensor: Callable[[], None] = lambda: None
        self.can_slow_down = False  # whether the sitting could be played again, more slowly
        self.oracle = Oracle(rules, rows)
        self.patience = patience + (rules.max_silence + rules.delay) * rules.sample_time
        self.quiet = quiet
        self.resume, self.present = resume, present
        self.reports: list[Report] = []
        self.latest: Reporting | None = None  # the message that brought the last of them
        self.hello: Hello | None = None  # the latest that was welcomed
        self.name = ""
        self.most_boxes = MAX_HORIZON - 1  # in a batch
        self.came = "nothing"  # the latest message, in words
        self.answered_at = math.nan  # the latest report was sent no sooner than this
        self.round_trip = math.inf  # the shortest time from an answer to the next report
        self.is_outpaced = False  # whether the samples have come too fast for it
        self._peer = b""  # the connection that has joined
        self._latest_peer = b""

    @property
    def is_connected(self) -> bool:
        return self.line.send(self._latest_peer, b"")

    @property
    def codec(self) -> Codec:
        return self.line.codecs[self._peer]

    @property
    def end(self) -> int:
        """The step at which the next report starts."""
        return self.reports[-1].end if self.reports else self.resume

    @property
    def uses_boxes(self) -> bool:
        """Whether the sensor needs the observer's boxes for its next report."""
        return self.rules.policy in BATCHES and self.oracle.lines.get(self.end) is not None

    def send(self, *messages: Answer) -> None:
        for message in messages:
            self.line.send(self._peer, message)

    def welcome(self, attempt: int) -> Welcome:
        present = max(self.resume, self.present)
        return Welcome(attempt, self.resume, present, self.rules, self.line.kind.version)

    def batch(self, shifts: Sequence[int]) -> Batch:
        """Boxes for the steps that follow the latest report, if the sensor uses any."""
        if self.reports and self.reports[-1].cause in CLOSING:
            remedy = "raise --sample-time" if self.is_outpaced else "give the sensor 160 samples"
            raise CannotRun(f"{describe(self.reports[-1])}: {remedy}")
        if not self.uses_boxes:
            return Batch(self.end, self.rules)
        return place(self.end, self.rules, self.oracle.rows, shifts, self.most_boxes)

    def play(self, batch: Batch, script: Sequence[Answer] | None = None, asked: int = -1) -> Report:
        """Answer the latest report with `script`, and check the next.

        Whatever the sensor then repeats gets a faultless answer. But if `asked` is the offset of a
        box that the script leaves out, only an `ask` does.
        """
        self.resume, script = batch.first, batch.answer() if script is None else script
        if self.reports:
            self.answered_at = time.monotonic()
            self._answer(batch, script)
        wanted = f"an ask for box {asked} of batch" if asked >= 0 else "a report from step"
        heard = self.hear(f"{wanted} {batch.first}")
        while True:
            message = next(heard)
            if isinstance(message, Ask):
                is_current = message.batch == batch.first
                self._answer(batch, batch.answer(message.offset) if is_current else [])
                asked = -1 if is_current else asked
            elif self._take(message, batch):
                return self.reports[-1]
            elif message.end == batch.first:
                self._answer(batch, script if asked >= 0 else batch.answer())
            else:
                self.send(Ack(message.end))

    def await_repeat(self, report: Report) -> None:
        """Wait for this report to come again. Late copies of earlier ones are ignored."""
        self.resume = report.first
        expected = f"{describe(report)} again, unchanged"
        for message in self.hear(expected):
            for each in () if isinstance(message, Ask) else reports_in(message):
                if same(each, report):
                    return
                if not self._is_known(each):
                    self.record(each)
                    raise Violation(expected, self.came)
                if each.first > report.first:
                    raise Violation(expected, self.came)

    def await_hello(self) -> tuple[bytes, Hello]:
        """Forget the connection, as a restarted observer does, and wait for the next attempt."""
        assert self.hello is not None
        self.send(Rejoin())
        self._peer = b""
        heard = self._messages(f"hello with attempt {self.hello.attempt + 1}")
        while True:
            peer, message = next(heard)
            if not isinstance(message, Hello):
                self.line.send(peer, Rejoin())
            elif message.token != self.hello.token or message.attempt > self.hello.attempt:
                return peer, message

    def admit(self, peer: bytes, hello: Hello) -> None:
        earlier, self.hello, self._peer = self.hello, hello, peer
        rules, able = self.rules, hello.abilities
        if able:
            self.most_boxes = able.boxes
            span = min(rules.max_silence, able.boxes if rules.policy is Policy.PUSHED else MAX_SPAN)
            rules = replace(rules, keep=min(rules.keep, able.keep), max_silence=span)
            self.rules = self.oracle.rules = rules
        if not earlier:
            self.name, self.answered_at = name_of(peer, hello), time.monotonic()
            self._latest_peer = peer
        self.send(self.welcome(hello.attempt))
        if earlier and earlier.token != hello.token:
            raise Violation(f"hello with the token of this run, {earlier.token}", describe(hello))

    def record(self, report: Report) -> None:
        """Accept a report as the latest, even a wrong one, so that later cases can still run."""
        while self.reports and self.reports[-1].end > report.first:
            self.reports.pop()
        self.reports.append(report)

    def hear(self, expected: str) -> Iterator[Reporting | Ask]:
        """The joined connection's reports and asks. Hellos and other connections are answered."""
        for peer, message in self._messages(expected):
            if isinstance(message, Hello):
                self.admit(peer, message)
            elif peer == self._peer and isinstance(message, Reporting | Ask):
                yield message
            else:
                self.line.send(peer, Rejoin())

    def _answer(self, batch: Batch, script: Sequence[Answer]) -> None:
        for message in script:
            if isinstance(message, bytes):
                self.send(message)
                continue
            for piece in in_frames(message, self.codec):
                batch.note_sent(piece)
                self.send(piece)
                if not self.codec.fits(piece):
                    return  # it goes in parts, which another message would break off

    def _take(self, message: Reporting, batch: Batch) -> bool:
        """Check the reports in it that are new. False if there are none."""
        fresh = [each for each in reports_in(message) if not self._is_known(each)]
        for report in fresh:
            first, sent = self.end, batch.centre if self.uses_boxes else None
            self.record(report)
            self.resume, self.latest = message.first, message
            self.round_trip = min(self.round_trip, time.monotonic() - self.answered_at)
            self.is_outpaced |= any(gap.lost for gap in report.gaps) and first in self.oracle.lines
            self.oracle.check(report, first, sent)
        return bool(fresh)

    def _is_known(self, report: Report) -> bool:
        return any(same(report, each) for each in self.reports if each.first == report.first)

    def _messages(self, expected: str) -> Iterator[tuple[bytes, Heard]]:
        """The sensor's messages, until `patience` runs out, which raises Overdue."""
        heard = False
        for peer, message in self.line.messages(self.patience):
            if isinstance(message, Hello) and name_of(peer, message) != self.name:
                self.line.send(peer, Refusal(Reason.FULL, "another sensor is being checked"))
            else:
                heard, self.came, self._latest_peer = True, describe(message), peer
                yield peer, message
        when = (
            "before its program ended" if self.line.is_deserted() else f"in {self.patience:.0f} s"
        )
        lately = f"no such message {when}; the last was {self.came}"
        raise Overdue(expected, lately if heard else f"nothing {when}")


def name_of(peer: bytes, hello: Hello) -> str:
    """A bridge names each device in its routing id."""
    named = peer.startswith(b"name:")
    return peer.removeprefix(b"name:").decode(errors="replace") if named else hello.name
