"""Numba's compiler, less the passes, wrappers and machine code that kernels have no use for."""

from collections.abc import Callable, Collection
from functools import cache
from typing import Any, get_type_hints

import llvmlite.binding as llvm
from llvmlite import ir
from numba import types
from numba.core import codegen, compiler, typed_passes, untyped_passes
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import PassManager

from hushnet_observer.kernels.compiler.contexts import TARGET, TYPING
from hushnet_observer.kernels.compiler.intrinsics import function_type
from hushnet_observer.kernels.compiler.light_builtins import with_light_builtins
from hushnet_observer.kernels.compiler.numba_types import numba_type

_Source = Callable[..., Any]

_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    typed_passes.NopythonTypeInference,
    typed_passes.NativeLowering,
    typed_passes.NoPythonBackend,
)


class _Pipeline(compiler.CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        passes = PassManager("kernel")
        for each in _PASSES:
            passes.add_pass(each)
        passes.finalize()
        return [passes]


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    """LLVM's code for one function and all that it inlines, which Numba leaves as it is."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _translate(function: _Source, fastmath: Collection[str], arguments: Any, result: Any) -> Any:
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.forceinline = True
    flags.nrt = False  # kernels allocate nothing, so they need no reference counts
    flags.error_model, flags.fastmath = "numpy", set(fastmath) or False
    library, light = _Library(TARGET.codegen(), function.__name__), with_light_builtins(function)
    return compiler.compile_extra(
        TYPING, TARGET, light, arguments, result, flags, {}, library, _Pipeline
    )


@cache
def inlined_type(function: _Source, fastmath: tuple[str, ...]) -> Any:
    """Numba's type for a function that is copied into its callers."""

    @cache
    def translated(*arguments: Any) -> Any:
        return _translate(function, fastmath, arguments, None)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        callee = translated(*signature.args)
        context.add_linking_libs([callee.library])
        return context.call_internal_no_propagate(builder, callee.fndesc, signature, arguments)[1]

    return function_type(lambda *arguments: translated(*arguments).signature, generate)


@cache
def linked_type(function: _Source, symbol: str) -> Any:
    """Numba's type for a kernel, which is called by name."""
    *arguments, result = map(numba_type, get_type_hints(function, include_extras=True).values())
    return types.ExternalFunction(symbol, result(*arguments))


def object_code(function: _Source, symbol: str, fastmath: tuple[str, ...], unrolls: bool) -> bytes:
    """An object file that defines one C function, `symbol`."""
    with global_compiler_lock:
        signature = linked_type(function, symbol).sig
        translated = _translate(function, fastmath, signature.args, signature.return_type)
        translated.library.add_ir_module(_c_function(translated, symbol))
        translated.library.finalize()
        module = translated.library._final_module
        for value in (*module.functions, *module.global_variables):
            if not value.is_declaration and value.name != symbol:
                value.linkage = llvm.Linkage.internal
        machine = _target_machine()
        tuning = llvm.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_vectorization, tuning.slp_vectorization = True, False
        tuning.loop_unrolling = unrolls
        builder = llvm.create_pass_builder(machine, tuning)
        builder.getModulePassManager().run(module, builder)
        _require_no_numba(module)
        _call_through_table(module)
        return bytes(machine.emit_object(module))


@cache
def _target_machine() -> Any:
    """Numba's own loads a 64-bit address for each constant and call, which slows short loops."""
    usual = TARGET.codegen()
    triple, processor, features = usual.magic_tuple()
    if not (triple.startswith("x86_64") and "linux" in triple):
        return usual._tm
    return llvm.Target.from_triple(triple).create_target_machine(
        processor, features, opt=3, reloc="pic", codemodel="small", jit=True
    )


def _c_function(translated: Any, symbol: str) -> Any:
    """A module whose C function calls the one that Numba made. A kernel raises no exception."""
    context, signature = translated.target_context, translated.signature
    module = context.create_module(symbol)
    result, *arguments = map(context.get_value_type, (signature.return_type, *signature.args))
    function = ir.Function(module, ir.FunctionType(result, arguments), symbol)
    builder = ir.IRBuilder(function.append_basic_block())
    call = context.call_internal_no_propagate(builder, translated.fndesc, signature, function.args)
    builder.ret(call[1])
    return module


def _call_through_table(module: Any) -> None:
    """Call other functions by their place in a table. The linker keeps no room for stubs."""
    for function in module.functions:
        if function.is_declaration and not function.name.startswith("llvm."):
            function.add_function_attribute("nonlazybind")
    likewise_for_libc = '!llvm.module.flags = !{!0}\n!0 = !{i32 7, !"RtLibUseGOT", i32 1}'
    module.link_in(llvm.parse_assembly(likewise_for_libc))


def _require_no_numba(module: Any) -> None:
    """The code is loaded without Numba, so it may call only kernels and the C library."""
    for value in (*module.functions, *module.global_variables):
        if value.name.lower().startswith(("numba", "nrt_", "py", "_py")):
            raise TypeError(f"{module.name} needs {value.name}, which only Numba can provide")
