"""Every scenario key, declared once. Validation, the file form and docs/scenarios.md follow."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    WrapValidator,
    field_validator,
    model_serializer,
    model_validator,
)

from hushnet.batteries import BATTERIES, DEFAULT_BATTERY, Battery
from hushnet.datalogs.options import ReadOptions
from hushnet.scenario.fusion import FusionSection
from hushnet.scenario.given import was_given
from hushnet.scenario.profile import DAY as DAY
from hushnet.scenario.radios import RadioSection
from hushnet.scenario.section import Added, Cosmetic, OneOf, Section, any_case_of, key
from hushnet_observer.estimators.registry import ESTIMATORS
from hushnet_observer.horizons import HORIZONS
from hushnet_observer.strategies.registry import strategy_names
from hushnet_observer.triggers import TRIGGERS
from hushnet_protocol.formats.registry import DEFAULT_FORMAT, FORMATS
from hushnet_protocol.limits import MAX_CHANNELS, MAX_HORIZON, MAX_SPAN, MAX_WINDOW

FORMAT = 1
DEFAULT_STEPS = 10_000

HalfWidth = Annotated[float, Field(ge=0, le=1e100)]
Tick = Annotated[float, Field(ge=1e-100, le=1e100)]
Seconds = Annotated[float, Field(ge=0, le=1e12)]
Name = Annotated[str, WrapValidator(lambda name, check: name if was_given(name) else check(name))]
FROM_FILE = "file"  # the `trigger.rule` of a scenario with a `trigger.file`


class ModelSection(BaseModel):
    """Any other key is a parameter of the model."""

    model_config = ConfigDict(frozen=True, extra="allow", strict=True)

    name: Name | None = key(None, "A built-in model; `ungm` if there is no `file` either.")
    file: str | None = key(None, "A Python file with your own model.")

    @model_validator(mode="before")
    @classmethod
    def _one_origin(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        if data.get("name") is not None and data.get("file") is not None:
            raise ValueError("has both name and file; keep one of them")
        return data if data.get("file") or data.get("name") else {**data, "name": "ungm"}

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class TruthSection(BaseModel):
    """Parameters of the model that the simulated truth has, in place of those in `[model]`."""

    model_config = ConfigDict(frozen=True, extra="allow", strict=True)

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


def _read_option(name: str) -> Any:
    """A key as the reader declares it. The reader lies below `Added`, and cannot mark its own."""
    field = ReadOptions.model_fields[name]
    return key(field.default, str(field.description))


class SourceSection(ReadOptions):
    file: Name = Field(description="The log to replay.")
    column: str | list[str] = key([], "Its column, or a list with one for each channel.")
    truth: Annotated[str | list[str], Added] = key([], "The true state's columns, if it has them.")
    skip: int = key(0, "Steps to leave out at the start.", ge=0)
    where: Annotated[dict[str, str], Added] = _read_option("where")
    hold: Annotated[bool, Added] = _read_option("hold")
    wrap: Annotated[tuple[float, ...], Added] = _read_option("wrap")

    @field_validator("column", "truth", mode="before")
    @classmethod
    def _numbers_as_names(cls, value: object) -> object:
        if isinstance(value, list):
            return [cls._numbers_as_names(each) for each in value]
        return str(value) if type(value) is int else value

    @property
    def columns(self) -> list[str]:
        return [self.column] if isinstance(self.column, str) else self.column

    @property
    def truth_columns(self) -> list[str]:
        return [self.truth] if isinstance(self.truth, str) else self.truth


class LabelsSection(Section):
    """These replace the names that the model or the log's columns give."""

    channel_names: str | list[str] | None = key(None, "A name for each channel.")
    channel_units: str | list[str] | None = key(None, 'A unit for each channel, or `""`.')
    state_names: str | list[str] | None = key(None, "A name for each state.")
    state_units: str | list[str] | None = key(None, 'A unit for each state, or `""`.')


class FilterSection(Section):
    kind: Annotated[str, OneOf(ESTIMATORS.keys)] = key("auxiliary", "The estimator.")
    particles: int = key(400, "N.", ge=1, le=2_000_000)
    proposal: Literal["mixture", "truncated"] = key(
        "mixture", "How the auxiliary filter proposes at a silent step."
    )
    mixture_points: int = key(3, "The paper's D, per channel.", ge=1, le=64)
    likelihood: Literal["analytic", "monte-carlo"] = key("analytic", "The no-event likelihood.")
    draws: int = key(1, "M, for `monte-carlo`; 1 is rejection sampling.", ge=1, le=10_000)
    moments: Literal["linearise", "sigma-points"] = key(
        "linearise", "How the joint Gaussian is found."
    )
    silence: Annotated[Literal["use", "ignore"], Added] = key(
        "use", "`ignore` treats a silent step as missing."
    )
    recovery: float | None = key(
        None,
        "The recovery rule's threshold, in standard deviations; 0 turns it off. "
        "On by default for samples with no true state: a `[source]` log's, or a real sensor's.",
        ge=0,
    )


