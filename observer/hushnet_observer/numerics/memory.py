"""Structs of numbers and arrays that Python and compiled code share.

Compiled code sees a `Vector` as a bare pointer, and `Rows` as a pointer and a stride. They index
as NumPy arrays do (`v[i]`, `rows[j]`, `rows[j, i]`) but have no shape, views or reference counts,
which would cost more than the arithmetic on a hundred particles.
"""

import ctypes
import operator
from collections.abc import Callable
from typing import Annotated, Any, TypeVar, cast, get_type_hints

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, imputils
from numba.core.typing import templates
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Vector = Annotated[Array, "vector"]
Rows = Annotated[Array, "rows"]
Indices = Annotated[NDArray[np.int64], "indices"]

Layout = TypeVar("Layout")

_SLACK = 32  # normal draws come in pairs, and neighbours this far apart pass LLVM's overlap checks
_WORD = ir.IntType(64)


def zeros(*shape: int) -> Array:
    """Zeros that start on a cache line and have slack after them."""
    size = int(np.prod(shape))
    block = np.zeros(size + _SLACK + 8)
    start = -block.ctypes.data % 64 // 8
    return block[start : start + size].reshape(shape)


def filled(values: ArrayLike) -> Array:
    array = zeros(*np.shape(values))
    array[...] = values
    return array


def intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    return cast(Callable[..., Any], extending.intrinsic(definition))


class _RowsType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Rows")


class _StructType(types.Type):  # type: ignore[misc]
    pass


_VECTOR = types.CPointer(types.float64)
_ROWS = _RowsType()
_TYPES: dict[Any, Any] = {
    int: types.int64,
    bool: types.int64,
    type(None): types.none,
    float: types.float64,
    Vector: _VECTOR,
    Rows: _ROWS,
    Indices: types.CPointer(types.int64),
}
_FIELDS: dict[str, dict[str, tuple[int, Any]]] = {}  # struct -> field -> (offset, type)

extending.register_model(_StructType)(extending.models.OpaqueModel)
extending.register_model(_RowsType)(
    lambda manager, kind: extending.models.PrimitiveModel(
        manager, kind, ir.LiteralStructType([ir.DoubleType().as_pointer(), _WORD])
    )
)


def numba_type(layout: type) -> Any:
    return _TYPES[layout]


def struct(layout: type[Layout]) -> type[Layout]:
    """Turn a class of annotations into a C struct. Its fields start at zero."""
    hints = get_type_hints(layout, include_extras=True)
    members = {name: value for name, value in vars(layout).items() if not name.startswith("__")}
    slots: list[tuple[str, Any]] = []
    fields = {}
    for name, hint in hints.items():
        fields[name] = (8 * len(slots), _TYPES[hint])
        if hint in (int, bool, float):
            slots.append((name, ctypes.c_double if hint is float else ctypes.c_int64))
            continue
        members[name] = _reference(name)
        slots.append((f"{name}_address", ctypes.c_int64))
        if hint == Rows:
            slots.append((f"{name}_stride", ctypes.c_int64))
    members |= {"_fields_": slots, "__doc__": layout.__doc__, "__module__": layout.__module__}
    made = type(layout.__name__, (ctypes.Structure,), members)
    _TYPES[made] = _StructType(layout.__name__)
    _FIELDS[layout.__name__] = fields
    return cast(type[Layout], made)


def _reference(name: str) -> property:
    """A field that points to an array or a struct, and keeps it alive."""

    def point(owner: Any, value: Any) -> None:
        setattr(owner, f"_{name}", value)
        if not isinstance(value, np.ndarray):
            setattr(owner, f"{name}_address", ctypes.addressof(value))
            return
        if not value.flags.c_contiguous or value.itemsize != 8:
            raise TypeError(f"{name} must be a contiguous array of 8-byte numbers")
        setattr(owner, f"{name}_address", value.ctypes.data)
        setattr(owner, f"{name}_stride", value.shape[-1])

    return property(operator.attrgetter(f"_{name}"), point)


def address_of(instance: Any) -> int:
    return ctypes.addressof(instance)


@templates.infer_getattr
class _FieldTypes(templates.AttributeTemplate):  # type: ignore[misc]
    key = _StructType

    def generic_resolve(self, owner: Any, name: str) -> Any:
        return _FIELDS[owner.name][name][1]


def _field(context: Any, builder: Any, owner: Any, base: Any, name: str) -> tuple[Any, Any]:
    offset, kind = _FIELDS[owner.name][name]
    address = builder.gep(base, [_WORD(offset)])
    return builder.bitcast(address, context.get_value_type(kind).as_pointer()), kind


def _load(context: Any, builder: Any, owner: Any, base: Any, name: str) -> Any:
    return builder.load(_field(context, builder, owner, base, name)[0])


def _store(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    pointer, kind = _field(context, builder, signature.args[0], arguments[0], name)
    builder.store(context.cast(builder, arguments[1], signature.args[1], kind), pointer)


imputils.lower_getattr_generic(_StructType)(_load)
imputils.lower_setattr_generic(_StructType)(_store)


def _locate(context: Any, builder: Any, index_type: Any, rows: Any, index: Any) -> Any:
    """A pointer to `rows[j]` or to `rows[j, i]`."""
    if isinstance(index_type, types.BaseTuple):
        parts = zip(cgutils.unpack_tuple(builder, index), index_type, strict=True)
        row, column = (context.cast(builder, value, kind, types.int64) for value, kind in parts)
    else:
        row, column = context.cast(builder, index, index_type, types.int64), _WORD(0)
    data, stride = builder.extract_value(rows, 0), builder.extract_value(rows, 1)
    return builder.gep(builder.gep(data, [builder.mul(row, stride)]), [column])


@templates.infer_global(operator.getitem)
class _GetItemType(templates.AbstractTemplate):  # type: ignore[misc]
    def generic(self, arguments: Any, keywords: Any) -> Any:
        if arguments[0] != _ROWS:
            return None
        return (types.float64 if isinstance(arguments[1], types.BaseTuple) else _VECTOR)(*arguments)


@templates.infer_global(operator.setitem)
class _SetItemType(templates.AbstractTemplate):  # type: ignore[misc]
    def generic(self, arguments: Any, keywords: Any) -> Any:
        return types.none(_ROWS, arguments[1], types.float64) if arguments[0] == _ROWS else None


def _get_item(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    pointer = _locate(context, builder, signature.args[1], *arguments)
    return pointer if signature.return_type == _VECTOR else builder.load(pointer)


def _set_item(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    builder.store(arguments[2], _locate(context, builder, signature.args[1], *arguments[:2]))


imputils.lower_builtin(operator.getitem, _RowsType, types.Any)(_get_item)
imputils.lower_builtin(operator.setitem, _RowsType, types.Any, types.Float)(_set_item)


@intrinsic
def rows_from(typing: Any, rows: Any, first: Any) -> Any:
    """`rows[first:]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = _locate(context, builder, types.int64, *arguments)
        return builder.insert_value(arguments[0], data, 0)

    return _ROWS(_ROWS, types.int64), generate


@intrinsic
def call_address(typing: Any, address: Any, argument: Any) -> Any:
    """Call the C function at `address` on a struct."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        function = ir.FunctionType(ir.VoidType(), [arguments[1].type])
        builder.call(builder.inttoptr(arguments[0], function.as_pointer()), [arguments[1]])
        return context.get_dummy_value()

    return types.none(types.int64, argument), generate
