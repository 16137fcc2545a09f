"""C structs of numbers, arrays and other structs, which Python and compiled code share."""

import ctypes
import operator
from typing import Any, TypeVar, cast, get_type_hints

import numpy as np

from hushnet_observer.kernels.arrays import EXTENTS

_Declared = TypeVar("_Declared")

FIELDS: dict[type, dict[str, tuple[int, Any]]] = {}  # struct -> field -> (offset, annotation)


def struct(declared: type[_Declared]) -> type[_Declared]:
    """Turn a class of annotations into a C struct. Its fields start at zero."""
    members = {name: value for name, value in vars(declared).items() if not name.startswith("__")}
    slots: list[tuple[str, Any]] = []
    fields = {}
    for name, hint in get_type_hints(declared, include_extras=True).items():
        fields[name] = (8 * len(slots), hint)
        if hint in (int, bool, float):
            slots.append((name, ctypes.c_double if hint is float else ctypes.c_int64))
            continue
        extents = EXTENTS.get(hint, ())
        members[name] = _reference(name, extents)
        slots += [(f"{name}_{part}", ctypes.c_int64) for part in ("address", *extents)]
    members |= {"_fields_": slots, "__doc__": declared.__doc__, "__module__": declared.__module__}
    made = type(declared.__name__, (ctypes.Structure,), members)
    FIELDS[made] = fields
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
