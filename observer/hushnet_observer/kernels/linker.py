"""Object code, put into this process's memory."""

import os
from functools import cache
from typing import Any

import llvmlite.binding as llvm


def processor() -> str:
    """What machine code is made for: this processor, unless Numba was told to assume another."""
    chosen = [os.environ.get(f"NUMBA_{key}") for key in ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX")]
    if chosen[0] == "generic":
        return f"{llvm.get_process_triple()} {chosen}"
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot read them on every system
        features = ""
    return f"{llvm.get_process_triple()} {chosen} {llvm.get_host_cpu_name()} {features}"


def link(code: bytes, symbol: str) -> int:
    """The address of the function that `code` defines. All that it uses must be defined already."""
    _engine().add_object_file(llvm.ObjectFileRef.from_data(code))
    return int(_engine().get_function_address(symbol))


def define(symbol: str, address: int) -> None:
    llvm.add_symbol(symbol, address)


@cache
def _engine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    # llvmlite's memory manager keeps a function within reach of its constants' 32-bit offsets.
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine, use_lmm=True)
