"""The arrays of compiled code: a `Row` of numbers, `Rows` of them, and `Indices`.

They index as NumPy arrays do (`row[i]`, `rows[j]`, `rows[j, i]`) but are bare pointers, since
shapes, views and reference counts would cost more than the arithmetic on a hundred particles.
`rows[j]` reaches to the end of the array, so one loop can pass over several rows.

With HUSHNET_CHECK_BOUNDS=1 they also carry their size, and an index outside it ends the process.
"""

import math
import os
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hushnet_observer.state_space import Array

CHECKS_BOUNDS = os.environ.get("HUSHNET_CHECK_BOUNDS", "0") not in ("", "0")

Row = Annotated[Array, "row"]
Rows = Annotated[Array, "rows"]
Indices = Annotated[NDArray[np.int64], "indices"]

# An array is a pointer, and then a 64-bit integer for each of its extents.
_SIZE = ("size",) if CHECKS_BOUNDS else ()
EXTENTS: dict[Any, tuple[str, ...]] = {Row: _SIZE, Rows: ("stride", *_SIZE), Indices: _SIZE}

_SLACK = 32  # numbers between two arrays; LLVM vectorises a loop only if its arrays lie apart


def zeros(*shape: int) -> Array:
    """Zeros that start on a cache line."""
    size = math.prod(shape)
    block = np.zeros(size + _SLACK + 8)
    start = -block.ctypes.data % 64 // 8
    return block[start : start + size].reshape(shape)


def filled(values: ArrayLike) -> Array:
    array = zeros(*np.shape(values))
    array[...] = values
    return array
