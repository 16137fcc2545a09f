"""Builds the snapshots on the `Shelf`, in the hub's thread and within a fixed share of its time."""

import functools
import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import structlog
from pydantic_core import to_json

from hushnet.live.shelf import FORMAT, Shelf, Topic
from hushnet.live.snapshot import snapshot
from hushnet.live.subject import Retired, Served, ending
from hushnet.runs.assignments import OwnScenarios, experiment_for
from hushnet.runs.fused.parts import parts_of
from hushnet.runs.watch import Watch
from hushnet.scenario.experiment import Experiment
from hushnet.scenario.files import identity, load_scenario
from hushnet.storage.names import SCENARIO
from hushnet.storage.summaries import read_summary
from hushnet_observer.serving.hub import MAX_SENSORS, Hub
from hushnet_observer.serving.roster import Member
from hushnet_protocol.formats.registry import FORMATS

log = structlog.get_logger()

REFRESH = 0.1  # seconds between two snapshots of one view, at least
SHARE = 0.05  # of the hub's time, at most
MAX_STORED = MAX_SENSORS  # runs that stay on the page after their sensors have gone
MOST_RENEWED = 1000  # statuses for one list of sensors; the others are as in the list before
IDLE_LOOK = 0.02
FAREWELL = 0.7  # seconds in which an open page can learn how the runs ended


class Board:
    """A `Watch` calls the board often. With no browser open, it only notes who joins and leaves."""

    def __init__(
        self,
        shelf: Shelf,
        experiment: Experiment,
        folder_of: Callable[[str], Path],
        own: OwnScenarios = (),
    ) -> None:
        self._shelf = shelf
        self._experiment, self._own = experiment, own
        self._folder_of = folder_of
        self._served: dict[str, Served] = {}
        self._stored: dict[str, Retired] = {}  # oldest first
        self._listed: dict[str, tuple[str, str, int]] = {}
        self._to_renew: list[str] = []
        self._built_at: dict[Topic, float] = {}
        self._rest_until = -math.inf
        self._hub: Hub | None = None
        self._complained = self._stopped = False
        self.commands: Callable[[], list[str]] = list  # that connect a first sensor
        shelf.on_close = self._take_leave

    def __call__(self, hub: Hub, now: float) -> None:
        if hub is not self._hub:
            self._hub = hub
            hub.roster.on_join, hub.roster.on_leave = self._join, self._leave
            for member in hub.roster.members.values():
                self._join(member)
        self.restock(now)

    def recall(self, root: Path) -> None:
        """List the runs that an earlier observer with these settings left under `root`."""
        in_each_format = functools.cache(_in_each_format)
        read: dict[bytes, dict[str, Any]] = {}  # a fleet's folders share a few scenarios
        for path in sorted(root.glob(f"*/{SCENARIO}")):
            ours = experiment_for(path.parent.name, self._own, self._experiment)
            speakers, known = in_each_format(ours)
            with suppress(OSError, ValueError, KeyError):  # a damaged folder is not listed
                summary = read_summary(path.parent)
                if (text := path.read_bytes()) not in read:
                    read[text] = _comparable(identity(load_scenario(path)))
                if (settings := read[text]) in known:
                    experiment = speakers[known.index(settings)]
                    failure = summary.get("failure")
                    condition = ending(summary["complete"], failure)
                    run = Retired(experiment, path.parent, condition, summary["steps"], failure)
                    parts = parts_of(experiment).items() if experiment.layout else ()
                    for name, part in parts or [(path.parent.name, experiment)]:
                        self._store(name, replace(run, experiment=part))

    def linger(self, watch: Watch) -> None:
        """Go on showing the final results, until a signal."""
        while not watch.signal:
            self.restock(time.time())
            time.sleep(IDLE_LOOK)

    def restock(self, now: float) -> None:
        """Build the one snapshot that is most out of date, if it is time for one."""
        started = time.monotonic()
        if started < self._rest_until:
            return
        self._built_at = {t: self._built_at.get(t, -math.inf) for t in self._shelf.wanted()}
        ready = {t: body for t, body in self._shelf.ready.items() if t in self._built_at}
        if None not in self._built_at:
            self._listed.clear()
        if self._built_at:
            topic = min(self._built_at, key=self._built_at.__getitem__)
            if started - self._built_at[topic] >= REFRESH:
                before = time.thread_time()
                ready[topic] = self._encode(topic, now)
                self._built_at[topic] = started
                self._rest_until = started + (time.thread_time() - before) / SHARE
        self._shelf.ready = ready

    def _take_leave(self) -> None:
        """Show the last state, or a failure that stops the observer would never reach the page."""
        self._stopped, self._rest_until = True, -math.inf
        self._built_at.clear()
        until = time.monotonic() + FAREWELL
        while self._shelf.wanted() and time.monotonic() < until:
            self.restock(time.time())
            time.sleep(IDLE_LOOK)

    def _encode(self, topic: Topic, now: float) -> bytes:
        try:
            content = self._content(topic, now)
        except Exception as error:  # a fault in the page must not end a sensor's run
            if not self._complained:
                self._complained = True
                log.warning("the live page cannot show a sensor", why=repr(error))
            content = {"problem": f"This sensor cannot be shown: {error}"}
        return to_json({"format": FORMAT, **content}, inf_nan_mode="null")

    def _content(self, topic: Topic, now: float) -> dict[str, Any]:
        if topic is None:
            sensors = self._list(now)
            return {
                "sensors": sensors,
                "commands": [] if sensors else self.commands(),
                "stopped": self._stopped,
            }
        subject = self._served.get(topic.sensor) or self._stored.get(topic.sensor)
        if subject is None:
            return {"problem": f"This observer has no sensor called {topic.sensor}."}
        return snapshot(subject, topic, now)

    def _list(self, now: float) -> list[tuple[str, str, int]]:
        subjects, listed = self._stored | self._served, self._listed
        self._to_renew = self._to_renew or list(subjects)
        for name in self._to_renew[-MOST_RENEWED:]:
            listed.pop(name, None)
        del self._to_renew[-MOST_RENEWED:]
        for name in subjects.keys() - listed.keys():
            listed[name] = (name, *subjects[name].status(now))
        return list(map(listed.__getitem__, subjects))

    def _join(self, member: Member) -> None:
        self._listed.pop(member.name, None)
        before = self._stored.get(member.name)
        unfinished = before and before.condition != "finished"
        failure = (before.failure or before.earlier_failure) if before and unfinished else None
        self._served[member.name] = Served(member, self._folder_of(member.name), failure)

    def _leave(self, member: Member) -> None:
        self._listed.pop(member.name, None)
        if not (served := self._served.pop(member.name)).recorder.is_blank:
            self._store(member.name, served.retired())

    def _store(self, name: str, run: Retired) -> None:
        self._stored.pop(name, None)
        self._stored[name] = run
        if len(self._stored) > MAX_STORED:
            del self._stored[next(iter(self._stored))]


def _in_each_format(experiment: Experiment) -> tuple[list[Experiment], list[dict[str, Any]]]:
    speakers = [experiment.speaking(kind.version) for kind in FORMATS.values()]
    return speakers, [_comparable(identity(each.scenario)) for each in speakers]


def _comparable(scenario: dict[str, Any]) -> dict[str, Any]:
    """A scenario without the keys that differ between one observer's folders."""
    model, estimator = scenario["model"] | {"file": None}, scenario["filter"] | {"recovery": None}
    return scenario | {"model": model, "filter": estimator, "steps": None, "clock": None}
