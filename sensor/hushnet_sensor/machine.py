"""The sensor's state machine. It has no socket, clock or file, and states.py has its transitions.

The caller gives it samples, messages and the time. After each call it takes `outbox`, keeps the
radio on while `listening`, and calls `expire` at `timer`. One question is open at a time: the
hello, else the oldest unacknowledged reports, else a request for boxes.
"""

import math
import zlib
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from hushnet_protocol.geometry import Vector, has_nan
from hushnet_protocol.limits import MAX_GAPS, MAX_SPAN
from hushnet_protocol.messages import (
    CLOSING,
    EVENT,
    FORCED,
    WITH_LINE,
    Ack,
    Ask,
    Boxes,
    Bundle,
    Cause,
    Downlink,
    Goodbye,
    Hello,
    Line,
    More,
    Predictor,
    Refusal,
    Rejoin,
    Report,
    Rules,
    Uplink,
    Welcome,
    lacking_in,
    latest_values,
)
from hushnet_sensor import states
from hushnet_sensor.policies import NEEDED, POLICIES, YET, BoxPolicy
from hushnet_sensor.reporting import Backlog, Draft
from hushnet_sensor.states import TRANSITIONS, Happening
from hushnet_sensor.trends import Trend

NO_BOXES = BoxPolicy()
_FREE_TO_JUDGE = (states.JUDGING, states.FETCHING)


class SensorError(Exception):
    """The sensor cannot go on. The text says why, and what to do."""


class RunChanged(SensorError):
    """The observer has other settings, so only a sensor that starts afresh can go on."""


