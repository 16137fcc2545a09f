"""`range`, `min`, `max` and `int` for kernels. Numba's own take a fifth of the time to compile."""

import operator
from types import FunctionType, SimpleNamespace
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, imputils
from numba.cpython.builtins import do_minmax

from hushnet_observer.kernels.compiler.contexts import TYPING
from hushnet_observer.kernels.compiler.intrinsics import function_type
from hushnet_observer.kernels.compiler.numba_types import WORD


class _CounterType(types.SimpleIteratorType):  # type: ignore[misc]
    """A `range` that is being looped over: a pointer to its next value, its stop and its step."""


_COUNTER = _CounterType("Counter", types.int64)


@extending.register_model(_CounterType)  # type: ignore[untyped-decorator]
def _model(manager: Any, kind: Any) -> Any:
    layout = ir.LiteralStructType([WORD.as_pointer(), WORD, WORD])
    return extending.models.PrimitiveModel(manager, kind, layout)


def _start_counter(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    start, stop, step = (*[WORD(0)] * (len(arguments) == 1), *arguments, WORD(1))[:3]
    position = cgutils.alloca_once_value(builder, start)
    return cgutils.make_anonymous_struct(builder, [position, stop, step])


@imputils.lower_builtin("iternext", _CounterType)  # type: ignore[untyped-decorator]
def _count_on(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    position, stop, step = cgutils.unpack_tuple(builder, arguments[0], 3)
    value, rises = builder.load(position), builder.icmp_signed(">", step, WORD(0))
    builder.store(builder.add(value, step, flags=["nsw"]), position)
    below, above = (builder.icmp_signed(order, value, stop) for order in "<>")
    return cgutils.make_anonymous_struct(builder, [value, builder.select(rises, below, above)])


def _extreme(beats: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return do_minmax(context, builder, signature.args, arguments, beats)

    return function_type(lambda *kinds: TYPING.unify_types(*kinds)(*kinds), generate)


def _truncate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return context.cast(builder, arguments[0], signature.args[0], types.int64)


_RANGE = "range_"  # Numba refuses any other function under the name `range`
_TYPES = {
    _RANGE: function_type(lambda *ends: _COUNTER(*[types.int64] * len(ends)), _start_counter),
    "min": _extreme(operator.lt),
    "max": _extreme(operator.gt),
    "int": function_type(lambda kind: types.int64(kind), _truncate),
}
_GLOBALS = {name: SimpleNamespace(_numba_type_=kind) for name, kind in _TYPES.items()}


def with_light_builtins(function: Any) -> Any:
    code = function.__code__
    names = tuple(_RANGE if name == "range" else name for name in code.co_names)
    return FunctionType(code.replace(co_names=names), _GLOBALS | function.__globals__)
