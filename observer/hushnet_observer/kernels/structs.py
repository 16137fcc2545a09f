"""C structs of numbers, arrays and other structs, which Python and compiled code share."""

import ctypes
import operator
from typing import Any, TypeVar, cast, get_type_hints

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import imputils
from numba.core.typing import templates

from hushnet_observer.kernels.arrays import ARRAY_TYPES, WORD, intrinsic

_Declared = TypeVar("_Declared")


class _StructType(types.Type):  # type: ignore[misc]
    pass


_TYPES: dict[Any, Any] = {
    int: types.int64,
    bool: types.int64,
    float: types.float64,
    type(None): types.none,
    **ARRAY_TYPES,
}
_FIELDS: dict[str, dict[str, tuple[int, Any]]] = {}  # struct -> field -> (offset, type)

extending.register_model(_StructType)(extending.models.OpaqueModel)


def numba_type(hint: type) -> Any:
    return _TYPES[hint]


def struct(declared: type[_Declared]) -> type[_Declared]:
    """Turn a class of annotations into a C struct. Its fields start at zero."""
    members = {name: value for name, value in vars(declared).items() if not name.startswith("__")}
    slots: list[tuple[str, Any]] = []
    fields = {}
    for name, hint in get_type_hints(declared, include_extras=True).items():
        fields[name] = (8 * len(slots), _TYPES[hint])
        if hint in (int, bool, float):
            slots.append((name, ctypes.c_double if hint is float else ctypes.c_int64))
            continue
        extents = ARRAY_TYPES[hint].extents if hint in ARRAY_TYPES else ()
        members[name] = _reference(name, extents)
        slots += [(f"{name}_{part}", ctypes.c_int64) for part in ("address", *extents)]
    members |= {"_fields_": slots, "__doc__": declared.__doc__, "__module__": declared.__module__}
    made = type(declared.__name__, (ctypes.Structure,), members)
    _TYPES[made] = _StructType(declared.__name__)
    _FIELDS[declared.__name__] = fields
    return cast(type[_Declared], made)


def _reference(name: str, extents: tuple[str, ...]) -> property:
    """A field that points to an array or a struct, and keeps it alive."""

    def point(owner: Any, value: Any) -> None:
        setattr(owner, f"_{name}", value)
        if not isinstance(value, np.ndarray):
            setattr(owner, f"{name}_address", ctypes.addressof(value))
            return
        if not value.flags.c_contiguous or value.itemsize != 8:
            raise TypeError(f"{name} must be a contiguous array of 8-byte numbers")
        setattr(owner, f"{name}_address", value.ctypes.data)
        for extent in extents:
            setattr(owner, f"{name}_{extent}", value.size if extent == "size" else value.shape[-1])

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
    address = builder.gep(base, [WORD(offset)])
    return builder.bitcast(address, context.get_value_type(kind).as_pointer()), kind


def _load(context: Any, builder: Any, owner: Any, base: Any, name: str) -> Any:
    return builder.load(_field(context, builder, owner, base, name)[0])


def _store(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    pointer, kind = _field(context, builder, signature.args[0], arguments[0], name)
    builder.store(context.cast(builder, arguments[1], signature.args[1], kind), pointer)


imputils.lower_getattr_generic(_StructType)(_load)
imputils.lower_setattr_generic(_StructType)(_store)


@intrinsic
def call_address(typing: Any, address: Any, argument: Any) -> Any:
    """Call the C function at `address` on a struct."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        function = ir.FunctionType(ir.VoidType(), [arguments[1].type])
        builder.call(builder.inttoptr(arguments[0], function.as_pointer()), [arguments[1]])
        return context.get_dummy_value()

    return types.none(types.int64, argument), generate