def _is_own_rule(rule: object) -> bool:
    return was_given(rule) or (isinstance(rule, str) and rule == FROM_FILE)


class TriggerSection(Section):
    rule: Annotated[
        str, OneOf(lambda: [*TRIGGERS, *strategy_names(open_loop=True)], _is_own_rule)
    ] = key("innovation", "Where a box is placed. A path that ends in `.py` sets `file`.")
    file: Annotated[str | None, Added] = key(None, "A Python file with your own rule.")
    delta: HalfWidth | Annotated[list[HalfWidth], Field(min_length=1, max_length=MAX_CHANNELS)] = (
        key(2.5, "Δ, a box's half-width, or one for each channel. 0 means `always`.")
    )
    every: Annotated[int, Added] = key(
        10, "For `periodic`: one sample in this many is sent.", ge=1, le=MAX_SPAN
    )
    F: list[list[float]] | None = key(None, "The weight matrix: boxes are boxes in F·y.")
    resolution: Annotated[
        Tick | Annotated[list[Tick], Field(min_length=1, max_length=MAX_CHANNELS)] | None, Added
    ] = key(None, "The compact wire's step for a value, or one for each channel; Δ/64 by default.")
    level_gain: Annotated[float, Added] = key(
        0.75, "For `trend`: the share of a surprise that moves the level.", ge=0, le=1
    )
    slope_gain: Annotated[float, Added] = key(
        0.1, "For `trend`: the share of that move that is added to the slope.", ge=0, le=1
    )
    damping: Annotated[float, Added] = key(
        0.96, "For `trend`: the share of the slope that is left after a step.", ge=0, le=1
    )
    window: Annotated[int, Added] = key(
        20, "For `dbp`: the samples that it looks back on.", ge=2, le=MAX_WINDOW
    )
    edge: Annotated[int, Added] = key(
        1, "For `dbp`: the samples that are averaged at each end of the window.", ge=1
    )

    @model_validator(mode="before")
    @classmethod
    def _one_origin(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        if not data.get("file"):
            if data.get("rule") == FROM_FILE:
                raise ValueError(f'has rule = "{FROM_FILE}" and no file; set trigger.file')
            return data
        if data.get("rule") not in (None, "innovation", FROM_FILE):
            raise ValueError("has both rule and file; keep one of them")
        return {**data, "rule": FROM_FILE}

    @model_validator(mode="after")
    def _edges_fit_the_window(self) -> Self:
        if 2 * self.edge > self.window:
            raise ValueError("has an edge over half its window; lower trigger.edge")
        return self

    @property
    def is_own(self) -> bool:
        return _is_own_rule(self.rule)


class LinkSection(Section):
    strategy: Annotated[str, OneOf(lambda: strategy_names(open_loop=False))] = key(
        "precompute", "How boxes reach the sensor, unless it makes its own or has none."
    )
    format: Annotated[str, OneOf(FORMATS.keys), Added] = key(
        DEFAULT_FORMAT, "The wire format that the simulated sensor speaks."
    )
    doze: Annotated[bool, Added] = key(
        False, "Compact only: sleep between an uplink and its answer."
    )
    max_delay: Annotated[Seconds, Added] = key(
        0.0, "Compact only: seconds that an event may wait for others to share its message."
    )
    acknowledge: Annotated[bool, Added] = key(
        True, "Compact only: if false, no report is answered, and a lost one stays lost."
    )
    listen_every: Annotated[int, Added] = key(
        16, "Without acknowledgements: it listens after one uplink in this many.", ge=1, le=MAX_SPAN
    )
    bound_time: Seconds = key(1e-4, "Virtual seconds for the observer to compute one box.")
    latency: Seconds = key(1e-3, "Seconds, one way.")
    max_silence: int = key(
        255, "Steps before a heartbeat, where no event is forced.", ge=1, le=MAX_SPAN
    )
    curve: bool = key(False, "Encrypt with CURVE, and pay for its bytes.")
    loss: float = key(0.0, "The share of messages lost, each way.", ge=0, le=0.9)
    burst: float = key(1.0, "The mean number lost in a row; 1 is independent loss.", ge=1, le=1000)
    jitter: Seconds = key(0.0, "Up to this many seconds of further delay, uniformly.")
    duplicate: float = key(0.0, "The share of messages that arrive twice.", ge=0, le=1)
    reorder: float = key(0.0, "The share held back by up to two sample periods.", ge=0, le=1)
    outages: list[Annotated[list[Seconds], Field(min_length=2, max_length=2)]] = key(
        [], "Pairs of start and length, in seconds.", max_length=1000
    )
    outage_every: Seconds = key(0.0, "Mean seconds between random outages; 0 means none.")
    outage_length: Seconds = key(60.0, "Their mean length in seconds.")


class HorizonSection(Section):
    rule: Annotated[str, OneOf(HORIZONS.keys)] = key(
        "first-maximum", "How n̂, the step of the forced event, is chosen."
    )
    limit: int = key(255, "The largest n̂.", ge=1, le=MAX_HORIZON)
    steps: int = key(20, "n̂, for `fixed`.", ge=1, le=MAX_HORIZON)
    alpha: float = key(0.95, "The quantile of p_T, for `quantile`.", gt=0, le=1)

    @model_validator(mode="after")
    def _fixed_within_limit(self) -> Self:
        chosen = self.steps != HorizonSection.model_fields["steps"].default
        if self.rule == "fixed" and chosen and self.steps > self.limit:
            raise ValueError(f"has steps above limit = {self.limit}; raise horizon.limit")
        return self


class SensorSection(Section):
    battery: Annotated[str | None, any_case_of(BATTERIES.keys), Added] = key(
        None, "A [cell](batteries.md), which then ages as that cell does."
    )
    battery_mah: float = key(
        DEFAULT_BATTERY.mah, "Usable capacity. Any other value replaces the cell's.", gt=0, le=1e12
    )
    battery_volts: float = key(DEFAULT_BATTERY.volts, "Its voltage, likewise.", gt=0, le=1e6)
    sleep_power: float = key(0.0, "Watts that the rest of the board always draws.", ge=0, le=1e6)
    sample_energy: float = key(0.0, "Joules to take and compare one sample.", ge=0, le=1e6)
    operation_energy: float = key(
        1.5e-8,
        "Joules per multiplication or addition in a local predictor, a trend or a curve.",
        ge=0,
        le=1e6,
    )
    buffer: int = key(1024, "Unjudged samples that it can hold.", ge=1, le=1_000_000)

    @model_serializer(mode="wrap")
    def _without_idle_defaults(self, dump: SerializerFunctionWrapHandler) -> Any:
        """Beside a named cell, the default cell's figures would mislead whoever reads the file."""
        data = dump(self)
        for name in ("battery_mah", "battery_volts") if self.battery else ():
            if data.get(name) == type(self).model_fields[name].default:
                del data[name]
        return data

    @property
    def cell(self) -> Battery:
        """A stored scenario spells out every default, so a default cannot count as given."""
        named = BATTERIES[self.battery] if self.battery else DEFAULT_BATTERY
        return named._replace(
            mah=named.mah if self.battery_mah == DEFAULT_BATTERY.mah else self.battery_mah,
            volts=named.volts
            if self.battery_volts == DEFAULT_BATTERY.volts
            else self.battery_volts,
        )

    @property
    def battery_joules(self) -> float:
        return self.cell.joules


class Scenario(Section):
    format: int = key(FORMAT, "The version of this file format.", ge=1)
    seed: int = key(1, "Keys all randomness.", ge=0, le=2**63 - 1)
    steps: int | None = key(
        None, "10,000 if simulated; a log runs to its end.", ge=1, le=1_000_000_000
    )
    sample_time: float | None = key(
        None, "Seconds: a log's own period, or else 1.", ge=1e-6, le=366 * DAY
    )
    clock: Literal["virtual", "real"] = key("virtual", "`real` paces samples and measures times.")
    model: ModelSection = ModelSection()
    truth: Annotated[TruthSection | None, Added] = None
    source: SourceSection | None = None
    labels: Annotated[LabelsSection | None, Cosmetic] = None
    filter: FilterSection = FilterSection()
    trigger: TriggerSection = TriggerSection()
    link: LinkSection = LinkSection()
    horizon: HorizonSection = HorizonSection()
    radio: RadioSection = RadioSection()
    sensor: SensorSection = SensorSection()
    fusion: Annotated[FusionSection | None, Added] = None

    @field_validator("format")
    @classmethod
    def _known_format(cls, value: int) -> int:
        if value > FORMAT:
            raise ValueError(f"is newer than this hushnet reads ({FORMAT}); upgrade hushnet")
        return value
