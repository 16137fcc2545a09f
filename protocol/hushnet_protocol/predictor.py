"""The local predictor. The sensor runs it and the observer mirrors it, with this same code."""

from hushnet_protocol.geometry import Geometry, Matrix, Vector, dot
from hushnet_protocol.messages import Predictor


class Prediction:
    """The box centres that a predictor message stands for, computed as they are needed."""

    def __init__(self, predictor: Predictor, geometry: Geometry) -> None:
        self._predictor = predictor
        self._geometry = geometry
        self._state = predictor.state
        self._centres: list[Vector] = []
        self.operations = 0  # multiplications and additions so far

    def centre(self, offset: int) -> Vector:
        rule = self._predictor
        while len(self._centres) <= offset:
            if self._centres:
                self._state = self._affine(rule.A, rule.b)
            self._centres.append(self._geometry.snap(self._affine(rule.C, rule.d)))
        return self._centres[offset]

    def _affine(self, matrix: Matrix, offset: Vector) -> Vector:
        state, size = self._state, len(self._state)
        self.operations += 2 * len(matrix) * size
        return tuple([dot(row, state, size) + b for row, b in zip(matrix, offset, strict=True)])
