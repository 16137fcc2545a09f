"""Which sensors an observer serves, under which names, and when their results are stored."""

import math
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import structlog

from hushnet_observer.serving.session import Session
from hushnet_observer.track import Estimate
from hushnet_protocol.messages import Boxes, Cause, Hello, Predictor, ProtocolError, Reason
from hushnet_protocol.simulation.channel import Note, Setup, Telemetry

log = structlog.get_logger()

SAVE_AFTER = 2.0  # seconds for which confirmed steps may stay unsaved, if there is time to save
LINGER = 1.0  # seconds for which a closed session waits for a repeat of its closing report
LONGEST_SLEEP = 600.0  # seconds of a back-off, or of a duty cycle, that a closed session sits out
ABANDONED_AFTER = 10.0  # seconds without simulation data, from a sensor that sends it
MOST_FINISHING = 2.0  # seconds
START_BURST = 5  # runs that a connection may start at once
START_EVERY = 60.0  # seconds for each more


class SinkError(Exception):
    """One sensor's results cannot be stored. The others are not affected."""


class Sink(Protocol):
    """Where one sensor's results go."""

    def record(self, estimates: list[Estimate]) -> None: ...

    def observe(self, telemetry: Telemetry) -> None: ...

    def count(self, uplink_bytes: int, downlink_bytes: int, boxes: int) -> None: ...

    def note_delay(self, seconds: float) -> None:
        """An event has taken this long to arrive."""

    def note_contradictions(self, events: int) -> int:
        """So many more events lay inside their boxes. Returns the run's total."""

    def save(self, session: Session) -> None:
        """Make everything so far durable."""

    def close(self, session: Session, failure: str | None) -> None:
        """End the sensor's results. After a `failure`, a report may be only partly applied."""


class Host(Protocol):
    """What the observer needs from the program that hosts it."""

    virtual: bool
    largest_frame: int  # bytes; a longer one ends its connection

    def setup(self, name: str) -> Setup: ...

    def open(self, hello: Hello, virtual: bool) -> tuple[Session, Sink]:
        """Start this sensor's run, or take it up from its checkpoint."""

    def journal(self, name: str, session: Session, boxes: Sequence[Boxes | Predictor]) -> bool:
        """Note boxes that are about to be sent. True if they must wait for `commit`."""

    def save_in_journal(self, name: str, session: Session) -> bool:
        """Save by the next `commit`, which is quicker than `Sink.save`. False if it cannot."""

    def commit(self) -> None:
        """Make what was journalled of all sensors durable, with one write."""


@dataclass
class Member:
    name: str
    session: Session
    sink: Sink
    address: bytes
    simulated: bool
    heard_at: float  # by the real clock
    virtual_now: float = 0.0
    unsaved_since: float = math.inf
    finished: bool = False  # the final simulation data has come
    reported_overdue: bool = False
    dismissed: bool = False
    linger: float = LINGER

    def clock(self, now: float) -> float:
        """The time by this sensor's clock, when it is `now` by the real one."""
        return self.virtual_now if self.session.rules.virtual else now

    def is_overdue(self, now: float) -> bool:
        if self.session.rules.virtual and now - self.heard_at > ABANDONED_AFTER:
            return not self.session.closed  # a dead sensor's virtual clock stands still
        return self.session.is_overdue(self.clock(now))

    def hear(self, note: Note | None, now: float, wall_time: float) -> None:
        """A message has come, with this note on the simulation channel."""
        if self.session.rules.virtual and note is None:
            raise ProtocolError("a sensor on the virtual clock must send a note with each message")
        self.heard_at = now
        if timeline := self.session.timeline:
            timeline.follow_wall_clock(wall_time - now)
        if note:
            self.virtual_now = note.now
            if note.telemetry:
                self.sink.observe(note.telemetry)
                if note.telemetry.final and self.session.closed:
                    self.save()
                    self.finished = True

    def await_closing(self) -> None:
        """Wait for a sensor that rejoins for its goodbye, or a slow one would rejoin for ever."""
        if self.session.closed:
            rules = self.session.rules
            sleep = min(8 * rules.sample_time, LONGEST_SLEEP)
            self.linger = LINGER + 4 * rules.timeout_ms / 1000 + sleep

    def note_contradictions(self) -> None:
        """Count them, and log them each time that their number has doubled."""
        total = self.sink.note_contradictions(new := self.session.auditor.take())
        if total.bit_length() > (total - new).bit_length():
            log.warning("events contradict their boxes", sensor=self.name, events=total)

    def save(self) -> None:
        self.sink.save(self.session)
        self.session.saved()
        self.unsaved_since = math.inf


