"""A scenario's [fusion]: its keys, what it cannot be combined with, and how long it waits."""

from collections import Counter
from typing import TYPE_CHECKING, Self

import numpy as np
from pydantic import Field, ValidationError, field_validator, model_validator

from hushnet.datalogs.options import ReadOptions
from hushnet.errors import InputError
from hushnet.scenario.demands import check_batch
from hushnet.scenario.section import Section, key
from hushnet_observer.estimators.interface import Demand
from hushnet_observer.fusion.layout import ChannelLayout
from hushnet_observer.fusion.shared_track import WaitLimits
from hushnet_protocol.limits import NAME_RULE, is_valid_name
from hushnet_sensor.machine import longest_back_off

if TYPE_CHECKING:
    from hushnet.scenario.experiment import Experiment

MAX_FUSED = 32  # sensors
# At 15% loss each way, one exchange in five million fails so many times in a row.
TRIES = 12


class FusionSection(Section):
    sensors: dict[str, list[int]] = Field(
        description="Each sensor's name, and the model's channels that it measures, from 0. "
        "`{}` is one sensor, with no fusion."
    )
    max_wait: float | None = key(
        None,
        "Seconds for which the final rows wait for a report that is due. "
        f"By default, long enough for {TRIES} tries.",
        ge=0,
        le=1e12,
    )

    where: dict[str, dict[str, str]] = key(
        {},
        "For a log that has a row for each sensor's reading: each sensor's `source.where`, as in "
        "`{ north = { mote = 1 } }`.",
    )

    @field_validator("where", mode="before")
    @classmethod
    def _as_tables(cls, where: object) -> object:
        if not isinstance(where, dict):
            return where
        try:
            return {name: ReadOptions(where=each).where for name, each in where.items()}
        except ValidationError as error:
            raise ValueError(error.errors()[0]["msg"].removeprefix("Value error, ")) from None

    @model_validator(mode="after")
    def _where_names_sensors(self) -> Self:
        if self.sensors and (unknown := self.where.keys() - self.sensors.keys()):
            raise ValueError(f"has a `where` for {min(unknown)!r}; add that name to its sensors")
        return self

    @field_validator("sensors", mode="before")
    @classmethod
    def _lists_of_channels(cls, sensors: object) -> object:
        example = "as in { north = [0], south = [1, 2] }"
        if not isinstance(sensors, dict):
            raise ValueError(f"should give each sensor's name and channels, {example}")
        for name, own in sensors.items():
            is_list = isinstance(own, list | tuple) and own
            if not (is_list and all(type(each) is int and each >= 0 for each in own)):
                raise ValueError(
                    f"gives {name!s:.70} {own!r:.60}; list its channels, counted from 0, {example}"
                )
        return sensors

    @field_validator("sensors")
    @classmethod
    def _distinct(cls, sensors: dict[str, list[int]]) -> dict[str, list[int]]:
        if len(sensors) > MAX_FUSED:
            raise ValueError(f"has {len(sensors):,} sensors, and the limit is {MAX_FUSED}")
        for name in sensors:
            if not is_valid_name(name):
                raise ValueError(f"has the name {name[:70]!r}; give {NAME_RULE}")
        for name, count in Counter(map(str.lower, sensors)).items():
            if count > 1:
                raise ValueError(f"has two names that differ from {name!r} by case; rename one")
        for channel, count in Counter(c for each in sensors.values() for c in each).items():
            if count > 1:
                raise ValueError(
                    f"lists channel {channel} twice; give the model a channel for each sensor"
                )
        return sensors


def check_fusion(experiment: "Experiment", layout: ChannelLayout, demand: Demand) -> None:
    model = experiment.model
    if weights := experiment.geometry.weights:
        for name, own in layout.channels.items():
            if np.delete(np.array(weights)[list(own)], own, axis=1).any():
                raise InputError(
                    f"trigger.F mixes the channels of {name} with another sensor's, which it "
                    "cannot see; set those entries to 0"
                )
    if model.sample_y:
        raise InputError(
            f"{model.name} has its own sample_y, whose density needs every channel at once, so "
            "[fusion] cannot split it; give the model R in its place"
        )
    keys = "link.max_silence and fusion.max_wait"
    check_batch(demand, waiting_of(experiment, experiment.virtual).most_open, keys)


def layout_of(section: FusionSection | None, channels: int) -> ChannelLayout | None:
    if not (section and section.sensors):
        return None
    given = {channel for each in section.sensors.values() for channel in each}
    if beyond := given - set(range(channels)):
        raise InputError(
            f"fusion.sensors has channel {min(beyond)}, and the model has {channels} channel(s); "
            f"count them from 0 to {channels - 1}"
        )
    if spare := set(range(channels)) - given:
        raise InputError(
            f"no sensor in fusion.sensors measures channel {min(spare)}; "
            "give it to one, or take it out of the model"
        )
    return ChannelLayout(section.sensors)


def waiting_of(experiment: "Experiment", virtual: bool) -> WaitLimits:
    scenario, link, period = experiment.scenario, experiment.link, experiment.sample_time
    assert scenario.fusion is not None
    if (max_wait := scenario.fusion.max_wait) is None:
        timeout = link.timeout_ms(virtual) / 1000
        pauses = (longest_back_off(failures, timeout, period) for failures in range(1, TRIES + 1))
        max_wait = TRIES * (link.costs.round_trip + timeout) + sum(pauses)
    # A sensor with few channels may fit more boxes in a frame than `link` allows for all.
    silence = max(link.max_silence, scenario.horizon.limit * experiment.strategy.has_horizon)
    has_gaps = experiment.samples is not None and bool(np.isnan(experiment.samples).any())
    return WaitLimits(period, max_wait, silence + experiment.rules(True).delay, has_gaps)
