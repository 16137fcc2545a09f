"""The hub decodes uplinks and encodes answers, for any number of sensors, on both transports.

Each connection has a short queue, and they are served in turn, a few filter steps at a time. So a
slow, dead or flooding sensor gets its share and no more.
"""

import heapq
import math
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator

import structlog

from hushnet_observer.models import ModelError
from hushnet_observer.serving.peers import Job, Outgoing, Peer
from hushnet_observer.serving.roster import Host, Member, Roster, SinkError
from hushnet_protocol.messages import (
    Boxes,
    Hello,
    More,
    ProtocolError,
    Reason,
    Refusal,
    Rejoin,
    Stray,
)
from hushnet_protocol.simulation.channel import Attach, Note, Reply, encode_supplement

log = structlog.get_logger()

QUEUE = 16  # messages per connection; more are dropped, and a sensor will repeat what matters
REPEATS_AFTER = 0.5  # seconds of waiting, after which a copy of a queued message is a retry
SLICE, SLICE_TIME = 128, 0.005  # a turn's steps and seconds, at most; a usual batch fits in one
MOST_LISTENERS = 100  # that a horizon counts; thousands would leave no box, and force every sample
MAX_SENSORS = 16_000
CROWD = 8  # waiting connections, from which on the hub takes its short cuts
MOST_HOLD = 0.01  # seconds for which answers wait, so that one sync of the journal serves many
DEAD_AFTER = 10.0  # seconds after which the socket drops a connection that acknowledges nothing
# A hello for a name in use waits this many seconds, with a probe of the name's holder at each.
PROBES = (0.1, 0.5, 1.0, 2.0, 4.0, 7.0, DEAD_AFTER + 1, DEAD_AFTER + 3)


