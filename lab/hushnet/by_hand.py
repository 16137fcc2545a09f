"""`hushnet.Filter`: a scenario's estimator, stepped by hand."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from hushnet_observer.estimators.interface import Forecast
    from hushnet_observer.state_space import Array


class Box(NamedTuple):
    """The box of one step, in F·y."""

    step: int
    low: "Array"
    high: "Array"
    trigger_probability: float  # that the sample falls outside, if all before it were inside

    @property
    def centre(self) -> "Array":
        return self.low / 2 + self.high / 2


class Filter:
    """It starts at the prior. Given a run's evidence, it gives that run's estimates.

    >>> f = hushnet.Filter("ungm", {"trigger.delta": 2.5})
    >>> f.update(3.1)                      # a sample was sent
    >>> f.update(box=f.next_boxes()[0])    # the sensor was silent
    >>> f.update()                         # nothing is known
    >>> f.mean, f.covariance
    """

    def __init__(
        self,
        scenario: str | os.PathLike[str] | Mapping[str, Any] = "ungm",
        overrides: Mapping[str, Any] | None = None,
        *,
        model: Any = None,
    ) -> None:
        """The arguments are as for `hushnet.run`."""
        from hushnet.runs.stepper import Stepper

        self._stepper = Stepper(scenario, overrides, model)

    def __repr__(self) -> str:
        return f"<Filter with {self._stepper.estimator.description}, after step {self.step}>"

    def update(
        self,
        value: "ArrayLike | None" = None,
        *,
        box: "Box | tuple[ArrayLike, ArrayLike] | None" = None,
    ) -> None:
        """Go on one step, knowing the sample, or that it lay in `box`, or nothing.

        `box` is one of `next_boxes`, or any pair of low and high edges. A channel with NaN in
        `value` falls back on its box, and one with NaN in both says nothing.
        """
        self._stepper.update(value, (box.low, box.high) if isinstance(box, Box) else box)

    def next_boxes(self, count: int | None = None) -> list[Box]:
        """The coming steps' boxes, each assuming silence in those before. This changes nothing.

        Without `count`, the horizon rule decides how many there are, and it may choose none.
        """
        return [Box(*each) for each in self._stepper.next_boxes(count)]

    def forecast(self) -> "Forecast":
        """The next step's predicted measurement, as a trigger is given it."""
        return self._stepper.forecast()

    def particles(self) -> tuple["Array", "Array"]:
        """The particles (N by states) and their weights. A Kalman filter draws them."""
        return self._stepper.particles()

    @property
    def step(self) -> int:
        """The step of the latest update, which is −1 at first."""
        return self._stepper.belief.step

    @property
    def mean(self) -> "Array":
        import numpy as np

        return np.array(self._stepper.belief.mean)

    @property
    def covariance(self) -> "Array":
        return self._stepper.belief.covariance.copy()

    @property
    def std(self) -> "Array":
        return self.covariance.diagonal() ** 0.5

    @property
    def ess(self) -> float:
        """The effective sample size. A Kalman filter has NaN."""
        return self._stepper.belief.health.ess
