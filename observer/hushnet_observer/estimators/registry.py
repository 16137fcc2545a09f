"""The estimators, by their names in `filter.kind`."""

from hushnet_observer.estimators.interface import Estimator
from hushnet_observer.estimators.particle_filter import (
    AuxiliaryFilter,
    BootstrapFilter,
    HybridFilter,
)
from hushnet_observer.estimators.settings import FilterSettings
from hushnet_observer.state_space import Model
from hushnet_protocol.geometry import Geometry

ESTIMATORS: dict[str, type[Estimator]] = {
    "auxiliary": AuxiliaryFilter,
    "bootstrap": BootstrapFilter,
    "hybrid": HybridFilter,
}


def make_estimator(
    model: Model, settings: FilterSettings, geometry: Geometry, key: int
) -> Estimator:
    return ESTIMATORS[settings.kind](model, settings, geometry, key)
