"""A fused experiment as each of its sensors sees it."""

import functools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields, replace

import numpy as np

from hushnet.scenario.experiment import Experiment
from hushnet.scenario.geometry import build_geometry
from hushnet.scenario.labels import Labels
from hushnet.scenario.wire import is_compact, resolution_of
from hushnet_observer.estimators.interface import Estimator
from hushnet_observer.estimators.registry import make_estimator
from hushnet_observer.fusion.layout import ChannelLayout
from hushnet_protocol.geometry import Geometry, Vector
from hushnet_protocol.simulation.channel import Reading


@dataclass(frozen=True, eq=False)
class SensorPart(Experiment):
    """Its boxes, link and labels are those of one sensor's channels. The model is the whole one."""

    channels: tuple[int, ...] = ()

    @functools.cached_property
    def _whole(self) -> Geometry:
        return build_geometry(self.scenario.trigger, self.model.wrap, self.layout)

    @functools.cached_property
    def geometry(self) -> Geometry:
        whole = self._whole
        weights = whole.weights and tuple(self._own(whole.weights[i]) for i in self.channels)
        return Geometry.of(self._own(whole.delta), self._own(whole.wrap), weights)

    @functools.cached_property
    def ticks(self) -> Vector:
        if not is_compact(self.scenario):
            return ()
        return self._own(resolution_of(self.scenario.trigger, self._whole, self.model))

    @functools.cached_property
    def sending_everything(self) -> Experiment:
        """A scenario has a resolution for every channel, and not only for this sensor's."""
        ticks = resolution_of(self.scenario.trigger, self._whole, self.model) if self.ticks else ()
        rounding = {"trigger.resolution": list(ticks)} if ticks else {}
        return self.changed({"trigger.rule": "always", **rounding})

    @property
    def labels(self) -> Labels:
        return {
            key: [texts[i] for i in self.channels] if key.startswith("channel") else texts
            for key, texts in super().labels.items()
        }

    def estimator(self, sensor: str, *, on_wire: bool = True) -> Estimator:
        """It places this sensor's boxes, and shares its beliefs with the whole run's estimator."""
        rows = self._whole.weights or np.eye(self.model.channels).tolist()
        picking = replace(self.geometry, weights=tuple(tuple(rows[i]) for i in self.channels))
        return make_estimator(self.model, self.settings, picking, self.key(sensor))

    def _own(self, whole: Vector) -> Vector:
        return tuple(whole[channel] for channel in self.channels)


@functools.lru_cache(4)  # the live page asks for them at each snapshot
def parts_of(experiment: Experiment) -> dict[str, SensorPart]:
    assert experiment.layout is not None
    given = {each.name: getattr(experiment, each.name) for each in fields(Experiment)}
    # Warnings on the scenario are the whole run's, and declared limits are one sensor's.
    given |= {"warnings": (), "declared": None}
    parts = {
        name: SensorPart(**given, channels=channels)
        for name, channels in experiment.layout.channels.items()
    }
    for part in parts.values():  # where the cached properties look, so that no file runs again
        vars(part).update(model=experiment.model, trigger=experiment.trigger)
    return parts


def readings_of(layout: ChannelLayout, name: str, readings: Iterable[Reading]) -> Iterator[Reading]:
    return (Reading(layout.part(name, value), truth) for value, truth in readings)
