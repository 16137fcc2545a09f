"""How beliefs and a few numbers pass between Python and the kernels.

NumPy takes longer to slice or assign an array than a small filter takes for its step, so they pass
as bytes.
"""

from collections.abc import Callable, Sequence
from struct import Struct

from hushnet_observer.kernels.bound_model import BoundModel
from hushnet_observer.kernels.structs import address_of
from hushnet_observer.state_space import Array


class _Doubles(dict[int, Struct]):
    def __missing__(self, count: int) -> Struct:
        return self.setdefault(count, Struct(f"{count}d"))


DOUBLES = _Doubles()  # packs and unpacks so many numbers


def packed(numbers: Sequence[float]) -> bytes:
    return DOUBLES[len(numbers)].pack(*numbers)


def bytes_of(array: Array) -> memoryview:
    """A view through which a contiguous array is read and written."""
    return array.data.cast("B")


class Workbench:
    """A struct, and the belief within it that compiled steps update in place."""

    def __init__(self, struct: object, belief: Array, bound: BoundModel) -> None:
        self._address, self._belief, self._bound = address_of(struct), bytes_of(belief), bound
        self._holds: bytes | None = None

    def load(self, belief: bytes) -> None:
        """Most often it is the last step's result, which need not be copied back."""
        if belief is not self._holds:
            self._belief[:] = self._holds = belief

    def run(self, step: Callable[[int], None], belief: bytes) -> bytes:
        """`step` is given the struct's address. Returns the belief that it leaves."""
        if belief is not self._holds:
            self._belief[:] = belief
        self._holds = None
        step(self._address)
        self._bound.check()
        self._holds = self._belief.tobytes()
        return self._holds
