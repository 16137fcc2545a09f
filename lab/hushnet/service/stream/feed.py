"""What the hub's thread tells the stream's consumers. It never waits for one, nor queues for one.

It keeps only the latest state of each sensor. Each value is replaced by one assignment, and readers
copy a table before they walk it.
"""

import math
import time
from collections import deque
from collections.abc import Mapping
from fnmatch import fnmatchcase
from typing import NamedTuple

import structlog

from hushnet.live.outlook import Outlook, outlook_of
from hushnet.runs.recorder import Recorder
from hushnet.service.stream.lines import encode_line
from hushnet_observer.serving.hub import Hub
from hushnet_observer.serving.roster import SAVE_AFTER, Member

log = structlog.get_logger()

LATEST = 32  # steps of one sensor that have a provisional line
REFRESH = 0.05  # seconds between two looks at one sensor, at least
SHARE = 0.05  # of the hub's time, at most
TURN = 0.002  # seconds of work at a time
SAVE_SOON = 0.25  # seconds after which confirmed steps are stored, while there is a consumer


class Provisional(NamedTuple):
    run: str
    lines: Mapping[int, bytes]  # by step


class Feed:
    def __init__(self) -> None:
        self.saves: dict[str, int] = {}  # for each sensor; a change means new final rows
        self.provisional: dict[str, Provisional] = {}
        self.closed = False  # the last rows are stored
        self.wanted: tuple[tuple[str, ...], ...] = ()  # each consumer's patterns; the web thread's
        self._outlooks: dict[str, Outlook] = {}
        self._made_from: dict[str, tuple[int, bool, int]] = {}
        self._round: deque[str] = deque()
        self._rest_until = -math.inf
        self._complained = False

    def note_save(self, name: str) -> None:
        self.saves[name] = self.saves.get(name, 0) + 1

    def forget(self, name: str) -> None:
        for table in (self.provisional, self._outlooks, self._made_from):
            table.pop(name, None)

    def refresh(self, hub: Hub, now: float) -> None:
        """Bring the provisional lines of the next few sensors up to date."""
        started, wanted = time.monotonic(), self.wanted
        hub.roster.save_after = SAVE_SOON if wanted else SAVE_AFTER
        if not wanted:
            self.provisional.clear()  # the next consumer must not get stale lines
            self._made_from.clear()
        if not wanted or started < self._rest_until:
            return
        before, members = time.thread_time(), hub.roster.members
        self._round = self._round or deque(members)
        patterns = {pattern for each in wanted for pattern in each}
        while self._round and time.monotonic() < started + TURN:
            member = members.get(name := self._round.popleft())
            if member and any(fnmatchcase(_run_of(member).sensor, each) for each in patterns):
                try:
                    self._look_at(member, now)
                except Exception as error:  # a fault in a guess must not end a sensor's run
                    if not self._complained:
                        self._complained = True
                        log.warning("cannot make provisional lines", sensor=name, why=repr(error))
        rest = (time.thread_time() - before) / SHARE
        self._rest_until = started + max(rest, 0.0 if self._round else REFRESH)

    def _look_at(self, member: Member, now: float) -> None:
        name = (recorder := _run_of(member)).sensor
        # Of the sensors that share a run, one that is not overdue tells the time.
        followed = self._outlooks[name].member if name in self._outlooks else None
        if (
            not followed
            or followed.dismissed
            or followed.reported_overdue > member.reported_overdue
        ):
            self._outlooks[name] = outlook_of(member)
        elif followed is not member:
            return
        ahead = self._outlooks[name].at(now)
        basis = sum(each.totals.steps for each in recorder.accounts), member.reported_overdue
        before = self._made_from.get(name)
        if before == (*basis, len(ahead)):
            return
        # While only time passes, the lines that were made stay right.
        known = self.provisional[name].lines if before and before[:2] == basis else {}
        self._made_from[name] = *basis, len(ahead)
        rows = [*recorder.unsaved_rows[-LATEST:], *map(recorder.table_row, ahead[-LATEST:])]
        shape = recorder.experiment.model.channels, recorder.experiment.model.states
        names, run = recorder.columns, recorder.origin.id
        lines = {
            int(row[0]): known.get(int(row[0]))
            or encode_line(name, run, dict(zip(names, row, strict=True)), shape, final=False)
            for row in rows[-LATEST:]
        }
        self.provisional[name] = Provisional(run, lines)


def _run_of(member: Member) -> Recorder:
    assert isinstance(member.sink, Recorder)
    return member.sink.run
