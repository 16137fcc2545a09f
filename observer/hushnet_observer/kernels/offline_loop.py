"""Many steps of step.py in one call, with a sensor that has no protocol."""

import numpy as np

from hushnet_observer.kernels.arithmetic import copy, dot, subtract
from hushnet_observer.kernels.arrays import Rows
from hushnet_observer.kernels.box_test import BoxTest, contains
from hushnet_observer.kernels.calls import OK
from hushnet_observer.kernels.cloud import MOMENTS, STARTED, STEP
from hushnet_observer.kernels.fit import is_unexplained
from hushnet_observer.kernels.jit import EntryPoint, kernel
from hushnet_observer.kernels.measurement import Measurement
from hushnet_observer.kernels.placement import place_box
from hushnet_observer.kernels.prediction import predict
from hushnet_observer.kernels.step import update
from hushnet_observer.kernels.structs import struct
from hushnet_observer.kernels.tally import Density, Tally, add_step, evaluate_density
from hushnet_observer.kernels.workspace import Workspace


@struct
class Loop:
    workspace: Workspace
    sample: Measurement
    box: Measurement
    truncated_box: Measurement
    test: BoxTest  # its centre stays at the last value sent, unless the filter places a box
    has_boxes: bool
    places_boxes: bool
    scored: bool
    density: Density
    tally: Tally
    steps: int
    states: Rows
    samples: Rows
    record: (
        Rows  # for each step: sent, unexplained, the centre, the mean and the standard deviation
    )


@EntryPoint
def run_loop(loop: Loop) -> None:
    s, test, m = loop.workspace, loop.test, loop.test.channels
    for row in range(loop.steps):
        has_box = loop.has_boxes and s.belief[STEP] >= 0
        predict(s)
        s.measurement, s.recovery.measurement = loop.box, loop.truncated_box
        if has_box and loop.places_boxes:
            place_box(s)
            copy(test.centre, loop.box.target, m)
        sent = not (loop.has_boxes and contains(test, loop.samples[row]) and has_box)
        if sent:
            s.measurement = s.recovery.measurement = loop.sample
            copy(loop.sample.target, loop.samples[row], loop.sample.channels)
        else:
            copy(loop.box.target, test.centre, m)
        update(s)
        unexplained = (sent or not loop.places_boxes) and is_unexplained(s)
        if s.calls.status != OK:
            return
        if loop.scored and s.belief[STARTED]:
            _score(loop, row, sent)
        record = loop.record[row]
        record[0], record[1] = sent, unexplained
        for a in range(m):
            record[2 + a] = test.centre[a] if has_box else np.nan
        for a in range(2 * s.states):
            record[2 + m + a] = s.belief[MOMENTS + a]
        if sent and not loop.places_boxes:
            copy(test.centre, test.z, m)


@kernel
def _score(loop: Loop, row: int, sent: bool) -> None:
    s, density, tally, weighted = loop.workspace, loop.density, loop.tally, loop.density.spare
    for a in range(tally.states):
        density.point[a] = tally.truth[a] = loop.states[row, a]
        mean = tally.mean[a] = s.belief[MOMENTS + a]
        deviation = s.belief[MOMENTS + s.states + a]
        tally.covariance[a, a] = deviation * deviation
        for b in range(a):
            subtract(weighted, s.particles[b], tally.mean[b], 0.0, s.count)
            for i in range(s.count):
                weighted[i] *= s.particles[a, i] - mean
            tally.covariance[a, b] = dot(s.weights, weighted, s.count)
    evaluate_density(density)
    tally.log_density, tally.sent = density.log_value, sent
    add_step(tally)
