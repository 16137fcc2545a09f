"""A scenario together with the files that it names, ready to be run here or on another machine."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from hushnet.errors import InputError
from hushnet.scenario.demands import check_batch, notes_on_time
from hushnet.scenario.doubts import doubts_on
from hushnet.scenario.files import (
    Overrides,
    ScenarioLike,
    load_scenario,
    override,
    read_text,
)
from hushnet.scenario.fingerprint import fingerprint_of, inputs_of
from hushnet.scenario.fusion import check_fusion, layout_of
from hushnet.scenario.geometry import build_geometry
from hushnet.scenario.labels import Labels, labels_for
from hushnet.scenario.link import Link
from hushnet.scenario.own_code import make_model, make_trigger, model_errors
from hushnet.scenario.schema import DEFAULT_STEPS, Scenario
from hushnet.scenario.source import SourceData, open_source, with_angles
from hushnet.scenario.wire import PLAIN_LINK, check_wire, fixed_geometry, is_compact, resolution_of
from hushnet.storage.steps import columns
from hushnet_observer.estimators.interface import Estimator, Trigger
from hushnet_observer.estimators.registry import make_estimator
from hushnet_observer.estimators.scores import Score
from hushnet_observer.estimators.settings import DEFAULT_RECOVERY, FilterSettings
from hushnet_observer.evidence import NO_SAMPLE, Evidence
from hushnet_observer.fusion.layout import ChannelLayout
from hushnet_observer.kernels.random import stream_key
from hushnet_observer.models import Model, simulate
from hushnet_observer.offline import Rule
from hushnet_observer.serving.session import Session
from hushnet_observer.serving.session_state import SessionState
from hushnet_observer.state_space import Array
from hushnet_observer.strategies.always import ALWAYS
from hushnet_observer.strategies.plan import Strategy
from hushnet_observer.strategies.registry import STRATEGIES
from hushnet_observer.track import Track
from hushnet_protocol.formats.registry import FORMATS
from hushnet_protocol.geometry import Geometry, Vector
from hushnet_protocol.limits import MAX_CHANNELS, MAX_SPAN, MAX_STATES
from hushnet_protocol.messages import Abilities, Rules
from hushnet_protocol.simulation.channel import Reading, Setup
from hushnet_protocol.simulation.ledger import Ledger
from hushnet_sensor.emulation.readings import SKIPPED_READINGS

SENSOR = "sensor"  # the name, and so the random streams, of a run's one sensor
KEEP = 64  # reports between two checkpoints, at most


@dataclass(frozen=True, eq=False)
class Experiment:
    scenario: Scenario  # with steps, sample_time and filter.recovery filled in
    model_code: str | None = None
    trigger_code: str | None = None
    source: SourceData | None = None  # if the scenario has one, and it was read
    notes: tuple[str, ...] = ()  # from the log's reader
    warnings: tuple[str, ...] = ()  # on the log and the settings
    sets_recovery: bool = False  # the user did, as opposed to the default
    declared: Abilities | None = None  # by the compact sensor that it serves

    @classmethod
    def load(
        cls, scenario: ScenarioLike, overrides: Overrides | None = None, *, read_source: bool = True
    ) -> "Experiment":
        """Read and check everything, so that bad input shows before a run starts."""
        loaded = cls.of(load_scenario(scenario, overrides), read_source=read_source)
        doubts = loaded.checked().doubts()
        demand = loaded.estimator(SENSOR).demand
        slow = notes_on_time(demand, loaded.steps) if read_source else ()
        if doubts or slow:  # a copy has to load its model again
            return replace(
                loaded, notes=(*loaded.notes, *slow), warnings=(*loaded.warnings, *doubts)
            )
        return loaded

    @classmethod
    def of(cls, scenario: Scenario, *, read_source: bool = True) -> "Experiment":
        experiment = cls(scenario, _code(scenario.model.file), _code(scenario.trigger.file))
        if scenario.source and (read_source or scenario.sample_time is None):
            experiment = experiment._with_source()
        scenario, recovery = experiment.scenario, scenario.filter.recovery
        measured = bool(scenario.source and not scenario.source.truth_columns)
        defaults = {
            "steps": scenario.steps or DEFAULT_STEPS,
            "sample_time": scenario.sample_time or 1.0,
            "filter.recovery": DEFAULT_RECOVERY * measured if recovery is None else recovery,
        }
        return replace(
            experiment, scenario=override(scenario, defaults), sets_recovery=recovery is not None
        )

    def vary(self, overrides: Overrides) -> "Experiment":
        """Other settings on the same samples. Files are read again only if they are what varies."""
        scenario = override(self.scenario, overrides)
        before, after = self.scenario, scenario
        if inputs_of(before) != inputs_of(after):
            return Experiment.of(scenario).checked()
        same_file = before.trigger.file == after.trigger.file
        code = self.trigger_code if same_file else _code(after.trigger.file)
        return replace(self, scenario=scenario, trigger_code=code).checked()

    def checked(self) -> "Experiment":
        model = self.model
        if model.channels > MAX_CHANNELS or model.states > MAX_STATES:
            raise InputError(f"a model may have {MAX_STATES} states and {MAX_CHANNELS} channels")
        if self.source:
            whole = not (is_compact(self.scenario) or self.layout)
            self.source.check_fits(model, needs_whole_samples=whole)
        with model_errors():
            demand = self.estimator(SENSOR, on_wire=False).demand
        _ = self.true_model, self.trigger  # loading them checks them
        link, strategy = self.link, self.strategy
        if self.layout:
            check_fusion(self, self.layout, demand)
        if strategy.has_horizon:
            check_batch(demand, link.horizon().limit, "horizon.limit")
        elif strategy.skips:
            check_batch(demand, link.max_silence, "trigger.every")
        elif strategy.plan.has_boxes:
            check_batch(demand, link.max_silence, "link.max_silence")
        return self

    def doubts(self) -> list[str]:
        with model_errors():
            return [*doubts_on(self), *self._labelling[1]]

    def __reduce__(self) -> tuple[Any, ...]:
        return Experiment, tuple(getattr(self, field.name) for field in fields(self))

    @property
    def samples(self) -> Array | None:
        return self.source.samples if self.source else None

    @property
    def partial_samples(self) -> int:
        """How many of the source's samples have some channels and not others."""
        return self.source.count_partial(self.steps) if self.source else 0

    @property
    def code(self) -> dict[str, str]:
        """The text of the user's files, by the section that names each."""
        texts = {"model": self.model_code, "trigger": self.trigger_code}
        return {section: text for section, text in texts.items() if text is not None}

    @property
    def log(self) -> str | None:
        """The file that the samples were read from."""
        return self.scenario.source.file if self.scenario.source and self.source else None

    @property
    def steps(self) -> int:
        steps = self.scenario.steps or DEFAULT_STEPS
        return steps if self.samples is None else min(steps, len(self.samples))

    @property
    def sample_time(self) -> float:
        return self.scenario.sample_time or 1.0

    @property
    def virtual(self) -> bool:
        return self.scenario.clock == "virtual"

    @functools.cached_property
    def model(self) -> Model:
        section = self.scenario.model
        with model_errors():
            model = make_model(section, self.model_code, section.parameters)
        return with_angles(model, self.scenario.source)

    @functools.cached_property
    def true_model(self) -> Model:
        """The one that simulates the states and their samples."""
        section, truth, model = self.scenario.model, self.scenario.truth, self.model
        if not (truth and truth.parameters):
            return model
        with model_errors("[truth]: "):
            true = make_model(section, self.model_code, section.parameters | truth.parameters)
        if (true.states, true.channels) != (model.states, model.channels):
            raise InputError("[truth] must have as many states and channels as [model]; correct it")
        return true

    @functools.cached_property
    def trigger(self) -> Trigger:
        with model_errors():
            return make_trigger(self.scenario.trigger, self.trigger_code)

    @property
    def labels(self) -> Labels:
        return self._labelling[0]

    @functools.cached_property
    def _labelling(self) -> tuple[Labels, list[str]]:
        return labels_for(self.model, self.scenario, self.source.columns if self.source else ())

    @functools.cached_property
    def geometry(self) -> Geometry:
        return build_geometry(self.scenario.trigger, self.model.wrap, self.layout)

    @functools.cached_property
    def layout(self) -> ChannelLayout | None:
        """Which sensor measures each channel, if there are several."""
        return layout_of(self.scenario.fusion, self.model.channels)

    def columns(self, *, timed: bool) -> list[str]:
        return columns(self.model.channels, self.model.states, timed=timed, fused=bool(self.layout))

    @functools.cached_property
    def strategy(self) -> Strategy:
        rule = self.scenario.trigger.rule
        strategy = STRATEGIES.get(rule) or STRATEGIES[self.scenario.link.strategy]
        return strategy if any(self.geometry.delta) or strategy.skips else ALWAYS

    @property
    def offline_rule(self) -> Rule:
        """Which samples are sent, for estimation with no protocol."""
        trigger = self.scenario.trigger
        if self.strategy.skips:
            return trigger.every
        return self.trigger if trigger.is_own else trigger.rule

    @functools.cached_property
    def link(self) -> Link:
        check_wire(self.scenario, self.strategy)
        geometry = fixed_geometry(self.geometry, ticks) if (ticks := self.ticks) else self.geometry
        return Link(self.scenario, self.strategy, geometry, self.declared)

    @functools.cached_property
    def ticks(self) -> Vector:
        """What each channel's values are rounded to on the wire; empty if they are not."""
        if not is_compact(self.scenario):
            return ()
        return resolution_of(self.scenario.trigger, self.geometry, self.model)

    @functools.cached_property
    def sending_everything(self) -> "Experiment":
        """The baseline: the same link and the same rounding, with no boxes."""
        rounding = {"trigger.resolution": list(self.ticks)} if self.ticks else {}
        return self.changed({"trigger.rule": "always", **rounding})

    @functools.cached_property
    def settings(self) -> FilterSettings:
        return FilterSettings(**self.scenario.filter.model_dump(exclude_none=True))

    @functools.cached_property
    def fingerprint(self) -> int:
        return fingerprint_of(self)

    @property
    def largest_frame(self) -> int:
        """Of those that a sensor has cause to send: simulation data for its longest report."""
        longest = MAX_SPAN if self.rules(True).bundles else self.link.max_silence
        readings = min(longest + SKIPPED_READINGS, MAX_SPAN)
        return 2**16 + readings * (8 + 9 * (self.model.channels + MAX_STATES))

    def with_recovery(self, threshold: float) -> "Experiment":
        is_same = threshold == self.settings.recovery
        return self if is_same else self.changed({"filter.recovery": threshold})

    def speaking(self, version: int, declared: Abilities | None = None) -> "Experiment":
        """The same, for a sensor that speaks this version of the wire."""
        overrides: dict[str, Any] = {}
        if version != FORMATS[self.scenario.link.format].version:
            name = next(name for name, kind in FORMATS.items() if kind.version == version)
            overrides = {"link.format": name, **PLAIN_LINK}
        return self.changed(overrides, declared) if overrides or declared else self

    def changed(self, overrides: Overrides, declared: Abilities | None = None) -> "Experiment":
        """Unlike `vary`, it shares the loaded model, reads no file and checks nothing."""
        scenario = override(self.scenario, overrides)
        other = replace(self, scenario=scenario, declared=declared or self.declared)
        vars(other)["model"] = self.model  # where the cached property looks
        return other

    def key(self, sensor: str) -> int:
        return stream_key(self.scenario.seed, SENSOR if self.layout else sensor)

    def estimator(self, sensor: str, *, on_wire: bool = True) -> Estimator:
        """Off the wire, no value is rounded."""
        ticks, fused = self.ticks if on_wire else (), on_wire and bool(self.layout)
        key = self.key(sensor)
        return make_estimator(self.model, self.settings, self.geometry, key, ticks, fused=fused)

    def track(self, sensor: str, saved: bytes | None = None) -> Track:
        return Track(self.estimator(sensor), self.trigger, saved)

    def warm_up(self) -> None:
        """Compile the filter now, so that no sensor waits for it."""
        with model_errors():
            track = self.track(SENSOR)
            states, samples = next(simulate(self.model, self.key(SENSOR), 1))
            track.confirm(Evidence.sent(tuple(samples[0].tolist())))
            Score(track.estimator).add(track.belief, states[0].tolist(), sent=True)
            track.confirm(NO_SAMPLE)
            if not self.strategy.open_loop:
                track.estimator.plan_box(track.belief, track.trigger)

    def readings(self, sensor: str = SENSOR) -> Iterator[Reading]:
        if self.source:
            yield from self.source.readings(self.steps)
            return
        with model_errors():
            for states, samples in simulate(self.true_model, self.key(sensor), self.steps):
                rows = (zip(*table.T.tolist(), strict=True) for table in (samples, states))
                yield from map(Reading, *rows)

    def rules(self, virtual: bool, run: int = 0) -> Rules:
        return self.link.rules(run or self.fingerprint, virtual, KEEP)

    def session(
        self, sensor: str, virtual: bool, saved: SessionState | None = None, run: int = 0
    ) -> Session:
        """`run` is the fingerprint to welcome the sensor with, if not these settings' own."""
        track = self.track(sensor, saved.belief if saved else None)
        return Session(track, self.strategy, self.rules(virtual, run), self.link.horizon(), saved)

    def setup(self, spent: Ledger) -> Setup:
        link, scenario = self.link, self.scenario
        timeout = link.timeout_ms(self.virtual) / 1000
        radio, buffer = link.profile.radio, scenario.sensor.buffer
        return Setup(self.virtual, scenario.seed, radio, link.faults, buffer, timeout, spent)

    def _with_source(self) -> "Experiment":
        scenario = self.scenario
        assert scenario.source is not None
        source = open_source(scenario.source, scenario.sample_time, scenario.fusion)
        found = {
            "steps": min(scenario.steps or len(source.samples), len(source.samples)),
            "sample_time": scenario.sample_time or source.sample_time,
        }
        scenario = override(scenario, found)
        return replace(
            self, scenario=scenario, source=source, notes=source.notes, warnings=source.warnings
        )


def _code(file: str | None) -> str | None:
    return read_text(Path(file)) if file else None
