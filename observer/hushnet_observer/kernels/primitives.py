"""What compiled code can do and Python cannot say. compiler/intrinsics.py generates each."""

from collections.abc import Callable
from typing import Any, cast


class _Primitive:
    def __init__(self, name: str) -> None:
        self._name = name

    @property
    def _numba_type_(self) -> Any:
        from hushnet_observer.kernels.compiler.intrinsics import INTRINSICS

        return INTRINSICS[self._name]


def _primitive(declared: Callable[..., Any]) -> Callable[..., Any]:
    return cast(Callable[..., Any], _Primitive(declared.__name__))


@_primitive
def rows_from(rows: Any, first: int) -> Any:
    """`rows[first:]`."""


@_primitive
def pointer_to(rows: Any) -> Any:
    """The address of `rows`, for Numba's own functions, which know nothing of `Rows`."""


@_primitive
def call_address(address: int, struct: Any) -> None:
    """Call the C function at `address` on a struct."""


@_primitive
def to_bits(value: float) -> Any:
    """The integer that has a double's bits."""


@_primitive
def from_bits(bits: int) -> Any:
    """The double that has an integer's bits."""


@_primitive
def polynomial(x: float, coefficients: tuple[float, ...]) -> Any:
    """A polynomial's value, with the lowest power first."""


@_primitive
def rint(value: float) -> Any:
    """The nearest whole number, as a double. A tie goes to the even one."""


@_primitive
def select(condition: bool, if_true: Any, if_false: Any) -> Any:
    """A conditional expression that computes both sides and never branches."""
