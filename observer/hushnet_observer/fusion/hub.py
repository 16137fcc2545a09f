"""The hub of an observer whose sensors share one track."""

import math
import time
from collections.abc import Callable, Generator, Iterator
from typing import Protocol, runtime_checkable

import structlog

from hushnet_observer.fusion.layout import ChannelLayout
from hushnet_observer.fusion.lockstep import ATTACHING, Lockstep, Turn
from hushnet_observer.fusion.shared_track import BACKLOG, SharedTrack
from hushnet_observer.models import ModelError
from hushnet_observer.serving.hub import MAX_SENSORS, Hub
from hushnet_observer.serving.peers import Outgoing, Peer
from hushnet_observer.serving.roster import Host, Member, SinkError
from hushnet_protocol.messages import Cause, Hello
from hushnet_protocol.simulation.channel import Attach, Note, Reply

log = structlog.get_logger()


@runtime_checkable
class FusingHost(Host, Protocol):
    layout: ChannelLayout
    # Real seconds for which the virtual clock waits for a sensor that shows no life. It is 0 where
    # the caller puts the turns in order itself.
    grace: float

    @property
    def shared(self) -> SharedTrack | None:
        """That of the run in progress."""

    def tend(self) -> None:
        """Record the steps that have become final with no report."""

    def end(self, failure: str | None) -> None:
        """Close the run. No sensor is being served."""


class FusingHub(Hub):
    """It gives turns in `Lockstep`, applies each report whole, and ends the waits that run out."""

    def __init__(
        self,
        host: FusingHost,
        clock: Callable[[], float],
        is_connected: Callable[[bytes], bool],
        max_sensors: int = MAX_SENSORS,
        wall_clock: Callable[[], float] = time.time,
    ) -> None:
        super().__init__(host, clock, is_connected, max_sensors, wall_clock)
        self._fusing = host
        self._lockstep = Lockstep(list(host.layout.channels), host.grace)
        self._attached: dict[str, bytes] = {}  # each sensor's address, before its hello tells it
        self._virtual = host.virtual
        self._saved_to = 0  # the shared track's lead, when a save was last demanded

    @property
    def wake_at(self) -> float:
        return -math.inf if self._lockstep.is_ready else super().wake_at

    @property
    def is_holding(self) -> bool:
        return self._lockstep.is_holding

    def deliver(
        self, address: bytes, payload: bytes, note: Attach | Note | None, owner: str | None = None
    ) -> None:
        name = self._in_lockstep(address, note, owner)
        if name is None or note is None:
            super().deliver(address, payload, note, owner)
            return
        turn, peer = Turn(address, payload, note, owner), self._peers.get(address)
        self._lockstep.hear(name, now := self._clock())
        if peer and (member := peer.served()):
            member.heard_at = now
        if self._lockstep.is_held(name, turn):  # a reply to turn 0 keeps the sensor patient
            self.outgoing.append(Outgoing(address, b"", Reply(0, 0.0, math.inf)))
        elif isinstance(note, Note) and peer and note.turn <= peer.turn:
            super().deliver(*turn)
        else:
            feeds = shared.feeds if (shared := self._fusing.shared) else {}
            shift = feeds[name].shift if feeds else 0.0
            at = note.now + shift if isinstance(note, Note) else ATTACHING
            served = self.roster.members
            absent = (each for each in self._fusing.layout.channels if each not in served)
            self._lockstep.hold(name, turn, at, now, absent)

    def work(self) -> None:
        if not self._ready and self._lockstep.is_ready:
            super().deliver(*self._lockstep.take())
        super().work()

    def sweep(self) -> Iterator[None]:
        yield from super().sweep()
        now, shared = self._clock(), self._fusing.shared
        for name in self._lockstep.expire(now):
            if self._virtual and self._fusing.virtual:
                log.warning("the virtual clock goes on without a sensor", sensor=name)
        if shared is None:
            return
        ended = [name for name, feed in shared.feeds.items() if feed.has_ended]
        for name in ended:
            self._lockstep.leave_unseen(name)
        final = shared.next_step
        try:
            if not self._virtual:
                shared.advance(now, virtual=False)
            elif ended and self._lockstep.is_deserted(now):
                shared.settle(waits=False)
            self._fusing.tend()
        except (ModelError, SinkError) as error:
            log.error("a run failed", why=str(error))
            self.close(str(error))
        if shared.next_step > final and (member := next(iter(self.roster.members.values()), None)):
            self.roster.note_unsaved(member, now)  # any sensor's save stores all

    def close(self, failure: str | None = None) -> None:
        super().close(failure)
        self._fusing.end(failure)

    def _in_lockstep(
        self, address: bytes, note: Attach | Note | None, owner: str | None
    ) -> str | None:
        """The sensor whose message this is, if the message has to wait for its turn."""
        if not self._fusing.grace or note is None:
            return None
        if isinstance(note, Attach):
            if note.name not in self._fusing.layout.channels or owner not in (None, note.name):
                return None
            self._attached[note.name] = address
            # Real time does not stand still for a sensor that is held.
            return note.name if self._fusing.virtual or not self._fusing.shared else None
        if not self._fusing.virtual:
            return None
        if (peer := self._peers.get(address)) and (member := peer.served()):
            return None if member.session.closed else member.name
        return next((name for name, each in self._attached.items() if each == address), None)

    def _admit(
        self, peer: Peer, hello: Hello, *, simulated: bool
    ) -> Generator[float, None, Member | None]:
        """A sensor that starts once all have ended begins the next run."""
        feeds = shared.feeds if (shared := self._fusing.shared) else {}
        is_new = hello.name in feeds and feeds[hello.name].token != hello.token
        if is_new and all(each.has_ended for each in feeds.values()):
            self.close()
        member = yield from super()._admit(peer, hello, simulated=simulated)
        if not self._fusing.virtual:  # the run is going, so those that are held must join it now
            for name in self._fusing.layout.channels:
                self._lockstep.leave_unseen(name)
        return member

    def _collect(self, peer: Peer, member: Member) -> None:
        """A report is applied whole, so that no plan or checkpoint sees a part of it."""
        session, shared = member.session, self._fusing.shared
        assert shared is not None
        while session.busy:
            session.tick(session.wake_at)
        self._virtual = session.rules.virtual
        if session.closed:
            shared.feeds[member.name].has_ended = session.closed is Cause.END
            self._attached.pop(member.name, None)
            self._lockstep.leave(member.name)
        shared.settle()
        # After a crash, one sensor may repeat all its unsaved steps before another is back.
        if abs(shared.lead - self._saved_to) > BACKLOG // 2:
            self._saved_to, session.must_save = shared.lead, True
        saves = session.must_save
        super()._collect(peer, member)
        for each in self.roster.members.values() if saves else ():  # one checkpoint holds them all
            each.session.saved()
            each.unsaved_since = math.inf
        self._fusing.tend()

    def _fail(self, peer: Peer, error: ModelError | SinkError) -> None:
        """The model and the folder are those of every sensor."""
        others = [each for each in self._peers.values() if each is not peer and each.served()]
        for each in (peer, *others):
            super()._fail(each, error)
        self._fusing.end(str(error))


def hub_kind(host: Host) -> Callable[..., Hub]:
    return FusingHub if isinstance(host, FusingHost) else Hub
