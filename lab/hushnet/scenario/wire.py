"""Which settings a wire format can carry, and the units of the compact one."""

import math
from typing import Any

from hushnet.errors import InputError
from hushnet.scenario.schema import Scenario, TriggerSection
from hushnet_observer.state_space import Model
from hushnet_observer.strategies.plan import Strategy
from hushnet_protocol.fixed_point import FAR, MAX_TICKS_IN_DELTA, FixedGeometry, Scale
from hushnet_protocol.formats.registry import FORMATS
from hushnet_protocol.geometry import Geometry, Vector
from hushnet_protocol.messages import GAIN_BITS, OWN_BOXES, WITH_LINE, Policy, Tuning

TICKS_IN_DELTA = 64
# The settings that wire version 1 cannot tell a sensor, as they are without it.
PLAIN_LINK = {"link.doze": False, "link.max_delay": 0.0, "link.acknowledge": True}
USE_COMPACT = 'set link.format = "compact"'


class Unsupported(InputError):
    """The scenario is sound, but its radio or its wire cannot carry its strategy."""

    @property
    def reason(self) -> str:
        """The message without its remedy, for a table that already shows the other strategies."""
        return str(self).partition("; ")[0]


def is_compact(scenario: Scenario) -> bool:
    return FORMATS[scenario.link.format].version > 1


def needs_compact(strategy: Strategy) -> bool:
    return strategy.policy in WITH_LINE


def unusual_link(scenario: Scenario) -> dict[str, Any]:
    """Those of PLAIN_LINK's keys that the scenario changes, with its values."""
    values = {name: getattr(scenario.link, name.removeprefix("link.")) for name in PLAIN_LINK}
    return {name: value for name, value in values.items() if value != PLAIN_LINK[name]}


def check_wire(scenario: Scenario, strategy: Strategy) -> None:
    changed = list(unusual_link(scenario))
    if not is_compact(scenario):
        if needs := [strategy.label] * needs_compact(strategy) + changed:
            raise Unsupported(f"{needs[0]} needs the compact wire; {USE_COMPACT}")
    elif scenario.trigger.F is not None or strategy.policy not in FORMATS["compact"].policies:
        part = "the " + strategy.label if scenario.trigger.F is None else "trigger.F"
        raise Unsupported(f'the compact wire does not carry {part}; set link.format = "msgpack"')
    for name in changed:
        if name != "link.doze" and strategy.policy not in OWN_BOXES:
            raise Unsupported(
                f"{strategy.label} needs a prompt answer to each event, so {name} cannot apply; "
                'set trigger.rule = "send-on-delta" or "trend"'
            )


def resolution_of(trigger: TriggerSection, geometry: Geometry, model: Model) -> Vector:
    """Each channel's tick."""
    given = _per_channel(trigger.resolution or 0.0, model.channels)
    if len(given) != model.channels:
        raise InputError(
            f"trigger.resolution has {len(given)} values and the model has {model.channels} "
            "channels; give one value, or one for each channel"
        )
    noises = (math.sqrt(variance) for variance in model.R.diagonal())
    widths = _per_channel(trigger.delta, model.channels)
    return tuple(
        tick or _usual_tick(width, noise, has_boxes=bool(delta))
        for tick, width, noise, delta in zip(given, widths, noises, geometry.delta, strict=True)
    )


def fixed_geometry(geometry: Geometry, resolution: Vector) -> FixedGeometry:
    for tick, delta, period in zip(resolution, geometry.delta, geometry.wrap, strict=True):
        if delta and not tick <= delta <= tick * MAX_TICKS_IN_DELTA:
            raise InputError(
                f"trigger.resolution = {tick:g} does not suit trigger.delta = {delta:g}; "
                f"choose one from {delta / MAX_TICKS_IN_DELTA:.2g} to {delta:g}"
            )
        if period / Scale.of(tick, 0, 0).unit >= FAR:
            raise InputError(
                f"an angle's period is too many steps of {tick:g}; raise trigger.resolution"
            )
    scales = map(Scale.of, resolution, geometry.delta, geometry.wrap)
    return FixedGeometry.with_scales(tuple(scales))


def tuning_of(trigger: TriggerSection, policy: Policy) -> Tuning:
    if policy is Policy.TREND:
        gains = trigger.damping, trigger.level_gain, trigger.slope_gain
        return Tuning(*(round(gain * 2**GAIN_BITS) for gain in gains))
    return Tuning(window=trigger.window, edge=trigger.edge) if policy is Policy.DBP else Tuning()


def _usual_tick(delta: float, noise: float, *, has_boxes: bool) -> float:
    """Where there are no boxes Δ may mean nothing, so the tick also stays within the noise."""
    tick = delta / TICKS_IN_DELTA
    if has_boxes or 1e-100 <= tick <= noise / 4:
        return tick
    return float(f"1e{min(max(math.floor(math.log10(noise / 4)), -100), 100)}")


def _per_channel(value: float | list[float], channels: int) -> list[float]:
    return value if isinstance(value, list) else [value] * channels