class Roster:
    def __init__(self, host: Host, is_connected: Callable[[bytes], bool], limit: int) -> None:
        self.members: dict[str, Member] = {}
        self.on_join: Callable[[Member], None] | None = None
        self.on_leave: Callable[[Member], None] | None = None
        self.save_after = SAVE_AFTER
        self._host = host
        self._is_connected = is_connected
        self._limit = limit
        self._rested_at: dict[bytes, float] = {}  # when each connection may start a whole burst
        self._lower_names: set[str] = set()
        self._unsaved: OrderedDict[str, Member] = OrderedDict()  # oldest first; some are saved now

    def rival_of(self, hello: Hello, address: bytes) -> Member | None:
        """The sensor that holds this name on another connection. Looking probes that connection."""
        member = self.members.get(hello.name)
        if not member or member.session.closed or member.address == address:
            return None
        is_other = member.session.token != hello.token
        return member if is_other and self._is_connected(member.address) else None

    def admit(self, hello: Hello, address: bytes, simulated: bool, now: float) -> Member:
        """The member that this hello speaks for. The caller has let any partial report finish."""
        virtual = simulated and self._host.virtual
        member = self.members.get(hello.name)
        if not member and hello.name.lower() in self._lower_names:
            raise ProtocolError(  # on some disks the two would share a folder
                f"{hello.name!r} differs from a sensor's name by case alone; choose another --name",
                Reason.NAME_IN_USE,
            )
        if member and member.session.token == hello.token:
            member.address = address
            member.await_closing()
            return member
        if self.rival_of(hello, address):
            raise ProtocolError(
                f"a live sensor is already called {hello.name!r}; choose another --name",
                Reason.NAME_IN_USE,
            )
        self._count_start(address, now)
        if member:
            self.dismiss(member)
        if len(self.members) >= self._limit:
            self._make_room()
        if len(self.members) >= self._limit:
            raise ProtocolError(
                f"this observer serves at most {self._limit} sensors; raise its --max-sensors",
                Reason.FULL,
            )
        session, sink = self._host.open(hello, virtual)
        log.info("sensor joined", sensor=hello.name, step=session.next_step)
        member = Member(hello.name, session, sink, address, simulated, now)
        if session.token == hello.token:
            member.await_closing()
        self.members[hello.name] = member
        self._lower_names.add(hello.name.lower())
        if self.on_join:
            self.on_join(member)
        return member

    def dismiss(self, member: Member, failure: str | None = None) -> None:
        del self.members[member.name]
        self._lower_names.remove(member.name.lower())
        self._unsaved.pop(member.name, None)
        member.dismissed = True
        if failure is None:
            while member.session.busy:
                member.session.tick(member.session.wake_at)
        member.sink.record(member.session.track.take_final())
        try:
            member.sink.close(member.session, failure)
        except SinkError as error:
            log.error("cannot store a run", sensor=member.name, why=str(error))
        if self.on_leave:
            self.on_leave(member)
        if member.session.closed is Cause.END:
            log.info("sensor finished", sensor=member.name, steps=member.session.next_step)

    def dismiss_all(self, clock: Callable[[], float], failure: str | None) -> None:
        """Reports that are partly applied get a moment to finish, so that a stop is prompt."""
        deadline = clock() + MOST_FINISHING
        for member in sorted(self.members.values(), key=lambda each: not each.session.busy):
            session = member.session
            while session.busy and not failure and clock() < deadline:
                session.tick(session.wake_at)
            cut_short = "it was stopped in the middle of a report" if session.busy else None
            self.dismiss(member, failure or cut_short)

    def sweep(self, now: float) -> Iterator[None]:
        """Dismiss closed sessions, and log the sensors that have become overdue or come back.

        It yields before each sensor, so that others can be served meanwhile.
        """
        self._rested_at = {address: t for address, t in self._rested_at.items() if t > now}
        for member in list(self.members.values()):
            yield
            if member.dismissed:
                continue
            patience = max(ABANDONED_AFTER * member.simulated, member.linger)
            if member.session.closed and (member.finished or now - member.heard_at > patience):
                self.dismiss(member)
            elif (overdue := member.is_overdue(now)) != member.reported_overdue:
                member.reported_overdue = overdue
                say, text = (log.warning, "overdue") if overdue else (log.info, "is back")
                say(f"sensor {text}", sensor=member.name, step=member.session.next_step)

    def _count_start(self, address: bytes, now: float) -> None:
        """Each start costs a folder and a report, so a connection gets only so many."""
        rested_at = max(self._rested_at.get(address, now), now) + START_EVERY
        if rested_at - now > START_BURST * START_EVERY:
            raise ProtocolError(
                f"a connection may start {START_BURST} runs, and then one every {START_EVERY:g} s; "
                "keep one token for a whole run",
                Reason.FULL,
            )
        self._rested_at[address] = rested_at

    def _make_room(self) -> None:
        """Dismiss one overdue, disconnected sensor. It can resume later from its checkpoint."""
        for member in self.members.values():
            if member.reported_overdue and not self._is_connected(member.address):
                self.dismiss(member)
                return

    def note_unsaved(self, member: Member, now: float) -> None:
        if member.unsaved_since == math.inf:
            member.unsaved_since, self._unsaved[member.name] = now, member
            self._unsaved.move_to_end(member.name)

    @property
    def save_at(self) -> float:
        """When `save_oldest` next has something to do."""
        while self._unsaved:
            if (since := next(iter(self._unsaved.values())).unsaved_since) < math.inf:
                return since + self.save_after
            self._unsaved.popitem(last=False)
        return math.inf

    def save_oldest(self, now: float) -> None:
        if now < self.save_at:
            return
        name, oldest = next(iter(self._unsaved.items()))
        if oldest.session.busy:
            self._unsaved.move_to_end(name)
            return
        try:
            oldest.save()
        except SinkError as error:
            self.dismiss(oldest, failure=str(error))
