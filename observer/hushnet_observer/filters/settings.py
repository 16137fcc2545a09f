"""The choice of filter, and whether a model can support it."""

from dataclasses import dataclass

from hushnet_observer.models import Model, ModelError
from hushnet_observer.models.checks import refuse_unknown
from hushnet_protocol.geometry import Geometry

DEFAULT_RECOVERY = 10.0  # predictive standard deviations
MAX_MIXTURE = 243  # components: three points in each of five channels
MAX_MEMORY = 8e9  # bytes of working memory

_CHOICES = {
    "kind": ("auxiliary", "bootstrap", "hybrid"),
    "proposal": ("mixture", "truncated"),
    "likelihood": ("analytic", "monte-carlo"),
    "moments": ("linearise", "sigma-points"),
}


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

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            refuse_unknown([getattr(self, name)], choices, f"a value of filter.{name}")
        for name in ("particles", "mixture_points", "draws"):
            if getattr(self, name) < 1:
                raise ModelError(f"filter.{name} must be at least 1.")
        if not self.recovery >= 0:
            raise ModelError("filter.recovery must be positive, or 0 for none.")


def check_support(model: Model, settings: FilterSettings, geometry: Geometry) -> None:
    _check_shape(model, geometry)
    _check_noise(model, settings, geometry)
    _check_size(model, settings, geometry)


def _check_shape(model: Model, geometry: Geometry) -> None:
    rows = geometry.weights or [(0.0,) * geometry.channels] * geometry.channels
    if len(rows) != geometry.channels or any(len(row) != model.channels for row in rows):
        raise ModelError(
            f"The model {model.name} has {model.channels} channel(s). The weight matrix needs a "
            "column for each, and delta an entry for each row of it."
        )
    if not all(map(any, geometry.weights or ())):
        raise ModelError("The weight matrix has a row of zeros.")


def _check_noise(model: Model, settings: FilterSettings, geometry: Geometry) -> None:
    if settings.kind != "bootstrap" and (model.draws_moves or model.sample_y):
        part = "transition (sample_x)" if model.draws_moves else "measurement (sample_y)"
        raise ModelError(
            f"The {settings.kind} filter needs additive Gaussian noise, and {model.name} has a "
            f'general {part}. Set filter.kind = "bootstrap".'
        )
    if model.sample_y and settings.likelihood == "analytic" and any(geometry.delta):
        remedy = 'Set filter.likelihood = "monte-carlo"'
        if model.box_probability is None:
            raise ModelError(
                f"The analytic likelihood needs box_probability(low, high, x, k), which "
                f"{model.name} lacks. {remedy}, or add it."
            )
        if geometry.weights is not None:
            raise ModelError(f"box_probability cannot account for a weight matrix. {remedy}.")


def uses_mixture(settings: FilterSettings, geometry: Geometry) -> bool:
    return (settings.kind, settings.proposal) == ("auxiliary", "mixture") and any(geometry.delta)


def _check_size(model: Model, settings: FilterSettings, geometry: Geometry) -> None:
    d, m = model.states, geometry.channels
    components = settings.mixture_points**m if uses_mixture(settings, geometry) else 1
    if components > MAX_MIXTURE:
        raise ModelError(
            f"A mixture of {settings.mixture_points} points in each of {geometry.channels} "
            f"channel(s) has {components} components, and the limit is {MAX_MIXTURE}. "
            'Set filter.proposal = "truncated", which has no such limit.'
        )
    particle_bytes = 8 * (4 * d * m + 9 * m * m + 6 * d + 10 * m + components + 10)
    if settings.particles * particle_bytes > MAX_MEMORY:
        raise ModelError(
            f"{settings.particles} particles of this model need over {MAX_MEMORY / 1e9:g} GB. "
            f"Set filter.particles to at most {int(MAX_MEMORY / particle_bytes)}."
        )
