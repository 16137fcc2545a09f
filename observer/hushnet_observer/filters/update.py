"""One step of the filter, once it is known whether the sample was sent, silent or missing."""

import math

from hushnet_observer.filters.auxiliary import adapted_update
from hushnet_observer.filters.belief import COLLAPSES, ESS, MOMENTS, RECOVERIES, STARTED, STEP
from hushnet_observer.filters.likelihood import fit_forecast
from hushnet_observer.filters.prediction import forecast
from hushnet_observer.filters.recovery import (
    ask_recovery,
    is_surprising,
    needs_refit,
    refit_gaussian,
)
from hushnet_observer.filters.workspace import View, Workspace
from hushnet_observer.numerics.jit import kernel
from hushnet_observer.numerics.rows import copy, dot, fill, scatter
from hushnet_observer.numerics.weights import normalise


@kernel
def update(s: Workspace, view: View) -> None:
    if not s.belief[STARTED]:
        s.belief[STARTED] = not view.is_box and ask_recovery(s, view)
    elif s.recovery and is_surprising(s, view):
        s.belief[RECOVERIES] += 1
        if not ask_recovery(s, view):
            _weigh_particles(s, view, False)
    elif needs_refit(s, view):
        refit_gaussian(s)
        _weigh_particles(s, s.truncated_box if view.is_box else view, True)
    else:
        _weigh_particles(s, view, view.adapted)
    _summarise(s)


@kernel
def skip(s: Workspace) -> None:
    """The sample is missing."""
    _keep_forecast(s)
    _summarise(s)


@kernel
def _weigh_particles(s: Workspace, view: View, adapted: bool) -> None:
    if not (adapted_update(s, view) if adapted else _bootstrap_update(s, view)):
        s.belief[COLLAPSES] += 1
        _keep_forecast(s)


@kernel
def _bootstrap_update(s: Workspace, view: View) -> bool:
    fit_forecast(s, view)
    copy(s.particles[0], s.forecast[0], s.states * s.count)
    return normalise(s.weights, s.fit, s.count)


@kernel
def _keep_forecast(s: Workspace) -> None:
    forecast(s)
    copy(s.particles[0], s.forecast[0], s.states * s.count)
    fill(s.weights, 1.0 / s.count, s.count)


@kernel
def _summarise(s: Workspace) -> None:
    n, d, belief, weights = s.count, s.states, s.belief, s.weights
    belief[STEP] = s.step
    belief[ESS] = 1.0 / dot(weights, weights, n)
    if not belief[STARTED]:
        return
    for a in range(d):
        mean = dot(weights, s.particles[a], n)
        belief[MOMENTS + a] = mean
        belief[MOMENTS + d + a] = math.sqrt(scatter(weights, s.particles[a], mean, n))
