"""What Numba knows while it compiles a kernel: numbers, tuples, enums, `math` and our own types.

Its usual contexts also know NumPy, strings and containers. They take half a second to load, and
try all of those on every operator.
"""

from functools import cache
from typing import Any

import numpy as np
from numba import types
from numba.core import cpu, fastmathpass
from numba.core.typing import builtins, context, enumdecl, mathdecl, templates  # noqa: F401
from numba.cpython import enumimpl, iterators, mathimpl, numbers, tupleobj  # noqa: F401

import hushnet_observer.kernels.compiler.numba_types  # noqa: F401

# Any one of these would load the usual contexts.
_EXTENSIONS = (
    templates._OverloadFunctionTemplate,
    templates._OverloadAttributeTemplate,
    templates._IntrinsicTemplate,
)


@cache
def _declarations() -> Any:
    def is_plain(*kinds: type) -> bool:
        return not any(issubclass(kind, _EXTENSIONS) for kind in kinds)

    kept = templates.Registry()
    kept.globals += [(np.int64, types.NumberClass(types.int64))]
    kept.globals += [(np.uint64, types.NumberClass(types.uint64))]
    for registry in (templates.builtin_registry, mathdecl.registry, enumdecl.registry):
        kept.functions += filter(is_plain, registry.functions)
        kept.attributes += filter(is_plain, registry.attributes)
        kept.globals += [
            (value, kind)
            for value, kind in registry.globals
            if is_plain(*getattr(kind, "templates", ()))
        ]
    return kept


class _TypingContext(context.BaseContext):  # type: ignore[misc]
    def refresh(self) -> None:
        self.install_registry(_declarations())


class _TargetContext(cpu.CPUContext):  # type: ignore[misc]
    def load_additional_registries(self) -> None:
        self.install_registry(mathimpl.registry)

    def post_lowering(self, module: Any, library: Any) -> None:
        if self.fastmath:
            fastmathpass.rewrite_module(module, self.fastmath)


TYPING = _TypingContext()
TARGET = _TargetContext(TYPING)