class Sensor:
    def __init__(
        self,
        hello: Hello,
        *,
        live: bool,
        buffer: int,
        timeout: float,
        fits: Callable[[Bundle], bool] = lambda _: True,
    ) -> None:
        """A `live` source cannot go back, so what it missed while the sensor was down is lost."""
        self.state, self.attention = states.JOINING, states.RESTING
        self.listening = self.done = False
        self.rules: Rules | None = None
        self.outbox: list[Uplink] = []
        self.timer = math.inf
        self.next_step = 0  # of the next sample to be taken
        self.retries = 0
        self.failures = 0  # time-outs in a row, of the open question

        self._hello = hello
        self._fits = fits  # a frame
        self._live = live
        self._timeout = timeout
        self._waiting: deque[Vector | None] = deque(maxlen=buffer)  # samples not judged yet
        self._closing: Cause | None = None
        self._draft, self._backlog = Draft(0), Backlog()
        self._boxes = NO_BOXES
        self._asked: Ask | None = None
        self._last_sent: Vector | None = None
        self._trend: Trend | None = None
        self._sending: Report | Bundle | None = None  # while it reports or closes
        self._messages = 0  # with reports, not counting repeats
        self._past_operations = 0

        self._send(self._hello)

    @property
    def operations(self) -> int:
        tracking = self._trend.operations if self._trend else 0
        return self._past_operations + self._boxes.operations + tracking

    @property
    def awaits_answer(self) -> bool:
        """False for a report that the observer does not acknowledge."""
        return not (self.rules and self.rules.listen_every and self.state is states.REPORTING)

    @property
    def oldest_step(self) -> int:
        """The first step of the oldest report that may have to be sent again."""
        return (self._backlog.oldest or self._draft).first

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
        if self.rules and not self.awaits_answer and self._messages % self.rules.listen_every:
            self._move(states.TIME_OUT)
            self.timer = now  # samples wait for the radio, and may then share the next message
        elif self.listening:
            self.timer = now + self._timeout

    def expire(self, now: float) -> None:
        """At `timer`: a listening sensor backs off, longer each time, and then it asks again."""
        if not self.awaits_answer:  # if it listened, it was in case the observer wanted a hello
            self._acknowledge(now)
            self._advance(now)
        elif self.listening:
            self._move(states.TIME_OUT)
            self.failures += 1
            self.timer = now + self._back_off()
        elif question := self._question():
            self.retries += 1
            self._send(question)

    def receive(self, message: Downlink | More, now: float) -> None:
        """A message that does not fit the state is a late copy, and is ignored."""
        expected = TRANSITIONS[self.state]
        match message:
            case Ack() | Boxes() | Predictor() if self.state is not states.JOINING:
                self._take_answer(message, now)
            case Welcome(attempt) if states.WELCOME in expected:
                if attempt == self._hello.attempt:
                    self._join(message, now)
            case Rejoin() if states.REJOIN in expected:
                self._move(states.REJOIN)
                self._hello = replace(self._hello, attempt=self._hello.attempt + 1)
                self.failures = 0
                self._send(self._hello)
            case Goodbye(steps) if self._backlog.is_closing and steps == self._draft.first:
                self._move(states.GOODBYE)
                self.done = True
            case More() if self.attention is not states.RESTING and self.awaits_answer:
                self._send(message)  # also while it backs off, or a slow link's parts never add up
            case Refusal(_, text):
                able = self._hello.abilities
                is_cut = able and len(text.encode()) + 4 >= able.frame
                rest = " (cut to the frame; its log has the rest)" if is_cut else ""
                raise SensorError(f"the observer refused this sensor: {text}{rest}")
        self._advance(now)

    def _move(self, happening: Happening) -> None:
        self.state = TRANSITIONS[self.state].get(happening, self.state)
        self.attention = TRANSITIONS[self.attention].get(happening, self.attention)
        self.listening = self.attention is states.LISTENING

    def _take_answer(self, message: Boxes | Ack | Predictor, now: float) -> None:
        if message.batch == self._draft.first:
            self._boxes.take(message)
            if self.state is states.FETCHING and self.listening:
                self.failures, self.timer = 0, now + self._timeout
        if self.state is states.REPORTING and self._sending and self._sending.end == message.batch:
            self._acknowledge(now)

    def _acknowledge(self, now: float) -> None:
        assert self._sending is not None
        self._move(states.ACKNOWLEDGEMENT)
        self._backlog.acknowledge(self._sending.end)
        self.failures, self.timer = 0, now + self._timeout
        self._send_if_full()

    def _join(self, welcome: Welcome, now: float) -> None:
        if self.rules is None:
            self._draft = Draft(welcome.resume)
            self.next_step = welcome.present if self._live else welcome.resume
            self._trend = Trend(welcome.rules) if welcome.rules.policy in WITH_LINE else None
        elif welcome.rules.run != self.rules.run:
            raise RunChanged("the observer came back with other settings; restart this sensor")
        elif welcome.resume > self._draft.first:
            raise SensorError("another sensor has gone on under this name; choose another --name")
        self._move(states.WELCOME)
        self.rules, self._timeout = welcome.rules, welcome.rules.timeout_ms / 1000
        resume, keep, backlog = welcome.resume, welcome.rules.keep, self._backlog
        if welcome.rules.listen_every:  # nothing is kept, and the observer fills a short gap itself
            unsent, keep = (backlog.open[0] if backlog.open else self._draft).first, 0
            resume = unsent if resume <= unsent <= resume + MAX_SPAN else resume
        if not backlog.rewind(resume, self._draft.first, keep):
            # The observer's checkpoint is older than our oldest kept report. The steps since the
            # checkpoint will be reported as lost, never as silence.
            self._last_sent = None
            self._begin_batch(resume)
        self.failures = 0
        self._send_if_full()
        self._advance(now)
        if not self.outbox and (question := self._question()):  # no report will bring the boxes
            self._send(question)

    def _advance(self, now: float) -> None:
        """Judge the waiting samples whose boxes are here, then listen or rest as needed."""
        if rules := self.rules:
            while self.state in _FREE_TO_JUDGE and self._judge(rules):
                pass
            unsent = self.state in _FREE_TO_JUDGE and self._backlog.open
            if unsent and self.next_step - unsent[0].end >= rules.delay:
                self._send_reports(rules)
        question = self._question()
        if question is None:
            self.timer, self.failures = math.inf, 0
        elif isinstance(question, Ask):
            if self.attention is states.RESTING:
                self._move(states.LISTEN)
                self.timer = now + self._timeout
            if self._is_behind(question):
                self._asked = question
                self._send(question)

    def _judge(self, rules: Rules) -> bool:
        """Judge one step, or skip one run of lost ones. False if there is nothing to do yet."""
        draft = self._draft
        dropped = self.next_step - len(self._waiting) - draft.first - draft.count
        if draft.count == rules.max_silence or len(draft.gaps) == MAX_GAPS:
            self._report(rules, Cause.HEARTBEAT)
        elif dropped:
            draft.skip(min(dropped, rules.max_silence - draft.count), lost=True)
            if self._trend:
                self._trend.forget()
        elif not self._waiting:
            if self._closing:
                self._report(rules, self._closing)
            return False
        elif (value := self._waiting[0]) is None:
            self._take()
            draft.skip(1)
        elif (centre := self._boxes.centre(draft.count)) is YET:
            return False
        else:
            self._take()
            is_boxed = type(centre) is tuple
            is_inside = type(centre) is tuple and rules.geometry.contains(centre, value)
            if is_inside and has_nan(value):
                draft.skip(1, lacking=lacking_in(value))
                return True
            draft.count += 1
            if not is_inside and centre is not NEEDED:
                self._report(rules, EVENT if is_boxed else FORCED, rules.geometry.as_sent(value))
        return True

    def _take(self) -> None:
        sample = self._waiting.popleft()
        if self._trend:
            self._trend.take(sample)

    def _report(self, rules: Rules, cause: Cause, value: Vector | None = None) -> None:
        line = self._trend.line() if self._trend and cause not in CLOSING else None
        report = self._draft.finish(cause, value, line)
        self._backlog.add(report, self._boxes.line)
        self._last_sent = latest_values(report.value, self._last_sent)
        self._begin_batch(report.end)
        if self._last_sent and cause not in CLOSING:
            self._boxes = POLICIES[rules.policy](rules, line or Line(self._last_sent))
        self._send_if_full()

    def _send_if_full(self) -> None:
        """Send the open reports, unless more may join them."""
        rules, reports = self.rules, self._backlog.open
        if not (rules and reports):
            return
        has_room = rules.bundles and reports[-1].cause not in CLOSING
        if not has_room or self._bundle(rules).end < reports[-1].end:
            self._send_reports(rules)

    def _bundle(self, rules: Rules) -> Bundle:
        return self._backlog.bundle(self.next_step, bool(rules.listen_every), self._fits)

    def _send_reports(self, rules: Rules) -> None:
        self._move(states.CLOSE_DUE if self._backlog.is_closing else states.REPORT_DUE)
        self._sending = self._bundle(rules) if rules.bundles else self._backlog.open[0]
        self._messages += 1
        self.failures = 0
        self._send(self._sending)

    def _begin_batch(self, first: int) -> None:
        self._past_operations += self._boxes.operations
        self._draft, self._boxes, self._asked = Draft(first), NO_BOXES, None

    def _question(self) -> Uplink | None:
        """Move to the state of what is due next, and return the message that asks for it."""
        if self.state not in _FREE_TO_JUDGE:
            if self.state is states.JOINING:
                return self._hello
            return None if self.done else self._sending
        offset = self._draft.count
        awaited = offset if self._waiting else self._boxes.awaited(offset)
        self._move(states.NOTHING_DUE if awaited is None else states.BOX_DUE)
        return None if awaited is None else Ask(self._draft.first, awaited)

    def _is_behind(self, question: Ask) -> bool:
        """Whether samples pile up. Pushed boxes come one a step, and would never catch up."""
        on_its_way = self._boxes.awaited(question.offset) is not None or question == self._asked
        return len(self._waiting) > 1 and not on_its_way and not self.failures

    def _send(self, message: Uplink) -> None:
        self._move(states.LISTEN)
        self.outbox.append(message)
        self.timer = math.inf

    def _back_off(self) -> float:
        period = self.rules.sample_time if self.rules else 1.0
        delay = longest_back_off(self.failures, self._timeout, period)
        # The delay varies by name, so that sensors that failed together do not retry together.
        spread = zlib.crc32(f"{self._hello.name} {self.retries}".encode()) / 2**32
        return delay * (1 + spread) / 2


def longest_back_off(failures: int, timeout: float, period: float) -> float:
    """Seconds for which a sensor may rest, after so many time-outs in a row."""
    return min(timeout * 2.0 ** min(failures - 1, 30), max(8 * period, 4 * timeout))
