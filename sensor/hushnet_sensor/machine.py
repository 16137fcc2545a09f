"""The sensor's state machine. It has no socket, clock or file.

The caller gives it samples, messages and the time. After each call it takes `outbox`, keeps the
radio on while `listening`, and calls `expire` at `timer`. One question is open at a time: the
hello, else the oldest unacknowledged report, else a request for boxes.
"""

import math
import zlib
from collections import deque

from hushnet_protocol.geometry import Geometry, Vector
from hushnet_protocol.limits import MAX_GAPS
from hushnet_protocol.messages import (
    CLOSING,
    Ack,
    Ask,
    Boxes,
    Cause,
    Downlink,
    Gap,
    Goodbye,
    Hello,
    Predictor,
    Refusal,
    Rejoin,
    Report,
    Rules,
    Uplink,
    Welcome,
)
from hushnet_sensor.policies import POLICIES, BoxPolicy, NoBox

NO_BOXES = BoxPolicy(Geometry.of(()), ())


class SensorError(Exception):
    """The sensor cannot go on. The text says why, and what to do."""


class Sensor:
    def __init__(self, name: str, token: int, *, live: bool, buffer: int, timeout: float) -> None:
        """A `live` source cannot go back, so what it missed while the sensor was down is lost."""
        self.rules: Rules | None = None
        self.outbox: list[Uplink] = []
        self.listening = False
        self.timer = math.inf
        self.done = False
        self.next_step = 0  # of the next sample to be taken
        self.retries = 0

        self._hello = Hello(name, token, attempt=0)
        self._joined = False
        self._live = live
        self._timeout = timeout
        self.failures = 0  # of the open question
        self._asked: Ask | None = None
        self._waiting: deque[Vector | None] = deque(maxlen=buffer)
        self._unacknowledged: deque[Report] = deque()
        self._kept: deque[Report] = deque()
        self._closing: Cause | None = None

        # The report in the making covers the steps from _first to _judged - 1.
        self._first = 0
        self._judged = 0
        self._gaps: list[Gap] = []
        self._boxes = NO_BOXES
        self._last_sent: Vector | None = None
        self._past_operations = 0

        self._send(self._hello)

    @property
    def operations(self) -> int:
        return self._past_operations + self._boxes.operations

    @property
    def oldest_step(self) -> int:
        """No report that may still be sent reaches back further than this."""
        reports = self._kept or self._unacknowledged
        return reports[0].first if reports else self._first

    def sample(self, value: Vector | None, now: float) -> None:
        """Take the next sample, or None if it is missing. A full buffer drops its oldest."""
        self._waiting.append(value)
        self.next_step += 1
        self._advance(now)

    def close(self, cause: Cause, now: float) -> None:
        self._closing = self._closing or cause
        self._advance(now)

    def transmitted(self, now: float) -> None:
        """The last byte of an uplink has left the antenna."""
        if self.listening:
            self.timer = now + self._timeout

    def expire(self, now: float) -> None:
        """No answer came: sleep, for longer each time. After the sleep, ask again."""
        if self.listening:
            self.failures += 1
            self.listening = False
            self.timer = now + self._back_off()
        elif question := self._question():
            self.retries += 1
            self._send(question)

    def receive(self, message: Downlink, now: float) -> None:
        match message:
            case Boxes() | Ack() | Predictor() if self._joined:
                self._take_answer(message, now)
            case Welcome(attempt) if not self._joined and attempt == self._hello.attempt:
                self._join(message)
            case Rejoin() if self._joined:
                self._joined = False
                self._hello = Hello(self._hello.name, self._hello.token, self._hello.attempt + 1)
                self._ask_next()
            case Goodbye(steps) if self._has_closed() and steps == self._first:
                self.done = True
            case Refusal(_, text):
                raise SensorError(f"the observer refused this sensor: {text}")
        self._advance(now)

    def _take_answer(self, message: Boxes | Ack | Predictor, now: float) -> None:
        if message.batch == self._first:
            self._boxes.take(message)
            if not self._unacknowledged and self.listening:
                self.failures = 0
                self.timer = now + self._timeout
        report = self._unacknowledged[0] if self._unacknowledged else None
        if report and report.end == message.batch and report.cause not in CLOSING:
            self._kept.append(self._unacknowledged.popleft())
            self.failures = 0
            self.timer = now + self._timeout
            if self._unacknowledged:
                self._ask_next()

    def _join(self, welcome: Welcome) -> None:
        if self.rules is None:
            self._first = self._judged = welcome.resume
            self.next_step = welcome.present if self._live else welcome.resume
        elif welcome.rules.run != self.rules.run:
            raise SensorError("the observer came back with other settings; restart this sensor")
        elif welcome.resume > self._first:
            raise SensorError("another sensor has gone on under this name; choose another --name")
        self.rules = welcome.rules
        self._timeout = welcome.rules.timeout_ms / 1000
        self._joined = True
        self._rewind(welcome.resume, welcome.rules.keep)
        self._ask_next()

    def _rewind(self, resume: int, keep: int) -> None:
        """Queue again the reports that the observer does not have."""
        reports = [*self._kept, *self._unacknowledged]
        again = [each for each in reports if each.first >= resume or each.cause in CLOSING]
        if resume < self._first and not (again and again[0].first == resume):
            # It has lost more than it may. Those steps become lost samples, never silence.
            reports, again = [], []
            self._last_sent = None
            self._begin_batch(resume)
        self._kept = deque(reports[: len(reports) - len(again)], maxlen=keep)
        self._unacknowledged = deque(again)

    def _advance(self, now: float) -> None:
        """Judge what can be judged, then turn the radio on or off."""
        while self.rules and self._joined and not self._unacknowledged and self._judge(self.rules):
            pass
        question = self._question()
        if question is None or self.done:
            self.listening, self.timer, self.failures = False, math.inf, 0
        elif isinstance(question, Ask) and not self.listening and not self.failures:
            self.listening, self.timer = True, now + self._timeout
        if isinstance(question, Ask) and self._is_behind(question):
            self._asked = question
            self._send(question)

    def _judge(self, rules: Rules) -> bool:
        """Deal with one step, or with one run of lost ones. False if there is nothing to do yet."""
        offset = self._judged - self._first
        dropped = self.next_step - len(self._waiting) - self._judged
        if offset == rules.max_silence or len(self._gaps) == MAX_GAPS:
            self._report(rules, Cause.HEARTBEAT)
        elif dropped:
            self._skip(min(dropped, rules.max_silence - offset), lost=True)
        elif not self._waiting:
            if self._closing:
                self._report(rules, self._closing)
            return False
        elif (value := self._waiting[0]) is None:
            self._waiting.popleft()
            self._skip(1, lost=False)
        elif (centre := self._boxes.centre(offset)) is NoBox.YET:
            return False
        else:
            self._waiting.popleft()
            self._judged += 1
            if isinstance(centre, NoBox):
                self._report(rules, Cause.FORCED, value)
            elif not rules.geometry.contains(centre, value):
                self._report(rules, Cause.EVENT, value)
        return True

    def _skip(self, length: int, *, lost: bool) -> None:
        offset = self._judged - self._first
        self._judged += length
        last = self._gaps[-1] if self._gaps else None
        if last and last.lost == lost and last.offset + last.length == offset:
            self._gaps[-1] = Gap(last.offset, last.length + length, lost)
        else:
            self._gaps.append(Gap(offset, length, lost))

    def _report(self, rules: Rules, cause: Cause, value: Vector | None = None) -> None:
        report = Report(cause, self._first, self._judged - self._first, tuple(self._gaps), value)
        self._unacknowledged.append(report)
        self._last_sent = value or self._last_sent
        self._begin_batch(report.end)
        if self._last_sent:
            self._boxes = POLICIES[rules.strategy](rules.geometry, self._last_sent)
        self._ask_next()

    def _begin_batch(self, first: int) -> None:
        self._past_operations = self.operations
        self._first = self._judged = first
        self._gaps = []
        self._boxes = NO_BOXES

    def _question(self) -> Uplink | None:
        if not self._joined:
            return self._hello
        if self._unacknowledged:
            return self._unacknowledged[0]
        offset = self._judged - self._first
        awaited = offset if self._waiting else self._boxes.awaited(offset)
        return None if awaited is None else Ask(self._first, awaited)

    def _is_behind(self, question: Ask) -> bool:
        """With a backlog, boxes that come at the pace of the samples would never catch up."""
        on_its_way = self._boxes.awaited(question.offset) is not None or question == self._asked
        return len(self._waiting) > 1 and not on_its_way and not self.failures

    def _has_closed(self) -> bool:
        return bool(self._unacknowledged) and self._unacknowledged[0].cause in CLOSING

    def _ask_next(self) -> None:
        self.failures = 0
        if question := self._question():
            self._send(question)

    def _send(self, message: Uplink) -> None:
        self.outbox.append(message)
        self.listening, self.timer = True, math.inf

    def _back_off(self) -> float:
        period = self.rules.sample_time if self.rules else 1.0
        longest = max(8 * period, 4 * self._timeout)
        delay = min(self._timeout * 2.0 ** min(self.failures - 1, 30), longest)
        # Spread by name, so that sensors that failed together do not retry together.
        spread = zlib.crc32(f"{self._hello.name} {self.retries}".encode()) / 2**32
        return delay * (1 + spread) / 2
