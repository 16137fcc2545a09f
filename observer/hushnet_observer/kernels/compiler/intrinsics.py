"""The code of each of primitives.py's functions, and of `math.remainder`, which Numba lacks."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, imputils
from numba.core.typing import templates

from hushnet_observer.kernels.compiler.contexts import TYPING
from hushnet_observer.kernels.compiler.numba_types import ROWS, WORD, from_row

Generate = Callable[[Any, Any, Any, Any], Any]  # of a context, a builder, a signature and values

_DOUBLE = types.float64


def function_type(signature_for: Callable[..., Any], generate: Generate) -> Any:
    """Numba's type for a function whose signature follows from the types of its arguments."""

    class Template(templates.AbstractTemplate):  # type: ignore[misc]
        key = generate

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return signature_for(*arguments)

    imputils.lower_builtin(generate, types.VarArg(types.Any))(generate)
    return types.Function(Template)


@cache
def deferred_type(kernel: Any, finder: Any, slot_symbol: str) -> Any:
    """Numba's type for a kernel that is called only if `finder` gives its address."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        module, pointer = builder.module, arguments[0].type
        slot = module.globals.get(slot_symbol) or ir.GlobalVariable(module, WORD, slot_symbol)
        find = cgutils.get_or_insert_function(
            module, ir.FunctionType(WORD, [pointer, pointer]), finder.symbol
        )
        address = builder.call(find, [arguments[0], builder.bitcast(slot, pointer)])
        with builder.if_then(cgutils.is_not_null(builder, address)):
            _call_address(context, builder, signature, [address, *arguments])
        return context.get_dummy_value()

    return function_type(lambda *_: kernel.sig, generate)


def _rows_from(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return from_row(context, builder, arguments[0], arguments[1], ROWS)


def _pointer_to(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.extract_value(arguments[0], 0)


def _call_address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address, *passed = arguments
    function = ir.FunctionType(ir.VoidType(), [each.type for each in passed])
    builder.call(builder.inttoptr(address, function.as_pointer()), passed)
    return context.get_dummy_value()


def _reinterpretation(source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return function_type(lambda value: target(source), generate)


def _polynomial(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Estrin's scheme: its chain of dependent operations is far shorter than Horner's."""
    power, terms = arguments[0], cgutils.unpack_tuple(builder, arguments[1])
    kind = ir.FunctionType(power.type, [power.type] * 3)
    multiply_add = builder.module.declare_intrinsic("llvm.fmuladd", [power.type], kind)
    while len(terms) > 1:
        pairs = [terms[i : i + 2] for i in range(0, len(terms), 2)]
        terms = [
            builder.call(multiply_add, [pair[1], power, pair[0]]) if pair[1:] else pair[0]
            for pair in pairs
        ]
        power = builder.fmul(power, power)
    return terms[0]


def _call_of(name: str) -> Generate:
    """A call of the C library's or LLVM's function of doubles."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * len(arguments))
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    return generate


def _select(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.select(*arguments)


def _select_signature(condition: Any, if_true: Any, if_false: Any) -> Any:
    kind = TYPING.unify_types(if_true, if_false)
    return kind(types.boolean, kind, kind)


INTRINSICS = {
    "rows_from": function_type(lambda rows, first: ROWS(ROWS, types.int64), _rows_from),
    "pointer_to": function_type(lambda rows: types.CPointer(types.float64)(ROWS), _pointer_to),
    "call_address": function_type(lambda _, struct: types.none(types.int64, struct), _call_address),
    "to_bits": _reinterpretation(types.float64, types.int64),
    "from_bits": _reinterpretation(types.int64, types.float64),
    "polynomial": function_type(lambda x, coefficients: x(x, coefficients), _polynomial),
    "rint": function_type(lambda x: _DOUBLE(_DOUBLE), _call_of("llvm.rint.f64")),
    "select": function_type(_select_signature, _select),
}
TYPING.insert_global(
    math.remainder, function_type(lambda x, y: _DOUBLE(_DOUBLE, _DOUBLE), _call_of("remainder"))
)
