"""A scenario's [filter], which the schema has checked."""

from dataclasses import dataclass

DEFAULT_RECOVERY = 10.0  # predictive standard deviations


@dataclass(frozen=True)
class FilterSettings:
    kind: str = "auxiliary"
    particles: int = 400
    proposal: str = "mixture"
    mixture_points: int = 3
    likelihood: str = "analytic"
    draws: int = 1
    moments: str = "linearise"
    recovery: float = 0.0  # threshold in predictive standard deviations; 0 is off
    silence: str = "use"
