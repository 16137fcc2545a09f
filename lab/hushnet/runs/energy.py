"""From the ledger's seconds to joules and battery life."""

from dataclasses import asdict
from typing import Any

from hushnet.scenario.experiment import Experiment
from hushnet.scenario.schema import DAY
from hushnet_protocol.simulation.ledger import RADIO_STATES, TRANSMIT, Ledger

COST_KEYS = ("radio_on_s", "energy_j", "battery_days")


def energy_by_use(ledger: Ledger, experiment: Experiment) -> dict[str, float]:
    sensor, power = experiment.scenario.sensor, experiment.link.profile.power
    radio = zip(RADIO_STATES, ledger.seconds, power, strict=True)
    return {
        **{state: seconds * watts for state, seconds, watts in radio},
        "processor": ledger.operations * sensor.operation_energy,
        "sampling": ledger.samples * sensor.sample_energy,
        "board": ledger.duration * sensor.sleep_power,
    }


def costs(ledger: Ledger | None, experiment: Experiment) -> dict[str, Any]:
    """The summary's keys that come from the sensor's ledger. A real device reports none."""
    if ledger is None or not ledger.duration:
        return dict.fromkeys(COST_KEYS)
    uses = energy_by_use(ledger, experiment)
    energy, battery = sum(uses.values()), experiment.scenario.sensor.battery_joules
    # The ledger's duration goes on while an outage holds up the last samples. Those seconds are
    # no life gained, since no sample is taken in them.
    sampled_for = ledger.samples * experiment.sample_time
    duty_cycle = ledger.seconds[TRANSMIT] / ledger.duration
    return {
        "radio_on_s": ledger.radio_on,
        "energy_j": energy,
        "battery_days": battery * sampled_for / energy / DAY if energy and sampled_for else None,
        "samples_taken": ledger.samples,
        "duration_s": ledger.duration,
        "uplink_bytes": ledger.uplink.payload_bytes,
        "downlink_bytes": ledger.downlink.payload_bytes,
        "uplink": asdict(ledger.uplink),
        "downlink": asdict(ledger.downlink),
        "wake_ups": ledger.wake_ups,
        "retries": ledger.retries,
        "duty_cycle": duty_cycle,
        "duty_cycle_broken": duty_cycle > experiment.link.profile.duty_cycle,
        "time_by_state_s": dict(zip(RADIO_STATES, ledger.seconds, strict=True)),
        "energy_by_use_j": uses,
    }
