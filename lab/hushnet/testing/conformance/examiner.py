"""The examiner's moves, of which the cases are made.

Between moves the sensor's latest report is unanswered, so the sensor waits. A move waits for a
message, never for a fixed time, and accepts retries and new sockets.
"""

from collections.abc import Iterator, Sequence

from hushnet.testing.conformance.batch import MAX_SILENCE, Batch
from hushnet.testing.conformance.line import ExamSocket, describe
from hushnet.testing.conformance.outcomes import CannotRun, Violation
from hushnet.testing.conformance.samples import LENGTH, AnySamples
from hushnet_protocol.messages import (
    CLOSING,
    Ack,
    Ask,
    Boxes,
    Downlink,
    Hello,
    Policy,
    Reason,
    Refusal,
    Rejoin,
    Report,
    Rules,
    Uplink,
    Welcome,
)

KEEP = 3
FIRST_STEP = 3  # not 0, so that a sensor must heed `resume`
TIMEOUT_MS = 200
QUIET = 2.0  # seconds without a message, after which a sensor counts as stopped

Answer = Sequence[Downlink | None]  # None is the empty frame


class Examiner:
    def __init__(
        self,
        line: ExamSocket,
        samples: AnySamples,
        *,
        sample_time: float,
        patience: float,
        timeout_ms: int = TIMEOUT_MS,
        quiet: float = QUIET,
    ) -> None:
        self.line = line
        self.samples = samples
        self.patience = patience + MAX_SILENCE * sample_time
        self.quiet = quiet
        self.rules = Rules(
            run=1,
            sample_time=sample_time,
            virtual=False,
            policy=Policy.STREAMED,
            max_silence=MAX_SILENCE,
            keep=KEEP,
            timeout_ms=timeout_ms,
            geometry=samples.geometry,
        )
        self.resume = FIRST_STEP
        self.reports: list[Report] = []
        self.hello: Hello | None = None  # the latest that was welcomed
        self.came = "nothing"  # the latest message, in words
        self._peer = b""  # the connection that has joined
        self._latest_peer = b""

    @property
    def is_connected(self) -> bool:
        return self.line.send(self._latest_peer, None)

    def send(self, *messages: Downlink | None) -> None:
        for message in messages:
            self.line.send(self._peer, message)

    def welcome(self, attempt: int) -> Welcome:
        return Welcome(attempt, self.resume, self.resume, self.rules)

    def batch(self, shifts: Sequence[int]) -> Batch:
        """Boxes for the steps that follow the latest report."""
        if self.reports and self.reports[-1].cause in CLOSING:
            raise CannotRun(f"{describe(self.reports[-1])}: give the sensor {LENGTH} samples")
        return Batch(self.samples, self.reports[-1].end if self.reports else self.resume, shifts)

    def play(self, batch: Batch, answer: Answer, held: Boxes | None = None) -> Report:
        """Answer the latest report and check the next. `held` goes out only when asked for."""
        self.resume = batch.first
        if self.reports:
            self._answer(batch, answer)
        wanted = f"an ask for box {held.offset} of batch" if held else "a report from step"
        heard = self._hear(f"{wanted} {batch.first}")
        while True:
            message = next(heard)
            if isinstance(message, Report) and message not in self.reports:
                self._take(message)
                batch.check(message)
                return message
            if held and _asks_for(message, held):
                return self.play(batch, [*answer, held])
            named = message.batch if isinstance(message, Ask) else message.end
            self._answer(batch, answer if named == batch.first else [Ack(named)])

    def await_repeat(self, report: Report) -> None:
        """Wait for this report to come again. Late copies of earlier ones are ignored."""
        self.resume = report.first
        expected = f"{describe(report)} again, unchanged"
        for message in self._hear(expected):
            if message == report:
                return
            if isinstance(message, Report) and message not in self.reports:
                self._take(message)
                raise Violation(expected, self.came)
            if isinstance(message, Report) and message.first > report.first:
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
        self.send(self.welcome(hello.attempt))
        if earlier and earlier.token != hello.token:
            raise Violation(f"hello with the token of this run, {earlier.token}", describe(hello))

    def _answer(self, batch: Batch, answer: Answer) -> None:
        for message in answer:
            if isinstance(message, Boxes):
                batch.note_sent(message)
        self.send(*answer)

    def _take(self, report: Report) -> None:
        """Accept a report as the latest, even a wrong one, so that later cases can still run."""
        self.reports = [*(each for each in self.reports if each.end <= report.first), report]
        self.resume = report.first

    def _hear(self, expected: str) -> Iterator[Report | Ask]:
        """The joined connection's reports and asks. Hellos and other connections are answered."""
        for peer, message in self._messages(expected):
            if isinstance(message, Hello):
                self.admit(peer, message)
            elif peer == self._peer and isinstance(message, Report | Ask):
                yield message
            elif self.hello:
                self.line.send(peer, Rejoin())
            else:
                raise Violation("hello, from a sensor that has just started", self.came)

    def _messages(self, expected: str) -> Iterator[tuple[bytes, Uplink]]:
        """The sensor's messages, until `patience` runs out, which raises a Violation."""
        heard = False
        for peer, message in self.line.messages(self.patience):
            if isinstance(message, Hello) and self.hello and message.name != self.hello.name:
                self.line.send(peer, Refusal(Reason.FULL, "another sensor is being checked"))
            else:
                heard, self.came, self._latest_peer = True, describe(message), peer
                yield peer, message
        lately = f"no such message in {self.patience:.0f} s; the last was {self.came}"
        raise Violation(expected, lately if heard else f"nothing in {self.patience:.0f} s")


def _asks_for(message: Report | Ask, part: Boxes) -> bool:
    """Whether `message` asks for any box of `part`. After a gap, that need not be its first."""
    offsets = range(part.offset, part.offset + len(part.cells))
    return isinstance(message, Ask) and message.batch == part.batch and message.offset in offsets
