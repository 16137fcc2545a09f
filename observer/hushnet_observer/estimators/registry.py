"""The estimators, by their names in `filter.kind`."""

from hushnet_observer.estimators.interface import Estimator
from hushnet_observer.estimators.kalman_filter import KalmanFilter
from hushnet_observer.estimators.particle_filter import (
    AuxiliaryFilter,
    BootstrapFilter,
    HybridFilter,
)
from hushnet_observer.estimators.settings import FilterSettings
from hushnet_observer.estimators.starting import StartingInParts, StartingWithSome
from hushnet_observer.estimators.wrapping import IgnoringSilence, OnRoundedValues
from hushnet_observer.state_space import Model
from hushnet_protocol.geometry import Geometry, Vector

ESTIMATORS: dict[str, type[Estimator]] = {
    "auxiliary": AuxiliaryFilter,
    "bootstrap": BootstrapFilter,
    "hybrid": HybridFilter,
    "kalman": KalmanFilter,
}


def make_estimator(
    model: Model,
    settings: FilterSettings,
    geometry: Geometry,
    key: int,
    resolution: Vector = (),
    *,
    fused: bool = False,
) -> Estimator:
    """With a `resolution` for each channel, the values that it is given are rounded to that."""
    estimator = ESTIMATORS[settings.kind](model, settings, geometry, key)
    if fused and model.starts_at_first_sample:
        estimator = StartingWithSome(estimator, resolution or (0.0,) * model.channels)
    elif resolution:
        on_wire = StartingInParts if model.starts_at_first_sample else OnRoundedValues
        estimator = on_wire(estimator, resolution)
    return IgnoringSilence(estimator) if settings.silence == "ignore" else estimator
