"""Whether a model can support a particle filter, and whether that fits in memory."""

from hushnet_observer.kernels.engine import Variant
from hushnet_observer.state_space import Model, ModelError
from hushnet_protocol.geometry import Geometry

MAX_MIXTURE = 243  # components: three points in each of five channels
MAX_MEMORY = 8e9  # bytes of working memory
MAX_STEP_TIME = 5.0  # seconds, by `step_time`; nothing can interrupt a step


def check_support(model: Model, geometry: Geometry, variant: Variant, kind: str) -> None:
    _check_shape(model, geometry)
    _check_noise(model, geometry, variant, kind)
    _check_size(model, geometry, variant)
    if (seconds := step_time(model, geometry, variant)) > MAX_STEP_TIME:
        drawing = variant.box.draws > 1
        raise ModelError(
            f"With {variant.particles:,} particles{f' and {variant.box.draws:,} draws' * drawing}, "
            f"one step of this model would take about {seconds:,.0f} s, and the limit is "
            f"{MAX_STEP_TIME:g} s. Lower filter.particles{' or filter.draws' * drawing}."
        )


def step_time(model: Model, geometry: Geometry, variant: Variant) -> float:
    """Seconds, to within a factor of about two on a current processor, if f and h are cheap."""
    d, m, box = model.states, geometry.channels, variant.box
    nanoseconds = 20 + 0.8 * d * d + 4 * m * box.draws * (1 + box.adapted) * any(geometry.delta)
    if variant.sample.adapted:
        nanoseconds += m * (40 + 6 * box.mixture_points**m + d * m)
    return float(1e-9 * nanoseconds * variant.particles)


def _check_shape(model: Model, geometry: Geometry) -> None:
    rows = geometry.weights or [(0.0,) * geometry.channels] * geometry.channels
    if len(rows) != geometry.channels or any(len(row) != model.channels for row in rows):
        raise ModelError(
            f"The model {model.name} has {model.channels} channel(s). The weight matrix needs a "
            "column for each, and delta an entry for each row of it."
        )
    if not all(map(any, geometry.weights or ())):
        raise ModelError("The weight matrix has a row of zeros.")


def _check_noise(model: Model, geometry: Geometry, variant: Variant, kind: str) -> None:
    if variant.sample.adapted and (model.draws_moves or model.sample_y):
        part = "transition (sample_x)" if model.draws_moves else "measurement (sample_y)"
        raise ModelError(
            f"The {kind} filter needs additive Gaussian noise, and {model.name} has a "
            f'general {part}. Set filter.kind = "bootstrap".'
        )
    if model.sample_y and not variant.box.draws and any(geometry.delta):
        remedy = 'Set filter.likelihood = "monte-carlo"'
        if model.box_probability is None:
            raise ModelError(
                f"The analytic likelihood needs box_probability(low, high, x, k), which "
                f"{model.name} lacks. {remedy}, or add it."
            )
        if geometry.weights is not None:
            raise ModelError(f"box_probability cannot account for a weight matrix. {remedy}.")


def _check_size(model: Model, geometry: Geometry, variant: Variant) -> None:
    d, m = model.states, geometry.channels
    components = variant.box.mixture_points**m or 1
    if components > MAX_MIXTURE:
        raise ModelError(
            f"A mixture of {variant.box.mixture_points} points in each of {geometry.channels} "
            f"channel(s) has {components} components, and the limit is {MAX_MIXTURE}. "
            'Set filter.proposal = "truncated", which has no such limit.'
        )
    particle_bytes = 8 * (4 * d * m + 9 * m * m + 6 * d + 10 * m + components + 10)
    if variant.particles * particle_bytes > MAX_MEMORY:
        raise ModelError(
            f"{variant.particles} particles of this model need over {MAX_MEMORY / 1e9:g} GB. "
            f"Set filter.particles to at most {int(MAX_MEMORY / particle_bytes)}."
        )
