"""The shape of a scenario's boxes, checked against its model."""

import numpy as np

from hushnet.errors import InputError
from hushnet.scenario.schema import TriggerSection
from hushnet_observer.fusion.layout import ChannelLayout
from hushnet_observer.strategies.registry import STRATEGIES
from hushnet_protocol.geometry import Geometry, Matrix, Vector

SMALLEST_DELTA = 1e-100


def build_geometry(
    trigger: TriggerSection, wrap: Vector, layout: ChannelLayout | None = None
) -> Geometry:
    """`wrap` has the period of each channel of y. A sensor with no boxes has every Δ at 0."""
    channels = len(wrap)
    delta = trigger.delta if isinstance(trigger.delta, list) else [trigger.delta] * channels
    if len(delta) != channels:
        raise InputError(
            f"trigger.delta has {len(delta)} values and the model has {channels} channels; "
            "give one value, or one for each channel"
        )
    strategy = STRATEGIES.get(trigger.rule)
    for own in layout.channels.values() if layout else [range(channels)]:
        if (strategy and not strategy.plan.has_boxes) or min(
            delta[i] for i in own
        ) < SMALLEST_DELTA:
            delta = [0.0 if i in own else each for i, each in enumerate(delta)]
    if trigger.F is None:
        return Geometry.of(tuple(delta), wrap)
    weights = _weights(trigger.F, wrap)
    scaled = tuple(period * abs(weights[i][i]) for i, period in enumerate(wrap))
    return Geometry.of(tuple(delta), scaled, weights)


def _weights(rows: list[list[float]], wrap: Vector) -> Matrix:
    size = len(wrap)
    if len(rows) != size or any(len(row) != size for row in rows):
        raise InputError(f"trigger.F must be {size} by {size}, with a row for each channel")
    matrix = np.array(rows)
    scale = np.abs(matrix).max(axis=1, keepdims=True)
    if not ((scale == 0) | ((scale > 1e-50) & (scale < 1e50))).all():
        raise InputError("trigger.F needs entries between 1e-50 and 1e50; rescale it and delta")
    if not scale.all() or np.linalg.matrix_rank(matrix / scale) < size:
        raise InputError("trigger.F is singular, so its boxes have no end; make it invertible")
    for angle in np.flatnonzero(wrap):
        if np.count_nonzero(matrix[angle]) + np.count_nonzero(matrix[:, angle]) > 2 * bool(
            matrix[angle, angle]
        ):
            raise InputError(
                f"trigger.F mixes channel {angle}, an angle, with others; "
                "keep only the diagonal entry in its row and column"
            )
    return tuple(map(tuple, rows))