class Hub:
    def __init__(
        self,
        host: Host,
        clock: Callable[[], float],
        is_connected: Callable[[bytes], bool],
        max_sensors: int = MAX_SENSORS,
        wall_clock: Callable[[], float] = time.time,
    ) -> None:
        self.roster = Roster(host, is_connected, max_sensors)
        self.outgoing: list[Outgoing] = []
        self._host = host
        self._clock, self._wall_clock = clock, wall_clock
        self._peers: dict[bytes, Peer] = {}
        self._max_peers = 2 * max_sensors + 16
        self._ready: deque[Peer] = deque()
        self._timers: list[tuple[float, bytes]] = []
        self.refusals = 0
        self._turn_ends_at, self._steps_left = 0.0, 0
        self._unreleased: list[Outgoing] = []
        self._held_since: float | None = None  # when the oldest box that awaits a commit came

    @property
    def wake_at(self) -> float:
        """When `work` next has something to do, by the real clock."""
        if self._ready or self._unreleased:
            return -math.inf
        return self._timers[0][0] if self._timers else math.inf

    @property
    def waiting_since(self) -> float:
        """When the connection that is next in turn began to wait."""
        return self._ready[0].woke_at if self._ready else math.inf

    @property
    def is_holding(self) -> bool:
        """Whether a sensor is there, perhaps not yet on the roster, and waits for other sensors."""
        return False

    def deliver(
        self, address: bytes, payload: bytes, note: Attach | Note | None, owner: str | None = None
    ) -> None:
        peer = self._peers.get(address)
        if peer is None:
            if len(self._peers) >= self._max_peers and not self._drop_a_stranger():
                return
            peer = self._peers[address] = Peer(address, owner)
        if isinstance(note, Note) and note.turn == peer.turn and peer.job and not peer.last_reply:
            # The sensor repeated a turn that is still being computed. A reply to turn 0, which
            # never exists, tells it only that the observer is alive.
            self.outgoing.append(Outgoing(address, b"", Reply(0, note.now, math.inf)))
        elif (payload, note) in peer.inbox and self._clock() - peer.woke_at > REPEATS_AFTER:
            pass  # answering every retry would keep an observer that is behind from catching up
        elif len(peer.inbox) < QUEUE and owner == peer.owner:
            peer.inbox.append((payload, note))
            self._wake(peer)

    def refuse(self, address: bytes, error: ProtocolError, name: str = "") -> bytes:
        """Log a refusal, ever more rarely under a flood, and return it as bytes."""
        self.refusals += 1
        peer = self._peers.get(address) or Peer(address, None)
        if self.refusals <= 20 or self.refusals.bit_count() == 1:
            sender = peer.member.name if peer.member else name or address.hex()[:16]
            log.warning("refused a message", sensor=sender, why=str(error), total=self.refusals)
        return peer.codec.encode(Refusal(error.reason, str(error)))

    def work(self) -> None:
        """Give one connection its turn."""
        while self._timers and self._timers[0][0] <= self._clock():
            due, address = heapq.heappop(self._timers)
            if (peer := self._peers.get(address)) and peer.timer == due:
                peer.timer = math.inf
                if peer.parked:
                    peer.parked = False
                    self._ready.append(peer)
                self._wake(peer)
        if self._ready:
            self._give_turn(self._ready.popleft())
        self._release()

    def _give_turn(self, peer: Peer) -> None:
        assert peer.job is not None
        self._turn_ends_at = ends_at = (now := self._clock()) + SLICE_TIME
        if peer.unserved:
            peer.unserved = False
            if peer.member and not peer.member.session.rules.virtual:
                peer.member.session.horizon.take_wait(now - peer.woke_at)
        self._steps_left = SLICE
        for sleep_until in peer.job:
            if sleep_until is not None:
                peer.parked = True
                self._set_timer(peer, sleep_until)
                return
            self._steps_left -= 1
            if self._steps_left <= 0 or self._clock() > ends_at:
                self._ready.append(peer)
                return
        peer.job = None
        self._forget_if_unused(peer)

    def _release(self) -> None:
        """Let answers out once their boxes are durable. Sensors that are waiting share the sync."""
        if self._held_since is not None:
            if self._ready and (first := self._ready[0]).unserved:
                # A hub that is far behind catches up sooner with fewer syncs.
                hold = min(max(MOST_HOLD, (self._held_since - first.woke_at) / 4), 10 * MOST_HOLD)
                if self._clock() < self._held_since + hold:
                    return
            self._host.commit()
            self._held_since = None
        self.outgoing += self._unreleased
        self._unreleased.clear()

    def _set_timer(self, peer: Peer, due: float) -> None:
        peer.timer = due
        heapq.heappush(self._timers, (due, peer.address))

    def sweep(self) -> Iterator[None]:
        """Look over all sensors and connections. Others may be served wherever it yields."""
        yield from self.roster.sweep(self._clock())
        for address in list(self._peers):
            if (peer := self._peers.get(address)) and peer.served() is None:
                self._forget_if_unused(peer)
                yield

    def _forget_if_unused(self, peer: Peer) -> None:
        if peer.job is None and peer.served() is None and not peer.codec.awaits_parts:
            del self._peers[peer.address]

    def _drop_a_stranger(self) -> bool:
        """Forget the oldest connection that has only sent part of a message."""
        idle = (each for each in self._peers.values() if each.job is None and not each.served())
        if stranger := next(idle, None):
            del self._peers[stranger.address]
        return stranger is not None

    def close(self, failure: str | None = None) -> None:
        self.roster.dismiss_all(self._clock, failure)

    def _wake(self, peer: Peer) -> None:
        if peer.job is None:
            peer.job, peer.unserved, peer.woke_at = self._serve(peer), True, self._clock()
            self._ready.append(peer)

    def _serve(self, peer: Peer) -> Job:
        """Do all that this connection has waiting. A message comes before further boxes."""
        while True:
            member = peer.served()
            real = member is not None and not member.session.rules.virtual
            if peer.inbox and not (member and real and member.session.busy):
                yield from self._handle(peer, *peer.inbox.popleft())
            elif member and real and member.session.wake_at <= (now := self._clock()):
                # In a crowd, boxes are computed several at a time, and so are not timed singly.
                until = now if (others := len(self._ready)) >= CROWD else -math.inf
                self._tick(peer, member, now, min(1 + others, MOST_LISTENERS), until)
            else:
                if member and real and member.session.wake_at < peer.timer:
                    self._set_timer(peer, member.session.wake_at)
                return
            if peer.downlinks and not (peer.member and peer.member.session.rules.virtual):
                while peer.downlinks:
                    self._unreleased.append(Outgoing(peer.address, peer.downlinks.popleft(), None))
            yield None

    def _handle(self, peer: Peer, payload: bytes, note: Attach | Note | None) -> Job:
        if isinstance(note, Attach):
            setup = self._host.setup(note.name)
            self._unreleased.append(Outgoing(peer.address, encode_supplement(setup), setup))
        elif note is None:
            yield from self._receive(peer, payload, None, self._clock())
        elif note.turn == peer.turn and peer.last_reply:
            self._unreleased.append(peer.last_reply)
        elif note.turn > peer.turn:
            peer.turn, peer.last_reply = note.turn, None
            virtual = self._host.virtual
            yield from self._receive(peer, payload, note, note.now if virtual else self._clock())
            if note.telemetry and not payload:
                if virtual or note.telemetry.final:
                    self._reply(peer, b"", Reply(note.turn, note.now, math.inf))
            elif virtual:
                yield from self._take_turn(peer, note)

    def _take_turn(self, peer: Peer, note: Note) -> Iterator[None]:
        """Run virtual time on to the first downlink, or as far as the sensor allows."""
        now = note.now
        while (member := peer.served()) and not peer.downlinks:
            wake_at = member.session.wake_at
            if wake_at > note.until or wake_at == math.inf:
                break
            if wake_at > now:
                now = wake_at
            now = self._tick(peer, member, now, until=note.until)
            if self._clock() > self._turn_ends_at:
                yield None
        payload = peer.downlinks.popleft() if peer.downlinks else b""
        wake_at = now if peer.downlinks else member.session.wake_at if member else math.inf
        self._reply(peer, payload, Reply(note.turn, now, wake_at if wake_at > now else now))

    def _reply(self, peer: Peer, payload: bytes, reply: Reply) -> None:
        peer.last_reply = Outgoing(peer.address, payload, reply)
        self._unreleased.append(peer.last_reply)

    def _receive(self, peer: Peer, payload: bytes, note: Note | None, now: float) -> Job:
        while (member := peer.served()) and member.session.busy:
            self._tick(peer, member, now)
            yield None
        message = None
        try:
            message = peer.decode(payload) if payload or note is None else None
            if isinstance(message, Hello):
                message = peer.named(message)
                member = yield from self._admit(peer, message, simulated=note is not None)
            if member is None:
                if message:
                    peer.send(Rejoin())
                return
            member.hear(note, self._clock(), self._wall_clock())
            if isinstance(message, More):
                peer.downlinks.extend(parts := peer.codec.part(message.index))
                member.sink.count(len(payload), sum(map(len, parts)), 0)
                return
            member.sink.count(len(payload), 0, 0)
            if message and not isinstance(message, Stray):
                member.session.receive(message, member.clock(member.heard_at))  # hellos may wait
                member.sink.note_delay(member.session.lateness.worst)
                self._collect(peer, member)
        except ProtocolError as error:
            name = message.name if isinstance(message, Hello) else ""
            peer.downlinks.append(self.refuse(peer.address, error, name))
        except (ModelError, SinkError) as error:
            self._fail(peer, error)

    def _admit(
        self, peer: Peer, hello: Hello, *, simulated: bool
    ) -> Generator[float, None, Member | None]:
        holder = None  # another hello that waited may take the name first, and be dead too
        while holder is not (holder := self.roster.members.get(hello.name)):
            yield from self._await_vacancy(peer, hello)
            latest = self.roster.members.get(hello.name)
            if latest is not holder and (latest is None or latest.session.closed):
                return None  # a later start has come and gone; a sender that lives will repeat
        peer.member = self.roster.admit(hello, peer.address, simulated, self._clock())
        return peer.member

    def _await_vacancy(self, peer: Peer, hello: Hello) -> Iterator[float]:
        """Hold a hello until it is known whether the sensor that has its name is still there.

        One that lost its power closed nothing, and only an unanswered probe shows that.
        """
        since = self._clock()
        for delay in PROBES:
            rival = self.roster.rival_of(hello, peer.address)
            if rival is None or rival.heard_at > since + PROBES[0]:
                break
            self._unreleased.append(Outgoing(peer.address, b"", None))  # keeps the sensor patient
            yield since + delay
            peer.inbox.clear()  # repeats of this hello

    def _tick(
        self, peer: Peer, member: Member, now: float, listeners: int = 1, until: float = -math.inf
    ) -> float:
        try:
            now = (session := member.session).tick(now, listeners, until)
            if session.track.final or session.outbox or session.must_save:  # seldom, within a batch
                self._collect(peer, member)
        except (ModelError, SinkError) as error:
            self._fail(peer, error)
        return now

    def _collect(self, peer: Peer, member: Member) -> None:
        session = member.session
        if session.track.final:
            member.sink.record(final := session.track.take_final())
            self._steps_left -= len(final) - 1  # a tick counts as one
            self.roster.note_unsaved(member, member.heard_at)
            if session.auditor.found:
                member.note_contradictions()
        if session.outbox:
            size = boxes = 0
            for message in session.outbox:
                size += peer.send(message)
                boxes += len(message.cells) if isinstance(message, Boxes) else 0
            session.outbox.clear()
            new = session.sent_boxes.take_new()
            if new and self._host.journal(member.name, session, new) and self._held_since is None:
                self._held_since = self._clock()
            member.sink.count(0, size, boxes)
        if not session.must_save:
            return
        if len(self._ready) >= CROWD and self._host.save_in_journal(member.name, session):
            session.saved()
            self._held_since = self._clock() if self._held_since is None else self._held_since
        else:
            member.save()

    def _fail(self, peer: Peer, error: ModelError | SinkError) -> None:
        """Dismiss the sensor whose model or folder failed, so that the others can go on."""
        if member := peer.served():
            log.error("a run failed", sensor=member.name, why=str(error))
            self.roster.dismiss(member, failure=str(error))
        why = f"its model failed: {error}" if isinstance(error, ModelError) else "see its log"
        peer.downlinks.clear()  # queued answers may acknowledge steps that were not stored
        peer.send(Refusal(Reason.FAILED, f"it cannot go on; {why}"))
