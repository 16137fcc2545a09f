"""The standing observer: it serves sensors until it is stopped, and stores each one's run."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import structlog

from hushnet.errors import InputError, RunError
from hushnet.live.commands import sensor_commands
from hushnet.runs.assignments import OwnScenarios
from hushnet.runs.audience import Audience
from hushnet.runs.listening import allow_connections, check_address, serving
from hushnet.runs.preparation import prepare_experiment
from hushnet.runs.recorder import Recorder
from hushnet.runs.watch import Watch
from hushnet.scenario.experiment import Experiment
from hushnet.scenario.files import Overrides
from hushnet.service.folders import RunFolders
from hushnet.service.fused_folder import FusedFolder
from hushnet.service.garbage import GarbageSchedule
from hushnet.service.reporter import EndedRun, Reporter
from hushnet.service.web_page import PageAddress, live_page, show_on_page
from hushnet.storage.keys import load_access
from hushnet.storage.locks import FolderLock, claiming
from hushnet.storage.names import FUSED
from hushnet_observer.serving.chores import BEHIND
from hushnet_observer.serving.server import Access, Server
from hushnet_sensor.logs import log_to_stderr
from hushnet_sensor.streams import drain_streams, never_waiting, stdout_error

if TYPE_CHECKING:
    from hushnet.service.monitoring import Monitor

log = structlog.get_logger()

LOOK_EVERY = 0.02  # seconds between looks at the page, the reports and the time-out
LOOK_LATE = 0.15  # the same while the hub is behind
REMIND_AFTER = 10.0  # seconds with no live sensor, after which the log says how to start one
RECENT = 2.0  # seconds for which a message keeps an overdue sensor counted as live
REPORT_PATIENCE = 15.0  # seconds for which a stopped observer goes on drawing reports


@dataclass(frozen=True, kw_only=True)
class StationOptions:
    """The options of `hushnet observer` that are not part of its scenario."""

    address: str
    root: Path  # holds a run folder for each sensor
    keys: Path | None
    insecure: bool
    max_sensors: int
    sensors: int | None  # stop when this many have finished
    timeout: float | None  # fail after this many seconds with no live sensor
    report: bool
    page: PageAddress | None
    own_scenarios: Sequence[str] = ()  # each is PATTERN=SCENARIO
    new_runs: bool = False  # close the unfinished runs that have other settings


def run_station(
    scenario: str,
    overrides: Overrides,
    options: StationOptions,
    audience: Audience,
    announce: Callable[[EndedRun], None],
) -> None:
    """Serve until Ctrl-C, SIGTERM or `options.sensors`. This takes over the process's signals."""
    encrypted = options.keys is not None
    check_address(options.address, protected=options.insecure or encrypted)
    access = load_access(options.keys) if options.keys else None
    overrides = {**overrides, "link.curve": encrypted}
    patterns = [_split_assignment(text) for text in options.own_scenarios]
    experiment = _prepare(scenario, overrides, audience)
    shared = {**overrides, "clock": experiment.scenario.clock}  # one hub has one clock
    own = [(pattern, _prepare(each, shared, audience)) for pattern, each in patterns]
    if own and any(each.layout for each in (experiment, *(pair[1] for pair in own))):
        raise InputError(
            "--scenario-for cannot be combined with [fusion]; give the fused sensors an observer "
            "of their own"
        )
    log_to_stderr()
    watch, monitor = Watch(), None
    if options.page:
        from hushnet.service.monitoring import Monitor

        monitor = Monitor(options.root)
        watch.onlookers.append(monitor)

    def folder_of(name: str) -> Path:
        return options.root / (FUSED if experiment.layout else name)

    with ExitStack() as stack:
        routes = monitor.routes if monitor else None
        shelf = stack.enter_context(live_page(options.page, audience, routes))
        stack.enter_context(watch.stopping_on_signals())
        if shelf and monitor:
            stack.callback(monitor.close)
            board = show_on_page(shelf, experiment, watch, folder_of, own)
            board.recall(options.root)
            board.commands = lambda: sensor_commands(
                scenario,
                overrides,
                watch.address,
                options.keys,
                experiment.scenario.link.format,
                list(experiment.layout.channels) if experiment.layout else (),
            )
        with never_waiting(), closing(Reporter(announce, draw=options.report)) as reporter:
            Station(options, watch, reporter, monitor).serve(experiment, own, access)


