"""What the filters and the simulator need to know about a system."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]

LABEL_KEYS = ("channel_names", "channel_units", "state_names", "state_units")


class ModelError(ValueError):
    """A model is invalid, failed as it ran, or cannot support a filter. The text is for users."""


class CompiledFunction(Protocol):
    @property
    def address(self) -> int:
        """The address of a C function that takes a `Calls`."""


class PythonFunction(NamedTuple):
    name: str  # as the user knows it
    function: object
    width: int  # numbers returned for each particle
    arguments: str = "x, k"


Function = CompiledFunction | PythonFunction


class Linear(NamedTuple):
    """x ← A·x + b and y = C·x + d, before noise."""

    A: Array
    b: Array
    C: Array
    d: Array


@dataclass(frozen=True, eq=False)
class Model:
    """x[k+1] = move(x[k], k) + noise_root·u and y[k] = measure(x[k], k) + N(0, R).

    With `draws_moves`, `move` adds its own noise. With `sample_y`, the measurement has its own
    sampler and densities, and R only gives the scale of its noise.
    """

    name: str
    move: Function
    measure: Function
    noise_root: Array
    R: Array
    x0: Array
    prior_root: Array
    wrap: tuple[float, ...]
    linear: Linear | None = None
    starts_at_first_sample: bool = False
    x0_time: datetime.time | None = None  # the time of day at which x0 holds, for a daily cycle
    x0_advanced: int = 0  # the steps by which x0 was carried on from that time
    draws_moves: bool = False
    jacobian: PythonFunction | None = None  # of `measure`; without it, finite differences
    sample_x0: PythonFunction | None = None
    sample_y: PythonFunction | None = None
    log_likelihood: PythonFunction | None = None
    box_probability: PythonFunction | None = None
    log_transition: PythonFunction | None = None  # with `draws_moves`, for the smoother
    constants: Array = field(default_factory=lambda: np.zeros((1, 1)))  # for compiled functions
    filename: str = ""  # of a user's model
    labels: Mapping[str, object] = field(default_factory=dict)  # under LABEL_KEYS, unchecked
    # Where each channel is measured from, if the first two states are a place on a map.
    stations: tuple[tuple[float, ...], ...] = ()
    warnings: tuple[str, ...] = ()  # from trying a user's functions

    @property
    def states(self) -> int:
        return len(self.x0)

    @property
    def channels(self) -> int:
        return len(self.R)


def square_root(covariance: Array) -> Array:
    """L with L·Lᵀ = covariance, and as few columns as its rank, whatever the states' units."""
    scale = np.sqrt(np.diag(covariance))
    unit = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(covariance / unit / unit[:, None])
    kept = values > 1e-13
    root: Array = scale[:, None] * vectors[:, kept] * np.sqrt(values[kept])
    return root


def short_way(offsets: Array, periods: ArrayLike) -> Array:
    """Wrap the channels, along the last axis, that have a period."""
    period = np.asarray(periods)
    wrapped: Array = offsets - period * np.rint(offsets / np.where(period > 0, period, 1.0))
    return wrapped
