"""The local predictor: the observer sends an affine model, and the sensor runs it."""

import math

import numpy as np

from hushnet_observer.strategies.plan import Occasion, OpenEnded, Strategy
from hushnet_observer.track import Track
from hushnet_protocol.formats.packing import single
from hushnet_protocol.geometry import Geometry, Matrix, Vector
from hushnet_protocol.messages import Downlink, Policy, Predictor
from hushnet_protocol.predictor import Prediction


class LocalPredictor(OpenEnded):
    sends_boxes = True
    answers_at_once = False

    def __init__(self, occasion: Occasion) -> None:
        super().__init__(occasion)
        geometry = occasion.rules.geometry
        held = [each for each in occasion.sent_before if isinstance(each, Predictor)]
        self._predictor = (
            held[-1] if held else _shortened(affine_predictor(occasion.track), geometry)
        )
        self._mirror = Prediction(self._predictor, geometry)

    def centre(self, offset: int) -> Vector:
        return self._mirror.centre(offset)

    def answer(self, offset: int) -> Downlink:
        return self._predictor


def affine_predictor(track: Track) -> Predictor:
    """The model, linearised where the track's belief expects the next state."""
    # Imported here because it loads Numba, and reports read the registry only for its labels.
    from hushnet_observer.models.shape import affine_approximation

    model, weights, belief = track.estimator.model, track.estimator.geometry.weights, track.belief
    x = model.x0 if math.isnan(belief.mean[0]) else np.array(belief.mean)
    state, (A, b, C, d) = affine_approximation(model, x, belief.step)
    if weights is not None:
        C, d = weights @ C, weights @ d
    state, A, b, C, d = (np.nan_to_num(part) for part in (state, A, b, C, d))
    return Predictor(
        track.next_step,
        tuple(state.tolist()),
        tuple(map(tuple, A.tolist())),
        tuple(b.tolist()),
        tuple(map(tuple, C.tolist())),
        tuple(d.tolist()),
    )


def _shortened(exact: Predictor, geometry: Geometry) -> Predictor:
    """In half the bytes, unless that moves one of the first two boxes by more than a cell."""
    short = _in_single_precision(exact)
    ours, theirs = Prediction(exact, geometry), Prediction(short, geometry)
    harmless = all(
        abs(a - b) <= 1.5 * grid
        for offset in (0, 1)
        for a, b, grid in zip(
            ours.centre(offset), theirs.centre(offset), geometry.grid, strict=True
        )
    )
    return short if harmless else exact


def _in_single_precision(rule: Predictor) -> Predictor:
    def vector(values: Vector) -> Vector:
        return tuple(map(single, values))

    def matrix(rows: Matrix) -> Matrix:
        return tuple(map(vector, rows))

    state, b, d = vector(rule.state), vector(rule.b), vector(rule.d)
    return Predictor(rule.batch, state, matrix(rule.A), b, matrix(rule.C), d)


LOCAL_PREDICTOR = Strategy(
    "local-predictor",
    "local predictor",
    Policy.PREDICTED,
    LocalPredictor,
    idea="The sensor predicts each box with a small model from the observer.",
)