def _split_assignment(text: str) -> tuple[str, str]:
    pattern, _, scenario = text.partition("=")
    if not (scenario and re.fullmatch(r"[A-Za-z0-9._*?!\[\]-]+", pattern)):
        raise InputError(
            f"--scenario-for {text!r}: write a pattern for sensors' names, '=' and a scenario, "
            "as in 'cellar-*=cellar.toml'"
        )
    return pattern, scenario


def _prepare(scenario: str, overrides: Overrides, audience: Audience) -> Experiment:
    experiment = prepare_experiment(scenario, overrides, audience, read_source=False)
    if experiment.strategy.policy not in experiment.link.format.policies:
        raise InputError(
            f"sensors that speak wire version 1 cannot follow {experiment.strategy.label}; "
            f'set link.format = "compact" in {scenario}'
        )
    return experiment


class Station:
    """The serving loop. It counts the sensors that end, and hands their runs to the reporter."""

    def __init__(
        self, options: StationOptions, watch: Watch, reporter: Reporter, monitor: "Monitor | None"
    ) -> None:
        self._monitor = monitor
        self._options = options
        self._watch = watch
        self._reporter = reporter
        self._finished: set[str] = set()
        self._failed: set[str] = set()
        self._can_print = True
        self._garbage = GarbageSchedule()

    def serve(self, experiment: Experiment, own: OwnScenarios, access: Access | None) -> None:
        options, root = self._options, self._options.root
        if (room := allow_connections(options.max_sensors)) < options.max_sensors:
            log.warning("too few open files for --max-sensors; raise `ulimit -Hn`", sensors=room)
        with claiming(root) as lock:
            folders = self._folders(experiment, own, lock)
            if self._monitor:
                folders.on_open, folders.on_saved = self._monitor.opened, self._monitor.saved
            folders.on_moved_aside = lambda name, to: self._reporter.follow_move(root / name, to)
            with serving(folders, options.address, access, room) as server:
                self._finished = folders.take_stock(new_runs=options.new_runs)
                self._reporter.catch_up(root, experiment, *(each for _, each in own))
                self._watch.address = server.address
                log.info("listening", address=server.address, out=str(root))
                self._loop(server)
            self._reporter.finish(REPORT_PATIENCE)
        if self._failed and options.sensors:
            raise RunError(f"{len(self._failed)} of the sensors' runs failed; see the log above")

    def _folders(self, experiment: Experiment, own: OwnScenarios, lock: FolderLock) -> RunFolders:
        if not experiment.layout:
            return RunFolders(experiment, self._options.root, self._on_close, lock, own)
        fused = FusedFolder(experiment, self._options.root, self._on_close, lock)
        fused.on_finished = lambda name: self._finished.add(name)
        return fused

    def _loop(self, server: Server) -> None:
        awaited, timeout = self._options.sensors or math.inf, self._options.timeout
        look_at, reminded = 0.0, False
        alive_at = server.now()
        while not self._watch.signal and (len(self._finished) < awaited or self._reporter.busy):
            server.step()
            if (now := server.now()) < look_at:
                continue
            look_at = now + (LOOK_LATE if now - server.hub.waiting_since > BEHIND else LOOK_EVERY)
            self._watch.look(server.hub, now)
            self._reporter.advance()
            self._tend_streams()
            members = server.hub.roster.members.values()
            self._garbage.tend(len(members))
            is_busy = self._reporter.busy or server.hub.is_holding
            if is_busy or any(
                not each.reported_overdue or now - each.heard_at < RECENT for each in members
            ):
                alive_at, reminded = now, True
            elif timeout is not None and now - alive_at > timeout:
                raise RunError(
                    f"no sensor has been heard at {server.address} for {timeout:g} s; "
                    "check its --connect and --keys, or raise --timeout"
                )
            elif now - alive_at > REMIND_AFTER and not reminded:
                reminded = True
                start = f"hushnet-sensor --connect {server.address} --input FILE"
                log.warning("no sensor is live; still waiting", start_one_with=start)

    def _tend_streams(self) -> None:
        drain_streams()
        if self._can_print and (error := stdout_error()):
            self._can_print = False
            log.warning("cannot print results; they are still stored", why=error.strerror)

    def _on_close(self, recorder: Recorder) -> None:
        if self._monitor:
            self._monitor.closed(recorder)
        self._garbage.ended_runs += 1
        names = {each.sensor for each in recorder.accounts}
        if recorder.failure:
            self._failed |= names
        if recorder.complete or recorder.failure:
            self._finished |= names
        if not recorder.is_blank:
            self._reporter.add(EndedRun(recorder, self._options.root / recorder.sensor))
