"""How compiled code calls a model's functions, whether they are compiled or plain NumPy."""

import math

from hushnet_observer.kernels.arrays import Rows
from hushnet_observer.kernels.jit import kernel
from hushnet_observer.kernels.primitives import call_address
from hushnet_observer.kernels.structs import struct

OK, UNFINISHED, NOT_A_NUMBER = 0, 1, 2


@struct
class Calls:
    """A function reads `source` and fills `target`, which have a column for each particle."""

    count: int
    states: int
    channels: int
    step: int
    seed: int
    source: Rows
    target: Rows
    given: Rows  # the sample, or a box's low and high corners
    constants: Rows
    checked: bool  # a checked function reports success by setting `status` to OK
    status: int
    latest: int  # the function called last
    latest_step: int
    provide: int  # a way back to Python, which compiles the kernel `wanted`: see on_demand.py
    wanted: int
    move: int
    measure: int
    jacobian: int
    sample_y: int
    log_likelihood: int
    box_probability: int


@kernel
def invoke(calls: Calls, function: int, source: Rows, target: Rows, width: int) -> None:
    """Call a model's function. After a failure it is skipped, until `BoundModel.check` raises."""
    if calls.status != OK:
        return
    calls.source, calls.target = source, target
    calls.latest, calls.latest_step = function, calls.step
    calls.status = UNFINISHED if calls.checked else OK
    call_address(function, calls)
    if calls.checked and calls.status == OK:
        values, faults = target[0], 0
        for i in range(width * calls.count):
            faults += math.isnan(values[i])
        if faults:
            calls.status = NOT_A_NUMBER
