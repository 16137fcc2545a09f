"""From the ledger's seconds to joules and battery life."""

from dataclasses import asdict
from typing import Any

from hushnet.batteries import life_of
from hushnet.runs.budgets import BudgetMeter
from hushnet.scenario.experiment import Experiment
from hushnet.scenario.profile import DAY
from hushnet.wording import broken_key
from hushnet_protocol.simulation.ledger import RADIO_STATES, TRANSMIT, Ledger

COST_KEYS = ("radio_on_s", "energy_j", "battery_days", "life_days", "life_limited_by")


def energy_by_use(ledger: Ledger, experiment: Experiment) -> dict[str, float]:
    sensor, power = experiment.scenario.sensor, experiment.link.profile.power
    radio = zip(RADIO_STATES, ledger.seconds, power, strict=True)
    return {
        **{state: seconds * watts for state, seconds, watts in radio},
        "processor": ledger.operations * sensor.operation_energy,
        "sampling": ledger.samples * sensor.sample_energy,
        "board": ledger.duration * sensor.sleep_power,
    }


def meter_for(experiment: Experiment) -> BudgetMeter:
    return BudgetMeter(experiment.link.profile.budgets, experiment.sample_time)


def costs(
    ledger: Ledger | None, experiment: Experiment, meter: BudgetMeter | None = None
) -> dict[str, Any]:
    """The summary's keys that come from the sensor's ledger. A real device reports none.

    With no `meter`, the traffic is taken to be steady.
    """
    if ledger is None or not ledger.duration:
        return dict.fromkeys(COST_KEYS) | {"budgets": []}
    uses = energy_by_use(ledger, experiment)
    energy, battery = sum(uses.values()), experiment.scenario.sensor.cell
    # The ledger's duration goes on while an outage holds up the last samples. Those seconds are
    # no life gained, since no sample is taken in them.
    sampled_for = ledger.samples * experiment.sample_time
    budgets = (meter or meter_for(experiment).assume_steady(ledger)).summary(ledger)
    figures = {
        "radio_on_s": ledger.radio_on,
        "energy_j": energy,
        "battery_days": battery.joules * sampled_for / energy / DAY
        if energy and sampled_for
        else None,
        "samples_taken": ledger.samples,
        "duration_s": ledger.duration,
        "uplink_bytes": ledger.uplink.payload_bytes,
        "downlink_bytes": ledger.downlink.payload_bytes,
        "uplink": asdict(ledger.uplink),
        "downlink": asdict(ledger.downlink),
        "wake_ups": ledger.wake_ups,
        "retries": ledger.retries,
        "duty_cycle": ledger.seconds[TRANSMIT] / ledger.duration,
        "duty_cycle_broken": False,
        **{broken_key(budget["name"]): budget["broken"] for budget in budgets},
        "budgets": budgets,
        "time_by_state_s": dict(zip(RADIO_STATES, ledger.seconds, strict=True)),
        "energy_by_use_j": uses,
    }
    return figures | life_of(figures, battery)
