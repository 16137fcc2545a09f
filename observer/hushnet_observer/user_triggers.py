"""A trigger from the user's own Python. docs/your-own.md describes it."""

from collections.abc import Callable
from types import FunctionType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hushnet_observer.estimators.interface import Estimator, Forecast, Trigger
from hushnet_observer.kernels.bound_model import user_error
from hushnet_observer.state_space import ModelError
from hushnet_observer.user_files import run_file

_NAMES = ("centre", "center", "trigger", "rule")


def load_trigger(source: str, filename: str) -> Trigger:
    """The file's function `centre`, or else its only public one."""
    names = run_file(source, filename, "hushnet_user_trigger")
    found = [name for name in _NAMES if callable(names.get(name))][:1] or [
        name
        for name, value in names.items()
        if isinstance(value, FunctionType) and value.__globals__ is names and name[0] != "_"
    ]
    if len(found) != 1:
        raise ModelError(f"{filename} must define centre(forecast), which returns a box's centre.")
    return adopt_trigger(names[found[0]], filename)


def adopt_trigger(function: Callable[[Forecast], Any], name: str) -> Trigger:
    """`function`, with errors that name it."""

    def trigger(forecast: Forecast) -> ArrayLike:
        try:
            given = function(forecast)
        except (Exception, SystemExit) as error:
            raise user_error(name, f"the trigger at step {forecast.step}", error) from error
        return forecast.checked_centre(given, name)

    return trigger


def is_repeatable(trigger: Trigger, estimator: Estimator) -> bool:
    """Whether two calls on the same forecast agree."""
    first, second = (trigger(estimator.forecast(estimator.prior())) for _ in range(2))
    return np.array_equal(first, second, equal_nan=True)
