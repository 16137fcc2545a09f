"""Closed-loop triggers: a forecast in, a box's centre out.

The particle filter has the two built-in ones fused into its compiled step, with the same result.
"""

from hushnet_observer.estimators.interface import Forecast, Trigger
from hushnet_observer.kernels.coverage import fullest_box
from hushnet_observer.state_space import Array


def innovation(forecast: Forecast) -> Array:
    """The paper's innovation-based trigger (9): the mean of the predicted measurement."""
    return forecast.mean


def coverage(forecast: Forecast) -> Array:
    """Where the box holds the most predicted measurements."""
    return fullest_box(forecast.draws, forecast.mean, forecast.delta, forecast.wrap)


TRIGGERS: dict[str, Trigger] = {
    "innovation": innovation,
    "coverage": coverage,
}
