"""The scenarios whose results are pinned in stored/results/, and what is recorded of each."""

import math
from typing import NamedTuple

import hushnet
from released.stored_files import INPUTS, as_table

SHORT = {"steps": 120, "filter.particles": 40}
EVERY = 20  # steps between the rows that are recorded whole; column totals cover the others

# The release bills LoRaWAN's downlinks and empty windows, and the esp32's handshake, wrongly.
BILLING = (
    *("radio_on_s", "duration_s", "time_by_state_s", "duty_cycle", "wake_ups"),
    *("energy_j", "energy_by_use_j", "framing_bytes", "frames", "air_bytes"),
)


class Case(NamedTuple):
    scenario: str
    settings: dict
    unpinned: tuple = ()

    @property
    def overrides(self):
        return SHORT | self.settings


CASES = {
    "paper": Case("ungm", {"filter.particles": 400}),
    "always": Case("ungm", {"seed": 2, "trigger.rule": "always", "radio.profile": "ideal"}),
    "send-on-delta": Case(
        "random-walk",
        {
            "seed": 3,
            "trigger.rule": "send-on-delta",
            "link.max_silence": 12,
            "radio.profile": "nrf52840",
        },
    ),
    "periodic-downlink": Case(
        "ungm", {"seed": 4, "link.strategy": "periodic-downlink", "filter.kind": "hybrid"}
    ),
    "local-predictor-weighted": Case(
        "two-channel",
        {
            "seed": 5,
            "link.strategy": "local-predictor",
            "trigger.F": [[1.0, 0.5], [0.0, 1.0]],
            "sensor.sleep_power": 2e-5,
            "sensor.sample_energy": 1e-5,
        },
    ),
    "coverage-energy-rate": Case(
        "ungm",
        {
            "seed": 6,
            "trigger.rule": "coverage",
            "trigger.delta": 4.0,
            "horizon.rule": "energy-rate",
            "filter.particles": 100,
            "filter.moments": "sigma-points",
            "radio.profile": "sx1276",
            "radio.spreading_factor": 9,
            "radio.bandwidth": 250_000,
            "radio.coding_rate": "4/6",
            "sample_time": 60.0,
        },
    ),
    "monte-carlo-quantile": Case(
        "ungm",
        {
            "seed": 7,
            "filter.kind": "bootstrap",
            "filter.likelihood": "monte-carlo",
            "filter.draws": 3,
            "horizon.rule": "quantile",
            "horizon.alpha": 0.83,
        },
    ),
    "mixture-own-radio": Case(
        "two-channel",
        {
            "seed": 8,
            "filter.proposal": "mixture",
            "filter.mixture_points": 2,
            "horizon.limit": 30,
            "link.curve": True,
            "radio.bit_rate": 50_000,
            "radio.wake_time": 2e-3,
            "radio.frame_overhead": 20,
            "radio.max_payload": 64,
            "radio.sleep_power": 3e-6,
            "radio.wake_power": 0.01,
            "radio.transmit_power": 0.05,
            "radio.listen_power": 0.03,
            "radio.receive_power": 0.04,
            "radio.duty_cycle": 1e-4,
        },
    ),
    # The bearing crosses ±π. Finite differences of this model magnify rounding the most,
    # so the filter uses sigma points, and the scores whose kernel rests on them are not pinned.
    "angles": Case(
        "range-bearing",
        {"seed": 9, "filter.particles": 200, "filter.moments": "sigma-points", "horizon.limit": 20},
        unpinned=("cross_entropy", "cross_entropy_events", "cross_entropy_silent"),
    ),
    "model-file": Case(
        "ungm",
        {
            "seed": 10,
            "model.file": str(INPUTS / "pendulum.py"),
            "model.dt": 0.04,
            "trigger.delta": 0.08,
            "horizon.limit": 20,
        },
    ),
    "heavy-tailed": Case("heavy-tailed", {"seed": 11, "trigger.delta": 0.6}),
    "log-with-gaps": Case(
        "random-walk",
        {
            "model.q": 0.004,
            "model.r": 0.002,
            "source.file": str(INPUTS / "site.csv"),
            "source.column": "Temp",
            "source.missing": [-9999],
            "source.skip": 10,
            "trigger.delta": 0.22,
        },
    ),
    "bad-link": Case(
        "ungm",
        {
            "seed": 12,
            "link.loss": 0.2,
            "link.burst": 2.0,
            "link.jitter": 0.01,
            "link.duplicate": 0.1,
            "link.reorder": 0.1,
            "link.outages": [[40.0, 20.0]],
            "link.outage_every": 60.0,
            "link.outage_length": 3.0,
            "sensor.buffer": 8,
        },
    ),
    "lorawan": Case(
        "ungm",
        {
            "seed": 13,
            "radio.profile": "lorawan",
            "sample_time": 600.0,
            "horizon.rule": "fixed",
            "horizon.steps": 6,
        },
        unpinned=BILLING,
    ),
    "esp32": Case(
        "random-walk",
        {
            "seed": 14,
            "radio.profile": "esp32",
            "sample_time": 60.0,
            "link.strategy": "local-predictor",
        },
        unpinned=BILLING,
    ),
}


def run_case(case):
    return hushnet.run(case.scenario, case.overrides)


def record_of(result):
    table = as_table(result.steps)
    return {
        "summary": result.summary,
        "sent": [k for k in table["k"] if table["sent"][k]],
        "forced": [k for k in table["k"] if table["forced"][k]],
        "rows": {name: cells[EVERY - 1 :: EVERY] for name, cells in table.items()},
        "empty_cells": {name: cells.count(None) for name, cells in table.items()},
        "totals": {
            name: math.fsum(abs(cell) for cell in cells if cell is not None)
            for name, cells in table.items()
        },
    }
