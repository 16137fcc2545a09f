"""Kernels that only some settings use. Each is compiled when a step first reaches it."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from hushnet_observer.kernels.calls import OK, UNFINISHED
from hushnet_observer.kernels.jit import Compiled, kernel
from hushnet_observer.kernels.linker import define
from hushnet_observer.kernels.primitives import call_address
from hushnet_observer.kernels.structs import address_of, struct
from hushnet_observer.kernels.workspace import Workspace

_Procedure = TypeVar("_Procedure", bound=Callable[..., None])


@struct
class Slot:
    number: int  # the kernel's place in ON_DEMAND
    address: int  # 0 until it is compiled


@kernel
def _find(s: Workspace, slot: Slot) -> int:
    """A kernel's address. After a failure it may be 0, until `BoundModel.check` raises."""
    calls = s.calls
    if not slot.address and calls.status == OK:
        calls.wanted, calls.status, calls.latest = slot.number, UNFINISHED, calls.provide
        call_address(calls.provide, calls)
    return slot.address


class _OnDemand(Compiled):
    def __init__(self, function: Callable[..., None]) -> None:
        super().__init__(function)
        self.slot, self._slot_symbol = Slot(), f"{self._symbol}.slot"
        self.slot.number = len(ON_DEMAND)
        ON_DEMAND.append(self)

    @property
    def _numba_type_(self) -> Any:
        from hushnet_observer.kernels.compiler.intrinsics import deferred_type

        return deferred_type(super()._numba_type_, cast(Any, _find)._numba_type_, self._slot_symbol)

    def prepare_for_callers(self) -> None:
        cast(Compiled, _find).prepare_for_callers()
        define(self._slot_symbol, address_of(self.slot))


ON_DEMAND: list[_OnDemand] = []


def on_demand(function: _Procedure) -> _Procedure:
    """A kernel whose first argument is the workspace, and which returns nothing."""
    return cast(_Procedure, _OnDemand(function))


def provide(number: int) -> None:
    ON_DEMAND[number].slot.address = ON_DEMAND[number].address
