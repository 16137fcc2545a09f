"""Numba's types for arrays and structs, and the code that indexes them and reads their fields."""

import operator
from functools import cache
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, imputils
from numba.core.typing import templates

from hushnet_observer.kernels.arrays import CHECKS_BOUNDS, EXTENTS, Indices, Row, Rows
from hushnet_observer.kernels.structs import FIELDS

WORD = ir.IntType(64)


class _ArrayType(types.Type):  # type: ignore[misc]
    def __init__(self, name: str, element: Any, extents: tuple[str, ...]) -> None:
        super().__init__(name)
        self.element, self.extents = element, extents


class _StructType(types.Type):  # type: ignore[misc]
    def __init__(self, struct: type) -> None:
        super().__init__(f"{struct.__module__}.{struct.__name__}")
        self.fields = FIELDS[struct]


ROW = _ArrayType("Row", types.float64, EXTENTS[Row])
ROWS = _ArrayType("Rows", types.float64, EXTENTS[Rows])
_TYPES: dict[Any, Any] = {
    int: types.int64,
    bool: types.int64,
    float: types.float64,
    type(None): types.none,
    Row: ROW,
    Rows: ROWS,
    Indices: _ArrayType("Indices", types.int64, EXTENTS[Indices]),
}


@cache
def numba_type(hint: Any) -> Any:
    return _StructType(hint) if hint in FIELDS else _TYPES[hint]


extending.register_model(_StructType)(extending.models.OpaqueModel)


@extending.register_model(_ArrayType)  # type: ignore[untyped-decorator]
def _model(manager: Any, kind: _ArrayType) -> Any:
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


def from_row(context: Any, builder: Any, rows: Any, row: Any, result: _ArrayType) -> Any:
    """The array from the start of `row` to the end, as a `Row` or as `Rows`."""
    data, stride, *size = (builder.extract_value(rows, i) for i in range(len(rows.type)))
    skipped = builder.mul(row, stride)
    members = [builder.gep(data, [skipped]), *[stride] * (result == ROWS)]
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
        array = from_row(context, builder, array, row, ROW)
    else:
        column = context.cast(builder, index, index_type, types.int64)
    if CHECKS_BOUNDS:
        _require_below(context, builder, column, builder.extract_value(array, 1))
    return builder.gep(builder.extract_value(array, 0), [column])


@templates.infer_global(operator.getitem)
class _GetItemType(templates.AbstractTemplate):  # type: ignore[misc]
    def generic(self, arguments: Any, keywords: Any) -> Any:
        array, index = arguments
        if not isinstance(array, _ArrayType):
            return None
        is_row = array == ROWS and not isinstance(index, types.BaseTuple)
        return (ROW if is_row else array.element)(array, index)


@templates.infer_global(operator.setitem)
class _SetItemType(templates.AbstractTemplate):  # type: ignore[misc]
    def generic(self, arguments: Any, keywords: Any) -> Any:
        array, index, _ = arguments
        return types.none(array, index, array.element) if isinstance(array, _ArrayType) else None


def _get_item(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (array, index), index_type = arguments, signature.args[1]
    if signature.return_type == ROW:
        row = context.cast(builder, index, index_type, types.int64)
        return from_row(context, builder, array, row, ROW)
    return builder.load(_element(context, builder, index_type, array, index))


def _set_item(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    builder.store(arguments[2], _element(context, builder, signature.args[1], *arguments[:2]))


imputils.lower_builtin(operator.getitem, _ArrayType, types.Any)(_get_item)
imputils.lower_builtin(operator.setitem, _ArrayType, types.Any, types.Any)(_set_item)


@templates.infer_getattr
class _FieldTypes(templates.AttributeTemplate):  # type: ignore[misc]
    key = _StructType

    def generic_resolve(self, owner: Any, name: str) -> Any:
        return numba_type(owner.fields[name][1])


def _field(context: Any, builder: Any, owner: Any, base: Any, name: str) -> tuple[Any, Any]:
    offset, hint = owner.fields[name]
    address, kind = builder.gep(base, [WORD(offset)]), numba_type(hint)
    return builder.bitcast(address, context.get_value_type(kind).as_pointer()), kind


def _load(context: Any, builder: Any, owner: Any, base: Any, name: str) -> Any:
    return builder.load(_field(context, builder, owner, base, name)[0])


def _store(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    pointer, kind = _field(context, builder, signature.args[0], arguments[0], name)
    builder.store(context.cast(builder, arguments[1], signature.args[1], kind), pointer)


imputils.lower_getattr_generic(_StructType)(_load)
imputils.lower_setattr_generic(_StructType)(_store)
