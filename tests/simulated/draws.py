"""A scenario, its samples and its sensor's limits, all from one seed's dice."""

import math

from hushnet.scenario.experiment import Experiment
from hushnet.scenario.wire import Unsupported
from hushnet_protocol.messages import COMPACT_POLICIES, Abilities

LOCAL_LEVEL = {"name": "local-level", "q": 1.0, "r": 0.1}
TWO_CHANNELS = {
    "name": "linear",
    "A": 0.9,
    "C": [[1.0], [2.0]],
    "Q": 1.0,
    "R": [[0.5, 0.1], [0.1, 0.5]],
    "x0": 0.0,
    "P0": 1.0,
}
# It starts just short of where the bearing jumps from π to −π.
ANGLE = {"name": "range-bearing", "x0": [-30.0, 8.0, 0.0, -1.3]}
MODELS = [{"name": "ungm"}, LOCAL_LEVEL, TWO_CHANNELS, ANGLE]
FORECASTING = ["innovation"] * 4 + ["coverage"]
OWN_BOXES = ["send-on-delta", "send-on-delta", "trend", "trend", "dbp", "periodic", "always"]
TTN = {"profile": "lorawan", "network": "ttn"}
RADIOS = [  # each with a sample period that it can keep up with
    *(({"profile": name}, 1.0) for name in ("ideal", "cc2420", "cc2420", "esp32", "sx1276")),
    ({"profile": "lorawan"}, 20.0),
    ({"profile": "nrf9160"}, 20.0),
    ({"profile": "cc2420", "network": "802.15.4"}, 1.0),
    (TTN, 100.0),
    (TTN | {"region": "US915", "spreading_factor": 10}, 300.0),
]
FAR_VALUES = [1e5, -3e9, 1e13, -1e30]


def draw_experiment(dice, seed, faultless):
    compact = dice.random() < 0.7
    radio, period = dice.choice(RADIOS)
    model = dice.choice(MODELS)
    kalman = ["kalman"] * 2 * (model in (LOCAL_LEVEL, TWO_CHANNELS))
    trigger = _trigger(dice, model, compact)
    strategies = ["precompute"] * 3 + ["periodic-downlink"] + ["local-predictor"] * (not compact)
    scenario = {
        "seed": seed,
        "steps": dice.choice([60] * 7 + [200]),
        "sample_time": period,
        "model": model,
        "filter": {
            "particles": 8,
            "kind": dice.choice(["auxiliary", "bootstrap", "hybrid", *kalman]),
        },
        "trigger": trigger,
        "horizon": {
            "rule": dice.choice(["first-maximum", "energy-rate", "quantile"]),
            "limit": dice.choice([1, 3, 12, 12]),
        },
        "radio": radio,
        "sensor": {"buffer": dice.choice([2, 8, 1024])},
        "link": {
            "strategy": dice.choice(strategies),
            "bound_time": dice.choice([1e-4, 0.25, 0.7]),
            "latency": dice.choice([0.0, 1e-3, 0.3]),
            "max_silence": dice.choice([2, 9, 255]),
            **({} if faultless else _faults(dice, period)),
            **(_compact_link(dice, period, trigger["rule"]) if compact else {}),
        },
    }
    try:
        return Experiment.load(scenario), scenario
    except Unsupported:
        scenario["link"]["strategy"] = "precompute"
        return Experiment.load(scenario), scenario


def draw_abilities(dice, experiment):
    """None for a sensor that only its radio limits."""
    if experiment.scenario.link.format != "compact" or dice.random() < 0.25:
        return None
    return Abilities(
        channels=dice.choice([0, experiment.model.channels]),
        policies=dice.choice([COMPACT_POLICIES, frozenset({experiment.strategy.policy})]),
        frame=dice.choice([8, 9, 11, 11, 20, 51, 255]),
        # Periodic downlink is refused to a sensor with no room for a box.
        boxes=max(dice.choice([0, 1, 2, 5, 1023]), int(experiment.strategy.speaks_first)),
        keep=dice.choice([0, 1, 3, 127]),
    )


def draw_readings(dice, readings):
    """Some samples go missing, some lack a channel, and some have a value far out of range."""
    missing = dice.choice([0.0, 0.1, 0.6])
    lacking, far = dice.choice([0.0, 0.0, 0.1, 0.5]), dice.choice([0.0, 0.0, 0.0, 0.05])

    def spoilt(y):
        if dice.random() < lacking:
            return math.nan
        return dice.choice(FAR_VALUES) * dice.uniform(1, 2) if dice.random() < far else y

    return [
        each._replace(value=None if dice.random() < missing else tuple(map(spoilt, each.value)))
        for each in readings
    ]


def _trigger(dice, model, compact):
    rules = FORECASTING + (OWN_BOXES if compact else ["send-on-delta", "always"])
    delta = dice.choice([0.25, 1.0, 3.0, 8.0])
    deltas = [delta, delta / 16] if model is ANGLE else [delta] * (1 + (model is TWO_CHANNELS))
    window = dice.choice([2, 5, 10])
    trigger = {"rule": dice.choice(rules), "delta": deltas}
    if compact and dice.random() < 0.5:
        trigger["resolution"] = [each * dice.choice([1, 0.3, 0.01, 1e-6]) for each in deltas]
    gains = ("level_gain", "slope_gain", "damping")
    own_keys = {
        "trend": {name: dice.choice([0.0, 0.3, 0.9, 1.0]) for name in gains},
        "dbp": {"window": window, "edge": dice.randint(1, window // 2)},
        "periodic": {"every": dice.choice([1, 2, 7])},
    }
    return trigger | own_keys.get(trigger["rule"], {})


def _faults(dice, period):
    def sometimes(value, otherwise=0.0):
        return value if dice.random() < 0.5 else otherwise

    return {
        "loss": sometimes(dice.uniform(0, 0.5)),
        "burst": sometimes(dice.uniform(1, 6), 1.0),
        "jitter": sometimes(dice.uniform(0, 0.4)),
        "duplicate": sometimes(dice.uniform(0, 0.6)),
        "reorder": sometimes(dice.uniform(0, 0.5)),
        "outage_every": sometimes(30 * period),
        "outage_length": dice.choice([8, 8, 40]) * period,
    }


def _compact_link(dice, period, rule):
    link = {"format": "compact", "doze": dice.random() < 0.4}
    if rule in OWN_BOXES:
        link["max_delay"] = dice.choice([0.0, 0.0, 3.0, 7.5, 40.0]) * period
        link["acknowledge"] = dice.random() < 0.65
        link["listen_every"] = dice.choice([1, 3, 16])
    return link
