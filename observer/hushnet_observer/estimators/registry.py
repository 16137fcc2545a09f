"""The estimators, by their names in `filter.kind`."""

from hushnet_observer.estimators.ignoring_silence import IgnoringSilence
from hushnet_observer.estimators.interface import Estimator
from hushnet_observer.estimators.kalman_filter import KalmanFilter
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
    "kalman": KalmanFilter,
}


def make_estimator(
    model: Model, settings: FilterSettings, geometry: Geometry, key: int
) -> Estimator:
    estimator = ESTIMATORS[settings.kind](model, settings, geometry, key)
    return IgnoringSilence(estimator) if settings.silence == "ignore" else estimator
