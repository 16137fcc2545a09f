"""The arrays of compiled code: a `Row` of numbers, `Rows` of them, and `Indices`.

They index as NumPy arrays do (`row[i]`, `rows[j]`, `rows[j, i]`) but are bare pointers, since
shapes, views and reference counts would cost more than the arithmetic on a hundred particles.
`rows[j]` reaches to the end of the array, so one loop can pass over several rows.

With HUSHNET_CHECK_BOUNDS=1 they also carry their size, and an index outside it ends the process.
"""

import math
import operator
import os
from collections.abc import Callable
from typing import Annotated, Any, cast

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, imputils
from numba.core.typing import templates
from numpy.typing import ArrayLike, NDArray

from hushnet_observer.state_space import Array

CHECKS_BOUNDS = os.environ.get("HUSHNET_CHECK_BOUNDS", "0") not in ("", "0")

Row = Annotated[Array, "row"]
Rows = Annotated[Array, "rows"]
Indices = Annotated[NDArray[np.int64], "indices"]

WORD = ir.IntType(64)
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


def intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    return cast(Callable[..., Any], extending.intrinsic(definition))


class ArrayType(types.Type):  # type: ignore[misc]
    """Numba's type for an array: a pointer, and then a 64-bit integer for each of `extents`."""

    def __init__(self, name: str, element: Any, *extents: str) -> None:
        super().__init__(name)
        self.element = element
        self.extents = (*extents, "size") if CHECKS_BOUNDS else extents


_ROW, _ROWS = ArrayType("Row", types.float64), ArrayType("Rows", types.float64, "stride")
ARRAY_TYPES = {Row: _ROW, Rows: _ROWS, Indices: ArrayType("Indices", types.int64)}


@extending.register_model(ArrayType)  # type: ignore[untyped-decorator]
def _model(manager: Any, kind: ArrayType) -> Any:
    pointer = manager.lookup(kind.element).get_value_type().as_pointer()
    layout = ir.LiteralStructType([pointer, *[WORD] * len(kind.extents)])
    return extending.models.PrimitiveModel(manager, kind, layout)


def _require_below(context: Any, builder: Any, index: Any, limit: Any) -> None:
    """Abort unless 0 ≤ index < limit. No exception can leave a kernel."""
    with cgutils.if_unlikely(builder, builder.icmp_unsigned(">=", index, limit)):
        text = f"{context.fndesc.qualname}: index %lld is out of bounds for size %lld\n"
        message = context.insert_const_string(builder.module, text)
        stderr = ir.IntType(32)(2)
        for name, kind, arguments in (
            (
                "dprintf",
                ir.FunctionType(stderr.type, [stderr.type, message.type], var_arg=True),
                [stderr, message, index, limit],
            ),
            ("abort", ir.FunctionType(ir.VoidType(), []), []),
        ):
            builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _from_row(context: Any, builder: Any, rows: Any, row: Any, result: ArrayType) -> Any:
    """The array from the start of `row` to the end, as a `Row` or as `Rows`."""
    data, stride, *size = (builder.extract_value(rows, i) for i in range(len(rows.type)))
    skipped = builder.mul(row, stride)
    members = [builder.gep(data, [skipped]), *[stride] * (result == _ROWS)]
    if CHECKS_BOUNDS:
        _require_below(context, builder, skipped, builder.add(size[0], WORD(1)))
        members.append(builder.sub(size[0], skipped))
    return cgutils.make_anonymous_struct(builder, members)


def _element(context: Any, builder: Any, index_type: Any, array: Any, index: Any) -> Any:
    """A pointer to `row[i]` or to `rows[j, i]`."""
    if isinstance(index_type, types.BaseTuple):
        parts = zip(cgutils.unpack_tuple(builder, index), index_type, strict=True)
        row, column = (context.cast(builder, value, kind, types.int64) for value, kind in parts)
        if CHECKS_BOUNDS:
            _require_below(context, builder, column, builder.extract_value(array, 1))
        array = _from_row(context, builder, array, row, _ROW)
    else:
        column = context.cast(builder, index, index_type, types.int64)
    if CHECKS_BOUNDS:
        _require_below(context, builder, column, builder.extract_value(array, 1))
    return builder.gep(builder.extract_value(array, 0), [column])


@templates.infer_global(operator.getitem)
class _GetItemType(templates.AbstractTemplate):  # type: ignore[misc]
    def generic(self, arguments: Any, keywords: Any) -> Any:
        array, index = arguments
        if not isinstance(array, ArrayType):
            return None
        is_row = array == _ROWS and not isinstance(index, types.BaseTuple)
        return (_ROW if is_row else array.element)(array, index)


@templates.infer_global(operator.setitem)
class _SetItemType(templates.AbstractTemplate):  # type: ignore[misc]
    def generic(self, arguments: Any, keywords: Any) -> Any:
        array, index, _ = arguments
        return types.none(array, index, array.element) if isinstance(array, ArrayType) else None


def _get_item(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (array, index), index_type = arguments, signature.args[1]
    if signature.return_type == _ROW:
        row = context.cast(builder, index, index_type, types.int64)
        return _from_row(context, builder, array, row, _ROW)
    return builder.load(_element(context, builder, index_type, array, index))


def _set_item(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    builder.store(arguments[2], _element(context, builder, signature.args[1], *arguments[:2]))


imputils.lower_builtin(operator.getitem, ArrayType, types.Any)(_get_item)
imputils.lower_builtin(operator.setitem, ArrayType, types.Any, types.Any)(_set_item)


@intrinsic
def rows_from(typing: Any, rows: Any, first: Any) -> Any:
    """`rows[first:]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _from_row(context, builder, arguments[0], arguments[1], _ROWS)

    return _ROWS(_ROWS, types.int64), generate


@intrinsic
def pointer_to(typing: Any, rows: Any) -> Any:
    """The address of `rows`, for Numba's own functions, which know nothing of `Rows`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_value(arguments[0], 0)

    return types.CPointer(types.float64)(_ROWS), generate
